//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

use super::{Attempt, AuthRequirements, PendingViewer, authenticate};
use crate::{Connection, Ended, HostKey, Reason};

/// The old name of [`super::AuthRequirements`].
#[deprecated(note = "use `AuthRequirements`")]
pub type Demand = super::AuthRequirements;

/// The old name of [`super::PendingLogin`].
#[deprecated(note = "use `PendingLogin`")]
pub type Greeting = super::PendingLogin;

/// The old name of [`super::LoginOptions`].
#[deprecated(note = "use `LoginOptions`")]
pub type Introduction = super::LoginOptions;

/// The old name of [`super::PendingViewer`].
#[deprecated(note = "use `PendingViewer`")]
pub type Candidate = super::PendingViewer;

/// The old name of [`authenticate`].
#[deprecated(note = "use `authenticate`")]
pub async fn examine<T>(
    connection: Connection,
    key: &HostKey,
    requirements: &AuthRequirements,
    judge: impl FnOnce(Attempt) -> Result<T, Reason>,
) -> Result<(PendingViewer, T), Ended> {
    authenticate(connection, key, requirements, judge).await
}
