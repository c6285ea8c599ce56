//! HTTP at a host's port: the browser viewer's files, and the upgrade to a WebSocket.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tungstenite::tungstenite::Error;
use tokio_tungstenite::tungstenite::handshake::machine::TryParse;
use tokio_tungstenite::tungstenite::handshake::server::{Request, create_response, write_response};
use tokio_tungstenite::tungstenite::http::header::{HOST, ORIGIN};

use super::Io;
use super::origin::{Pages, RequestOrigin, is_address};
use super::websocket::{self, ByteStream};

const MAX_REQUEST: usize = 64 << 10;
/// A request is parsed anew after each read.
const MAX_READS: usize = 128;

/// Answers one request. Unless that opens a WebSocket, the connection is over, and the result is an error.
pub async fn accept<S: Io>(mut io: S, is_secure: bool, pages: Option<Pages>) -> io::Result<ByteStream<S>> {
    let (request, wants_body) = read(&mut io).await?;
    let header = |name| Some(request.as_ref()?.headers().get(name)?.to_str().unwrap_or_default());
    let host = header(HOST).unwrap_or_default();
    let response = match (
        request.as_ref().map(create_response),
        RequestOrigin::of(header(ORIGIN), host),
    ) {
        (Some(Ok(upgrade)), sender)
            if sender == RequestOrigin::Program || (sender == RequestOrigin::OwnPage && pages.is_some()) =>
        {
            let mut bytes = Vec::new();
            write_response(&mut bytes, &upgrade).map_err(io::Error::other)?;
            io.write_all(&bytes).await?;
            io.flush().await?;
            return Ok(websocket::adopt(io).await);
        }
        (Some(Ok(_)), _) => plain("403 Forbidden", "Only this host's own page may connect to it."),
        _ => match request
            .as_ref()
            .zip(pages)
            .and_then(|(request, pages)| pages(request.uri().path()))
        {
            // The page would be refused its WebSocket.
            Some(_) if !is_secure && !host.is_empty() && !is_address(host) => plain(
                &format!("307 Temporary Redirect\r\nLocation: https://{host}/"),
                "Open this host by its IP address, or with https.",
            ),
            Some(page) => page,
            None => plain(
                "426 Upgrade Required\r\nUpgrade: websocket",
                "This is a Farhand host. Connect to it with farhand-viewer.",
            ),
        },
    };

    let length = response
        .find("\r\n\r\n")
        .filter(|_| !wants_body)
        .map_or(response.len(), |head| head + 4);
    io.write_all(&response.as_bytes()[..length]).await?;
    io.shutdown().await?;
    Err(io::Error::other("it opened no WebSocket"))
}

fn plain(status: &str, line: &str) -> String {
    let head = format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Type: text/plain");
    format!("{head}\r\nContent-Length: {}\r\n\r\n{line}\n", line.len() + 1)
}

/// The request, unless it is of a kind that is never served; and whether its answer is to have a body.
async fn read(io: &mut impl Io) -> io::Result<(Option<Request>, bool)> {
    let mut bytes = Vec::with_capacity(2048);
    let mut wants_body = true;
    for _ in 0..MAX_READS {
        if bytes.len() >= MAX_REQUEST || io.read_buf(&mut bytes).await? == 0 {
            break;
        }

        // The library parses nothing but GET.
        if bytes.starts_with(b"HEAD ") {
            bytes.splice(..4, *b"GET");
            wants_body = false;
        }

        match Request::try_parse(&bytes) {
            Ok(None) => {}
            Ok(Some((length, request))) => return Ok(((length == bytes.len()).then_some(request), wants_body)),
            Err(Error::Protocol(_)) => return Ok((None, wants_body)),
            Err(error) => return Err(io::Error::other(error)),
        }
    }

    Err(io::Error::other("the request is cut short or too long"))
}
