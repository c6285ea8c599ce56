//! `farhand-viewer monitors`, and the choice of one.

use std::io::{self, Write};

use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::message::{Capability, Channel, Monitor, Monitors, ScreenEvent, ScreenRequest};
use farhand_protocol::{Reason, Session, printable};

use crate::client::{self, Client};

#[derive(clap::Args)]
pub struct Choice {
    /// Only this monitor: its number or name, as `monitors` lists them
    #[arg(long, value_name = "MONITOR")]
    pub monitor: Option<String>,
}

pub async fn list(client: &Client) -> Result<(), Failure> {
    let mut session = client.connect(Channel::Screen).await?;
    let monitors = choose(&mut session, None).await?;
    session.connection.close(Reason::Goodbye).await;
    for (
        number,
        Monitor {
            name,
            origin: (x, y),
            size: (width, height),
            primary,
        },
    ) in (1..).zip(&monitors.all)
    {
        let primary = if *primary { "  primary" } else { "" };
        writeln!(
            io::stdout(),
            "{number}  {}  {width}x{height}+{x}+{y}{primary}",
            printable(name)
        )?;
    }
    Ok(())
}

/// Has the host show that monitor, in a session that has yet to ask for pictures.
pub async fn choose(session: &mut Session, choice: Option<&str>) -> Result<Monitors, Failure> {
    let connection = &mut session.connection;
    if !session.capabilities.contains(&Capability::MONITORS) {
        connection.close(Reason::Goodbye).await;
        return Err(Exit::Failed.because("the host does not tell its monitors apart; update it"));
    }

    connection
        .outlet()
        .send(&ScreenRequest::Show(choice.map(|name| format!("{name:.100}"))))?;

    let monitors = match connection.recv().await.map_err(client::failure)?.decode() {
        Ok(ScreenEvent::Monitors(monitors)) => monitors,
        other => {
            let reason = other
                .err()
                .unwrap_or_else(|| Reason::out_of_order("something else where monitors were due"));
            return Err(client::failure(connection.close(reason).await));
        }
    };

    let Some(missing) = choice.filter(|_| monitors.shown().is_none()) else {
        return Ok(monitors);
    };

    connection.close(Reason::Goodbye).await;

    let all: Vec<String> = (1..)
        .zip(&monitors.all)
        .map(|(number, it)| format!("{number} ({})", it.name))
        .collect();
    Err(Exit::Usage.because(format_args!(
        "the host has no monitor `{missing}`; choose from {}",
        all.join(", ")
    )))
}
