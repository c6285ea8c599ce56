//! `farhand-viewer screenshot`: saves the host's screen without loss.

use std::fmt::Display;
use std::path::Path;

use farhand_cli::{Exit, Failure};
use farhand_client::Client;
use farhand_codec::Decoder;
use farhand_protocol::message::{Channel, ScreenRequest};
use farhand_protocol::{Connection, Reason};

use crate::{connect, monitor};

pub async fn save(client: &Client, out: &Path, monitor: Option<&str>) -> Result<(), Failure> {
    // Check the path first, so that a wrong one does not cost the user a one-time code.
    check_output_path(out)?;
    let mut decoder = Decoder::new()?;

    let mut session = connect::open(client, Channel::Screen).await?;
    if monitor.is_some() {
        monitor::select(&mut session, monitor).await?;
    }

    let mut connection = session.connection;
    let received = receive_snapshot(&mut connection, &mut decoder).await;
    let ended = connection.close(received.err().unwrap_or(Reason::Goodbye)).await;
    if !decoder.is_exact() {
        return Err(connect::session_failure(ended));
    }

    let frame = decoder.frame();
    let png = frame.to_png(frame.bounds())?;
    std::fs::write(out, png).map_err(|cause| unwritable(out, cause))
}

fn check_output_path(out: &Path) -> Result<(), Failure> {
    if let Some(folder) = out.parent()
        && !folder.as_os_str().is_empty()
        && !folder.is_dir()
    {
        return Err(unwritable(out, "there is no such folder"));
    }

    if out.is_dir() {
        let out = out.display();
        return Err(Exit::Usage.because(format_args!("{out} is a folder; name a file, as in screen.png")));
    }
    Ok(())
}

fn unwritable(out: &Path, cause: impl Display) -> Failure {
    Exit::Failed.because(format_args!(
        "cannot write {} ({cause}); check that its folder exists and is writable",
        out.display()
    ))
}

/// Decodes updates until the picture is exact, or the session has ended.
async fn receive_snapshot(connection: &mut Connection, decoder: &mut Decoder) -> Result<(), Reason> {
    let requests = connection.sender();
    let mut request = ScreenRequest::Snapshot;
    let mut decoded = 0;

    while !decoder.is_exact() {
        // Sending fails only if the session has ended, and then receiving fails too.
        let _ = requests.send(&request);
        let Ok(message) = connection.recv().await else { break };
        let channel = message.channel;
        if channel != Channel::Picture {
            return Err(Reason::out_of_order(format_args!("{channel:?} where Picture was due")));
        }

        decoder
            .apply(&message.body, &mut Vec::new())
            .map_err(Reason::malformed)?;
        decoded += 1;
        request = ScreenRequest::Decoded(decoded);
    }
    Ok(())
}
