//! A minimal HTTP client and server.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;

/// A request or a response. `head` has its first line and its headers, in lower case.
#[derive(Clone, Debug)]
pub struct HttpMessage {
    pub head: String,
    pub body: Vec<u8>,
}

impl HttpMessage {
    pub fn read(stream: &TcpStream) -> Self {
        let mut reader = BufReader::new(stream);
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") && reader.read_line(&mut head).unwrap() > 0 {}

        let mut message = Self {
            head: head.to_lowercase(),
            body: Vec::new(),
        };
        let length = message
            .header("content-length")
            .map_or(0, |length| length.parse().unwrap());
        reader.take(length).read_to_end(&mut message.body).unwrap();
        message
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The path of a request.
    pub fn path(&self) -> &str {
        self.second_word()
    }

    /// The status code of a response.
    pub fn status(&self) -> &str {
        self.second_word()
    }

    fn second_word(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// Sends a request, such as `GET /health`, and returns the connection.
pub fn send_request(address: &str, request: &str, authorization: &str, body: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    let authorization = if authorization.is_empty() {
        String::new()
    } else {
        format!("Authorization: {authorization}\r\n")
    };
    let text = format!(
        "{request} HTTP/1.1\r\nHost: {address}\r\n{authorization}Content-Length: {}\r\n\r\n{body}",
        body.len()
    );

    // The server may refuse the request and close before it has read all of it.
    let _ = stream.write_all(text.as_bytes());
    stream
}

/// Sends a request, and returns the response.
pub fn http(address: &str, request: &str, authorization: &str, body: &str) -> HttpMessage {
    HttpMessage::read(&send_request(address, request, authorization, body))
}

/// A web server on loopback that records its requests. It runs until the test binary exits.
pub struct WebServer {
    pub url: String,
    pub requests: Arc<Mutex<Vec<HttpMessage>>>,
}

impl WebServer {
    pub fn start(respond: impl Fn(&HttpMessage) -> (u16, Vec<u8>) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = server.requests.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let request = HttpMessage::read(&stream);
                let (status, body) = respond(&request);
                requests.lock().unwrap().push(request);

                let head = format!(
                    "HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
                    body.len()
                );
                stream.write_all(&[head.into_bytes(), body].concat()).unwrap();
            }
        });
        server
    }
}
