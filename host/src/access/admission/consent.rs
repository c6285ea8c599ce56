//! The say that the host's user has in who comes in.

use std::net::SocketAddr;
use std::time::Duration;

use farhand_protocol::{Permission, Permissions, Reason};

use super::Admission;
use crate::roster::{Answer, Request};

impl Admission {
    /// What a viewer that has proved itself gets of the `offered` permissions. Dropping this withdraws any question.
    pub async fn consent(
        &self,
        peer: SocketAddr,
        name: &str,
        offered: Permissions,
        patience: Duration,
    ) -> Result<Permissions, Reason> {
        let request = Request {
            peer,
            name: name.to_owned(),
            permissions: offered,
            pairs: false,
            device: None,
        };

        if self.policy.asks {
            self.ask(request, patience).await
        } else {
            Ok(offered)
        }
    }

    pub(super) async fn ask(&self, request: Request, patience: Duration) -> Result<Permissions, Reason> {
        let peer = request.peer;
        let offered = request.permissions;
        log::info!("{peer} waits to be accepted");

        let answer = if self.roster.is_paused() {
            Err(Reason::Paused)
        } else {
            self.roster.ask(request, patience).await
        };
        let (verdict, outcome) = match answer {
            Ok(Answer::Accept) => ("accepted", Ok(offered)),
            Ok(Answer::ViewOnly) => (
                "accepted to view only",
                Ok(offered.iter().filter(|&it| it == Permission::View).collect()),
            ),
            Ok(Answer::Refuse) => ("refused", Err(Reason::Declined)),
            Err(reason) => ("not answered", Err(reason)),
        };

        self.audit.note("consent", peer.ip(), None, verdict);
        outcome
    }
}
