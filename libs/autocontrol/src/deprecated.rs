//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

use crate::accept::IncomingViewer;
use crate::host_bridge::BridgeConfig;

/// The old name of [`IncomingViewer`].
#[deprecated(note = "use `IncomingViewer`")]
pub type Visitor = IncomingViewer;

/// The old name of [`BridgeConfig`].
#[deprecated(note = "use `BridgeConfig`")]
pub type Terms = BridgeConfig;

/// The old name of [`crate::SECURITY_WARNING`].
#[deprecated(note = "use `SECURITY_WARNING`")]
pub const WEAKNESS: &str = crate::SECURITY_WARNING;

impl IncomingViewer {
    /// The old name of [`Self::verify_secret`].
    #[deprecated(note = "use `verify_secret`")]
    pub fn knows(&self, secret: &str) -> bool {
        self.verify_secret(secret)
    }

    /// The old name of [`Self::wait_for_disconnect`].
    #[deprecated(note = "use `wait_for_disconnect`")]
    pub async fn leaving(&mut self) {
        self.wait_for_disconnect().await;
    }
}
