//! The page that lists the connected viewers with their permissions, and the parts that other pages share with it.

use egui::{Color32, Label, Rect, RichText, Sense, Stroke, StrokeKind, Ui, pos2, vec2};

use farhand_protocol::Permissions;
use farhand_ui::Tone;
use farhand_ui::colour::LINE;
use farhand_ui::widgets::{banner, caption, card, danger, row, switch};

use super::View;
use crate::access::ViewerInfo;
use crate::ways_in::ui::messages::{TrayCommand, UiState, display_name};
use crate::ways_in::ui::translations::PERMISSIONS;

const PREVIEW_HEIGHT: f32 = 150.0;

impl View<'_> {
    pub(super) fn viewers_page(&self, ui: &mut Ui, state: &UiState) {
        if state.viewers.is_empty() {
            return self.empty_page(
                ui,
                self.tr.say("Nobody is connected"),
                self.tr.say("Whoever connects appears here, with what they may do."),
            );
        }

        for viewer in &state.viewers {
            // The card's ID is the viewer's number, so that a click never goes to a viewer that has moved up into its
            // place.
            ui.scope_builder(egui::UiBuilder::new().id(egui::Id::new(viewer.number)), |ui| {
                card(ui, |ui| self.viewer(ui, viewer))
            });
        }

        self.show_preview(ui, self.tr.say("What they see"));
    }

    fn viewer(&self, ui: &mut Ui, viewer: &ViewerInfo) {
        ui.spacing_mut().item_spacing.y = 3.0;
        self.removable_entry(
            ui,
            &display_name(viewer.name.as_deref(), viewer.peer),
            self.tr.say("Disconnect"),
            TrayCommand::Disconnect(viewer.number),
        );

        let since = jiff::Timestamp::from_second(viewer.since)
            .unwrap_or_default()
            .to_zoned_datetime(jiff::tz::TimeZone::system());
        let address = viewer.peer.ip().to_canonical();
        let time = since.strftime("%H:%M");
        caption(
            ui,
            self.tr.fill(
                "From {address}, since {time}",
                &[("address", &address), ("time", &time)],
            ),
        );

        if let Some(seconds) = viewer.may_return_for {
            let text = self.tr.fill(
                "Away: the connection broke. They can return without asking for {seconds} s, unless you disconnect them.",
                &[("seconds", &seconds)],
            );
            banner(ui, Tone::Warning, text);
        }

        ui.add_space(6.0);
        self.permission_switches(ui, viewer);
    }

    fn permission_switches(&self, ui: &mut Ui, viewer: &ViewerInfo) {
        ui.columns(2, |columns| {
            for (index, &(permission, label)) in PERMISSIONS.iter().enumerate() {
                let column = &mut columns[2 * index / PERMISSIONS.len()];
                let mut is_allowed = viewer.permissions.contains(permission);

                if column.add(switch(&mut is_allowed, self.tr.say(label))).changed() {
                    self.connection.send(TrayCommand::Allow {
                        viewer: viewer.number,
                        permissions: Permissions::from_iter([permission]),
                        is_allowed,
                    });
                }
            }
        });
    }

    /// Shows a name, with the button that disconnects or revokes it.
    pub(super) fn removable_entry(&self, ui: &mut Ui, name: &str, action: &str, command: TrayCommand) {
        let button = |ui: &mut Ui| {
            // The second click of a double click would land on the entry that has moved up.
            let button = ui.add(danger(action));
            if button.clicked() && !button.double_clicked() && !button.triple_clicked() {
                self.connection.send(command);
            }
        };

        row(ui, button, |ui| {
            drop(ui.add(Label::new(RichText::new(name).heading()).truncate()))
        });
    }

    pub(super) fn empty_page(&self, ui: &mut Ui, title: &str, explanation: &str) {
        ui.add_space(120.0);
        ui.vertical_centered(|ui| {
            ui.heading(title);
            caption(ui, explanation);
        });
    }

    pub(super) fn permission_names(&self, permissions: Permissions) -> String {
        let names = PERMISSIONS
            .iter()
            .filter(|(permission, _)| permissions.contains(*permission))
            .map(|(_, text)| self.tr.say(text));
        names.collect::<Vec<_>>().join(self.tr.say(", "))
    }

    pub(super) fn show_preview(&self, ui: &mut Ui, label: &str) {
        let Some(picture) = &self.preview else { return };
        ui.vertical_centered(|ui| {
            let scale = vec2(ui.available_width(), PREVIEW_HEIGHT) / picture.size_vec2();
            let (area, _) = ui.allocate_exact_size((picture.size_vec2() * scale.min_elem()).round(), Sense::hover());
            ui.painter().image(
                picture.id(),
                area,
                Rect::from_min_max(pos2(0.0, 0.0), pos2(1.0, 1.0)),
                Color32::WHITE,
            );

            ui.painter()
                .rect_stroke(area, 0, Stroke::new(1.0, LINE), StrokeKind::Outside);
            caption(ui, label);
        });
    }
}
