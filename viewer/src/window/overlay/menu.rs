//! The panel's first tab: keys, monitors, sound and the window.

use egui::{Checkbox, Ui};
use farhand_protocol::message::Keysym;
use farhand_protocol::{Permission, printable};
use xkeysym::key::{Alt_L, Control_L, Delete, Escape, F4, Print, Shift_L, Super_L, Tab};

use super::view::{Action, Facts, aside};
use crate::window::board::{BoardState, Wish};

/// Those that the local desktop is apt to take for itself.
const CHORDS: [(&str, &[u32]); 6] = [
    ("Ctrl+Alt+Del", &[Control_L, Alt_L, Delete]),
    ("Alt+Tab", &[Alt_L, Tab]),
    ("Alt+F4", &[Alt_L, F4]),
    ("Ctrl+Esc", &[Control_L, Escape]),
    ("Super", &[Super_L]),
    ("Print Screen", &[Print]),
];
const MODIFIERS: [(&str, u32); 4] = [("Ctrl", Control_L), ("Alt", Alt_L), ("Shift", Shift_L), ("Super", Super_L)];

fn switch(ui: &mut Ui, is_enabled: bool, mut is_on: bool, text: &str) -> bool {
    ui.add_enabled(is_enabled, Checkbox::new(&mut is_on, text)).clicked()
}

pub fn draw(ui: &mut Ui, facts: &Facts, board: &BoardState, actions: &mut Vec<Action>) {
    let mut on = |is_clicked: bool, action: Action| actions.extend(is_clicked.then_some(action));
    if board.allows(Permission::Input) {
        aside(ui, "Send keys");
        ui.horizontal_wrapped(|ui| {
            CHORDS.into_iter().for_each(|(name, keys)| on(ui.button(name).clicked(), Action::Press(keys)))
        });
        aside(ui, "Hold for the next key");
        ui.horizontal(|ui| {
            for (name, key) in MODIFIERS {
                on(switch(ui, true, facts.latched.contains(&Keysym(key)), name), Action::Latch(Keysym(key)));
            }
        });
        aside(ui, "For games");
        on(switch(ui, board.has_raw_input, facts.is_physical, "Physical keys, in the host's layout"), Action::Physical);
        on(switch(ui, board.has_raw_input, false, "Relative mouse (Ctrl+Alt+G)"), Action::Capture);
        ui.separator();
    }
    if board.monitors.all.len() > 1 {
        aside(ui, "Monitors");
        ui.horizontal_wrapped(|ui| {
            on(ui.radio(board.monitors.shown.is_none(), "All").clicked(), Action::Wish(Wish::Show(None)));
            for (index, monitor) in board.monitors.all.iter().enumerate() {
                let choice = ui.radio(board.monitors.shown == Some(index), printable(&monitor.name));
                on(choice.clicked(), Action::Wish(Wish::Show(Some(monitor.name.clone()))));
            }
        });
        ui.separator();
    }
    let (hears, speaks) = (board.allows(Permission::Audio), board.allows(Permission::Mic));
    on(
        switch(ui, hears, hears && board.is_listening, "Hear the host"),
        Action::Wish(Wish::Listen(!board.is_listening)),
    );
    board.sound_trouble.iter().filter(|_| board.is_listening).for_each(|why| aside(ui, printable(why)));
    on(switch(ui, speaks, board.is_speaking, "Microphone"), Action::Wish(Wish::Speak(!board.is_speaking)));
    on(switch(ui, farhand_codec::HAS_H264, board.tape.is_some(), "Record the session"), Action::Record);
    ui.separator();
    on(switch(ui, true, facts.is_fullscreen, "Full screen (Ctrl+Alt+F)"), Action::Fullscreen);
    on(switch(ui, true, facts.is_fitted, "Fit to the window (Ctrl+Alt+Z)"), Action::Scale);
    on(switch(ui, true, facts.stats.is_some(), "Figures (Ctrl+Alt+S)"), Action::Stats);
    on(ui.button("Disconnect").clicked(), Action::Quit);
}
