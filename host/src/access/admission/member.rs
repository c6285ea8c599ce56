//! Admits the members of the host's fleet, by the newest policy that the host can get.

use std::net::SocketAddr;

use farhand_protocol::{DeviceId, Reason};

use super::{Admission, Login};
use crate::access::grant::Grant;

/// A viewer that has proved `key`, and asks for what the fleet grants it.
pub struct MemberLogin {
    pub key: DeviceId,
    pub id_token: Option<String>,
    pub resume_key: Option<DeviceId>,
}

impl Admission {
    pub(super) async fn check_member(&self, login: MemberLogin, peer: SocketAddr) -> Result<Login, Reason> {
        let fleet = self.fleet.clone().ok_or(Reason::UnknownDevice)?;
        fleet.check_for_changes().await;

        let (caller, token_problem) = fleet.identify(login.key, login.id_token).await;
        let access = fleet.access(&caller).map_err(|reason| {
            let who = match &caller.signed_in {
                Some(signed_in) => format!("{:.100}, with the key {}", signed_in.name(), caller.key),
                None => format!("the key {}", caller.key),
            };
            match token_problem {
                Some(problem) => Reason::not_granted(format_args!(
                    "{who}: the sign-in is not accepted ({problem:.250}); run `farhand-viewer login`"
                )),
                None => Reason::not_granted(format_args!("{who}: {reason}")),
            }
        });

        // This row is written here, where it is known who was refused.
        let access = access.inspect_err(|reason| {
            let recorder = self.audit.recorder(peer.ip(), None);
            recorder
                .with_identity(fleet.identity_of_refused(&caller))
                .record("auth_fail", reason);
        })?;
        self.log_in_by_key(Grant::for_member(fleet, caller, &access), login.resume_key)
    }

    /// The host may have been offline together with the session, and have missed a revocation.
    pub(super) async fn check_returning_member(&self, resume_key: DeviceId, grant: Grant) -> Result<Login, Reason> {
        if let Some(fleet) = &self.fleet {
            fleet.check_for_changes().await;
        }
        grant.refresh()?;
        Ok(Login::Resume(resume_key, grant))
    }
}
