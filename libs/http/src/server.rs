//! Serves one connection with `hyper`.

use std::convert::Infallible;
use std::error::Error;
use std::future::poll_fn;
use std::io;
use std::time::Duration;

use hyper::body::{Body, Incoming};
use hyper::server::conn::http1::{Builder, Connection};
use hyper::service::{Service, service_fn};
use hyper::{Request, Response};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, oneshot};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use crate::websocket;

/// The most headers that [`receive_request`] accepts.
const MAX_HEADERS: usize = 128;

/// Limits on a request's head, which is its first line and its headers.
#[derive(Clone, Copy, Debug)]
pub struct HeadLimits {
    /// A larger head is answered with 431, and the connection is closed. This must be at least 8 KiB.
    pub max_bytes: usize,
    /// How long a head may take to arrive, and so also how long a connection may be idle. With `None`, the caller must
    /// set a deadline of its own.
    pub timeout: Option<Duration>,
}

impl HeadLimits {
    fn builder(self) -> Builder {
        let mut builder = Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(self.timeout)
            .max_header_size(self.max_bytes)
            .max_buf_size(self.max_bytes);
        builder
    }
}

/// Answers each request on `io` with `handler`, until the client hangs up or breaks a limit.
///
/// The handler's future is dropped if the client hangs up. The response's body may be of any type, such as `String`.
/// Dropping the returned future closes the connection.
pub async fn serve_connection<S, F, B>(io: S, limits: HeadLimits, handler: impl Fn(Request<Incoming>) -> F)
where
    S: AsyncRead + AsyncWrite + Unpin,
    F: Future<Output = Response<B>>,
    B: Body + 'static,
    B::Error: Into<Box<dyn Error + Send + Sync>>,
{
    let service = service_fn(move |request| {
        let response = handler(request);
        async { Ok::<_, Infallible>(response.await) }
    });

    // An error concerns only this client, who has already been told or has gone.
    let _ = limits.builder().serve_connection(TokioIo::new(io), service).await;
}

/// Reads the head of the first request on `io`. Its body is ignored, and no second request is read.
///
/// A malformed head is answered with 400, and is an error here.
pub async fn receive_request<S>(io: S, limits: HeadLimits) -> io::Result<(Request<()>, Responder<S>)>
where
    S: AsyncRead + AsyncWrite + Unpin,
{
    let (sender, mut requests) = mpsc::channel(1);
    let mut connection = limits
        .builder()
        .keep_alive(false)
        .half_close(true)
        .max_headers(MAX_HEADERS)
        .title_case_headers(true)
        .auto_date_header(false)
        .serve_connection(TokioIo::new(io), ForwardRequest(sender));

    let (request, reply) = tokio::select! {
        biased;
        Some(forwarded) = requests.recv() => forwarded,
        ended = poll_fn(|cx| connection.poll_without_shutdown(cx)) => {
            ended.map_err(io::Error::other)?;
            return Err(io::Error::other("the request is cut short or too long"));
        }
    };

    Ok((request, Responder { connection, reply }))
}

/// A connection whose one request waits for its answer. Dropping it closes the connection.
///
/// Its methods wait as long as the client takes to read, so the caller sets the deadline.
pub struct Responder<S> {
    connection: Connection<TokioIo<S>, ForwardRequest>,
    reply: oneshot::Sender<Response<String>>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Responder<S> {
    /// Sends `response`, without its body if the request was `HEAD`, and closes the connection.
    pub async fn respond(self, response: Response<String>) -> io::Result<()> {
        // If the connection has failed already, awaiting it says how.
        let _ = self.reply.send(response);
        self.connection.await.map_err(io::Error::other)
    }

    /// Accepts the WebSocket whose request had this [key](websocket::key). The WebSocket gets the original stream back,
    /// so its bytes do not pass through `hyper`.
    pub async fn upgrade(self, key: &[u8], config: WebSocketConfig) -> io::Result<WebSocketStream<S>> {
        let _ = self.reply.send(websocket::switching_protocols(key));
        let parts = self.connection.without_shutdown().await.map_err(io::Error::other)?;

        let io = parts.io.into_inner();
        let read_ahead = parts.read_buf.to_vec();
        Ok(WebSocketStream::from_partially_read(io, read_ahead, Role::Server, Some(config)).await)
    }
}

/// A service that passes the request out to [`receive_request`], with a channel for the response.
struct ForwardRequest(mpsc::Sender<(Request<()>, oneshot::Sender<Response<String>>)>);

impl Service<Request<Incoming>> for ForwardRequest {
    type Response = Response<String>;
    type Error = oneshot::error::RecvError;
    type Future = oneshot::Receiver<Response<String>>;

