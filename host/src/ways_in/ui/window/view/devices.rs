//! The page that lists the paired devices.

use egui::Ui;
use farhand_protocol::printable;
use farhand_ui::Tone;
use farhand_ui::widgets::{banner, caption, card};

use super::View;
use crate::state::devices::Device;
use crate::ways_in::ui::messages::{TrayCommand, UiState};

impl View<'_> {
    pub(super) fn devices_page(&self, ui: &mut Ui, state: &UiState) {
        let tr = self.tr;
        let explanation = tr.say("A paired device needs no code to connect.");
        let devices = match state.devices.as_deref() {
            Err(error) => return banner(ui, Tone::Bad, error),
            Ok([]) => return self.empty_page(ui, tr.say("No device is paired"), explanation),
            Ok(devices) => devices,
        };

        caption(ui, explanation);
        for device in devices {
            let scope = egui::UiBuilder::new().id(egui::Id::new(device.key));
            ui.scope_builder(scope, |ui| card(ui, |ui| self.device(ui, device)));
        }
    }

    fn device(&self, ui: &mut Ui, device: &Device) {
        let tr = self.tr;
        ui.spacing_mut().item_spacing.y = 3.0;
        self.removable_entry(
            ui,
            &printable(&device.name),
            tr.say("Revoke"),
            TrayCommand::Revoke(device.key),
        );
        caption(ui, tr.fill("Key {key}", &[("key", &device.key)]));

        if let Some(permissions) = device.permissions {
            caption(ui, self.permission_names(permissions));
        }
    }
}
