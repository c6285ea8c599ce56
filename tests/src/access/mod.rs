//! Access control: who is admitted, and for how long. Access that the host's user ends stays ended, whichever interface
//! the caller used.

mod after_disconnect;
mod api;
mod codes;
mod pairing;
mod reconnection;

use farhand_protocol::handshake::{self, LoginOptions, PendingLogin};
use farhand_protocol::message::Capability;
use farhand_protocol::{DeviceKey, Ended, Reason, Secret, Session, transport};

use crate::rig::*;

/// Permissions that a host with no display can grant.
const ALLOW_FILES: [&str; 2] = ["--allow", "plans,files"];

fn login_options() -> LoginOptions {
    let mut login_options = LoginOptions::new(Capability::all(false));
    login_options.name = Some("Ada".to_owned());
    login_options
}

async fn greet(address: &str, login_options: LoginOptions) -> PendingLogin {
    let connection = transport::connect(&format!("tls://{address}").parse().unwrap())
        .await
        .unwrap();
    handshake::greet(connection, login_options).await.unwrap()
}

async fn prove_token(pending_login: PendingLogin) -> Result<Session, Ended> {
    pending_login.prove(&Secret::new(TOKEN).unwrap(), None).await
}

async fn log_in_by_key(address: &str, key: &DeviceKey) -> Result<Session, Ended> {
    greet(address, login_options()).await.prove_key(key).await
}

/// A host that admits by one-time codes.
fn host_with_codes(display: &Display) -> Host {
    Host::start(display, &["--one-time-code"])
}

fn viewers(host: &Host) -> String {
    host.cli(&["viewers", "list"])
}
