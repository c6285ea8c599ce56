//! Who is in, and until when: what the host's user ends stays ended, by whichever way it came in.

mod after_disconnect;
mod api;
mod codes;
mod pairing;
mod reconnection;

use farhand_protocol::handshake::{self, Greeting, Introduction};
use farhand_protocol::message::Capability;
use farhand_protocol::{DeviceKey, Ended, Reason, Secret, Session, transport};

use crate::rig::*;

/// For a host with no display.
const FEW: [&str; 2] = ["--allow", "plans,files"];

fn introduction() -> Introduction {
    let mut introduction = Introduction::new(Capability::all(false));
    introduction.name = Some("Ada".to_owned());
    introduction
}

async fn greet(address: &str, introduction: Introduction) -> Greeting {
    let connection = transport::connect(&format!("tls://{address}").parse().unwrap())
        .await
        .unwrap();
    handshake::greet(connection, introduction).await.unwrap()
}

async fn prove_token(greeting: Greeting) -> Result<Session, Ended> {
    greeting.prove(&Secret::new(TOKEN).unwrap(), None).await
}

async fn log_in_by_key(address: &str, key: &DeviceKey) -> Result<Session, Ended> {
    greet(address, introduction()).await.prove_key(key).await
}

/// A host that admits by one-time codes.
fn host_with_codes(display: &Display) -> Host {
    Host::start(display, &["--one-time-code"])
}

fn viewers(host: &Host) -> String {
    host.order(&["viewers", "list"])
}
