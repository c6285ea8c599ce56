//! What the portable code needs from Windows or macOS.

use std::ops::Range;

use enigo::Enigo;
use farhand_protocol::message::Button;
use xkeysym::Keysym;

use crate::common::key_mapper::{KeyPurpose, KeyStroke};
use crate::common::shared_capture::FrameSink;
use crate::{Error, Lock, Windows};

/// The operations that the cross-platform crates lack, or get wrong.
pub trait Platform: Default + Send + Sync + 'static {
    /// The line ending of text on the clipboard.
    const LINE_END: &'static str;
    /// The valid key codes.
    const KEY_CODES: Range<u32>;

    /// Called before each use of the screen, for example to check a permission.
    fn prepare_screen() -> Result<(), Error>;
    /// Called before each use of the mouse and keyboard.
    fn prepare_input() -> Result<(), Error>;

    /// The source of the shared capture.
    fn capture(sink: &FrameSink) -> Result<(), Error>;
    fn pixels_per_point(monitor: &xcap::Monitor) -> f32;

    /// Moves the pointer to a position in the system's points.
    fn move_pointer(enigo: &mut Enigo, position: [i32; 2]) -> Result<(), Error>;
    /// The button to inject so that programs see `button`.
    fn physical_button(button: Button) -> Button;

    /// The code of the key for a symbol that types no character.
    fn named_key(symbol: Keysym, purpose: KeyPurpose) -> Option<u32>;
    fn character_key(character: char, purpose: KeyPurpose) -> Option<KeyStroke>;
    /// The code of the key at this [place](crate::Key::Place).
    fn key_at(place: u16) -> Option<u32>;
    fn is_key_down(code: u32) -> bool;
    /// Whether the lock is on, if the system reports that.
    fn is_locked(lock: Lock) -> Option<bool>;

    /// A number that changes whenever the clipboard does.
    fn clipboard_serial() -> i64;
    fn windows() -> Box<dyn Windows>;
}
