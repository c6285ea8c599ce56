//! The viewer's owner of the screen channels: receives and decodes off the main thread, and resumes a broken session.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use farhand_actions::terminal::Failure;
use farhand_codec::{Decoder, Rect};
use farhand_desktop::Interruptions;
use farhand_protocol::message::{Channel, CursorShape, Input, ScreenEvent, ScreenRequest, Watch};
use farhand_protocol::transport::{Route, Transport};
use farhand_protocol::{Connection, Ended, Outlet, Reason, Session};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio::time::Instant;
use winit::event_loop::EventLoopProxy;

use super::board::{Board, Wish};
use super::extras::{Extras, Setup};
use super::stats::Meter;
use crate::client::WayBack;

/// What the main thread is woken for.
#[derive(Default)]
pub enum Event {
    /// A session has begun; or with `None`, it has broken and is being resumed.
    Link(Option<Link>),
    /// The remote screen has [`News`].
    News,
    /// The board has changed.
    #[default]
    Board,
    Ended,
}

/// The main thread's hold on one session.
pub struct Link {
    pub path: (Transport, Route),
    pub requests: Outlet<ScreenRequest>,
    /// To be used only while the board allows it.
    pub input: Outlet<Input>,
}

/// The host's screen, shared between the threads.
#[derive(Clone)]
pub struct Remote(Arc<Mutex<RemoteState>>);

pub struct RemoteState {
    pub decoder: Decoder,
    /// Its shape, and its place on the whole screen.
    pub cursor: (Option<CursorShape>, Option<(u16, u16)>),
    pub news: News,
    pub meter: Meter,
}

/// What has changed since the window last looked. It gathers in place, so no host can flood the window with events.
#[derive(Default)]
pub struct News {
    pub is_announced: bool,
    pub damage: Vec<Rect>,
    pub has_cursor_shape: bool,
    pub has_cursor_moved: bool,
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
    /// It is closed once the network thread has finished.
    stop: mpsc::UnboundedSender<()>,
    network: JoinHandle<Ended>,
}

