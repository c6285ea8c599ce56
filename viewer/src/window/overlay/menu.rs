//! The menu: keys, monitors, sound and the window.

use egui::{Button, RichText, Ui};
use farhand_protocol::message::Keysym;
use farhand_protocol::{Permission, printable};
use farhand_ui::Translator;
use farhand_ui::widgets::{aside, switch};
use xkeysym::key::{Alt_L, Control_L, Delete, Escape, F4, Print, Shift_L, Super_L, Tab};

use super::view::{Action, Facts};
use crate::window::board::{BoardState, Wish};

pub const WIDTH: f32 = 620.0;
/// Those that the local desktop is apt to take for itself.
const CHORDS: [(&str, &[u32]); 6] = [
    ("Ctrl+Alt+Del", &[Control_L, Alt_L, Delete]),
    ("Alt+Tab", &[Alt_L, Tab]),
    ("Alt+F4", &[Alt_L, F4]),
    ("Ctrl+Esc", &[Control_L, Escape]),
    ("Super", &[Super_L]),
    ("Print Screen", &[Print]),
];
const MODIFIERS: [(&str, u32); 4] = [
    ("Ctrl", Control_L),
    ("Alt", Alt_L),
    ("Shift", Shift_L),
    ("Super", Super_L),
];

fn flip(ui: &mut Ui, is_enabled: bool, mut is_on: bool, text: &str) -> bool {
    ui.add_enabled(is_enabled, switch(&mut is_on, text)).clicked()
}

fn choice(ui: &mut Ui, is_chosen: bool, text: impl Into<String>) -> bool {
    ui.add(Button::new(RichText::new(text).strong()).selected(is_chosen))
        .clicked()
}

pub fn draw(ui: &mut Ui, facts: &Facts, board: &BoardState, actions: &mut Vec<Action>) {
    if !board.allows(Permission::Input) {
        return draw_session(ui, facts, board, actions);
    }

    ui.columns(if ui.available_width() < 0.9 * WIDTH { 1 } else { 2 }, |columns| {
        let last = columns.len() - 1;
        columns[0].vertical(|ui| draw_keys(ui, facts, board, actions));
        columns[last].vertical(|ui| draw_session(ui, facts, board, actions));
    });
}

fn draw_keys(ui: &mut Ui, facts: &Facts, board: &BoardState, actions: &mut Vec<Action>) {
    let tr = facts.tr;
    let mut on = |is_clicked: bool, action: Action| actions.extend(is_clicked.then_some(action));
    aside(ui, tr.say("Send keys"));
    ui.horizontal_wrapped(|ui| {
        CHORDS
            .into_iter()
            .for_each(|(name, keys)| on(ui.button(name).clicked(), Action::Press(keys)))
    });

    aside(ui, tr.say("Hold for the next key"));
    ui.horizontal(|ui| {
        for (name, key) in MODIFIERS {
            on(
                choice(ui, facts.latched.contains(&Keysym(key)), name),
                Action::Latch(Keysym(key)),
            );
        }
    });

    aside(ui, tr.say("For games"));
    on(
        flip(
            ui,
            board.has_raw_input,
            facts.is_physical,
            tr.say("Physical keys, in the host's layout"),
        ),
        Action::Physical,
    );

    on(
        flip(ui, board.has_raw_input, false, tr.say("Relative mouse (Ctrl+Alt+G)")),
        Action::Capture,
    );
}

fn draw_session(ui: &mut Ui, facts: &Facts, board: &BoardState, actions: &mut Vec<Action>) {
    let tr = facts.tr;
    if board.monitors.all.len() > 1 {
        aside(ui, tr.say("Monitors"));
        draw_monitors(ui, tr, board, actions);
    }

    let mut on = |is_clicked: bool, action: Action| actions.extend(is_clicked.then_some(action));
    let hears = board.allows(Permission::Audio);
    let speaks = board.allows(Permission::Mic);
    aside(ui, tr.say("This session"));

    let listen = Action::Wish(Wish::Listen(!board.is_listening));
    on(
        flip(ui, hears, hears && board.is_listening, tr.say("Hear the host")),
        listen,
    );

    for why in board.sound_trouble.iter().filter(|_| board.is_listening) {
        aside(ui, tr.say("On the host:"));
        aside(ui, printable(why));
    }

    on(
        flip(ui, speaks, board.is_speaking, tr.say("Microphone")),
        Action::Wish(Wish::Speak(!board.is_speaking)),
    );

    on(
        flip(
            ui,
            farhand_codec::HAS_H264,
            board.tape.is_some(),
            tr.say("Record the session"),
        ),
        Action::Record,
    );

    on(
        flip(ui, true, facts.is_fullscreen, tr.say("Full screen (Ctrl+Alt+F)")),
        Action::Fullscreen,
    );

    on(
        flip(ui, true, facts.is_fitted, tr.say("Fit to the window (Ctrl+Alt+Z)")),
        Action::Scale,
    );

    on(
        flip(ui, true, facts.stats.is_some(), tr.say("Figures (Ctrl+Alt+S)")),
        Action::Stats,
    );
}

pub fn draw_monitors(ui: &mut Ui, tr: Translator, board: &BoardState, actions: &mut Vec<Action>) {
    let monitors = &board.monitors;
    if monitors.all.len() < 2 {
        return aside(ui, tr.say("The host has only this one."));
    }

    ui.horizontal_wrapped(|ui| {
        let mut on = |is_clicked: bool, name| actions.extend(is_clicked.then_some(Action::Wish(Wish::Show(name))));
        on(choice(ui, monitors.shown.is_none(), tr.say("All")), None);
        for (index, monitor) in monitors.all.iter().enumerate() {
            on(
                choice(ui, monitors.shown == Some(index), printable(&monitor.name)),
                Some(monitor.name.clone()),
            );
        }
    });
}