    fn call(&self, request: Request<Incoming>) -> Self::Future {
        let (reply, response) = oneshot::channel();
        // If nobody takes the request, `reply` is dropped, and that ends the connection.
        let _ = self.0.try_send((request.map(drop), reply));
        response
    }
}

#[cfg(test)]
mod tests {
    use hyper::StatusCode;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

    use super::*;
    use crate::response;

    const LIMITS: HeadLimits = HeadLimits {
        max_bytes: 8 << 10,
        timeout: Some(Duration::from_millis(50)),
    };

    /// Returns the client's end and the server's end of a connection on which `request` has been sent.
    async fn connection_with(request: &str) -> (DuplexStream, DuplexStream) {
        let (mut client, server) = duplex(64 << 10);
        client.write_all(request.as_bytes()).await.unwrap();
        (client, server)
    }

    async fn read_all(mut client: DuplexStream) -> String {
        let mut text = String::new();
        client.read_to_string(&mut text).await.unwrap();
        text
    }

    /// Returns all that a client reads after it has sent `request` to a server that answers "hello".
    async fn answer_to(request: &str) -> String {
        let (client, server) = connection_with(request).await;
        if let Ok((_, responder)) = receive_request(server, LIMITS).await {
            let hello = response::text(StatusCode::OK, "hello");
            responder.respond(hello).await.unwrap();
        }
        read_all(client).await
    }

    #[tokio::test]
    async fn one_request_is_answered_and_the_connection_is_closed() {
        let answer = answer_to(&"GET / HTTP/1.1\r\n\r\n".repeat(2)).await;

        assert_eq!(answer.matches("HTTP/1.1 200 OK").count(), 1, "{answer}");
        assert!(answer.contains("Connection: close\r\n"), "{answer}");
        assert!(answer.ends_with("\r\n\r\nhello"), "{answer}");
    }

    #[tokio::test]
    async fn head_gets_the_length_but_no_body() {
        let answer = answer_to("HEAD / HTTP/1.1\r\n\r\n").await;

        assert!(answer.contains("Content-Length: 5\r\n"), "{answer}");
        assert!(answer.ends_with("\r\n\r\n"), "{answer}");
    }

    #[tokio::test]
    async fn a_body_is_not_waited_for() {
        let answer = answer_to("POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\n").await;
        assert!(answer.ends_with("hello"), "{answer}");
    }

    #[tokio::test]
    async fn a_head_that_is_malformed_large_or_slow_is_refused() {
        let large = format!("GET / HTTP/1.1\r\nA: {}\r\n\r\n", "a".repeat(LIMITS.max_bytes));

        assert!(answer_to("\0\0\0\0").await.starts_with("HTTP/1.1 400"));
        assert!(answer_to(&large).await.starts_with("HTTP/1.1 431"));
        assert_eq!(answer_to("GET / HTTP/1.1\r\n").await, "");
    }

    #[tokio::test]
    async fn an_upgrade_hands_back_the_open_stream() {
        for headers in ["", "Connection: Upgrade\r\nUpgrade: websocket\r\n"] {
            let request = format!("GET / HTTP/1.1\r\n{headers}Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n");
            let (client, server) = connection_with(&request).await;

            let (request, responder) = receive_request(server, LIMITS).await.unwrap();
            let key = websocket::key(&request).unwrap();
            let mut socket = responder.upgrade(key, websocket::config(2048)).await.unwrap();
            socket.get_mut().write_all(b"after").await.unwrap();
            drop(socket);

            let answer = read_all(client).await;
            assert!(answer.starts_with("HTTP/1.1 101"), "{answer}");
            assert!(answer.contains("Connection: Upgrade\r\n"), "{answer}");
            assert!(
                answer.ends_with("s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\nafter"),
                "{answer}"
            );
        }
    }

    #[tokio::test]
    async fn a_kept_connection_answers_each_request_until_it_is_idle() {
        let (client, server) = connection_with("GET /a HTTP/1.1\r\n\r\nGET /b HTTP/1.1\r\n\r\n").await;

        let echo_path = |request: Request<_>| async move { response::text(StatusCode::OK, request.uri().path()) };
        serve_connection(server, LIMITS, echo_path).await;

        let answer = read_all(client).await;
        assert!(answer.contains("\r\n\r\n/a") && answer.ends_with("/b"), "{answer}");
    }
}
