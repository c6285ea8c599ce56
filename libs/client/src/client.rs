//! The client: finds a host, checks its key, logs in, and pins the key.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::handshake::{self, LoginOptions, Pairing, PendingLogin};
use farhand_protocol::message::{Capability, Channel};
use farhand_protocol::transport::{self, Directory, Target};
use farhand_protocol::{DeviceKey, Ended, HostIdentity, Reason, Secret, SecretKind, Session};
use farhand_system::StoreError;

#[cfg(feature = "autocontrol")]
use crate::autocontrol::{self, AutoControlError};
use crate::credentials::{Device, Factor, Login, Prompt, SecretRequest, Secrets};
use crate::error::Error;
use crate::fleet::{FleetHosts, FleetLookup};
use crate::known_hosts::{KnownHosts, Pins};

/// How long a host may take to send its greeting.
const GREETING_TIMEOUT: Duration = Duration::from_secs(15);
/// If a host limits guesses and asks for a wait of at most this many seconds, the client waits and tries once more.
const MAX_RETRY_WAIT_S: u32 = 4;
/// A client without a device adds no pin beyond this many. It may be acting for a remote caller, who must not be able
/// to grow the file until it is too large to load.
const MAX_PINS_WITHOUT_DEVICE: usize = 1000;

/// Everything that is needed to log in to one host. The [crate's documentation](crate) gives the order of calls.
pub struct Client {
    target: Target,
    known_hosts: KnownHosts,
    capabilities: Vec<Capability>,
    directory: Directory,
    secrets: Secrets,
    prompt: Option<Box<Prompt>>,
    pub(crate) device: Option<Device>,
    pub(crate) fleet: Option<Arc<dyn FleetHosts>>,
    trusted: Option<HostIdentity>,
    on_waiting: Arc<dyn Fn() + Send + Sync>,
    /// The key that can resume the session. Only a resumable session has one.
    pub(crate) resume_key: Option<DeviceKey>,
    /// The key that another session has registered for this one, and the host that has it.
    pub(crate) companion: Option<(DeviceKey, HostIdentity)>,
    #[cfg(feature = "autocontrol")]
    downloads: Option<std::path::PathBuf>,
}

impl Client {
    /// A client that offers `capabilities` to the host. It has no credentials yet, and nowhere to look up an ID.
    pub fn new(target: Target, known_hosts: KnownHosts, capabilities: Vec<Capability>) -> Self {
        Self {
            target,
            known_hosts,
            capabilities,
            directory: Directory::default(),
            secrets: Secrets::default(),
            prompt: None,
            device: None,
            fleet: None,
            trusted: None,
            on_waiting: Arc::new(|| {}),
            resume_key: None,
            companion: None,
            #[cfg(feature = "autocontrol")]
            downloads: None,
        }
    }

    /// Sets where to look up a target that is an ID.
    pub fn with_directory(self, directory: Directory) -> Self {
        Self { directory, ..self }
    }

    /// Dials with TLS unless the target names a transport. TLS is quicker to set up, and carries bulk for less work.
    /// This changes the directory, so call it after [`Self::with_directory`].
    pub fn preferring_tls(mut self) -> Self {
        self.directory.prefers_tls = true;
        self
    }

    /// Sets the secrets to log in with.
    pub fn with_secrets(self, secrets: Secrets) -> Self {
        Self { secrets, ..self }
    }

    /// Has `prompt` called for each secret that is missing. It may block, as no connection is open meanwhile.
    ///
    /// A program that cannot block sets no prompt, and connects again after [`Error::SecretNeeded`].
    pub fn with_prompt(
        mut self,
        prompt: impl Fn(&SecretRequest) -> io::Result<Option<Secret>> + Send + Sync + 'static,
    ) -> Self {
        self.prompt = Some(Box::new(prompt));
        self
    }

    /// Logs in with the key of `device` at the hosts that are paired with it.
    ///
    /// Set this only when acting for the machine's owner: the key opens those hosts without any secret.
    pub fn with_device(mut self, device: Device) -> Self {
        self.device = Some(device);
        self
    }

    /// Logs in with the device's key at the hosts of its fleet too.
    #[doc(hidden)]
    pub fn with_fleet(mut self, fleet: Arc<dyn FleetHosts>) -> Self {
        self.fleet = Some(fleet);
        self
    }

    /// Logs in only with `key`, which a running session with `host` has registered as its companion.
    pub fn as_companion(mut self, key: DeviceKey, host: HostIdentity) -> Self {
        self.companion = Some((key, host));
        self
    }

    /// Accepts `host` in place of the pins that it contradicts, once the user has confirmed an [`Error::KeyChanged`].
    /// The pins are replaced only after the host has proved the key.
    pub fn trusting(mut self, host: HostIdentity) -> Self {
        self.trusted = Some(host);
        self
    }

