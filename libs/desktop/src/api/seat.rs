//! The machine's own screen, keyboard and mouse, as the system service's network process reaches them.

use std::io;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, watch};

use super::desktop::Desktop;
use super::error::Error;

/// A desktop that shows whichever login session is on the machine's screen. Its screens, controls and clipboard
/// watches continue from one session to the next.
pub trait Seat: Desktop {
    /// Follows the user whose session is on the screen. There is none at the login screen.
    fn user(&self) -> watch::Receiver<Option<SeatUser>>;
    /// Opens a stream to the helper in that user's session, which is given `purpose` with it. The stream ends when the
    /// session leaves the screen. This is refused at the login screen, and in a session of root's.
    fn open_stream(&self, purpose: String) -> Result<Box<dyn Stream>, Error>;
    /// Listens for the commands of the machine's users. Each connection comes with its user's ID.
    fn listen(&self) -> io::Result<mpsc::Receiver<(u32, Box<dyn Stream>)>>;
}

/// The user whose session is on the screen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeatUser {
    /// An ID that no other login has had since the machine has booted.
    pub session: String,
    /// The account's name.
    pub name: String,
    /// The account's number. On Windows, it is that of the session.
    pub uid: u32,
}

/// A byte stream between two processes.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A stream that the network process has opened to a helper, and its purpose.
pub type OpenedStream = (String, Box<dyn Stream>);

/// This process, which Windows has started as the system service's network process.
pub struct ServiceProcess {
    /// The flags for `serve`, or why they cannot be read.
    pub flags: Result<Vec<String>, String>,
    /// Becomes true when the service is to stop.
    pub is_stopping: watch::Receiver<bool>,
    /// Tells Windows that the service has stopped with this exit status. Without that, Windows starts it again.
    pub report_stopped: Box<dyn FnOnce(u32)>,
}

/// The names that the units of the system service's updater use. The updater runs as root, on Linux alone.
pub mod updater {
    /// The first argument that makes this program the updater.
    pub const ARGUMENT: &str = "--system-updater";
    /// The folder of the updated programs. Only root can write it.
    pub const FOLDER: &str = "/var/lib/farhand-update";
    /// A folder that exists only while the updater runs.
    pub const RUN_FOLDER: &str = "/run/farhand-update";
    /// The folder in which the network process leaves a package. The updater starts when that has a file `request`.
    pub const INBOX: &str = "/var/lib/farhand/updates";
    /// The unit that starts it.
    pub const PATH_UNIT: &str = "/etc/systemd/system/farhand-update.path";
}
