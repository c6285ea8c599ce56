//! Port forwarding: carries TCP connections through a session.

use std::time::Duration;

use farhand_protocol::message::Forward;
use farhand_protocol::{Pipe, printable};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const CHUNK: usize = 32 << 10;

/// The viewer's end: joins `tcp` to a connection that the host makes to the given name and port.
pub async fn open(pipe: Pipe<Forward>, tcp: TcpStream, (name, port): (String, u16)) -> Result<(), Error> {
    pipe.send(&Forward::Connect(name, port)).await?;
    splice(&pipe, tcp).await
}

/// The host's end: makes the connection that the viewer asks for. `viewer_name` is for the log.
pub async fn serve(pipe: Pipe<Forward>, viewer_name: String) -> Result<(), Error> {
    let Forward::Connect(name, port) = pipe.recv().await? else {
        return Err(pipe.unexpected().into());
    };

    let address = format!("{:.300}:{port}", printable(&name));
    log::info!("{viewer_name} connects to {address}");

    let connected = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect((name, port))).await;
    match connected.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok(tcp) => splice(&pipe, tcp).await,
        Err(cause) => {
            let reason = format!("cannot connect to {address} ({cause}); check that something listens there");
            Ok(pipe.send(&Forward::Failed(reason)).await?)
        }
    }
}

/// Copies bytes in both directions, each of which ends on its own.
async fn splice(pipe: &Pipe<Forward>, tcp: TcpStream) -> Result<(), Error> {
    tcp.set_nodelay(true).map_err(Error::here)?;

    let mut socket = ResetOnDrop {
        tcp,
        ended_cleanly: false,
    };
    let (mut reader, mut writer) = socket.tcp.split();
    let outbound = async {
        loop {
            let mut bytes = Vec::with_capacity(CHUNK);
            if reader.read_buf(&mut bytes).await.map_err(Error::here)? == 0 {
                return Ok::<_, Error>(pipe.send(&Forward::End).await?);
            }
            pipe.send(&Forward::Data(bytes)).await?;
        }
    };

    let inbound = async {
        loop {
            match pipe.recv().await? {
                Forward::Data(bytes) => writer.write_all(&bytes).await.map_err(Error::here)?,
                Forward::End => return writer.shutdown().await.map_err(Error::here),
                Forward::Failed(reason) => return Err(Error::There(reason)),
                _ => return Err(pipe.unexpected().into()),
            }
        }
    };

    let result = async {
        tokio::pin!(outbound, inbound);
        tokio::select! {
        // After a local error, stop. Otherwise the peer may still have data or a failure to deliver.
                    sent = &mut outbound => if matches!(sent, Err(Error::Here(_))) { sent } else { inbound.await },
                    // After the peer's end of stream, go on sending until that is done or the pipe closes.
        received = &mut inbound => tokio::select! {
                        sent = outbound, if received.is_ok() => sent,
                        _ = pipe.recv(), if received.is_ok() => Ok(()),
                        else => received,
                    },
                }
    }
    .await;

    socket.ended_cleanly = result.is_ok();
    result
}

/// Resets a connection that was cut short, so that the program at its other end does not take a part for the whole.
struct ResetOnDrop {
    tcp: TcpStream,
    ended_cleanly: bool,
}

impl Drop for ResetOnDrop {
    fn drop(&mut self) {
        if !self.ended_cleanly {
            let _ = self.tcp.set_zero_linger();
        }
    }
}
