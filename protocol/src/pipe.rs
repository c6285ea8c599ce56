//! Pipes: independent message streams within one channel, each with its own flow control.
//!
//! The viewer opens a pipe for each job, such as a transfer, a device or a TCP connection. An end sends only as much as
//! the other has given it credit for. So a slow disk or device stalls only its own pipe, and memory stays bounded.

use std::collections::HashMap;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Semaphore, mpsc, watch};

use crate::message::{Capability, Envelope, decode, encode_into};
use crate::mux::Role;
use crate::{ChannelSender, Connection, Piped, Reason};

/// A message on the channel starts with its kind in one byte and its pipe's number in four. The content follows.
const HEADER: usize = 5;

// The kinds of message.
const OPEN: u8 = 0;
const MESSAGE: u8 = 1;
const CREDIT: u8 = 2;
const CLOSE: u8 = 3;

/// The credit that a message costs besides its content, so that empty messages are bounded too.
const OVERHEAD: usize = 64;

/// All the pipes of one channel, at one end. Dropping it closes them.
pub struct Pipes<M: Piped>(Arc<Shared<M>>);

struct Shared<M> {
    sender: ChannelSender<M>,
    capabilities: Vec<Capability>,
    /// Pipes take this lock in turn to wait for room in the channel's queue.
    send_lock: tokio::sync::Mutex<()>,
    table: Mutex<Table>,
    is_held: watch::Sender<bool>,
}

#[derive(Default)]
struct Table {
    last_number: u32,
    open: HashMap<u32, OpenPipe>,
    /// How many [`Pipe`] values exist at this end, whether their pipes are open or closed.
    live_handles: usize,
}

struct OpenPipe {
    incoming: mpsc::UnboundedSender<Vec<u8>>,
    flow: Arc<FlowControl>,
}

impl Drop for OpenPipe {
    fn drop(&mut self) {
        self.flow.credit.close();
    }
}

struct FlowControl {
    /// The bytes that we may still send. It is closed when the pipe closes.
    credit: Semaphore,
    /// The bytes that the peer has sent, and for which we have not yet returned credit.
    unacknowledged: AtomicUsize,
}

impl FlowControl {
    fn handle_received(&self, cost: usize, window: usize) -> Result<(), Reason> {
        let unacknowledged = self.unacknowledged.fetch_add(cost, Relaxed) + cost;
        if unacknowledged > window {
            return Err(Reason::out_of_order("more than a pipe has credit for"));
        }
        Ok(())
    }

    fn handle_credit(&self, amount: usize, window: usize) -> Result<(), Reason> {
        let spent = window.saturating_sub(self.credit.available_permits());
        if amount > spent {
            return Err(Reason::out_of_order("credit for what was not sent"));
        }

        self.credit.add_permits(amount);
        Ok(())
    }
}

impl<M> Shared<M> {
    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn wait_until_resumed(&self) {
        let _ = self.is_held.subscribe().wait_for(|&is_held| !is_held).await;
    }

    /// Sends a message that needs no credit. An error is ignored, as the connection's reader learns that it has ended.
    fn send_control(&self, kind: u8, number: u32, content: &[u8]) {
        let _ = self.sender.queue(&[&header(kind, number), content].concat());
    }
}

fn header(kind: u8, number: u32) -> [u8; HEADER] {
    let [a, b, c, d] = number.to_be_bytes();
    [kind, a, b, c, d]
}

impl<M: Piped> Pipes<M> {
    /// Makes the table of pipes for the channel of `M`, with no pipe open.
    pub fn new(connection: &Connection) -> Self {
        Self(Arc::new(Shared {
            sender: connection.sender(),
            capabilities: connection.capabilities.clone(),
            send_lock: Default::default(),
            table: Mutex::default(),
            is_held: watch::Sender::new(false),
        }))
    }

    /// Opens a new pipe. Only the viewer may do this.
    pub fn open(&self) -> Pipe<M> {
        let mut table = self.0.table();
        let number = table.last_number.wrapping_add(1);
        table.last_number = number;

        self.0.send_control(OPEN, number, &[]);
        self.add(&mut table, number)
    }

    fn add(&self, table: &mut Table, number: u32) -> Pipe<M> {
        let (incoming, queue) = mpsc::unbounded_channel();
        let flow = Arc::new(FlowControl {
            credit: Semaphore::new(M::WINDOW),
            unacknowledged: AtomicUsize::new(0),
        });

        let open_pipe = OpenPipe {
            incoming,
            flow: flow.clone(),
        };
        table.open.insert(number, open_pipe);
        table.live_handles += 1;

        let inbox = Inbox {
            queue,
            next: None,
            read: 0,
        };
        Pipe {
            shared: self.0.clone(),
            number,
            flow,
            inbox: inbox.into(),
            message: PhantomData,
        }
    }

