//! Admits AutoControl's viewers, under the same limits as our own.

use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Instant, SystemTime};

use farhand_autocontrol::{Acceptor, Visitor};
use farhand_protocol::{Ended, Reason, Secret};
use tokio::net::TcpStream;

use super::{Admission, Gate, PATIENCE};
use crate::lock;
use crate::roster::{Pass, Reservation};

/// The way in for those viewers.
pub struct Entrance {
    acceptor: Acceptor,
    /// For a secret of its own. Without one, guesses here and at the host's own port count together.
    gate: Option<Mutex<Gate>>,
}

impl Admission {
    /// `None` if there is neither `own_secret` nor a token. A one-time code is never used: it is so short that
    /// whoever overheard a try could work it out.
    pub fn entrance(&self, acceptor: Acceptor, own_secret: Option<Secret>) -> Option<Entrance> {
        let gate = own_secret.map(|secret| Gate::new(Some(secret), Instant::now()).into());
        (gate.is_some() || self.policy.token.is_some()).then_some(Entrance { acceptor, gate })
    }

    /// `None` for a visitor who is not let in.
    pub async fn admit_foreign(
        &self,
        way: &Entrance,
        tcp: TcpStream,
        peer: SocketAddr,
    ) -> Option<(Visitor, Reservation, Pass)> {
        let admitted = async {
            if !self.policy.admits(peer) {
                return Err(Ended::Here(Reason::AddressNotAllowed));
            }

            let meet = async {
                way.acceptor
                    .accept(tcp)
                    .await
                    .map_err(|error| Ended::Lost(error.to_string()))
            };

            let mut visitor = self.in_lobby(peer, meet).await?;
            match self.seat_foreign(way, &mut visitor, peer).await {
                Ok((reservation, pass)) => Ok((visitor, reservation, pass)),
                Err(reason) => {
                    visitor.refuse(&reason).await;
                    Err(Ended::Here(reason))
                }
            }
        };

        admitted.await.inspect_err(|ended| self.note_refusal(peer, ended)).ok()
    }

    async fn seat_foreign(
        &self,
        way: &Entrance,
        visitor: &mut Visitor,
        peer: SocketAddr,
    ) -> Result<(Reservation, Pass), Reason> {
        let reservation = self.roster.reserve(self.seats)?;
        self.judge_foreign(way.gate.as_ref().unwrap_or(&self.gate), visitor, peer)?;

        let granted = tokio::select! {
            biased;
            granted = self.consent(peer, "AutoControl", self.policy.permissions, PATIENCE) => granted?,
            () = visitor.leaving() => return Err(Reason::Goodbye),
        };
        Ok((reservation, Pass::new(granted)))
    }

    /// The protocol has no place for a time-based code but within the secret, so each that is good now is tried.
    fn judge_foreign(&self, gate: &Mutex<Gate>, visitor: &Visitor, peer: SocketAddr) -> Result<(), Reason> {
        let totp = self.second_factor.load().map_err(|why| {
            log::error!("{why}");
            Reason::failed("the host cannot check time-based codes; see its log")
        })?;
        let mut gate = lock(gate);
        let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let challenge = gate.challenge();
        let secret = challenge.secret.reveal();
        let step = totp.map(|totp| {
            let codes = [seconds.saturating_sub(30), seconds, seconds + 30].map(|time| totp.generate(time).to_string());
            let code = codes
                .into_iter()
                .find(|code| visitor.knows(&format!("{secret}:{code}")))?;
            totp.check(&code, seconds)
                .filter(|&step| self.second_factor.is_fresh(step))
        });

        let is_right = step.map_or_else(|| visitor.knows(secret), |step| step.is_some());
        gate.judge(Instant::now(), peer.ip().into(), &challenge, is_right)?;
        step.flatten()
            .into_iter()
            .for_each(|step| self.second_factor.spend(step));
        Ok(())
    }
}
