//! The viewer's owner of the screen channels: receives and decodes, off the main thread.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use farhand_actions::terminal::Failure;
use farhand_codec::{Decoder, Rect};
use farhand_desktop::Interruptions;
use farhand_protocol::message::{Channel, CursorShape, ScreenEvent, ScreenRequest, Watch};
use farhand_protocol::{Connection, Ended, Outlet, Reason};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use winit::event_loop::EventLoopProxy;

use super::stats::Meter;

/// What the main thread is woken for.
pub enum Event {
    /// The remote screen has [`News`].
    News,
    Ended,
}

/// The host's screen, shared between the threads.
#[derive(Clone)]
pub struct Remote {
    state: Arc<Mutex<RemoteState>>,
    requests: Outlet<ScreenRequest>,
}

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
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// If the session has ended, the network thread knows.
    pub fn request(&self, request: ScreenRequest) {
        let _ = self.requests.send(&request);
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
    network: JoinHandle<Ended>,
}

impl Feed {
    pub fn start(
        runtime: Runtime,
        mut connection: Connection,
        watch: Watch,
        proxy: EventLoopProxy<Event>,
    ) -> Result<Self, Failure> {
        let state = RemoteState { decoder: Decoder::new()?, news: News::default(), meter: Meter::default() };
        let remote = Remote { state: Arc::new(Mutex::new(state)), requests: connection.outlet() };
        let announcer = Announcer { remote: remote.clone(), proxy };
        let mut interruptions = runtime.block_on(async { Interruptions::catch() })?;
        remote.request(ScreenRequest::Watch(watch));
        let ((work, queue), decoding) = (mpsc::channel(8), announcer.clone());
        thread::Builder::new().name("decoder".into()).spawn(move || decode_all(queue, &decoding))?;
        let network = thread::Builder::new().name("network".into()).spawn(move || {
            runtime.block_on(async {
                let reason = tokio::select! {
                    result = receive_all(&mut connection, work) => result.err().unwrap_or(Reason::Goodbye),
                    () = interruptions.next() => Reason::Goodbye,
                };
                announcer.wake(Event::Ended);
                connection.close(reason).await
            })
        })?;
        Ok(Self { remote, network })
    }

    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// Says goodbye, if the session is still on, and tells how it ended.
    pub fn stop(self) -> Ended {
        self.remote.requests.close(Reason::Goodbye);
        self.network.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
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

fn decode_all(mut queue: mpsc::Receiver<Work>, announcer: &Announcer) {
    while let Some(work) = queue.blocking_recv() {
        match work {
            Work::Update(update) => {
                let decoded = announcer.change(|RemoteState { decoder, news, meter }| {
                    (meter.pictures, meter.bytes) = (meter.pictures + 1, meter.bytes + update.len() as u64);
                    decoder.apply(&update, &mut news.damage).map(|()| meter.pictures)
                });
                match decoded {
                    Ok(count) => announcer.remote.request(ScreenRequest::Decoded(count)),
                    Err(error) => return announcer.remote.requests.close(Reason::malformed(error)),
                }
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
}