    /// Has `notify` called when the host starts to ask its user whether to accept the connection.
    pub fn on_waiting(mut self, notify: impl Fn() + Send + Sync + 'static) -> Self {
        self.on_waiting = Arc::new(notify);
        self
    }

    /// Lets an AutoControl host, which sends files unasked, save them in `folder`.
    #[cfg(feature = "autocontrol")]
    pub fn with_autocontrol_downloads(mut self, folder: std::path::PathBuf) -> Self {
        self.downloads = Some(folder);
        self
    }

    /// The host that this client connects to.
    pub fn target(&self) -> &Target {
        &self.target
    }

    /// Opens a session, and checks that the host has `channel` and permits its use.
    pub async fn connect(&self, channel: Channel) -> Result<Session, Error> {
        #[cfg(feature = "autocontrol")]
        if self.target.is_autocontrol() {
            return self.connect_autocontrol(channel).await;
        }

        let mut pins = self.known_hosts.load()?;
        if let Some(host) = self.trusted {
            pins.trust(&self.target, host);
        }
        if self.device.is_none() && !pins.has(&self.target) && pins.count() >= MAX_PINS_WITHOUT_DEVICE {
            return Err(Error::TooManyPins);
        }

        let mut session = self.log_in(&pins).await?;
        self.pin(&pins, &session)?;

        if self.wants_pairing() && !session.is_paired {
            log::warn!(
                "the host has not remembered this device; with a one-time code, it must be started with --pairing; \
                 otherwise see its log"
            );
        }
        log::info!(
            "connected to host {:#} over {}, {}",
            session.host.id,
            session.connection.transport(),
            session.connection.route()
        );

        if let Err(error) = check_channel(&session, channel) {
            session.connection.close(Reason::Goodbye).await;
            return Err(error);
        }
        self.roam(&session);
        Ok(session)
    }

    /// Keeps the session connected while the network changes.
    pub(crate) fn roam(&self, session: &Session) {
        transport::roam(&session.connection, &self.target, &self.directory);
    }

    /// Checks that the host is online and claims the pinned key. This spends no guess and no one-time code.
    pub async fn probe(mut self) -> Result<(), Error> {
        #[cfg(feature = "autocontrol")]
        if self.target.is_autocontrol() {
            return Err(AutoControlError::CannotProbe.into());
        }

        // TLS is the least work for both ends, and for a signaling server.
        self.directory.prefers_tls = true;
        if self.target.transport().is_none()
            && let Some(id) = self.target.id()
            && let Ok(relayed) = format!("tls://{id}").parse()
        {
            self.target = relayed;
        }

        let pins = self.known_hosts.load()?;
        let greeting = self.greet_and_check(&pins).await?;
        greeting.leave().await;
        Ok(())
    }

    pub(crate) fn wants_pairing(&self) -> bool {
        self.device.as_ref().is_some_and(|device| device.wants_pairing)
    }

    /// Logs in with the device's key if the host is paired with it or is in its fleet, and otherwise with secrets.
    async fn log_in(&self, pins: &Pins) -> Result<Session, Error> {
        let mut greeting = self.greet_and_check(pins).await?;

        if let Some((key, host)) = &self.companion {
            // A key proves only the viewer, so the host must be the very one that has it.
            if greeting.host() != *host {
                return Err(Ended::Here(Reason::Impostor).into());
            }
            return Ok(greeting.prove_key(key).await?);
        }

        if let Some(device) = &self.device
            && pins.is_paired(greeting.host())
        {
            match greeting.prove_key(&device.key()?).await {
                Err(Ended::ByPeer(Reason::UnknownDevice)) => greeting = self.greet_and_check(pins).await?,
                result => return Ok(result?),
            }
        }

        let mut refusal = None;
        if let (Some(device), Some(fleet)) = (&self.device, &self.fleet) {
            match fleet.look_up(greeting.host(), greeting.is_in_fleet()).await {
                FleetLookup::Impostor => return Err(Ended::Here(Reason::Impostor).into()),
                // Only a secret can pair a device.
                FleetLookup::Known { id_token } if greeting.is_in_fleet() && !device.wants_pairing => {
                    match greeting.prove_member(&device.key()?, id_token).await {
                        Err(Ended::ByPeer(reason @ Reason::NotGranted { .. })) => refusal = Some(reason),
                        result => return Ok(result?),
                    }
                    greeting = self.greet_and_check(pins).await?;
                }
                FleetLookup::Unknown if greeting.is_in_fleet() => {
                    let detail = "the host is in a fleet that has no grant for this device; ask an administrator";
                    refusal = Some(Reason::not_granted(detail));
                }
                _ => {}
            }
        }

        match (
            self.log_in_with_secrets(greeting, pins, refusal.as_ref()).await,
            refusal,
        ) {
            (Err(Error::PromptUnanswered(_) | Error::Prompt(_)), Some(reason)) => Err(Ended::ByPeer(reason).into()),
            (result, _) => result,
        }
    }

