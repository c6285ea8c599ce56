//! A client's connection to a fleet's server.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_protocol::rendezvous::{self, SignalUrl};
use farhand_protocol::{DeviceKey, HostId};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::timeout;

use crate::error::Error;
use crate::fleet::Fleet;
use crate::link::Pin;
use crate::policy::Package;
use crate::signed::{Digest, Signed};
use crate::wire::{self, Hello, Request, Response};

/// How long the server may take over one message of an answer.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
/// The most messages in an answer that is not a list.
const MAX_SHORT_ANSWER: usize = 16;

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub struct Connection {
    stream: BufReader<Box<dyn Io>>,
    /// The part of a line that has arrived. Keeping it here makes [`Self::changed`] safe to cancel.
    line: Vec<u8>,
    has_changed: bool,
    pub nonce: String,
}

impl Connection {
    /// Connects to the first of `nodes` that answers, and proves `key` there.
    pub async fn open(nodes: &[SignalUrl], key: &DeviceKey) -> Result<Self, Error> {
        let mut result = Err(Error::usage("no server is named; give one with --signal"));
        for node in nodes {
            result = Self::open_node(node, key).await;
            if result.is_ok() {
                break;
            }
        }
        result
    }

    async fn open_node(node: &SignalUrl, key: &DeviceKey) -> Result<Self, Error> {
        let stream = rendezvous::open_stream(node, wire::PATH).await?;
        let mut connection = Self {
            stream: BufReader::new(Box::new(stream)),
            line: Vec::new(),
            has_changed: false,
            nonce: String::new(),
        };

        let Response::Challenge { nonce } = connection.receive_in_time().await? else {
            return Err(lost("it sent no challenge"));
        };
        connection.nonce.clone_from(&nonce);
        connection
            .send(&Request::Hello(Signed::new(&Hello { nonce }, key)))
            .await?;
        Ok(connection)
    }

    /// Sends a request whose answer is short, and returns the messages before `Done`.
    pub async fn call(&mut self, request: &Request) -> Result<Vec<Response>, Error> {
        let mut answer = Vec::new();
        self.list(request, MAX_SHORT_ANSWER * wire::MAX_LINE_BYTES, |response| {
            answer.push(response);
        })
        .await?;
        Ok(answer)
    }

    /// Sends a request, and passes on each message of its answer, up to `max_bytes` in all.
    pub async fn list(
        &mut self,
        request: &Request,
        max_bytes: usize,
        mut on_message: impl FnMut(Response),
    ) -> Result<(), Error> {
        // Even a short message takes this much memory.
        let min_bytes = size_of::<Response>();

        self.send(request).await?;
        let mut bytes = 0;
        while bytes <= max_bytes {
            let (response, length) = timeout(SILENCE_TIMEOUT, self.receive()).await.map_err(lost)??;
            bytes += length.max(min_bytes);
            match response {
                Some(Response::Done) => return Ok(()),
                Some(Response::Refused(reason)) => return Err(Error::Refused(reason)),
                Some(Response::Conflict) => return Err(Error::Conflict),
                Some(Response::Changed) => self.has_changed = true,
                Some(response) => on_message(response),
                None => {}
            }
        }
        Err(Error::usage(format_args!(
            "the server's answer has more than {} MB; ask for less",
            max_bytes / 1_000_000
        )))
    }

    /// Waits until the server says that the policy has changed.
    pub async fn changed(&mut self) -> Result<(), Error> {
        while !std::mem::take(&mut self.has_changed) {
            match self.receive().await?.0 {
                Some(Response::Changed) => break,
                Some(Response::Refused(reason)) => return Err(Error::Refused(reason)),
                _ => {}
            }
        }
        Ok(())
    }

    /// Fetches the pinned fleet.
    pub async fn fetch(&mut self, pin: Pin) -> Result<Fleet, Error> {
        let fleet = self.fetch_unless(pin.fleet, None).await?;
        let fleet = fleet.ok_or(lost("it sent no policy"))?;
        fleet.check_pin(pin)?;
        Ok(fleet)
    }

    /// Fetches the version of the fleet that follows `known`, if there is one.
    pub async fn fetch_newer(&mut self, known: &Fleet) -> Result<Option<Fleet>, Error> {
        let Some(fleet) = self.fetch_unless(known.id, Some(known.revision)).await? else {
            return Ok(None);
        };
        fleet.check_follows(known)?;
        Ok(Some(fleet).filter(|fleet| fleet.revision != known.revision))
    }

    async fn fetch_unless(&mut self, fleet: Digest, known: Option<Digest>) -> Result<Option<Fleet>, Error> {
        match self.call(&Request::Policy { fleet, known }).await?.pop() {
            Some(Response::Policy(bundle)) => Ok(Some(bundle.try_into()?)),
            _ => Ok(None),
        }
    }

    pub async fn upload(&mut self, fleet: Digest, package: &Package, bytes: &[u8]) -> Result<(), Error> {
        for (index, part) in (0..).zip(bytes.chunks(Package::PART_BYTES)) {
            let request = Request::PutPart {
                fleet,
                package: package.digest,
                index,
                base64: BASE64_STANDARD.encode(part),
            };
            self.call(&request).await?;
        }
        Ok(())
    }

    /// Fetches one part of a package. The caller checks the hash of the whole.
    pub async fn download_part(
        &mut self,
        fleet: Digest,
        host: HostId,
        package: Digest,
        index: u64,
    ) -> Result<Vec<u8>, Error> {
        let request = Request::GetPart {
            fleet,
            host,
            package,
            index,
        };
        let part = match self.call(&request).await?.pop() {
            Some(Response::Part(base64)) => BASE64_STANDARD.decode(base64).ok(),
            _ => None,
        };
        part.filter(|part| part.len() <= Package::PART_BYTES)
            .ok_or(Error::Forged("a damaged part of a package"))
    }

    async fn send(&mut self, request: &Request) -> Result<(), Error> {
        let mut line = serde_json::to_vec(request).expect("a request is plain data");
        line.push(b'\n');

        let sent = async {
            self.stream.write_all(&line).await?;
            self.stream.flush().await
        };
        timeout(SILENCE_TIMEOUT, sent).await.map_err(lost)?.map_err(lost)
    }

    async fn receive_in_time(&mut self) -> Result<Response, Error> {
        let (response, _) = timeout(SILENCE_TIMEOUT, self.receive()).await.map_err(lost)??;
        response.ok_or(lost("it is no Farhand server"))
    }

    /// Returns the next message and its length. One from a later release is `None`.
    async fn receive(&mut self) -> Result<(Option<Response>, usize), Error> {
        let room = wire::MAX_LINE_BYTES.saturating_sub(self.line.len());
        let mut limited = (&mut self.stream).take(room as u64);
        limited.read_until(b'\n', &mut self.line).await.map_err(lost)?;

        let line = std::mem::take(&mut self.line);
        if !line.ends_with(b"\n") {
            return Err(lost("it hung up"));
        }
        Ok((serde_json::from_slice(&line).ok(), line.len()))
    }
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::Lost(cause.to_string())
}
