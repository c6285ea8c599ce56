//! Access to the operating system where no display is needed.
//!
//! - Files: [`Home`] holds Farhand's own settings and [`Store`]s. [`Folder`] and [`FileScope`] confine access to the
//!   user's files. [`read_text`] reads files that people write.
//! - Processes: [`Program`], [`AttachedProgram`] and [`Browser`] start and end other programs. [`ShutdownSignals`] tells
//!   this one to stop.
//! - The local user: [`ControlSocket`] lets commands reach a running host, and [`prompt`] asks in the terminal.
//!
//! All code that depends on the operating system is in the module `os`, which imports nothing from the others.

mod address;
mod attached;
mod browser;
mod confined;
mod control_socket;
mod deprecated;
mod home;
mod os;
mod program;
mod successor;
mod text;

pub use address::own_address;
pub use attached::{AttachedProgram, ProgramControl};
pub use browser::Browser;
pub use confined::{DirEntry, Draft, FileScope, Folder, FolderId, IfMissing, Metadata, is_escape, path_bytes};
pub use control_socket::ControlSocket;
pub use home::{Home, HomeLock, Store, StoreError, write_private};
pub use os::files::free_space;
pub use os::own_terminal::{RawTerminal, SizeChanges, raw_input, raw_streams, terminal_commands, terminal_size};
pub use os::signals::ShutdownSignals;
pub use os::terminal::{close_own_console, has_terminal, prompt};
pub use os::{available_memory, machine_name, release_memory, use_one_heap};
pub use program::Program;
pub use successor::Successor;
pub use text::{TextError, decode_text, read_text};

/// Whether shortcuts use the Command key on this system, where other systems use Ctrl.
pub const HAS_COMMAND_KEY: bool = cfg!(target_os = "macos");