    async fn log_in_with_secrets(
        &self,
        mut greeting: PendingLogin,
        pins: &Pins,
        fleet_refusal: Option<&Reason>,
    ) -> Result<Session, Error> {
        let needs_totp = greeting.needs_totp();
        let login = match self.secrets.complete(needs_totp) {
            Some(login) => login,
            None => {
                let host = format!("{:#}", greeting.host().id);
                let kind = greeting.secret_kind();

                // Hang up first, so that the host is not kept waiting while the user types.
                greeting.leave().await;
                let login = self.gather_secrets(&host, kind, needs_totp, fleet_refusal)?;
                greeting = self.greet_and_check(pins).await?;
                login
            }
        };
        let totp = if needs_totp { login.totp_digits() } else { None };

        let mut result = greeting.prove(&login.secret, totp.clone()).await;
        if let Err(Ended::ByPeer(Reason::TooManyGuesses { retry_after_s })) = result
            && retry_after_s <= MAX_RETRY_WAIT_S
        {
            tokio::time::sleep(Duration::from_secs(retry_after_s.into())).await;
            let greeting = self.greet_and_check(pins).await?;
            result = greeting.prove(&login.secret, totp).await;
        }

        match result {
            Err(Ended::ByPeer(Reason::WrongSecret)) if needs_totp => Err(Error::WrongTokenOrTotp),
            result => Ok(result?),
        }
    }

    /// Takes the secrets that were given, and prompts for the others.
    fn gather_secrets(
        &self,
        host: &str,
        kind: SecretKind,
        needs_totp: bool,
        fleet_refusal: Option<&Reason>,
    ) -> Result<Login, Error> {
        let ask = |missing| {
            let request = SecretRequest {
                host: host.to_owned(),
                kind,
                needs_totp,
                missing,
                fleet_refusal: fleet_refusal.map(Reason::to_string),
            };
            let Some(prompt) = &self.prompt else {
                return Err(Error::SecretNeeded(request));
            };
            let answer = prompt(&request).map_err(Error::Prompt)?;
            answer.ok_or(Error::PromptUnanswered(request))
        };

        let secret = match self.secrets.secret.clone() {
            Some(secret) => secret,
            None => ask(Factor::Secret)?,
        };
        let totp = match self.secrets.totp.clone() {
            None if needs_totp => Some(ask(Factor::Totp)?),
            given => given,
        };
        Ok(Login { secret, totp })
    }

    /// Stores what the login has shown, unless `pins` has it already.
    fn pin(&self, pins: &Pins, session: &Session) -> Result<(), StoreError> {
        // A login without the device's key shows nothing about its pairing, and must not undo it.
        let knows_pairing = self.device.is_some() && self.companion.is_none();
        let has_pairing_changed = knows_pairing && pins.is_paired(session.host) != session.is_paired;
        if self.trusted.is_none() && pins.has(&self.target) && !has_pairing_changed {
            return Ok(());
        }

        self.known_hosts.update(|pins| {
            if let Some(host) = self.trusted {
                pins.trust(&self.target, host);
            }
            pins.add(&self.target, session.host);
            if knows_pairing {
                pins.set_paired(session.host, session.is_paired);
            }
        })
    }

    pub(crate) fn login_options(&self) -> LoginOptions {
        let mut login_options = LoginOptions::new(self.capabilities.clone());
        login_options.capabilities.push(Capability::HANDOVER);
        if self.fleet.is_some() {
            login_options.capabilities.push(Capability::FLEET);
        }
        login_options.name = self.device.as_ref().map(|device| device.name.clone());
        login_options.resume = self.resume_key.as_ref().map(DeviceKey::id);
        login_options
    }

    /// Greets the host and checks the identity that it claims. A host that is not the expected one is sent no proof,
    /// and so does not get even one guess at the secret.
    async fn greet_and_check(&self, pins: &Pins) -> Result<PendingLogin, Error> {
        let mut login_options = self.login_options();
        let mut pair_key = None;
        if let Some(device) = &self.device
            && device.wants_pairing
        {
            let key = device.key()?;
            login_options.pair = Some(Pairing {
                key: key.id(),
                name: device.name.clone(),
            });
            pair_key = Some(key);
        }

        let is_expected = |host| pins.conflict(&self.target, host).is_none();
        let mut greeting = self.greet(&login_options, is_expected).await?;
        if let Some(key) = pair_key {
            greeting = greeting.with_pair_key(key);
        }

        let claimed = greeting.host();
        if self.target.id().is_some_and(|id| id != claimed.id) {
            return Err(Ended::Here(Reason::Impostor).into());
        }
        if let Some(pinned_at) = pins.conflict(&self.target, claimed) {
            return Err(Error::KeyChanged {
                location: self.target.location(),
                pinned_at,
                claimed,
            });
        }

        let on_waiting = self.on_waiting.clone();
        Ok(greeting.on_waiting(move |_| on_waiting()))
    }

