//! Admits AutoControl's viewers, under the same limits as Farhand's own.

use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Instant;

use farhand_autocontrol::{Acceptor, IncomingViewer};
use farhand_protocol::{Ended, Permissions, Reason, Secret};
use tokio::net::TcpStream;

use super::Admission;
use super::authenticate::unix_seconds;
use super::verifier::SecretVerifier;
use crate::access::grant::Grant;
use crate::access::registry::{CONSENT_TIMEOUT, ConsentRequest, SlotReservation};
use crate::state::audit::Identity;
use crate::support::lock;

const TOTP_STEP_SECONDS: u64 = 30;

/// How AutoControl's viewers log in.
pub struct AutoControlLogin {
    acceptor: Acceptor,
    /// Set if they have a secret of their own. Otherwise their guesses count together with those at the host's port.
    verifier: Option<Mutex<SecretVerifier>>,
}

/// One of AutoControl's viewers that has been admitted, and waits to be welcomed.
pub struct AutoControlViewer {
    pub connection: IncomingViewer,
    pub reservation: SlotReservation,
    pub grant: Grant,
}

impl Admission {
    /// Returns `None` if there is neither `own_secret` nor a token.
    ///
    /// A one-time code is never used here. It is so short that an eavesdropper could work it out from one attempt.
    pub fn autocontrol_login(&self, acceptor: Acceptor, own_secret: Option<Secret>) -> Option<AutoControlLogin> {
        if own_secret.is_none() && self.policy.token.is_none() {
            return None;
        }

        let verifier = own_secret.map(|secret| SecretVerifier::new(Some(secret), Instant::now()).into());
        Some(AutoControlLogin { acceptor, verifier })
    }

    /// Returns `None` if the viewer is refused.
    pub async fn admit_autocontrol(
        &self,
        login: &AutoControlLogin,
        tcp: TcpStream,
        peer: SocketAddr,
    ) -> Option<AutoControlViewer> {
        let admitted = self.try_admit_autocontrol(login, tcp, peer).await;
        admitted.inspect_err(|ended| self.record_refusal(peer, ended)).ok()
    }

    async fn try_admit_autocontrol(
        &self,
        login: &AutoControlLogin,
        tcp: TcpStream,
        peer: SocketAddr,
    ) -> Result<AutoControlViewer, Ended> {
        if !self.policy.allows_address(peer) {
            return Err(Ended::Here(Reason::AddressNotAllowed));
        }

        let handshake = async {
            let accepted = login.acceptor.accept(tcp).await;
            accepted.map_err(|error| Ended::Lost(error.to_string()))
        };
        let mut connection = self.while_pending(peer, handshake).await?;

        match self.authorize_autocontrol(login, &mut connection, peer).await {
            Ok((reservation, permissions)) => Ok(AutoControlViewer {
                connection,
                reservation,
                grant: Grant::new(permissions, identity()),
            }),
            Err(reason) => {
                connection.refuse(&reason).await;
                Err(Ended::Here(reason))
            }
        }
    }

    /// Reserves a slot, checks the secret, and asks the host's user if the policy says so.
    async fn authorize_autocontrol(
        &self,
        login: &AutoControlLogin,
        connection: &mut IncomingViewer,
        peer: SocketAddr,
    ) -> Result<(SlotReservation, Permissions), Reason> {
        let reservation = self.sessions.reserve(self.slots)?;
        let verifier = login.verifier.as_ref().unwrap_or(&self.verifier);
        self.check_autocontrol_secret(verifier, connection, peer)?;

        if !self.policy.needs_consent {
            return Ok((reservation, self.policy.permissions));
        }

        let request = ConsentRequest {
            peer,
            name: "AutoControl".to_owned(),
            permissions: self.policy.permissions,
            pairs: false,
            device: None,
        };
        tokio::select! {
            biased;
            granted = self.ask_user(request, identity(), CONSENT_TIMEOUT) => Ok((reservation, granted?)),
            () = connection.wait_for_disconnect() => Err(Reason::Goodbye),
        }
    }

    fn check_autocontrol_secret(
        &self,
        verifier: &Mutex<SecretVerifier>,
        connection: &IncomingViewer,
        peer: SocketAddr,
    ) -> Result<(), Reason> {
        let totp = self.load_totp()?;
        let mut verifier = lock(verifier);
        let challenge = verifier.challenge();
        let secret = challenge.secret.reveal();
        let source = peer.ip().into();

        let Some(totp) = totp else {
            return verifier.verify(Instant::now(), source, &challenge, connection.verify_secret(secret));
        };

        // The protocol can carry a time-based code only inside the secret, so each code that is valid now is tried.
        let now = unix_seconds();
        let times = [now.saturating_sub(TOTP_STEP_SECONDS), now, now + TOTP_STEP_SECONDS];
        let codes = times.map(|time| totp.generate(time).to_string());
        let code = codes
            .iter()
            .find(|code| connection.verify_secret(&format!("{secret}:{code}")));
        let totp_step = code.and_then(|code| self.unused_totp_step(&totp, code, now));

        verifier.verify(Instant::now(), source, &challenge, totp_step.is_some())?;
        if let Some(step) = totp_step {
            self.totp_store.mark_used(step);
        }
        Ok(())
    }
}

fn identity() -> Identity {
    Identity::by_secret("autocontrol-secret")
}