impl Feed {
    pub fn start(
        runtime: Runtime,
        session: (Session, WayBack),
        watch: Watch,
        extras: (Setup, mpsc::UnboundedReceiver<Wish>),
        proxy: EventLoopProxy<Event>,
    ) -> Result<Self, Failure> {
        let state = RemoteState {
            decoder: Decoder::new()?,
            cursor: (None, None),
            news: News::default(),
            meter: Meter::default(),
        };

        let remote = Remote(Arc::new(Mutex::new(state)));
        let (stop, mut stopped) = mpsc::unbounded_channel();
        let announcer = Announcer {
            remote: remote.clone(),
            proxy,
        };
        let mut interruptions = runtime.block_on(async { Interruptions::catch() })?;
        let network = thread::Builder::new().name("network".into()).spawn(move || {
            let leaving = async {
                tokio::select! {
                    _ = stopped.recv() => {}
                    () = interruptions.next() => {}
                }
            };

            let ended = runtime.block_on(follow(session, watch, extras, &announcer, leaving));

            // Nothing that is still at work, such as a read of the clipboard, is worth waiting for.
            runtime.shutdown_background();
            announcer.wake(Event::Ended);
            ended
        })?;

        Ok(Self { remote, stop, network })
    }

    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// What says goodbye from any thread, and waits until that has been sent.
    pub fn goodbye(&self) -> impl FnOnce() + Send + 'static {
        let stop = self.stop.clone();
        move || {
            if let (Ok(()), Ok(runtime)) = (stop.send(()), crate::runtime()) {
                runtime.block_on(stop.closed());
            }
        }
    }

    /// Says goodbye, if the session is still on, and tells how it ended.
    pub fn stop(self) -> Ended {
        // This fails only if the session has ended already.
        let _ = self.stop.send(());
        self.network
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// Watches one session after another, until one ends on purpose or cannot be resumed.
async fn follow(
    (mut session, mut way_back): (Session, WayBack),
    watch: Watch,
    (mut setup, mut wishes): (Setup, mpsc::UnboundedReceiver<Wish>),
    announcer: &Announcer,
    leaving: impl Future<Output = ()>,
) -> Ended {
    tokio::pin!(leaving);
    loop {
        let board = setup.board.clone();
        let input = session.connection.outlet();
        let extras = Extras::start(&mut setup, &session);
        let connection = &mut session.connection;
        let (work, queue) = mpsc::channel(8);
        let requests = connection.outlet();
        let decoding = announcer.clone();

        // If this fails, receiving finds out why.
        let _ = requests.send(&ScreenRequest::Watch(watch));
        announcer.wake(Event::Link(Some(Link {
            path: (connection.transport(), connection.route()),
            requests: requests.clone(),
            input,
        })));

        let decoder = tokio::task::spawn_blocking(move || {
            decode_all(queue, &decoding, &board, &requests).map_err(|reason| requests.close(reason))
        });
        let (reason, is_leaving) = tokio::select! {
            result = receive_all(connection, work, extras, &mut wishes) => (result.err().unwrap_or(Reason::Goodbye), false),
            () = &mut leaving => (Reason::Goodbye, true),
        };
        let (ended, _) = tokio::join!(connection.close(reason), decoder);
        if is_leaving || !way_back.may_resume(&ended) {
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
async fn receive_all(
    connection: &mut Connection,
    work: mpsc::Sender<Work>,
    mut extras: Extras<'_>,
    wishes: &mut mpsc::UnboundedReceiver<Wish>,
) -> Result<(), Reason> {
    let next_probe = tokio::time::sleep(Duration::ZERO);
    tokio::pin!(next_probe);
    loop {
        let message = tokio::select! {
            () = &mut next_probe => {
                next_probe.as_mut().reset(Instant::now() + extras.probe_host());
                continue;
            }
            Some(wish) = wishes.recv() => {
                extras.handle_wish(wish);
                continue;
            }
            message = connection.recv() => message,
        };

        let Ok(message) = message else { return Ok(()) };
        let item = match message.channel {
            Channel::Picture => Work::Update(message.body),
            Channel::Screen => {
                let event = message.decode()?;
                if matches!(event, ScreenEvent::Path { .. }) {
                    extras.handle_measured();
                }
                Work::Event(event)
            }
            _ => {
                extras.handle(message)?;
                continue;
            }
        };

        work.send(item)
            .await
            .map_err(|_| Reason::failed("the decoder stopped"))?;
    }
}

/// The last session's picture stays until this one's first.
fn decode_all(
    mut queue: mpsc::Receiver<Work>,
    announcer: &Announcer,
    board: &Board,
    requests: &Outlet<ScreenRequest>,
) -> Result<(), Reason> {
    let mut fresh = Some(Decoder::new().map_err(Reason::failed)?);
    let mut count = 0;
    while let Some(work) = queue.blocking_recv() {
        match work {
            Work::Update(update) => {
                let decoded = announcer.change(
                    |RemoteState {
                         decoder, news, meter, ..
                     }| {
                        fresh.take().into_iter().for_each(|fresh| *decoder = fresh);
                        (meter.pictures, meter.bytes) = (meter.pictures + 1, meter.bytes + update.len() as u64);
                        decoder.apply(&update, &mut news.damage)
                    },
                );

                decoded.map_err(Reason::malformed)?;
                count += 1;

                // If the session has ended, the network thread knows.
                let _ = requests.send(&ScreenRequest::Decoded(count));
            }
            Work::Event(ScreenEvent::Path {
                round_trip_us,
                lost_per_million,
            }) => {
                announcer.remote.lock().meter.path = Some((round_trip_us, lost_per_million));
            }
            Work::Event(ScreenEvent::CursorShape(shape)) => {
                announcer.change(|state| (state.cursor.0, state.news.has_cursor_shape) = (Some(shape), true))
            }
            Work::Event(ScreenEvent::CursorAt(x, y)) => {
                announcer.change(|state| (state.cursor.1, state.news.has_cursor_moved) = (Some((x, y)), true))
            }
            Work::Event(ScreenEvent::Monitors(monitors)) => board.change(|state| state.monitors = monitors),
            Work::Event(_) => {}
        }
    }
    Ok(())
}
