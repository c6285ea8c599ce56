//! TCP connections through a session.

use std::time::Duration;

use farhand_protocol::message::Forward;
use farhand_protocol::{Pipe, printable};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::Error;

const CONNECT_TIME: Duration = Duration::from_secs(15);
const CHUNK: usize = 32 << 10;

/// The viewer's end: joins `tcp` to a connection that the host makes.
pub async fn open(pipe: Pipe<Forward>, tcp: TcpStream, (name, port): (String, u16)) -> Result<(), Error> {
    pipe.send(&Forward::Connect(name, port)).await?;
    splice(&pipe, tcp).await
}

/// The host's end. `who` is the viewer, for the log.
pub async fn serve(pipe: Pipe<Forward>, who: String) -> Result<(), Error> {
    let Forward::Connect(name, port) = pipe.recv().await? else {
        return Err(pipe.unexpected().into());
    };

    let shown = format!("{:.300}:{port}", printable(&name));
    log::info!("{who} connects to {shown}");

    let connected = tokio::time::timeout(CONNECT_TIME, TcpStream::connect((name, port))).await;
    match connected.unwrap_or_else(|late| Err(late.into())) {
        Ok(tcp) => splice(&pipe, tcp).await,
        Err(cause) => {
            let why = format!("cannot connect to {shown} ({cause}); check that something listens there");
            Ok(pipe.send(&Forward::Failed(why)).await?)
        }
    }
}

/// Each direction ends by itself. A connection that is cut is reset, so that nobody takes a part for the whole.
async fn splice(pipe: &Pipe<Forward>, tcp: TcpStream) -> Result<(), Error> {
    tcp.set_nodelay(true).map_err(Error::here)?;

    let mut end = End { tcp, is_whole: false };
    let (mut reader, mut writer) = end.tcp.split();
    let out = async {
        loop {
            let mut bytes = Vec::with_capacity(CHUNK);
            if reader.read_buf(&mut bytes).await.map_err(Error::here)? == 0 {
                return Ok::<_, Error>(pipe.send(&Forward::End).await?);
            }
            pipe.send(&Forward::Data(bytes)).await?;
        }
    };

    let back = async {
        loop {
            match pipe.recv().await? {
                Forward::Data(bytes) => writer.write_all(&bytes).await.map_err(Error::here)?,
                Forward::End => return writer.shutdown().await.map_err(Error::here),
                Forward::Failed(why) => return Err(Error::There(why)),
                _ => return Err(pipe.unexpected().into()),
            }
        }
    };

    let result = async {
        tokio::pin!(out, back);
        tokio::select! {
            sent = &mut out => if matches!(sent, Err(Error::Here(_))) { sent } else { back.await },
            received = &mut back => tokio::select! {
                sent = out, if received.is_ok() => sent,
                _ = pipe.recv(), if received.is_ok() => Ok(()),
                else => received,
            },
        }
    }
    .await;

    end.is_whole = result.is_ok();
    result
}

struct End {
    tcp: TcpStream,
    is_whole: bool,
}

impl Drop for End {
    fn drop(&mut self) {
        if !self.is_whole {
            let _ = self.tcp.set_zero_linger();
        }
    }
}
