//! Conversations within a channel, each with flow control of its own.
//!
//! The viewer opens a pipe for each job: a transfer, a device, a TCP connection. An end sends no more than the other
//! has given it credit for, so a slow disk or device holds up its own pipe and nothing else, and memory stays bounded.

use std::collections::HashMap;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Semaphore, mpsc, watch};

use crate::message::{Capability, Envelope, Message, decode, encode_into};
use crate::mux::Role;
use crate::{ChannelSender, Connection, Reason};

/// A message on the channel is one of these kinds, a pipe's number in four bytes, and the content.
const OPEN: u8 = 0;
const MESSAGE: u8 = 1;
const CREDIT: u8 = 2;
const CLOSE: u8 = 3;
const HEADER: usize = 5;
/// What a message costs besides its content, so that empty ones are bounded too.
const OVERHEAD: usize = 64;

/// A type that travels in pipes, in both directions.
pub trait Piped: Message {
    /// The bytes that may be sent and not yet read, in each direction. At least twice the channel's largest message.
    const WINDOW: usize;
    /// How many pipes a session may have open. One more is closed at once.
    const MAX_PIPES: usize;
}

/// All the pipes of one channel, at one end. Dropping it closes them.
pub struct Pipes<M: Piped>(Arc<Shared<M>>);

struct Shared<M> {
    sender: ChannelSender<M>,
    capabilities: Vec<Capability>,
    /// Pipes wait in line for room in the channel's queue.
    turn: tokio::sync::Mutex<()>,
    table: Mutex<Table>,
    is_held: watch::Sender<bool>,
}

#[derive(Default)]
struct Table {
    last_number: u32,
    open: HashMap<u32, Entry>,
    /// The pipes that someone here still holds, open or not.
    held: usize,
}

struct Entry {
    arrivals: mpsc::UnboundedSender<Vec<u8>>,
    account: Arc<Account>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.account.credit.close();
    }
}

struct Account {
    /// What we may still send.
    credit: Semaphore,
    /// What the peer has sent and not been given back.
    debt: AtomicUsize,
}

impl<M> Shared<M> {
    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn released(&self) {
        let _ = self.is_held.subscribe().wait_for(|&is_held| !is_held).await;
    }

    /// If the connection has ended, its reader finds out.
    fn signal(&self, kind: u8, number: u32, content: &[u8]) {
        let _ = self.sender.queue(&[&header(kind, number), content].concat());
    }
}

fn header(kind: u8, number: u32) -> [u8; HEADER] {
    let [a, b, c, d] = number.to_be_bytes();
    [kind, a, b, c, d]
}

impl<M: Piped> Pipes<M> {
    /// With none open.
    pub fn new(connection: &Connection) -> Self {
        Self(Arc::new(Shared {
            sender: connection.sender(),
            capabilities: connection.capabilities.clone(),
            turn: Default::default(),
            table: Mutex::default(),
            is_held: watch::Sender::new(false),
        }))
    }

    /// A new pipe, at the viewer's end.
    pub fn open(&self) -> Pipe<M> {
        let mut table = self.0.table();
        let number = table.last_number.wrapping_add(1);
        table.last_number = number;
        self.0.signal(OPEN, number, &[]);
        self.add(&mut table, number)
    }

    fn add(&self, table: &mut Table, number: u32) -> Pipe<M> {
        let (arrivals, queue) = mpsc::unbounded_channel();
        let account = Arc::new(Account {
            credit: Semaphore::new(M::WINDOW),
            debt: AtomicUsize::new(0),
        });
        table.open.insert(
            number,
            Entry {
                arrivals,
                account: account.clone(),
            },
        );

        table.held += 1;

        let inbox = Inbox {
            queue,
            next: None,
            read: 0,
        }
        .into();

        Pipe {
            shared: self.0.clone(),
            number,
            account,
            inbox,
            message: PhantomData,
        }
    }

