//! Released names, kept so that programs that use them still compile.
#![allow(missing_docs, reason = "each note names the replacement")]

use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

#[deprecated(note = "use `ClipboardContent`")]
pub type Clip = crate::ClipboardContent;

#[deprecated(note = "use `ServiceConfig`")]
pub type Launch = crate::ServiceConfig;

#[deprecated(note = "use `Notifier`")]
pub type Notices = crate::Notifier;

#[deprecated(note = "use `TrayContent`")]
pub type TrayLook<A> = crate::TrayContent<A>;

#[deprecated(note = "use `ElementFilter`")]
pub type Within<'a> = crate::ElementFilter<'a>;

#[deprecated(note = "use `SoundSource`")]
#[doc(hidden)]
pub use crate::SoundSource as Tap;

#[deprecated(note = "use `InputEvent`")]
#[doc(hidden)]
pub use crate::InputEvent as Gesture;

#[deprecated(note = "use `farhand_system::Browser`")]
pub type Browser = farhand_system::Browser;

#[deprecated(note = "use `farhand_system::ControlSocket`")]
pub type Door = farhand_system::ControlSocket;

#[deprecated(note = "use `farhand_system::Folder`")]
pub type Folder = farhand_system::Folder;

#[deprecated(note = "use `farhand_system::Home`")]
pub type Home = farhand_system::Home;

#[deprecated(note = "use `farhand_system::ShutdownSignals`")]
pub type Interruptions = farhand_system::ShutdownSignals;

#[deprecated(note = "use `farhand_system::Program`")]
pub type Program = farhand_system::Program;

#[deprecated(note = "use `farhand_system::Store`")]
pub type Store<T> = farhand_system::Store<T>;

#[deprecated(note = "use `farhand_system::HomeLock`")]
pub type Turn<'h> = farhand_system::HomeLock<'h>;

#[deprecated(note = "use `farhand_system::StoreError`")]
#[doc(hidden)]
pub use farhand_system::StoreError;

#[deprecated(note = "use `farhand_system::TextError`")]
#[doc(hidden)]
pub use farhand_system::TextError;

#[deprecated(note = "use `farhand_system::HAS_COMMAND_KEY`")]
pub const HAS_COMMAND_KEY: bool = farhand_system::HAS_COMMAND_KEY;

#[deprecated(note = "use `farhand_system::prompt`")]
pub fn ask(question: &str, timeout: Duration, is_wanted: impl Fn() -> bool) -> Option<String> {
    farhand_system::prompt(question, timeout, is_wanted)
}

#[deprecated(note = "use `farhand_system::close_own_console`")]
pub fn close_own_console() {
    farhand_system::close_own_console()
}

#[deprecated(note = "use `farhand_system::decode_text`")]
pub fn decode_text(bytes: &[u8], path: &Path) -> Result<String, farhand_system::TextError> {
    farhand_system::decode_text(bytes, path)
}

#[deprecated(note = "use `farhand_system::free_space`")]
pub fn free_space(folder: &Path) -> io::Result<u64> {
    farhand_system::free_space(folder)
}

#[deprecated(note = "use `farhand_system::has_terminal`")]
pub fn has_terminal() -> bool {
    farhand_system::has_terminal()
}

#[deprecated(note = "use `farhand_system::machine_name`")]
pub fn machine_name() -> String {
    farhand_system::machine_name()
}

#[deprecated(note = "use `farhand_system::own_address`")]
pub fn own_address(may_be_v6: bool) -> Option<IpAddr> {
    farhand_system::own_address(may_be_v6)
}

#[deprecated(note = "use `farhand_system::path_bytes`")]
pub fn path_bytes(path: &Path) -> &[u8] {
    farhand_system::path_bytes(path)
}

#[deprecated(note = "use `farhand_system::read_text`")]
pub fn read_text(path: &Path, limit: usize) -> Result<String, farhand_system::TextError> {
    farhand_system::read_text(path, limit)
}

#[deprecated(note = "use `farhand_system::release_memory`")]
pub fn release_memory() {
    farhand_system::release_memory()
}

#[deprecated(note = "use `farhand_system::write_private`")]
pub fn write_private(path: &Path, content: &[u8]) -> io::Result<()> {
    farhand_system::write_private(path, content)
}
