//! Asks the host's user whether an authenticated viewer may connect, if the policy says so.

use std::net::SocketAddr;
use std::time::Duration;

use farhand_protocol::handshake::PendingViewer;
use farhand_protocol::{Ended, Permission, Permissions, Reason};

use super::{Admission, NewSession};
use crate::access::registry::{CONSENT_TIMEOUT, ConsentAnswer, ConsentRequest};
use crate::state::audit::Identity;

impl Admission {
    /// Asks while the viewer waits. Returns the permissions that the user has restricted it to, if any.
    pub(super) async fn ask_about_viewer(
        &self,
        viewer: &mut PendingViewer,
        new_session: &NewSession,
        peer: SocketAddr,
    ) -> Result<Option<Permissions>, Ended> {
        let grant = &new_session.grant;
        if !self.policy.needs_consent && !grant.needs_consent() {
            return Ok(None);
        }

        let offered = grant.permissions();
        let pairing = new_session.pairing.as_ref();
        let request = ConsentRequest {
            peer,
            name: grant.member_name().unwrap_or(viewer.name()).to_owned(),
            permissions: offered,
            pairs: pairing.is_some_and(|request| !request.is_known(&self.devices)),
            device: None,
        };

        let granted = viewer
            .wait(CONSENT_TIMEOUT, |timeout| {
                self.ask_user(request, grant.identity().clone(), timeout)
            })
            .await?;
        Ok((granted != offered).then_some(granted))
    }

    /// Returns the permissions that the user grants. Dropping the future withdraws the prompt.
    pub(super) async fn ask_user(
        &self,
        request: ConsentRequest,
        identity: Identity,
        timeout: Duration,
    ) -> Result<Permissions, Reason> {
        let peer = request.peer;
        let offered = request.permissions;
        log::info!("{peer} waits to be accepted");

        let answer = if self.sessions.is_paused() {
            Err(Reason::Paused)
        } else {
            self.sessions.ask(request, timeout).await
        };

        let view_only = offered
            .iter()
            .filter(|&permission| permission == Permission::View)
            .collect();
        let (verdict, outcome) = match answer {
            Ok(ConsentAnswer::Accept) => ("accepted", Ok(offered)),
            Ok(ConsentAnswer::ViewOnly) => ("accepted to view only", Ok(view_only)),
            Ok(ConsentAnswer::Refuse) => ("refused", Err(Reason::Declined)),
            Err(reason) => ("not answered", Err(reason)),
        };

        let recorder = self.audit.recorder(peer.ip(), None);
        recorder.with_identity(identity).record("consent", verdict);
        outcome
    }
}
