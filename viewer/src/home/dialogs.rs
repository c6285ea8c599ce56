//! The screens that ask or tell one thing.

use egui::text::{CCursor, CCursorRange};
use egui::text_edit::TextEditState;
use egui::{Button, FontId, Response, RichText, Ui};
use farhand_actions::terminal::parse_list;
use farhand_protocol::rendezvous::SignalUrl;
use farhand_protocol::{HostIdentity, Secret, SecretKind};
use farhand_ui::widgets::{aside, banner, card, danger, field, is_submitted, logo, primary, switch, title};
use farhand_ui::{Language, Tone, Translator};

use super::Step;
use super::book::Entry;
use super::call::Visit;
use crate::client::{Need, Options};
use crate::preferences::Preferences;

fn dialog(ui: &mut Ui, name: &str, content: impl FnOnce(&mut Ui) -> Option<Step>) -> Option<Step> {
    ui.add_space(((ui.ctx().content_rect().height() - 480.0) / 2.0).max(0.0));
    ui.vertical_centered(|ui| logo(ui, 40.0));
    ui.add_space(8.0);
    card(ui, |ui| {
        ui.spacing_mut().item_spacing.y = 10.0;
        title(ui, name);
        content(ui)
    })
}

fn focus(response: Response, is_wanted: bool) -> Response {
    if is_wanted {
        response.request_focus();
    }
    response
}

/// So that typing replaces the `text` of a field, and an arrow key keeps it.
fn select_all(field: &Response, text: &str) {
    let mut state = TextEditState::load(&field.ctx, field.id).unwrap_or_default();
    state.cursor.set_char_range(Some(CCursorRange::two(
        CCursor::new(0),
        CCursor::new(text.chars().count()),
    )));
    state.store(&field.ctx, field.id);
}

/// The button that goes on, and Cancel. `step` says where to, if the form is fit for it.
fn buttons(ui: &mut Ui, tr: Translator, label: &str, is_entered: bool, step: Option<Step>) -> Option<Step> {
    ui.add_space(4.0);

    let both = |ui: &mut Ui| {
        let goes_on = ui
            .add_enabled(step.is_some(), primary(label).min_size([110.0, 32.0].into()))
            .clicked();
        let goes_back = ui
            .add(Button::new(tr.say("Cancel")).min_size([0.0, 32.0].into()))
            .clicked();
        step.filter(|_| goes_on || is_entered)
            .or(goes_back.then_some(Step::Back))
    };

    ui.horizontal(both).inner
}

pub fn calling(ui: &mut Ui, tr: Translator, visit: &Visit, is_waiting: bool) -> Option<Step> {
    let name = if is_waiting {
        tr.say("Waiting for an answer")
    } else {
        tr.say("Connecting…")
    };
    dialog(ui, name, |ui| {
        ui.label(match is_waiting {
            true => tr.fill(
                "The person at {host} is being asked to let you in.",
                &[("host", &visit.name)],
            ),
            false => tr.fill("Calling {host}.", &[("host", &visit.name)]),
        });

        ui.button(tr.say("Cancel")).clicked().then_some(Step::Back)
    })
}

pub struct Login {
    need: Need,
    secret: String,
    totp: String,
}

impl Login {
    /// A secret that was refused stays in the form, so that one wrong digit can be corrected.
    pub fn new(need: Need, visit: &mut Visit) -> Self {
        let kept = visit.typed.secret.take().or(visit.refused.take());
        Self {
            need,
            secret: kept.as_ref().map_or("", Secret::reveal).to_owned(),
            totp: String::new(),
        }
    }
}

pub fn login(ui: &mut Ui, tr: Translator, visit: &mut Visit, form: &mut Login, is_fresh: bool) -> Option<Step> {
    let is_code = form.need.kind == SecretKind::Code;
    let large = FontId::proportional(20.0);
    dialog(
        ui,
        if is_code {
            tr.say("Enter the code")
        } else {
            tr.say("Enter the token")
        },
        |ui| {
            ui.label(match is_code {
                true => tr.fill(
                    "{host} shows a code of twelve digits. Ask the person there for it.",
                    &[("host", &visit.name)],
                ),
                false => tr.fill(
                    "{host} asks for the token that its owner has set.",
                    &[("host", &visit.name)],
                ),
            });

            visit.complaint.iter().for_each(|text| banner(ui, Tone::Bad, text));

            let is_blank = form.secret.trim().is_empty();
            let line = field(&mut form.secret)
                .password(!is_code)
                .font(large.clone())
                .char_limit(4096);
            let line = ui.add(line.id_source("secret"));
            let mut is_entered = is_submitted(&line);

            // Beside a time-based code, that is the likelier to be wrong.
            let is_due = is_blank || !form.need.needs_totp;
            if is_due && is_fresh {
                select_all(&line, &form.secret);
            }

            focus(line, is_due && (is_fresh || is_entered));
            if form.need.needs_totp {
                aside(ui, tr.say("Time-based code, from your authenticator app"));
                let line = ui.add(field(&mut form.totp).font(large).char_limit(32).id_source("totp"));
                is_entered |= is_submitted(&line);
                focus(line, !is_blank && (is_fresh || is_entered));
            }

            ui.add(switch(&mut visit.remembers, tr.say("Remember this device")));
            if visit.remembers {
                aside(
                    ui,
                    tr.say("You will not be asked again, if the other computer allows that."),
                );
            }

            let mut next = visit.clone();
            (next.typed.secret, next.typed.totp, next.complaint) =
                (Secret::new(&form.secret), Secret::new(&form.totp), None);

            let is_whole = next.typed.secret.is_some() && (next.typed.totp.is_some() || !form.need.needs_totp);
            buttons(
                ui,
                tr,
                tr.say("Connect"),
                is_entered,
                is_whole.then_some(Step::Connect(next)),
            )
        },
    )
}

