//! `farhand-viewer screenshot`.

use std::path::Path;

use farhand_actions::terminal::{Exit, Failure};
use farhand_codec::Decoder;
use farhand_protocol::message::{Channel, ScreenRequest};
use farhand_protocol::{Connection, Reason};

use crate::client::{self, Client};
use crate::monitors;

pub async fn save(client: &Client, out: &Path, monitor: Option<&str>) -> Result<(), Failure> {
    let unwritable = |cause: &dyn std::fmt::Display| {
        Exit::Failed.because(format_args!(
            "cannot write {} ({cause}); check that its folder exists and is writable",
            out.display()
        ))
    };

    // Found out now, this does not cost the user a one-time code.
    if out
        .parent()
        .is_some_and(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
    {
        return Err(unwritable(&"there is no such folder"));
    }

    if out.is_dir() {
        return Err(Exit::Usage.because(format_args!(
            "{} is a folder; name a file, as in screen.png",
            out.display()
        )));
    }

    let mut decoder = Decoder::new()?;
    let mut session = client.connect(Channel::Screen).await?;
    if monitor.is_some() {
        monitors::choose(&mut session, monitor).await?;
    }

    let mut connection = session.connection;
    let reason = receive(&mut connection, &mut decoder)
        .await
        .err()
        .unwrap_or(Reason::Goodbye);
    let ended = connection.close(reason).await;
    if !decoder.is_exact() {
        return Err(client::failure(ended));
    }

    let frame = decoder.frame();
    std::fs::write(out, frame.to_png(frame.bounds())?).map_err(|cause| unwritable(&cause))
}

/// Returns when the picture is exact, or the session has ended.
async fn receive(connection: &mut Connection, decoder: &mut Decoder) -> Result<(), Reason> {
    let requests = connection.outlet();
    let mut request = ScreenRequest::Snapshot;
    let mut count = 0;
    while !decoder.is_exact() {
        // If this fails, the next line finds out why.
        let _ = requests.send(&request);
        let Ok(message) = connection.recv().await else { break };
        if message.channel != Channel::Picture {
            return Err(Reason::out_of_order(format_args!(
                "{:?} where Picture was due",
                message.channel
            )));
        }

        decoder
            .apply(&message.body, &mut Vec::new())
            .map_err(Reason::malformed)?;

        count += 1;
        request = ScreenRequest::Decoded(count);
    }
    Ok(())
}
