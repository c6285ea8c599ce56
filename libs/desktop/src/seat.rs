//! The three parts of the system service, which shows whatever is on the machine's own screen. It is for
//! `farhand-host` alone, and is not part of this crate's API.
//!
//! The **broker** has the system's rights. It starts a **helper** in the session that is on the screen, which acts as
//! that session's user. It hands the helper's socket to the **network process**, which has an account of its own, and
//! holds the host's key.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::mpsc;

pub use crate::api::seat::{OpenedStream, Seat, SeatUser, ServiceProcess, Stream, updater};
use crate::backend::seat as backend;
use crate::{Desktop, Error};

/// In the network process: follows the broker, for as long as the result lives.
pub fn follow() -> Result<Arc<dyn Seat>, Error> {
    backend::follow()
}

/// Returns this process's link to Windows, if that has started it as the network process. This sets the service's
/// variables and opens its log, so call it before anything else is set up.
pub fn enter_service() -> Option<Result<ServiceProcess, Error>> {
    backend::enter_service()
}

/// Whether the broker has started this process as a helper.
pub fn is_helper() -> bool {
    backend::is_helper()
}

/// In a helper: waits for the session's display, and then serves the screen, input and clipboard on other threads.
///
/// Returns the desktop, and the streams that the network process opens. They end when the helper is to exit. This may
/// start the process again with the session's environment, so call it before anything else is set up.
pub fn start_helper(
    runtime: &tokio::runtime::Handle,
) -> Result<(Arc<dyn Desktop>, mpsc::Receiver<OpenedStream>), Error> {
    backend::start_helper(runtime)
}

/// Connects to [`Seat::listen`] of the running system service.
pub async fn connect_as_user() -> io::Result<Box<dyn Stream>> {
    backend::connect_as_user().await
}

/// If an administrator runs this process and the system service is installed, returns that service's home folder. On
/// Linux, the process takes on that service's account for good.
pub fn become_service_account() -> io::Result<Option<PathBuf>> {
    backend::become_service_account()
}
