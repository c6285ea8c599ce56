//! The page that asks the host's user to accept a viewer or a USB device.

use egui::{RichText, Ui};
use farhand_protocol::Permission;
use farhand_ui::Tone;
use farhand_ui::widgets::{banner, caption, card};

use super::View;
use crate::access::ConsentPrompt;

impl View<'_> {
    pub(super) fn prompt_page(&self, ui: &mut Ui, prompt: &ConsentPrompt) {
        let ConsentPrompt { request, time_left, .. } = prompt;
        let tr = self.tr;
        let address = request.peer.ip().to_canonical();
        ui.label(RichText::new(prompt.headline(tr)).size(22.0));

        let seconds = time_left.as_secs_f32().round();
        caption(
            ui,
            tr.fill(
                "From {address}. Refused in {seconds} s unless you answer.",
                &[("address", &address), ("seconds", &seconds)],
            ),
        );

        if let Some(device) = &request.device {
            let warning = if device.is_ours {
                tr.say("It is taken from this computer, and they can use all that is on it.")
            } else {
                tr.say("It is their device. Using it here is like plugging it in.")
            };
            banner(ui, Tone::Warning, warning);
            return card(ui, |ui| drop(ui.label(&device.description)));
        }

        let warning = if request.permissions.contains(Permission::Input) {
            tr.say(
                "Accept only if you expect this person and trust them. They can then do anything that you can do here.",
            )
        } else {
            tr.say("Accept only if you expect this person and trust them.")
        };

        banner(ui, Tone::Warning, warning);
        card(ui, |ui| {
            caption(ui, tr.say("If you accept, they get"));
            ui.label(self.permission_names(request.permissions));
            if request.pairs {
                ui.label(tr.say("Their device will be paired, and need no code next time."));
            }
        });

        self.show_preview(ui, tr.say("What they will see"));
    }
}
