//! Reads and writes the lines of JSON on one client's WebSocket.

use std::time::Duration;

use bytes::Bytes;
use farhand_fleet::wire::{MAX_LINE_BYTES, Response};
use futures_util::{SinkExt, StreamExt};
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::Message;

use super::Failure;
use crate::socket::Socket;

const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
/// A WebSocket keeps a buffer of the largest message that it has sent, and most belong to idle hosts.
const MESSAGE_BYTES: usize = 4 << 10;

pub struct Client<'a> {
    socket: &'a mut Socket,
    /// What has arrived, and has not been taken as a line yet.
    unread: Vec<u8>,
    unsent: Vec<u8>,
}

impl<'a> Client<'a> {
    pub fn new(socket: &'a mut Socket) -> Self {
        Self {
            socket,
            unread: Vec::new(),
            unsent: Vec::new(),
        }
    }

    /// Waits for the next line. This is safe to cancel.
    pub async fn receive(&mut self) -> Result<Vec<u8>, Failure> {
        let mut searched = 0;
        loop {
            if let Some(at) = self.unread[searched..].iter().position(|&byte| byte == b'\n') {
                let rest = self.unread.split_off(searched + at + 1);
                return Ok(std::mem::replace(&mut self.unread, rest));
            }

            searched = self.unread.len();
            match self.socket.next().await {
                Some(Ok(Message::Binary(bytes))) if searched <= MAX_LINE_BYTES => self.unread.extend(bytes),
                Some(Ok(Message::Ping(_) | Message::Pong(_))) => {}
                _ => return Err(Failure::Closed),
            }
        }
    }

    /// Queues a message that is part of an answer.
    pub async fn queue(&mut self, response: &Response) -> Result<(), Failure> {
        self.queue_line(&line(response)).await
    }

    pub async fn queue_line(&mut self, line: &[u8]) -> Result<(), Failure> {
        for part in line.chunks(MESSAGE_BYTES) {
            if self.unsent.len() + part.len() > MESSAGE_BYTES {
                self.flush().await?;
            }
            self.unsent.extend(part);
        }
        Ok(())
    }

    /// Sends a message, and all that is queued.
    pub async fn send(&mut self, response: &Response) -> Result<(), Failure> {
        self.queue(response).await?;
        self.flush().await
    }

    async fn flush(&mut self) -> Result<(), Failure> {
        let message = Message::Binary(Bytes::from(std::mem::take(&mut self.unsent)));
        match timeout(WRITE_TIMEOUT, self.socket.send(message)).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(Failure::Closed),
        }
    }
}

pub fn line(response: &Response) -> Vec<u8> {
    let mut line = serde_json::to_vec(response).expect("a response is plain data");
    line.push(b'\n');
    line
}