    /// Passes a message of the channel on to its pipe, without waiting. If the message opens a pipe, returns that.
    pub fn handle(&self, message: Envelope) -> Result<Option<Pipe<M>>, Reason> {
        let malformed = |problem| Reason::malformed(format_args!("on the {:?} channel: {problem}", M::CHANNEL));
        message.expect(M::CHANNEL)?;

        let Some((&[kind, number @ ..], content)) = message.body.split_first_chunk::<HEADER>() else {
            return Err(malformed("it names no pipe"));
        };
        let number = u32::from_be_bytes(number);

        let mut table = self.0.table();
        match (kind, table.open.get(&number)) {
            (OPEN, None) if self.0.sender.role() == Role::Host => {
                if table.live_handles < M::MAX_PIPES {
                    return Ok(Some(self.add(&mut table, number)));
                }
                self.0.send_control(CLOSE, number, &[]);
            }
            (OPEN, _) => return Err(Reason::out_of_order("a pipe that may not be opened")),
            (MESSAGE, Some(pipe)) => {
                pipe.flow.handle_received(content.len() + OVERHEAD, M::WINDOW)?;
                let _ = pipe.incoming.send(message.body);
            }
            (CREDIT, Some(pipe)) => {
                let amount = content.try_into().map_err(|_| malformed("a garbled credit"))?;
                pipe.flow
                    .handle_credit(u32::from_be_bytes(amount) as usize, M::WINDOW)?;
            }
            (CLOSE, _) => drop(table.open.remove(&number)),
            // The peer sent this before it learned that we had closed the pipe.
            (MESSAGE | CREDIT, None) => {}
            _ => return Err(malformed("an unknown kind of message")),
        }

        Ok(None)
    }

    /// Pauses or resumes all pipes. While they are held, no pipe sends or yields a message, and nothing is lost.
    pub fn hold(&self, is_held: bool) {
        self.0.is_held.send_replace(is_held);
    }

    /// Closes every pipe. New ones can still be opened.
    pub fn close_all(&self) {
        let mut table = self.0.table();
        for (number, _) in table.open.drain() {
            self.0.send_control(CLOSE, number, &[]);
        }
    }
}

impl<M: Piped> Drop for Pipes<M> {
    fn drop(&mut self) {
        self.close_all();
    }
}

/// One end of a pipe. Dropping it closes the pipe; the other end can still read what was sent before.
pub struct Pipe<M> {
    shared: Arc<Shared<M>>,
    number: u32,
    flow: Arc<FlowControl>,
    inbox: tokio::sync::Mutex<Inbox>,
    message: PhantomData<fn(M)>,
}

struct Inbox {
    queue: mpsc::UnboundedReceiver<Vec<u8>>,
    /// A message that has been taken from the queue and not yet yielded. It is kept here in case `recv` is cancelled.
    next: Option<Vec<u8>>,
    /// The bytes that have been read since credit was last returned.
    read: usize,
}

/// The pipe has been closed, by its other end or with its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the other end has stopped")]
pub struct Closed;

impl<M: Piped> Pipe<M> {
    /// Waits for credit and for room in the channel's queue, and then queues `message`. This is safe to cancel.
    pub async fn send(&self, message: &M) -> Result<(), Closed> {
        let mut body = header(MESSAGE, self.number).to_vec();
        encode_into(message, &mut body);

        let cost = (body.len() - HEADER + OVERHEAD).min(M::WINDOW / 2);
        let credit = self.flow.credit.acquire_many(cost as u32).await.map_err(|_| Closed)?;

        let _send_guard = self.shared.send_lock.lock().await;
        poll_fn(|cx| self.shared.sender.poll_drained(cx)).await;
        self.shared.wait_until_resumed().await;

        credit.forget();
        self.shared.sender.queue(&body).map_err(|_| Closed)
    }

    /// Waits for the next message. A malformed message ends the session. This is safe to cancel.
    pub async fn recv(&self) -> Result<M, Closed> {
        let mut inbox = self.inbox.lock().await;
        if inbox.next.is_none() {
            inbox.next = Some(inbox.queue.recv().await.ok_or(Closed)?);
        }

        self.shared.wait_until_resumed().await;

        let body = inbox.next.take().ok_or(Closed)?;
        inbox.read += body.len() - HEADER + OVERHEAD;
        if inbox.read >= M::WINDOW / 8 {
            let amount = std::mem::take(&mut inbox.read);
            self.flow.unacknowledged.fetch_sub(amount, Relaxed);
            self.shared
                .send_control(CREDIT, self.number, &(amount as u32).to_be_bytes());
        }

        decode(&body[HEADER..]).map_err(|reason| self.end_session(reason))
    }

    /// Whether both ends announced this capability in their handshake.
    pub fn has(&self, capability: &Capability) -> bool {
        self.shared.capabilities.contains(capability)
    }

    /// Whether the pipe has been closed, so that nothing more can be sent.
    pub fn is_closed(&self) -> bool {
        self.flow.credit.is_closed()
    }

    /// Ends the session, because the peer has sent a message that is not allowed at this point.
    pub fn unexpected(&self) -> Closed {
        self.end_session(Reason::out_of_order(format_args!(
            "in a pipe of the {:?} channel",
            M::CHANNEL
        )))
    }

    fn end_session(&self, reason: Reason) -> Closed {
        self.shared.sender.close(reason);
        Closed
    }
}

impl<M> Drop for Pipe<M> {
    fn drop(&mut self) {
        let mut table = self.shared.table();
        table.live_handles -= 1;

        if !self.flow.credit.is_closed() {
            table.open.remove(&self.number);
            self.shared.send_control(CLOSE, self.number, &[]);
        }
    }
}
