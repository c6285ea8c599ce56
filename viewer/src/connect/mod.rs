//! Sets up the client library for the viewer: its flags, environment and prompts, and the exit status of each error.

mod pipes;
mod prompt;

use std::io;
use std::sync::Arc;

use farhand_autocontrol::DialError;
use farhand_cli::{Exit, Failure, parse_list};
use farhand_client::{AutoControlError, Client, Device, Error, Factor, KnownHosts, SecretRequest, Secrets};
use farhand_protocol::message::{Capability, Channel};
use farhand_protocol::transport::{Directory, Target};
use farhand_protocol::{Ended, HostId, Reason, Secret, Session};
use farhand_system::Home;
pub use pipes::{with_pipes, with_pipes_on_best_path};
use tokio::runtime::Runtime;

use crate::address_book;
use crate::fleet::{self, FleetDirectory};
use crate::preferences::{Preferences, SavedProxy};

const TOKEN_VARIABLE: &str = "FARHAND_TOKEN";
const TOTP_VARIABLE: &str = "FARHAND_TOTP";
/// In this variable a window gives the terminal that it opens a key for one session, and the host's identity, as JSON.
pub const COMPANION_VARIABLE: &str = "FARHAND_SESSION_SECRET";

#[derive(Clone, clap::Args)]
#[group(id = "client")]
pub struct ConnectOptions {
    /// Look for an ID at this signaling server, or these nodes of one
    #[arg(long, global = true, value_name = "URL", env = "FARHAND_SIGNAL")]
    pub signal: Option<String>,
    /// Do not look for an ID on the local network
    #[arg(long, global = true)]
    pub no_mdns: bool,
    /// Ask the host to remember this device, so that it needs no secret next time
    #[arg(long, global = true)]
    pub remember: bool,
    #[arg(skip)]
    fleet: Arc<FleetDirectory>,
}

impl ConnectOptions {
    /// A client that takes its secrets from the environment, and prompts on standard input for any that are missing.
    pub fn client(&self, target: Target) -> Result<Client, Failure> {
        Ok(self.unattended_client(target)?.with_prompt(prompt::ask))
    }

    /// A client that takes its secrets from the environment, and leaves standard input alone.
    pub fn unattended_client(&self, target: Target) -> Result<Client, Failure> {
        let secrets = secrets_from_environment(&target);
        let client = self.client_with_secrets(target, secrets)?;

        let companion = std::env::var(COMPANION_VARIABLE).ok();
        Ok(match companion.and_then(|text| serde_json::from_str(&text).ok()) {
            Some((key, host)) => client.as_companion(key, host),
            None => client,
        })
    }

    /// A client for a command whose standard input is data. It prompts on the terminal itself, if there is one.
    pub fn client_beside_input(&self, target: Target) -> Result<Client, Failure> {
        Ok(self.unattended_client(target)?.with_prompt(prompt::ask_on_terminal))
    }

    /// A client for the home screen, which asks for the secrets itself. It ignores those in the environment, since one
    /// host's token would cost a wrong guess at every other host.
    pub fn client_without_secrets(&self, target: Target) -> Result<Client, Failure> {
        self.client_with_secrets(target, Secrets::default())
    }

    pub fn client_with_secrets(&self, target: Target, secrets: Secrets) -> Result<Client, Failure> {
        let home = Home::find()?;
        let uses_fleet = self.fleet.applies(secrets.secret.is_some(), target.id().is_none());
        let directory = self.directory(&target, &home)?;
        let device = Device::new(home.clone(), farhand_system::machine_name()).with_pairing(self.remember);

        let mut capabilities = Capability::all(farhand_codec::HAS_H264);
        capabilities.extend([
            Capability::COMMAND_KEY,
            Capability::MACHINE,
            Capability::SPARSE_FILES,
            Capability::FILE_TOOLS,
            Capability::FILE_TICKETS,
            Capability::FILE_DELTAS,
            Capability::FILE_PASTE,
            Capability::SHELL,
            Capability::FIT,
            Capability::MARKS,
            Capability::COMPANIONS,
        ]);

        let client = Client::new(target, KnownHosts::of(home), capabilities)
            .with_directory(directory)
            .with_device(device)
            .with_secrets(secrets)
            .on_waiting(|| log::warn!("waiting for the host's user to accept"));
        Ok(if uses_fleet {
            client.with_fleet(self.fleet.clone())
        } else {
            client
        })
    }

    /// The signaling server that is used for anything but a stored host.
    pub fn server(&self, home: &Home) -> String {
        let given = self.signal_override().map(str::to_owned);
        given.unwrap_or_else(|| Preferences::load_or_default(home).signal)
    }

    /// Takes up the fleet that has granted this device access, if the user waits for one. Returns whether it has.
    pub fn adopt_fleet(&self) -> bool {
        Home::find().is_ok_and(|home| fleet::adopt_if_awaited(&home, || self.server(&home)))
    }

    /// The signaling server that a flag or the environment names.
    pub fn signal_override(&self) -> Option<&str> {
        self.signal.as_deref().filter(|signal| !signal.trim().is_empty())
    }

    /// These options with `server` as the signaling server, unless it is empty.
    pub fn with_server(&self, server: &str) -> Self {
        let mut options = self.clone();
        if !server.is_empty() {
            options.signal = Some(server.to_owned());
        }
        options
    }

