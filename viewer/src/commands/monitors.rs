//! `farhand-viewer monitors`: lists the host's monitors.

use std::io::{self, Write};

use farhand_cli::Failure;
use farhand_client::Client;
use farhand_protocol::message::Channel;
use farhand_protocol::{Reason, printable};

use crate::{connect, monitor};

pub async fn list(client: &Client) -> Result<(), Failure> {
    let mut session = connect::open(client, Channel::Screen).await?;
    let monitors = monitor::select(&mut session, None).await?;
    session.connection.close(Reason::Goodbye).await;

    for (index, monitor) in monitors.all.iter().enumerate() {
        let number = index + 1;
        let name = printable(&monitor.name);
        let (width, height) = monitor.size;
        let (x, y) = monitor.origin;
        let primary = if monitor.primary { "  primary" } else { "" };
        writeln!(io::stdout(), "{number}  {name}  {width}x{height}+{x}+{y}{primary}")?;
    }
    Ok(())
}
