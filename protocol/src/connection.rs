//! An encrypted connection, as its users see it on any transport.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::message::{Capability, Channel, Envelope, Message, Picture, encode};
use crate::mux::{Mux, Role};
use crate::transport::{Route, Transport};
use crate::{BitRate, Ended, LinkEstimate, Reason};

/// An encrypted connection to a peer that has not yet proved anything. Dropping it hangs up without a word;
/// [`Self::close`] gives a reason.
pub struct Connection {
    shared: Arc<Shared>,
    driver: JoinHandle<()>,
    transport: Transport,
    route: Route,
    /// A value that both ends of this very encryption share, and nobody can bring about on another.
    pub(crate) binding: Vec<u8>,
    /// What both ends can do, once the handshake has found that out.
    pub(crate) capabilities: Vec<Capability>,
}

impl Connection {
    /// Starts `drive` as a task, to move bytes between the new connection and its socket.
    pub(crate) fn spawn<F>(
        role: Role,
        (transport, route): (Transport, Route),
        binding: Vec<u8>,
        drive: impl FnOnce(Driver) -> F,
    ) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let state = State {
            mux: Mux::new(role, Instant::now()),
            reader: None,
            writers: Default::default(),
        };
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            work: Notify::new(),
        });
        Self {
            driver: tokio::spawn(drive(Driver(shared.clone()))),
            shared,
            transport,
            route,
            binding,
            capabilities: Vec::new(),
        }
    }

    /// What it travels over.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// Which way it goes.
    pub fn route(&self) -> Route {
        self.route
    }

    /// The next message. Those that arrived before the connection ended are delivered first. Safe to cancel.
    pub async fn recv(&mut self) -> Result<Envelope, Ended> {
        poll_fn(|cx| {
            let mut state = self.shared.lock();
            if !state.mux.wants_input() {
                self.shared.work.notify_one();
            }

            match (state.mux.poll_message(), state.mux.ended()) {
                (Some(message), _) => Poll::Ready(Ok(message)),
                (None, Some(ended)) => Poll::Ready(Err(ended.clone())),
                (None, None) => {
                    state.reader = Some(cx.waker().clone());
                    Poll::Pending
                }
            }
        })
        .await
    }

    /// Queues `body` unchecked, as a relay would.
    pub fn send_raw(&self, channel: Channel, body: &[u8]) -> Result<(), Ended> {
        self.shared.change(|mux, now| mux.send(now, channel, body))
    }

    /// The sending half of one channel, for its owner.
    pub fn sender<M: Message>(&self) -> ChannelSender<M> {
        ChannelSender {
            shared: self.shared.clone(),
            channel: M::CHANNEL,
            message: PhantomData,
        }
    }

    /// The sending half of the picture channel.
    pub fn picture_sender(&self) -> ChannelSender<Picture> {
        ChannelSender {
            shared: self.shared.clone(),
            channel: Channel::Picture,
            message: PhantomData,
        }
    }

    /// Ends the connection, unless it has ended already, and waits a moment for the peer to hear why.
    /// Returns how it did end.
    pub async fn close(&mut self, reason: Reason) -> Ended {
        let ended = self.shared.change(|mux, now| mux.close(now, reason).clone());
        if !self.driver.is_finished() {
            // A driver that panicked has been reported, and has nothing left to deliver.
            let _ = (&mut self.driver).await;
        }
        ended
    }

    pub(crate) fn relax_keepalive(&self) {
        self.shared.lock().mux.relax_keepalive();
    }

    pub(crate) fn open_channels(&self) {
        self.shared.lock().mux.open_channels();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// Sends the messages of one channel, from any thread.
///
/// Sending never blocks. An owner with much to say waits for [`Self::poll_drained`] between messages; one that
/// outruns its peer by more than a megabyte ends the connection.
pub struct ChannelSender<M> {
    shared: Arc<Shared>,
    channel: Channel,
    message: PhantomData<fn(M)>,
}

/// Why a message was not queued.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The connection is over.
    #[error(transparent)]
    Ended(#[from] Ended),
    /// The message is beyond its channel's limit. The connection goes on.
    #[error("a message is larger than its channel's limit of {0} bytes")]
    TooLarge(usize),
}

impl<M: Message> ChannelSender<M> {
    /// Queues `message`.
    pub fn send(&self, message: &M) -> Result<(), SendError> {
        self.queue(&encode(message))
    }

    /// Sends a message of the sound or microphone channel that is better lost than late.
    pub fn send_unreliable(&self, message: &M) {
        let body = encode(message);
        self.shared.change(|mux, _| mux.send_unreliable(self.channel, &body));
    }
}

impl ChannelSender<Picture> {
    /// Queues an update, which leaves as fast as the path allows.
    pub fn send_update(&self, update: &[u8]) -> Result<(), SendError> {
        self.queue(update)
    }

    /// What the pictures sent so far have shown about the path.
    pub fn link(&self) -> LinkEstimate {
        self.shared.lock().mux.rate.estimate()
    }
}

impl<M> ChannelSender<M> {
    /// Ready when all that was queued has been handed to the transport, or the connection has ended.
    pub fn poll_drained(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut state = self.shared.lock();
        if state.is_drained(self.channel) {
            return Poll::Ready(());
        }
        state.writers[self.channel as usize] = Some(cx.waker().clone());
        Poll::Pending
    }

    /// Keeps the connection below `rate`, by holding back pictures and pipes.
    pub fn set_cap(&self, rate: BitRate) {
        self.shared.lock().mux.rate.set_cap(rate.bytes_per_second());
    }

    /// Asks the peer for a sign of life, and returns how long it has been silent.
    pub fn probe(&self) -> Duration {
        self.shared.change(Mux::probe)
    }

    /// Ends the whole connection: this channel's owner cannot go on.
    pub fn close(&self, reason: Reason) {
        self.shared.change(|mux, now| {
            mux.close(now, reason);
        });
    }

    pub(crate) fn role(&self) -> Role {
        self.shared.lock().mux.role
    }

    pub(crate) fn queue(&self, body: &[u8]) -> Result<(), SendError> {
        if body.len() > self.channel.limit() {
            return Err(SendError::TooLarge(self.channel.limit()));
        }
        Ok(self.shared.change(|mux, now| mux.send(now, self.channel, body))?)
    }
}

impl<M> Clone for ChannelSender<M> {
    fn clone(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            ..*self
        }
    }
}

