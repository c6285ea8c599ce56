//! Tracks this machine's Caps Lock and Num Lock, which winit does not report.

use farhand_desktop::KeyboardState;
use farhand_protocol::message::Input;
use winit::event::KeyEvent;
use winit::keyboard::{Key, KeyLocation, ModifiersState, NamedKey};
use winit::platform::modifier_supplement::KeyEventExtModifierSupplement;

/// Whether each lock is on, or `None` if that is not known.
#[derive(Default)]
pub struct Locks {
    caps: Option<bool>,
    num: Option<bool>,
}

impl Locks {
    pub fn message(&self) -> Input {
        Input::Locks(self.caps, self.num)
    }

    /// Asks the X server, unless the locks are known. It reports how they are now, and not how they were at an event
    /// that has waited in the queue, so from then on they are tracked from the events.
    pub fn ask_x11(&mut self) {
        if self.caps.is_none()
            && let Some(state) = KeyboardState::of_x11()
        {
            self.caps = Some(state.caps_lock);
            self.num = Some(state.num_lock);
        }
    }

    /// Learns from a key that has gone down: a lock's own key, or one whose meaning shows the lock.
    pub fn handle_press(&mut self, event: &KeyEvent, modifiers: ModifiersState) {
        use NamedKey::*;

        let is_keypad = event.location == KeyLocation::Numpad;
        match &event.logical_key {
            Key::Named(CapsLock) => self.caps = self.caps.map(|is_on| !is_on),
            Key::Named(NumLock) => self.num = self.num.map(|is_on| !is_on),
            _ if !modifiers.is_empty() => {}
            Key::Named(Home | End | PageUp | PageDown | Insert | Delete) if is_keypad => self.num = Some(false),
            Key::Named(ArrowLeft | ArrowRight | ArrowUp | ArrowDown) if is_keypad => self.num = Some(false),
            Key::Character(text) if is_keypad && text.parse::<u8>().is_ok() => self.num = Some(true),
            Key::Character(text) => self.caps = caps_lock_shown_by(text, &event.key_without_modifiers()).or(self.caps),
            _ => {}
        }
    }
}

/// Infers Caps Lock from the case of a typed letter. It does so only for the basic Latin, Greek and Cyrillic letters,
/// on which Caps Lock acts in every layout.
fn caps_lock_shown_by(typed: &str, plain: &Key) -> Option<bool> {
    let plain = plain.to_text()?;
    let is_basic = matches!(plain.parse().ok()?, 'a'..='z' | 'α'..='ρ' | 'σ'..='ω' | 'а'..='я');
    let is_capital = typed == plain.to_uppercase();
    (is_basic && (is_capital || typed == plain)).then_some(is_capital)
}
