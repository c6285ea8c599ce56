//! `farhand-host join`: takes the host's server, and its fleet if there is one, from an invitation.

use farhand_cli::{Exit, Failure};
use farhand_fleet::Link;
use farhand_protocol::rendezvous::{Invitation, Refusal, Registration, SignalError};
use farhand_system::{ControlSocket, Home};

use super::fleet;
use super::output::print;
use crate::state::enrolment::EnrolmentStore;
use crate::state::host_key;
use crate::state::settings::{Settings, save_signal};
use crate::support::bad_usage;

/// A silent installation gives the link in this variable.
pub const VARIABLE: &str = "FARHAND_JOIN";

#[derive(clap::Args)]
pub struct JoinArgs {
    /// The link that `farhand-viewer fleet invite` or `farhand-signal invite` has printed
    #[arg(env = VARIABLE, hide_env_values = true)]
    pub link: String,
    /// This host's name in the fleet [default: the machine's]
    #[arg(long, value_parser = farhand_fleet::names::parse_host)]
    name: Option<String>,
}

pub async fn execute(args: JoinArgs, home: &Home) -> Result<(), Failure> {
    if Link::is_meant(&args.link) {
        fleet::join(args.link.parse().map_err(bad_usage)?, args.name, home).await?;
    } else if args.name.is_some() {
        return Err(bad_usage("--name is for a fleet's link; leave it out"));
    } else {
        join_server(&args.link, home).await?;
    }

    if std::env::var_os("FARHAND_SIGNAL").is_some() {
        log::warn!("FARHAND_SIGNAL is set, and comes before this server; unset it");
    }
    Ok(())
}

/// Nothing is saved unless the server has taken the invitation.
async fn join_server(link: &str, home: &Home) -> Result<(), Failure> {
    let invitation: Invitation = link.parse().map_err(bad_usage)?;
    let server = invitation.server().clone().through(Settings::load(home)?.proxy);
    let key = host_key(home)?;
    let store = EnrolmentStore::new(home);
    let mut enrolment = store.load(&server)?;
    enrolment.invitation = Some(invitation);

    let registration = Registration::open_with(&server, &key, &enrolment)
        .await
        .map_err(failure)?;
    if let Some(pass) = registration.pass() {
        store.save_pass(&server, pass)?;
    }
    save_signal(home, &server.to_string())?;

    print(format_args!(
        "Joined:     {server}\nHost ID:    {:#}\n",
        key.identity().id
    ))?;
    if ControlSocket::connect(home).await.is_ok() {
        log::warn!("the host that is running keeps its server until you restart it");
    }
    Ok(())
}

fn failure(error: SignalError) -> Failure {
    match error {
        SignalError::Refused(Refusal::NotEnrolled) => Exit::Refused
            .because("the server does not know this invitation; copy the whole link again, or ask for a new one"),
        SignalError::Refused(_) => Exit::Refused.because(error),
        _ => Exit::Unreachable.because(error),
    }
}