    pub fn directory(&self, target: &Target, home: &Home) -> Result<Directory, Failure> {
        let signal = match (self.signal_override(), target.id()) {
            (Some(signal), _) => signal.to_owned(),
            (None, Some(id)) => self.stored_server(target, id, home),
            (None, None) => String::new(),
        };

        let mut directory = Directory::default();
        directory.signal = parse_list(&signal).map_err(|reason| Exit::Usage.because(reason))?;
        directory.uses_mdns = !self.no_mdns;
        directory.proxy = SavedProxy::load(home)?;
        Ok(directory)
    }

    fn stored_server(&self, target: &Target, id: HostId, home: &Home) -> String {
        let of_record = address_book::record_of(target).map(|record| record.server);
        let stored = of_record.filter(|server| !server.is_empty());
        let stored = stored.unwrap_or_else(|| Preferences::load_or_default(home).signal);
        match self.fleet.server_for(id) {
            Some((server, is_in_fleet)) if is_in_fleet || stored.is_empty() => server,
            _ => stored,
        }
    }
}

fn secrets_from_environment(target: &Target) -> Secrets {
    let read = |name| Secret::new(&std::env::var(name).ok()?);

    let mut secret = read(TOKEN_VARIABLE);
    if target.is_autocontrol() {
        secret = read(farhand_autocontrol::TOKEN_VARIABLE).or(secret);
    }

    Secrets {
        secret,
        totp: read(TOTP_VARIABLE),
    }
}

/// Lets an AutoControl host, which sends files unasked, save them under the default files root.
pub fn accept_autocontrol_files(client: Client) -> Result<Client, Failure> {
    let folder = Home::find()?.default_files_root().join("AutoControl");
    Ok(client.with_autocontrol_downloads(folder))
}

/// A runtime for connections. Each thread that connects has its own.
pub fn runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// A thread with as much stack as a main thread has. Setting up WebRTC needs it in an unoptimised build.
pub fn thread_builder(name: &str) -> std::thread::Builder {
    std::thread::Builder::new().name(name.into()).stack_size(8 << 20)
}

/// Opens a session in which `channel` can be used.
pub async fn open(client: &Client, channel: Channel) -> Result<Session, Failure> {
    client.connect(channel).await.map_err(failure)
}

/// Gives a client's error its exit status, and a remedy for the command line. A plain `?` would make every status 1.
pub fn failure(error: Error) -> Failure {
    let exit = match error {
        Error::Ended(ended) => return session_failure(ended),
        Error::PromptUnanswered(request) => return prompt::unanswered(&request),
        Error::SecretNeeded(SecretRequest {
            fleet_refusal: Some(refusal),
            ..
        }) => return Exit::Refused.because(refusal),
        Error::SecretNeeded(ref request) => {
            let variable = variable_for(request.missing);
            return Exit::Refused.because(format_args!("{error}; set {variable}, or connect once with --remember"));
        }
        Error::Prompt(variable) if variable.kind() == io::ErrorKind::NotConnected => {
            return Exit::Refused.because(format_args!(
                "the host asks for a secret, and there is no terminal to ask in; set {variable}, or connect once with \
                 --remember"
            ));
        }
        Error::Unreachable(_) => Exit::Unreachable,
        Error::KeyChanged { .. } | Error::WrongTokenOrTotp | Error::MissingChannel(_) => Exit::Refused,
        Error::Prompt(_) | Error::TooManyPins | Error::Store(_) => Exit::Failed,
        Error::AutoControl(ref error) => autocontrol_exit(error),
    };
    exit.because(error)
}

fn autocontrol_exit(error: &AutoControlError) -> Exit {
    match error {
        AutoControlError::MissingChannel(_) => Exit::Usage,
        AutoControlError::CertificateChanged { .. } | AutoControlError::Dial(DialError::Refused(_)) => Exit::Refused,
        AutoControlError::Dial(_) | AutoControlError::TlsMissing { .. } => Exit::Unreachable,
        AutoControlError::CannotProbe => Exit::Failed,
    }
}

/// The message and exit status for a session that has ended before its job was done.
pub fn session_failure(ended: Ended) -> Failure {
    match &ended {
        Ended::Here(reason) | Ended::ByPeer(reason) if reason.is_refusal() => Exit::Refused.because(reason),
        Ended::ByPeer(reason @ Reason::HostStopped) => Exit::Unreachable.because(reason),
        _ if ended.is_network_failure() => Exit::Unreachable.because(ended),
        Ended::ByPeer(reason) => Exit::Failed.because(format_args!("the host ended the session: {reason}")),
        _ => Exit::Failed.because(ended),
    }
}

/// The environment variable that can supply `factor`.
fn variable_for(factor: Factor) -> &'static str {
    match factor {
        Factor::Secret => TOKEN_VARIABLE,
        Factor::Totp => TOTP_VARIABLE,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_ending_has_its_exit_status() {
        let exit = |ended| failure(Error::Ended(ended)).exit();
        assert_eq!(exit(Ended::ByPeer(Reason::WrongSecret)), Exit::Refused);
        assert_eq!(exit(Ended::ByPeer(Reason::HostStopped)), Exit::Unreachable);
        assert_eq!(exit(Ended::Lost("reset".to_owned())), Exit::Unreachable);
        assert_eq!(exit(Ended::ByPeer(Reason::Goodbye)), Exit::Failed);
    }
}