    /// Passes a message of the channel on to its pipe, and never waits. Returns the pipe that it opens, if any.
    pub fn handle(&self, message: Envelope) -> Result<Option<Pipe<M>>, Reason> {
        let malformed = |what| Reason::malformed(format_args!("on the {:?} channel: {what}", M::CHANNEL));
        message.expect(M::CHANNEL)?;

        let Some((&[kind, number @ ..], content)) = message.body.split_first_chunk::<HEADER>() else {
            return Err(malformed("it names no pipe"));
        };

        let number = u32::from_be_bytes(number);
        let mut table = self.0.table();
        match (kind, table.open.get(&number)) {
            (OPEN, None) if self.0.sender.role() == Role::Host => {
                if table.held < M::MAX_PIPES {
                    return Ok(Some(self.add(&mut table, number)));
                }
                self.0.signal(CLOSE, number, &[]);
            }
            (OPEN, _) => return Err(Reason::out_of_order("a pipe that may not be opened")),
            (MESSAGE, Some(Entry { arrivals, account })) => {
                let cost = content.len() + OVERHEAD;
                if account.debt.fetch_add(cost, Relaxed) + cost > M::WINDOW {
                    return Err(Reason::out_of_order("more than a pipe has credit for"));
                }
                let _ = arrivals.send(message.body);
            }
            (CREDIT, Some(Entry { account, .. })) => {
                let amount = content
                    .try_into()
                    .map(u32::from_be_bytes)
                    .map_err(|_| malformed("a garbled credit"))?;
                if amount as usize > M::WINDOW.saturating_sub(account.credit.available_permits()) {
                    return Err(Reason::out_of_order("credit for what was not sent"));
                }

                account.credit.add_permits(amount as usize);
            }
            (CLOSE, _) => drop(table.open.remove(&number)),
            // It crossed our word that the pipe is closed.
            (MESSAGE | CREDIT, None) => {}
            _ => return Err(malformed("an unknown kind of message")),
        }
        Ok(None)
    }

    /// While they are held, no pipe sends or yields a message. Nothing is lost.
    pub fn hold(&self, is_held: bool) {
        self.0.is_held.send_replace(is_held);
    }

    /// Closes every pipe. New ones can still be opened.
    pub fn close_all(&self) {
        self.0
            .table()
            .open
            .drain()
            .for_each(|(number, _)| self.0.signal(CLOSE, number, &[]));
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
    account: Arc<Account>,
    inbox: tokio::sync::Mutex<Inbox>,
    message: PhantomData<fn(M)>,
}

struct Inbox {
    queue: mpsc::UnboundedReceiver<Vec<u8>>,
    /// Taken from the queue, and not yet yielded.
    next: Option<Vec<u8>>,
    /// What has been read since credit was last given.
    read: usize,
}

/// The pipe has been closed, by its other end or with its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the other end has stopped")]
pub struct Closed;

impl<M: Piped> Pipe<M> {
    /// Waits for credit and for room, then queues `message`. Safe to cancel.
    pub async fn send(&self, message: &M) -> Result<(), Closed> {
        let mut body = header(MESSAGE, self.number).to_vec();
        encode_into(message, &mut body);

        let cost = (body.len() - HEADER + OVERHEAD).min(M::WINDOW / 2);
        let credit = self
            .account
            .credit
            .acquire_many(cost as u32)
            .await
            .map_err(|_| Closed)?;

        let _turn = self.shared.turn.lock().await;
        poll_fn(|cx| self.shared.sender.poll_drained(cx)).await;
        self.shared.released().await;
        credit.forget();
        self.shared.sender.queue(&body).map_err(|_| Closed)
    }

    /// The next message. A malformed one ends the session. Safe to cancel.
    pub async fn recv(&self) -> Result<M, Closed> {
        let mut inbox = self.inbox.lock().await;
        if inbox.next.is_none() {
            inbox.next = Some(inbox.queue.recv().await.ok_or(Closed)?);
        }

        self.shared.released().await;

        let body = inbox.next.take().ok_or(Closed)?;
        inbox.read += body.len() - HEADER + OVERHEAD;
        if inbox.read >= M::WINDOW / 8 {
            let amount = std::mem::take(&mut inbox.read);
            self.account.debt.fetch_sub(amount, Relaxed);
            self.shared.signal(CREDIT, self.number, &(amount as u32).to_be_bytes());
        }

        decode(&body[HEADER..]).map_err(|reason| self.end_session(reason))
    }

    /// Whether both ends have announced this in their handshake.
    pub fn has(&self, capability: &Capability) -> bool {
        self.shared.capabilities.contains(capability)
    }

    /// Whether there is nobody left to send to.
    pub fn is_closed(&self) -> bool {
        self.account.credit.is_closed()
    }

    /// Ends the session, because a message has come that has no place at this point.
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
        table.held -= 1;
        if !self.account.credit.is_closed() {
            table.open.remove(&self.number);
            self.shared.signal(CLOSE, self.number, &[]);
        }
    }
}
