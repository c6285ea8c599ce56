//! Who a caller is, what they may do, and for how long.
//!
//! Every way in asks [`Admission`] or the [`SessionRegistry`], and the host's user ends or pauses callers through the
//! registry.

mod admission;
mod desktop_filter;
mod fleet;
mod grant;
mod guess_limits;
mod pending;
mod registry;
mod usb;

pub use admission::{Admission, AutoControlLogin, IncomingConnection};
pub use desktop_filter::OnBlocked;
pub use fleet::FleetAccess;
pub use grant::Grant;
pub use guess_limits::GlobalGuessLimit;
pub use pending::{Eviction, PendingConnections};
pub use registry::{
    AdmittedSession, CONSENT_TIMEOUT, ChatMessage, ConsentAnswer, ConsentPrompt, RunningPlan, SessionHandle,
    SessionRegistry, UsbRequest, ViewerInfo, describe_path,
};
pub use usb::UsbAccess;
