//! The low-level input that a back end provides to a [`super::KeyMapper`].

use std::ops::Range;
use std::sync::Arc;

use farhand_protocol::message::Button;
use xkeysym::Keysym;

use crate::common::shared_capture::{Layout, OutputPoint};
use crate::{Error, Lock};

/// A system's mouse and keyboard.
pub trait InputDevice: Send {
    /// The valid key codes.
    const CODES: Range<u32>;

    fn layout(&mut self) -> Result<Arc<Layout>, Error>;
    fn move_to(&mut self, layout: &Layout, target: OutputPoint) -> Result<(), Error>;
    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error>;
    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error>;
    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error>;
    /// The pointer's position in the system's points, once all earlier input has taken effect.
    fn pointer(&mut self) -> Result<[f64; 2], Error>;
    /// Looks up a symbol in the keyboard layout.
    fn find_key(&mut self, symbol: Keysym, purpose: KeyPurpose) -> Option<KeyStroke>;
    /// The code of the key at this [place](crate::Key::Place).
    fn code_at(&mut self, place: u16) -> Option<u32>;
    /// Presses or releases only the key itself. The caller has already set the modifiers.
    fn key(&mut self, stroke: KeyStroke, is_down: bool) -> Result<(), Error>;
    /// Types a symbol for which no key was found.
    fn type_symbol(&mut self, symbol: Keysym) -> Result<(), Error>;

    /// Whether anyone holds this key. It is false if the system does not report that.
    fn is_down(&mut self, _code: u32) -> bool {
        false
    }

    /// Whether the lock is on, if the system reports that.
    fn is_locked(&mut self, _lock: Lock) -> Option<bool> {
        None
    }
}

/// Why a key is looked up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeyPurpose {
    /// The key must type exactly this symbol, given the current state of the locks.
    Text,
    /// The key must be the one that is labelled with this symbol, as in a shortcut.
    Label,
}

/// A key, and the modifiers with which it types a symbol.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct KeyStroke {
    pub code: u32,
    pub shift: bool,
    pub alt_gr: bool,
    /// Set if the device presses the key by this symbol instead of its code. It then adds the modifiers itself.
    pub by_symbol: Option<Keysym>,
}

impl KeyStroke {
    /// A key without modifiers.
    pub fn of(code: u32) -> Self {
        Self {
            code,
            ..Self::default()
        }
    }
}