    /// Greets whoever answers for the target. Anyone can claim an ID on the local network, so if the answer is not
    /// from the expected host, this tries again through the signaling server alone.
    pub(crate) async fn greet(
        &self,
        login_options: &LoginOptions,
        is_expected: impl Fn(HostIdentity) -> bool,
    ) -> Result<PendingLogin, Error> {
        let first = self.greet_through(&self.directory, login_options).await?;
        let may_be_from_mdns = self.target.id().is_some() && self.directory.uses_mdns;
        if is_expected(first.host()) || !may_be_from_mdns {
            return Ok(first);
        }

        let mut signal_only = self.directory.clone();
        signal_only.uses_mdns = false;
        let second = self.greet_through(&signal_only, login_options).await;
        Ok(second.unwrap_or(first))
    }

    async fn greet_through(&self, directory: &Directory, login_options: &LoginOptions) -> Result<PendingLogin, Error> {
        let connection = transport::find(&self.target, directory).await?;
        let greeting = handshake::greet(connection, login_options.clone());
        match tokio::time::timeout(GREETING_TIMEOUT, greeting).await {
            Ok(greeting) => Ok(greeting?),
            Err(_elapsed) => Err(Ended::Here(Reason::Silent).into()),
        }
    }

    #[cfg(feature = "autocontrol")]
    async fn connect_autocontrol(&self, channel: Channel) -> Result<Session, Error> {
        use farhand_autocontrol::DialError;

        autocontrol::check_channel(channel)?;
        let login = self.gather_secrets(&self.target.location(), SecretKind::Token, false, None)?;

        let address = self.target.address();
        let pinned = self.known_hosts.certificate(&address)?;
        let challenge = autocontrol::dial(&self.target, pinned.as_deref()).await?;
        let fingerprint = challenge.fingerprint().map(str::to_owned);

        let session = match autocontrol::answer(challenge, &login, self.downloads.clone()).await {
            Ok(session) => session,
            Err(DialError::WrongSecret) => return Err(Ended::ByPeer(Reason::WrongSecret).into()),
            Err(cause) => return Err(AutoControlError::Dial(cause).into()),
        };

        if let (None, Some(fingerprint)) = (pinned, fingerprint) {
            self.known_hosts.update_certificates(|all| {
                all.insert(address, fingerprint);
            })?;
        }
        if self.wants_pairing() {
            log::warn!("an AutoControl host cannot remember this device");
        }
        Ok(session)
    }
}

/// Checks that the host has `channel`, and permits this session to use it.
fn check_channel(session: &Session, channel: Channel) -> Result<(), Error> {
    if let Some(capability) = channel.capability()
        && !session.capabilities.contains(&capability)
    {
        return Err(Error::MissingChannel(channel));
    }

    if let Some(permission) = channel.permission()
        && !session.permissions.contains(permission)
    {
        let permission = permission.to_string();
        return Err(Ended::Here(Reason::NotPermitted { permission }).into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn client_with_token() -> Client {
        let secrets = Secrets {
            secret: Secret::new("token"),
            totp: None,
        };
        Client::new("127.0.0.1:1".parse().unwrap(), KnownHosts::none(), Vec::new()).with_secrets(secrets)
    }

    #[test]
    fn without_a_prompt_the_missing_secret_is_named() {
        let result = client_with_token().gather_secrets("desk", SecretKind::Token, true, None);
        assert!(matches!(result, Err(Error::SecretNeeded(request)) if request.missing == Factor::Totp));
    }

    #[test]
    fn the_prompt_is_called_only_for_what_is_missing() {
        let client = client_with_token().with_prompt(|request| {
            assert_eq!(request.missing, Factor::Totp);
            Ok(Secret::new("123 456"))
        });

        let login = client.gather_secrets("desk", SecretKind::Token, true, None).unwrap();
        assert_eq!(login.secret.reveal(), "token");
        assert_eq!(login.totp_digits().unwrap(), "123456");
    }

    #[test]
    fn a_client_without_a_device_says_nothing_of_this_machine() {
        let login_options = client_with_token().login_options();
        assert!(login_options.name.is_none());
        assert!(login_options.pair.is_none());
    }
}
