//! Drives a connection over a stream of bytes.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::sleep_until;

use super::tls::Secured;
use super::{Io, Route, Transport};
use crate::connection::{Connection, Driver};
use crate::mux::Role;

pub fn start<S: Io>(secured: Secured<S>, role: Role, path: (Transport, Route)) -> Connection {
    spawn(Box::new(secured.io), role, path, secured.binding)
}

/// With no encryption, and so for nothing but a browser's signaling: the handshake covers what is agreed there.
pub fn start_bare(io: impl Io) -> Connection {
    spawn(Box::new(io), Role::Host, (Transport::Ws, Route::Direct), Vec::new())
}

fn spawn(mut io: Box<dyn Io>, role: Role, path: (Transport, Route), binding: Vec<u8>) -> Connection {
    Connection::spawn(role, path, binding, |driver| async move {
        if let Err(error) = drive(&mut io, &driver).await {
            let is_cut = error.kind() == io::ErrorKind::UnexpectedEof;
            driver.lose(if is_cut {
                "the other end hung up".to_owned()
            } else {
                error.to_string()
            });
        }
    })
}

pub async fn drive(io: &mut dyn Io, driver: &Driver) -> io::Result<()> {
    let (mut reader, mut writer) = tokio::io::split(io);
    let mut incoming = vec![0; 16 << 10];
    let mut outgoing = Outgoing::default();

    // A write that fails may only mean that the peer has closed; its reason can still be read.
    let mut is_writable = true;
    loop {
        let next = driver.with(|mux, now| {
            mux.handle_timeout(now);
            if outgoing.bytes.is_empty() && is_writable {
                mux.poll_stream(now, &mut outgoing.bytes);
            }
            let due = mux.poll_timeout(outgoing.bytes.is_empty() && is_writable);
            (!mux.is_over(now)).then_some((due, mux.wants_input()))
        });

        let Some((due, wants_input)) = next else { return Ok(()) };

        // After our last words we go on reading until the peer hangs up: closing a socket with unread data resets it,
        // and the reset could overtake them.
        tokio::select! {
            written = outgoing.write(&mut writer), if !outgoing.bytes.is_empty() && is_writable => is_writable = written.is_ok(),
            read = reader.read(&mut incoming), if wants_input => match read? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                length => driver.with(|mux, now| mux.handle_stream(now, &incoming[..length])),
            },
            () = driver.changed() => {}
            () = sleep_until(due.into()) => {}
        }
    }
}

#[derive(Default)]
struct Outgoing {
    bytes: Vec<u8>,
    written: usize,
}

impl Outgoing {
    /// Writes and flushes the bytes, and then forgets them. Safe to cancel and call again.
    async fn write(&mut self, writer: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        while self.written < self.bytes.len() {
            match writer.write(&self.bytes[self.written..]).await? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                length => self.written += length,
            }
        }

        writer.flush().await?;
        self.bytes.clear();
        self.written = 0;
        Ok(())
    }
}
