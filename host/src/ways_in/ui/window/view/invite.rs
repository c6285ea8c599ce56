//! The page that tells how to connect: ID, code, link and QR code.

use egui::{Color32, Label, Mesh, Rect, RichText, Sense, Ui, Vec2, vec2};
use farhand_ui::Tone;
use farhand_ui::colour::MUTED;
use farhand_ui::widgets::{aside, banner, card, copy_button, row};
use qrcodegen::{QrCode, QrCodeEcc};

use super::view::View;
use crate::face::reach::Range;
use crate::face::scene::Scene;

const QR_SIDE: f32 = 148.0;
/// The white border that a scanner needs, in modules.
const QUIET_ZONE: i32 = 3;

impl View<'_> {
    pub(super) fn invite(&mut self, ui: &mut Ui, scene: &Scene) {
        let tr = self.tr;
        let invitation = &scene.invitation;

        // With the next code, a viewer could come back, and with more permissions than it has been left.
        let is_hidden = scene.is_watched && scene.code.is_some() && scene.code != self.revealed;
        match invitation.range {
            Range::ThisMachine => banner(
                ui,
                Tone::Warning,
                tr.say("Other computers cannot reach this one. Stop sharing, and start it again from this window."),
            ),
            Range::Offline => banner(
                ui,
                Tone::Warning,
                tr.say("This computer is not on a network. Connect it to Wi-Fi or a cable."),
            ),
            Range::CutOff => banner(
                ui,
                Tone::Warning,
                tr.say("The server does not answer, so nobody can connect from afar. Check the network."),
            ),
            _ if is_hidden || scene.is_paused || scene.code.is_none() => {}
            _ => drop(ui.label(tr.say("Tell your helper this ID and code."))),
        }

        card(ui, |ui| {
            ui.spacing_mut().item_spacing.y = 2.0;
            self.figure(ui, tr.say("ID"), &format!("{:#}", scene.id), 26.0);
            ui.add_space(8.0);
            if let Some(address) = invitation.address {
                self.figure(ui, tr.say("Address"), &address.to_string(), 18.0);
                ui.add_space(8.0);
            }

            match &scene.code {
                None => aside(
                    ui,
                    tr.say("Viewers need the token that was set for this computer. It is never shown here."),
                ),
                Some(code) if !is_hidden => self.figure(ui, tr.say("One-time code"), code, 26.0),
                Some(_) => {
                    aside(ui, tr.say("One-time code"));

                    let reveal = |ui: &mut Ui| {
                        if ui.button(tr.say("Show")).clicked() {
                            self.revealed = scene.code.clone();
                        }
                    };
                    row(ui, reveal, |ui| {
                        drop(ui.label(RichText::new("•••• •••• ••••").size(26.0).color(MUTED)))
                    });
                }
            }
        });

        if is_hidden {
            return banner(
                ui,
                Tone::Info,
                tr.say("The next code is hidden, because whoever is connected could read it here."),
            );
        }

        let link = invitation.link(scene.code.as_deref());
        card(ui, |ui| {
            ui.horizontal_top(|ui| {
                qr_code(ui, &link);
                ui.add_space(6.0);
                ui.vertical(|ui| {
                    ui.label(tr.say("Or send this link. It opens in a browser, with nothing to install."));
                    ui.label(
                        RichText::new(link.replace('#', "\n#"))
                            .small()
                            .color(Tone::Info.colour()),
                    );
                    copy_button(ui, tr.say("Copy link"), tr.say("Copied"), &link);
                });
            });
        });

        let range = match invitation.range {
            Range::Network => tr.say("Your helper must be on the same network."),
            Range::Anywhere => tr.say("Your helper can be anywhere."),
            Range::ThisMachine | Range::Offline | Range::CutOff => "",
        };
        let entry = match scene.asks {
            true => tr.say("You are asked before anyone gets in."),
            false => tr.say("Whoever has the secret gets in without asking."),
        };
        aside(ui, format!("{range} {entry}").trim_start());
    }

    /// Something to read out, with its caption and a button that copies it.
    fn figure(&self, ui: &mut Ui, caption: &str, text: &str, size: f32) {
        aside(ui, caption);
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
    for (x, y) in (0..code.size()).flat_map(|y| (0..code.size()).map(move |x| (x, y))) {
        if code.get_module(x, y) {
            let at = corner + module * vec2((x + QUIET_ZONE) as f32, (y + QUIET_ZONE) as f32);
            mesh.add_colored_rect(Rect::from_min_size(at, Vec2::splat(module)), Color32::BLACK);
        }
    }

    ui.painter().add(mesh);
}
