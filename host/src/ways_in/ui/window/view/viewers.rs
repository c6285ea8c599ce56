//! The pages about others: who asks, who is connected, what they say, and whose devices are paired.

use egui::{Color32, Label, Rect, RichText, Sense, Stroke, StrokeKind, Ui, pos2, vec2};
use farhand_protocol::message::MAX_CHAT;
use farhand_protocol::{Permission, Permissions, printable};
use farhand_ui::Tone;
use farhand_ui::colour::LINE;
use farhand_ui::widgets::{aside, banner, card, conversation, danger, field, is_submitted, row, switch};

use super::view::View;
use crate::face::scene::{Scene, Wish, called};
use crate::face::words::PERMISSIONS;
use crate::roster::{Question, Viewer};

const PREVIEW_HEIGHT: f32 = 150.0;

impl View<'_> {
    pub(super) fn question(&self, ui: &mut Ui, question @ Question { request, time_left, .. }: &Question) {
        let tr = self.tr;
        let address = request.peer.ip().to_canonical();
        ui.label(RichText::new(question.headline(tr)).size(22.0));

        let seconds = time_left.as_secs_f32().round();
        aside(
            ui,
            tr.fill(
                "From {address}. Refused in {seconds} s unless you answer.",
                &[("address", &address), ("seconds", &seconds)],
            ),
        );

        if let Some(device) = &request.device {
            let warning = match device.is_ours {
                true => tr.say("It is taken from this computer, and they can use all that is on it."),
                false => tr.say("It is their device. Using it here is like plugging it in."),
            };
            banner(ui, Tone::Warning, warning);
            return card(ui, |ui| drop(ui.label(&device.description)));
        }

        let warning = match request.permissions.contains(Permission::Input) {
            true => tr.say(
                "Accept only if you expect this person and trust them. They can then do anything that you can do here.",
            ),
            false => tr.say("Accept only if you expect this person and trust them."),
        };

        banner(ui, Tone::Warning, warning);
        card(ui, |ui| {
            aside(ui, tr.say("If you accept, they get"));
            ui.label(self.listed(request.permissions));
            if request.pairs {
                ui.label(tr.say("Their device will be paired, and need no code next time."));
            }
        });

        self.preview(ui, tr.say("What they will see"));
    }

    pub(super) fn viewers(&self, ui: &mut Ui, scene: &Scene) {
        if scene.viewers.is_empty() {
            return self.vacancy(
                ui,
                self.tr.say("Nobody is connected"),
                self.tr.say("Whoever connects appears here, with what they may do."),
            );
        }

        for viewer in &scene.viewers {
            // By its number, so that a click never goes to the one that has moved up into its place.
            ui.scope_builder(egui::UiBuilder::new().id(egui::Id::new(viewer.number)), |ui| {
                card(ui, |ui| self.viewer(ui, viewer))
            });
        }

        self.preview(ui, self.tr.say("What they see"));
    }

    fn viewer(&self, ui: &mut Ui, viewer: &Viewer) {
        ui.spacing_mut().item_spacing.y = 3.0;
        self.entry(
            ui,
            &called(viewer.name.as_deref(), viewer.peer),
            self.tr.say("Disconnect"),
            Wish::Disconnect(viewer.number),
        );

        let since = jiff::Timestamp::from_second(viewer.since)
            .unwrap_or_default()
            .to_zoned_datetime(jiff::tz::TimeZone::system());
        let address = viewer.peer.ip().to_canonical();
        let time = since.strftime("%H:%M");
        aside(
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
        ui.columns(2, |columns| {
            for (index, &(permission, text)) in PERMISSIONS.iter().enumerate() {
                let mut is_allowed = viewer.permissions.contains(permission);
                if columns[2 * index / PERMISSIONS.len()]
                    .add(switch(&mut is_allowed, self.tr.say(text)))
                    .changed()
                {
                    let permissions = [permission].into_iter().collect();
                    self.line.wish(Wish::Allow {
                        viewer: viewer.number,
                        permissions,
                        is_allowed,
                    });
                }
            }
        });
    }

    pub(super) fn chat(&mut self, ui: &mut Ui, scene: &Scene) {
        let tr = self.tr;
        let meaning = self.tr.say("Everyone who is connected sees what you write here.");
        if scene.viewers.is_empty() {
            return self.vacancy(ui, tr.say("Nobody is connected"), meaning);
        }

        if let Some(last) = scene.chat.last().filter(|last| last.number > self.read) {
            self.read = last.number;
            ui.ctx().request_repaint();
        }

        aside(ui, meaning);

        let lines = scene
            .chat
            .iter()
            .map(|it| (it.from.as_deref().unwrap_or(tr.say("You")), it.text.as_str()));
        let below = if self.draft.len() > MAX_CHAT { 134.0 } else { 64.0 };
        conversation(
            ui,
            (ui.clip_rect().bottom() - ui.cursor().top() - below).max(60.0),
            lines,
        );

        let line = ui.add(
            field(&mut self.draft)
                .hint_text(tr.say("Write a message"))
                .id_salt("draft"),
        );
        if self.draft.len() > MAX_CHAT {
            let complaint = tr.fill(
                "This is too long to send: {size} bytes, of at most {limit}. Shorten it.",
                &[("size", &self.draft.len()), ("limit", &MAX_CHAT)],
            );
            banner(ui, Tone::Bad, complaint);
        } else if is_submitted(&line) && !self.draft.trim().is_empty() {
            self.line.wish(Wish::Say(std::mem::take(&mut self.draft)));
        }

        if ui.memory(|memory| memory.focused().is_none()) {
            line.request_focus();
        }
    }

    pub(super) fn devices(&self, ui: &mut Ui, scene: &Scene) {
        let tr = self.tr;
        let meaning = self.tr.say("A paired device needs no code to connect.");
        match scene.devices.as_deref() {
            Err(why) => banner(ui, Tone::Bad, why),
            Ok([]) => self.vacancy(ui, tr.say("No device is paired"), meaning),
            Ok(devices) => {
                aside(ui, meaning);
                for device in devices {
                    let show = |ui: &mut Ui| {
                        ui.spacing_mut().item_spacing.y = 3.0;
                        self.entry(ui, &printable(&device.name), tr.say("Revoke"), Wish::Revoke(device.key));
                        aside(ui, tr.fill("Key {key}", &[("key", &device.key)]));
                        device
                            .permissions
                            .into_iter()
                            .for_each(|own| aside(ui, self.listed(own)));
                    };

                    ui.scope_builder(egui::UiBuilder::new().id(egui::Id::new(device.key)), |ui| {
                        card(ui, show)
                    });
                }
            }
        }
    }

    /// A name, and the button that sends its owner away.
    fn entry(&self, ui: &mut Ui, name: &str, action: &str, wish: Wish) {
        let button = |ui: &mut Ui| {
            // The second click of a double click would land on the entry that has moved up.
            let button = ui.add(danger(action));
            if button.clicked() && !button.double_clicked() && !button.triple_clicked() {
                self.line.wish(wish);
            }
        };

        row(ui, button, |ui| {
            drop(ui.add(Label::new(RichText::new(name).heading()).truncate()))
        });
    }

    fn vacancy(&self, ui: &mut Ui, what: &str, why: &str) {
        ui.add_space(120.0);
        ui.vertical_centered(|ui| {
            ui.heading(what);
            aside(ui, why);
        });
    }

    fn listed(&self, permissions: Permissions) -> String {
        let names = PERMISSIONS
            .iter()
            .filter(|(it, _)| permissions.contains(*it))
            .map(|(_, text)| self.tr.say(text));
        names.collect::<Vec<_>>().join(self.tr.say(", "))
    }

    fn preview(&self, ui: &mut Ui, caption: &str) {
        let Some(picture) = &self.preview else { return };
        ui.vertical_centered(|ui| {
            let room = vec2(ui.available_width(), PREVIEW_HEIGHT) / picture.size_vec2();
            let (area, _) = ui.allocate_exact_size((picture.size_vec2() * room.min_elem()).round(), Sense::hover());
            ui.painter().image(
                picture.id(),
                area,
                Rect::from_min_max(pos2(0.0, 0.0), pos2(1.0, 1.0)),
                Color32::WHITE,
            );

            ui.painter()
                .rect_stroke(area, 0, Stroke::new(1.0, LINE), StrokeKind::Outside);
            aside(ui, caption);
        });
    }
}