pub fn key_changed(
    ui: &mut Ui,
    tr: Translator,
    visit: &Visit,
    (claimed, vouches): (HostIdentity, &mut bool),
    is_fresh: bool,
) -> Option<Step> {
    dialog(ui, tr.say("This may be an impostor"), |ui| {
        let warning = tr.fill(
            "{host} does not have the key that it had when you first connected. Someone may be posing as it.",
            &[("host", &visit.name)],
        );
        banner(ui, Tone::Bad, warning);
        ui.label(tr.say(
            "This also happens when the computer is replaced, or Farhand is set up afresh on it. Ask its owner. \
             Your code has not been sent.",
        ));

        let stays = focus(
            ui.add(primary(tr.say("Do not connect")).min_size([160.0, 32.0].into())),
            is_fresh,
        )
        .clicked();
        ui.separator();
        ui.add(switch(vouches, tr.say("Its owner has confirmed the change")));

        let mut next = visit.clone();
        next.typed.trusted = Some(claimed);

        let trusts = ui.add_enabled(*vouches, danger(tr.say("Trust the new key"))).clicked();
        if stays {
            Some(Step::Back)
        } else {
            trusts.then_some(Step::Connect(next))
        }
    })
}

pub struct Editing {
    entry: Entry,
    tags: String,
}

impl Editing {
    pub fn new(entry: Entry) -> Self {
        Self {
            tags: entry.tags.join(", "),
            entry,
        }
    }

    fn result(&self) -> Entry {
        let mut entry = self.entry.clone();
        entry.record.name = entry.record.name.trim().to_owned();

        // A tag from the command line may have a comma in it.
        if self.tags != entry.tags.join(", ") {
            let tags = self
                .tags
                .split([',', '，', '、'])
                .map(|tag| tag.trim().trim_start_matches('#').trim());
            entry.tags = tags.filter(|tag| !tag.is_empty()).map(str::to_owned).collect();
        }
        entry
    }
}

pub fn edit(ui: &mut Ui, tr: Translator, form: &mut Editing, is_fresh: bool) -> Option<Step> {
    dialog(ui, &form.entry.place(), |ui| {
        aside(ui, tr.say("Name"));

        let name = focus(ui.add(field(&mut form.entry.record.name).char_limit(80)), is_fresh);
        aside(ui, tr.say("Tags, with commas between them"));

        let tags = ui.add(field(&mut form.tags).char_limit(2000));
        ui.add(switch(&mut form.entry.record.is_favourite, tr.say("Favourite")));

        let is_entered = is_submitted(&name) || is_submitted(&tags);
        let step = buttons(ui, tr, tr.say("Save"), is_entered, Some(Step::Save(form.result())));
        ui.separator();
        ui.add(danger(tr.say("Remove from the list")))
            .clicked()
            .then(|| Step::Remove(form.entry.clone()))
            .or(step)
    })
}

pub struct Settings {
    chosen: Preferences,
    /// Whether a flag or the environment names a server, and so beats the one here.
    is_overruled: bool,
    legible: [bool; 4],
    is_wrong: bool,
}

impl Settings {
    pub fn new(saved: &Preferences, options: &Options) -> Self {
        let is_overruled = options.signal.as_ref().is_some_and(|given| !given.trim().is_empty());
        Self {
            chosen: saved.clone(),
            is_overruled,
            legible: Language::ALL.map(Language::is_legible),
            is_wrong: false,
        }
    }
}

pub fn settings(ui: &mut Ui, tr: Translator, form: &mut Settings, is_fresh: bool) -> Option<Step> {
    dialog(ui, tr.say("Settings"), |ui| {
        ui.label(tr.say("Signaling server"));

        let line = ui.add(
            field(&mut form.chosen.signal)
                .hint_text("wss://signal.example")
                .char_limit(2000),
        );
        let is_entered = is_submitted(&line);
        form.is_wrong &= !line.changed();
        focus(line, is_fresh || is_entered);
        if form.is_wrong {
            banner(
                ui,
                Tone::Bad,
                tr.say("Write it as in wss://signal.example or ws://192.0.2.7:9951."),
            );
        }

        aside(
            ui,
            tr.say("It finds computers beyond this network by their ID. Both ends must use the same one."),
        );

        if form.is_overruled {
            aside(
                ui,
                tr.say("For now, the server that Farhand was started with is used instead."),
            );
        }

        ui.add_space(4.0);
        ui.label(tr.say("Language"));
        ui.horizontal_wrapped(|ui| {
            let legible = Language::ALL
                .into_iter()
                .zip(form.legible)
                .filter(|(_, is_legible)| *is_legible);
            let named = legible.map(|(language, _)| (language.tag(), language.name()));
            for (tag, name) in [("", tr.say("Automatic"))].into_iter().chain(named) {
                if ui
                    .add(Button::new(RichText::new(name).strong()).selected(form.chosen.language == tag))
                    .clicked()
                {
                    tag.clone_into(&mut form.chosen.language);
                }
            }
        });

        aside(
            ui,
            match form.legible.contains(&false) {
                true => tr.say("Chinese and Japanese need a font that is not installed, such as Noto Sans CJK."),
                false => tr.say("Chinese and Japanese are model-translated."),
            },
        );

        let step = buttons(
            ui,
            tr,
            tr.say("Save"),
            is_entered,
            Some(Step::Prefer(form.chosen.clone())),
        );

        let is_wrong = matches!(step, Some(Step::Prefer(_))) && parse_list::<SignalUrl>(&form.chosen.signal).is_err();
        form.is_wrong |= is_wrong;
        step.filter(|_| !is_wrong)
    })
}