/// A transport's hold on a connection. However the transport's task ends, dropping this ends the connection.
pub(crate) struct Driver(Arc<Shared>);

impl Driver {
    /// Works on the connection's state, then wakes whoever waited for the result.
    pub fn with<T>(&self, work: impl FnOnce(&mut Mux, Instant) -> T) -> T {
        self.0.with(work)
    }

    /// Ready when the connection's users have changed something.
    pub async fn changed(&self) {
        self.0.work.notified().await;
    }

    pub fn lose(&self, why: impl ToString) {
        self.with(|mux, now| mux.handle_ended(now, Ended::Lost(why.to_string())));
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.lose("its transport stopped");
    }
}

struct Shared {
    state: Mutex<State>,
    work: Notify,
}

struct State {
    mux: Mux,
    reader: Option<Waker>,
    writers: [Option<Waker>; Channel::ALL.len()],
}

impl State {
    fn is_drained(&self, channel: Channel) -> bool {
        self.mux.is_drained(channel) || self.mux.ended().is_some()
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        // After a panic the state is still good enough to end the connection with.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with<T>(&self, work: impl FnOnce(&mut Mux, Instant) -> T) -> T {
        let mut state = self.lock();
        let result = work(&mut state.mux, Instant::now());
        let has_news = state.mux.has_message() || state.mux.ended().is_some();
        let reader = state.reader.take_if(|_| has_news);
        let writers = Channel::ALL.map(|channel| {
            let is_drained = state.is_drained(channel);
            state.writers[channel as usize].take_if(|_| is_drained)
        });
        drop(state);
        writers.into_iter().chain([reader]).flatten().for_each(Waker::wake);
        result
    }

    /// Like [`Self::with`], for a user: the driver has to look at what was done.
    fn change<T>(&self, work: impl FnOnce(&mut Mux, Instant) -> T) -> T {
        let result = self.with(work);
        self.work.notify_one();
        result
    }
}
