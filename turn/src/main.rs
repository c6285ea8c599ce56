//! `farhand-turn`: sets up a coturn relay, and finds what is wrong with one.

mod bundle;

use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use clap::Parser;
use farhand_protocol::{Secret, printable};
use farhand_turn::{Fault, TurnUrl};

/// Sets up a coturn relay for Farhand, and finds what is wrong with one.
#[derive(Parser)]
#[command(
    version,
    after_help = "Environment:\n  FARHAND_TURN_SECRET  The secret that the relay and the signaling server share"
)]
enum Cli {
    /// Write turnserver.conf, a systemd unit, a compose file, and the signaling server's settings
    Bundle(Box<bundle::Options>),
    /// Make real allocations on a relay, and send packets through them
    Check {
        /// The relay, as in turn:turn.example:3478
        url: TurnUrl,
    },
}

fn main() -> ExitCode {
    let secret = std::env::var("FARHAND_TURN_SECRET")
        .ok()
        .and_then(|secret| Secret::new(&secret));
    let result = match (farhand_manual::parse::<Cli>(), secret) {
        (Cli::Bundle(options), secret) => bundle::write(&options, secret).map_err(|why| (2, why)),
        (Cli::Check { url }, Some(secret)) => check(&url, &secret),
        (Cli::Check { .. }, None) => Err((
            2,
            "the relay's secret is missing; set FARHAND_TURN_SECRET, as in the bundle's signal.env".to_owned(),
        )),
    };

    let Err((status, why)) = result else {
        return ExitCode::SUCCESS;
    };

    eprintln!("farhand-turn: {}", printable(&why));
    ExitCode::from(status)
}

fn check(url: &TurnUrl, secret: &Secret) -> Result<(), (u8, String)> {
    let user = format!("check-{:.8}", farhand_protocol::rendezvous::random_word());
    let account = url.credentials(secret, &user, SystemTime::now() + Duration::from_secs(600));
    let tell = |has_passed, step: &str| println!("{:9}{step}", if has_passed { "ok" } else { "skipped" });
    farhand_turn::check(&account, tell).map_err(|fault| {
        let status = match fault {
            Fault::Credentials => 3,
            Fault::Name(_) | Fault::ListeningPort(_) | Fault::RelayPorts(_) => 4,
            _ => 1,
        };
        (status, fault.to_string())
    })
}
