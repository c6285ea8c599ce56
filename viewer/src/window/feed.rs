//! The viewer's owner of the screen channels: receives and decodes off the main thread, and resumes a broken session.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use farhand_actions::terminal::Failure;
use farhand_codec::{Decoder, Rect};
use farhand_desktop::Interruptions;
use farhand_protocol::message::{Channel, CursorShape, Input, ScreenEvent, ScreenRequest, Watch};
use farhand_protocol::transport::{Route, Transport};
use farhand_protocol::{Connection, Ended, Outlet, Reason, Session};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use winit::event_loop::EventLoopProxy;

use super::stats::Meter;
use crate::client::{WayBack, check_usable};

/// What the main thread is woken for.
pub enum Event {
    /// A session has begun; or with `None`, it has broken and is being resumed.
    Link(Option<Link>),
    /// The remote screen has [`News`].
    News,
    Ended,
}

/// The main thread's hold on one session.
pub struct Link {
    pub path: (Transport, Route),
    pub requests: Outlet<ScreenRequest>,
    /// `None` if the host does not allow it.
    pub input: Option<Outlet<Input>>,
}

/// The host's screen, shared between the threads.
#[derive(Clone)]
pub struct Remote(Arc<Mutex<RemoteState>>);

pub struct RemoteState {
    pub decoder: Decoder,
    pub news: News,
    pub meter: Meter,
}

/// What has changed since the window last looked. It gathers in place, so no host can flood the window with events.
#[derive(Default)]
pub struct News {
    pub is_announced: bool,
    pub damage: Vec<Rect>,
    pub cursor_shape: Option<CursorShape>,
    pub cursor_at: Option<(u16, u16)>,
}

impl Remote {
    pub fn lock(&self) -> MutexGuard<'_, RemoteState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone)]
struct Announcer {
    remote: Remote,
    proxy: EventLoopProxy<Event>,
}

impl Announcer {
    fn change<T>(&self, change: impl FnOnce(&mut RemoteState) -> T) -> T {
        let mut state = self.remote.lock();
        let result = change(&mut state);
        let is_first = !std::mem::replace(&mut state.news.is_announced, true);
        drop(state);
        if is_first {
            self.wake(Event::News);
        }
        result
    }

    fn wake(&self, event: Event) {
        // This fails only if the window has closed.
        let _ = self.proxy.send_event(event);
    }
}

pub struct Feed {
    remote: Remote,
    stop: oneshot::Sender<()>,
    network: JoinHandle<Ended>,
}

impl Feed {
    pub fn start(
        runtime: Runtime,
        session: (Session, WayBack),
        watch: Watch,
        proxy: EventLoopProxy<Event>,
    ) -> Result<Self, Failure> {
        let state = RemoteState { decoder: Decoder::new()?, news: News::default(), meter: Meter::default() };
        let (remote, (stop, stopped)) = (Remote(Arc::new(Mutex::new(state))), oneshot::channel());
        let announcer = Announcer { remote: remote.clone(), proxy };
        let mut interruptions = runtime.block_on(async { Interruptions::catch() })?;
        let leaving = async move {
            tokio::select! {
                _ = stopped => {}
                () = interruptions.next() => {}
            }
        };
        let network = thread::Builder::new().name("network".into()).spawn(move || {
            let ended = runtime.block_on(follow(session, watch, &announcer, leaving));
            announcer.wake(Event::Ended);
            ended
        })?;
        Ok(Self { remote, stop, network })
    }

    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// Says goodbye, if the session is still on, and tells how it ended.
    pub fn stop(self) -> Ended {
        drop(self.stop);
        self.network.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// Watches one session after another, until one ends on purpose or cannot be resumed.
async fn follow(
    (mut session, mut way_back): (Session, WayBack),
    watch: Watch,
    announcer: &Announcer,
    leaving: impl Future<Output = ()>,
) -> Ended {
    tokio::pin!(leaving);
    loop {
        let input = check_usable(&session, Channel::Input).is_ok().then(|| session.connection.outlet());
        let (connection, (work, queue)) = (&mut session.connection, mpsc::channel(8));
        let (requests, decoding) = (connection.outlet(), announcer.clone());
        announcer.wake(Event::Link(Some(Link {
            path: (connection.transport(), connection.route()),
            requests: requests.clone(),
            input,
        })));
        // If this fails, receiving finds out why.
        let _ = requests.send(&ScreenRequest::Watch(watch));
        let decoder = tokio::task::spawn_blocking(move || {
            decode_all(queue, &decoding, &requests).map_err(|reason| requests.close(reason))
        });
        let (reason, is_leaving) = tokio::select! {
            result = receive_all(connection, work) => (result.err().unwrap_or(Reason::Goodbye), false),
            () = &mut leaving => (Reason::Goodbye, true),
        };
        let (ended, _) = tokio::join!(connection.close(reason), decoder);
        if is_leaving || !ended.is_breakdown() {
            return ended;
        }
        log::info!("reconnecting: {ended}");
        announcer.wake(Event::Link(None));
        session = tokio::select! {
            resumed = way_back.resume(ended) => match resumed {
                Ok(session) => session,
                Err(ended) => return ended,
            },
            () = &mut leaving => return Ended::Here(Reason::Goodbye),
        };
    }
}

enum Work {
    Update(Vec<u8>),
    Event(ScreenEvent),
}

/// Never takes the screen's lock: input leaves through this thread, and must not wait for a picture.
async fn receive_all(connection: &mut Connection, work: mpsc::Sender<Work>) -> Result<(), Reason> {
    while let Ok(message) = connection.recv().await {
        let item = if message.channel == Channel::Picture {
            Work::Update(message.body)
        } else {
            Work::Event(message.decode()?)
        };
        work.send(item).await.map_err(|_| Reason::failed("the decoder stopped"))?;
    }
    Ok(())
}

/// The last session's picture stays until this one's first.
fn decode_all(
    mut queue: mpsc::Receiver<Work>,
    announcer: &Announcer,
    requests: &Outlet<ScreenRequest>,
) -> Result<(), Reason> {
    let (mut fresh, mut count) = (Some(Decoder::new().map_err(Reason::failed)?), 0);
    while let Some(work) = queue.blocking_recv() {
        match work {
            Work::Update(update) => {
                let decoded = announcer.change(|RemoteState { decoder, news, meter }| {
                    fresh.take().into_iter().for_each(|fresh| *decoder = fresh);
                    (meter.pictures, meter.bytes) = (meter.pictures + 1, meter.bytes + update.len() as u64);
                    decoder.apply(&update, &mut news.damage)
                });
                decoded.map_err(Reason::malformed)?;
                count += 1;
                // If the session has ended, the network thread knows.
                let _ = requests.send(&ScreenRequest::Decoded(count));
            }
            Work::Event(ScreenEvent::Path { round_trip_us, lost_per_million }) => {
                announcer.remote.lock().meter.path = Some((round_trip_us, lost_per_million));
            }
            Work::Event(ScreenEvent::CursorShape(shape)) => {
                announcer.change(|state| state.news.cursor_shape = Some(shape))
            }
            Work::Event(ScreenEvent::CursorAt(x, y)) => announcer.change(|state| state.news.cursor_at = Some((x, y))),
            Work::Event(_) => {}
        }
    }
    Ok(())
}
