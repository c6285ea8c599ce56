//! The page that tells how to connect: ID, code, link and QR code.

use egui::{Color32, Label, Mesh, Rect, RichText, Sense, Ui, Vec2, vec2};
use farhand_ui::Tone;
use farhand_ui::colour::MUTED;
use farhand_ui::widgets::{banner, caption, card, copy_button, row};
use qrcodegen::{QrCode, QrCodeEcc};

use super::View;
use crate::ways_in::ui::invitation::Range;
use crate::ways_in::ui::messages::UiState;

const QR_SIDE: f32 = 148.0;
/// The white border that a scanner needs, in modules.
const QUIET_ZONE: i32 = 3;

impl View<'_> {
    pub(super) fn invite_page(&mut self, ui: &mut Ui, state: &UiState) {
        let tr = self.tr;
        let range = state.invitation.range;

        // A viewer that read the next code could come back, and with more permissions than it has been left.
        let is_hidden = state.is_watched && state.code.is_some() && state.code != self.revealed_code;
        if let Some(warning) = self.reachability_warning(range) {
            banner(ui, Tone::Warning, warning);
        } else if !is_hidden && !state.is_paused && state.code.is_some() {
            ui.label(tr.say("Tell your helper this ID and code."));
        }

        card(ui, |ui| self.id_and_code(ui, state, is_hidden));
        if is_hidden {
            return banner(
                ui,
                Tone::Info,
                tr.say("The next code is hidden, because whoever is connected could read it here."),
            );
        }

        let link = state.invitation.link(state.code.as_deref());
        card(ui, |ui| self.link(ui, &link));

        let from_where = match range {
            Range::Network => tr.say("Your helper must be on the same network."),
            Range::Anywhere => tr.say("Your helper can be anywhere."),
            Range::ThisMachine | Range::Offline | Range::ServerUnreachable => "",
        };
        let consent = if state.needs_consent {
            tr.say("You are asked before anyone gets in.")
        } else {
            tr.say("Whoever has the secret gets in without asking.")
        };
        caption(ui, format!("{from_where} {consent}").trim_start());
    }

    fn reachability_warning(&self, range: Range) -> Option<&'static str> {
        let tr = self.tr;
        let warning = match range {
            Range::ThisMachine => {
                tr.say("Other computers cannot reach this one. Stop sharing, and start it again from this window.")
            }
            Range::Offline => tr.say("This computer is not on a network. Connect it to Wi-Fi or a cable."),
            Range::ServerUnreachable => {
                tr.say("The server does not answer, so nobody can connect from afar. Check the network.")
            }
            Range::Network | Range::Anywhere => return None,
        };
        Some(warning)
    }

    fn id_and_code(&mut self, ui: &mut Ui, state: &UiState, is_hidden: bool) {
        let tr = self.tr;
        ui.spacing_mut().item_spacing.y = 2.0;
        self.copyable_value(ui, tr.say("ID"), &format!("{:#}", state.id), 26.0);
        ui.add_space(8.0);

        if let Some(address) = state.invitation.address {
            self.copyable_value(ui, tr.say("Address"), &address.to_string(), 18.0);
            ui.add_space(8.0);
        }

        match &state.code {
            None => caption(
                ui,
                tr.say("Viewers need the token that was set for this computer. It is never shown here."),
            ),
            Some(code) if !is_hidden => self.copyable_value(ui, tr.say("One-time code"), code, 26.0),
            Some(_) => {
                caption(ui, tr.say("One-time code"));

                let reveal = |ui: &mut Ui| {
                    if ui.button(tr.say("Show")).clicked() {
                        self.revealed_code = state.code.clone();
                    }
                };
                row(ui, reveal, |ui| {
                    drop(ui.label(RichText::new("•••• •••• ••••").size(26.0).color(MUTED)))
                });
            }
        }
    }

    fn link(&self, ui: &mut Ui, link: &str) {
        let tr = self.tr;
        ui.horizontal_top(|ui| {
            qr_code(ui, link);
            ui.add_space(6.0);
            ui.vertical(|ui| {
                ui.label(tr.say("Or send this link. It opens in a browser, with nothing to install."));
                ui.label(
                    RichText::new(link.replace('#', "\n#"))
                        .small()
                        .color(Tone::Info.colour()),
                );
                copy_button(ui, tr.say("Copy link"), tr.say("Copied"), link);
            });
        });
    }

    /// Shows a value in large type, with its label and a button that copies it.
    fn copyable_value(&self, ui: &mut Ui, label: &str, text: &str, size: f32) {
        caption(ui, label);
        let copy = |ui: &mut Ui| drop(copy_button(ui, self.tr.say("Copy"), self.tr.say("Copied"), text));
        row(ui, copy, |ui| {
            drop(ui.add(Label::new(RichText::new(text).size(size)).truncate()))
        });
    }
}

/// Each module is a whole number of pixels, so that it stays sharp.
fn qr_code(ui: &mut Ui, text: &str) {
    let Ok(code) = QrCode::encode_text(text, QrCodeEcc::Low) else {
        return;
    };

    let modules = (code.size() + 2 * QUIET_ZONE) as f32;
    let scale = ui.pixels_per_point();
    let module = (QR_SIDE * scale / modules).floor().max(2.0) / scale;
    let (area, _) = ui.allocate_exact_size(Vec2::splat(module * modules), Sense::hover());
    let corner = ((area.min * scale).round()) / scale;
    let mut mesh = Mesh::default();
    ui.painter()
        .rect_filled(Rect::from_min_size(corner, area.size()), 6, Color32::WHITE);

    for y in 0..code.size() {
        for x in 0..code.size() {
            if code.get_module(x, y) {
                let at = corner + module * vec2((x + QUIET_ZONE) as f32, (y + QUIET_ZONE) as f32);
                mesh.add_colored_rect(Rect::from_min_size(at, Vec2::splat(module)), Color32::BLACK);
            }
        }
    }

    ui.painter().add(mesh);
}
