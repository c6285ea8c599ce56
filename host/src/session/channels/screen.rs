//! The screen channel: captures, encodes and sends the screen to one viewer.
//!
//! Each viewer has its own capture, encoder and pacer, on its own thread. While its link or its decoder is behind,
//! damage accumulates and nothing is captured or encoded. So a stalled viewer costs the others nothing.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use farhand_codec::{Budget, Encoder, Rect};
use farhand_desktop::{Desktop, Screen};
use farhand_protocol::message::{Capability, Picture, ScreenEvent, ScreenRequest};
use farhand_protocol::{BitRate, ChannelSender, Connection, Reason};
use tokio::sync::mpsc::Receiver;

use super::pacer::Pacer;
use super::{ChannelError, Worker};
use crate::session::context::SessionContext;
use crate::state::session_stats::UpdateCounter;

const MAX_MONITOR_NAME: usize = 1024;

pub struct ScreenOwner {
    pub counter: Arc<UpdateCounter>,
    desktop: Arc<dyn Desktop>,
    events: ChannelSender<ScreenEvent>,
    pictures: ChannelSender<Picture>,
    max_rate: Option<BitRate>,
    allows_h264: bool,
    /// Whether the viewer has asked to watch, or for a snapshot. It may do so once.
    has_started: bool,
    worker: Option<Worker<ScreenRequest>>,
}

impl ScreenOwner {
    pub fn new(context: &SessionContext, connection: &Connection, capabilities: &[Capability]) -> Self {
        Self {
            desktop: context.desktop.clone(),
            events: connection.sender(),
            pictures: connection.picture_sender(),
            max_rate: context.max_rate,
            allows_h264: capabilities.contains(&Capability::H264),
            counter: Arc::default(),
            has_started: false,
            worker: None,
        }
    }

    pub async fn handle(&mut self, request: ScreenRequest) -> Result<(), Reason> {
        match (&request, self.has_started) {
            (ScreenRequest::Measure, true) => return self.send_path(),
            (ScreenRequest::Watch(watch), false) => {
                if let Some(cap) = lower_of(watch.max_rate, self.max_rate) {
                    self.pictures.set_cap(cap);
                }
                self.has_started = true;
            }
            (ScreenRequest::Snapshot, false) => self.has_started = true,
            (ScreenRequest::Show(choice), _) if choice.as_ref().is_none_or(|name| name.len() <= MAX_MONITOR_NAME) => {}
            (ScreenRequest::Decoded(_), true) => {}
            _ => return Err(Reason::out_of_order(format_args!("{request:?} on the Screen channel"))),
        }

        if self.worker.is_none() {
            self.worker = Some(self.start_worker());
        }
        if let Some(worker) = &self.worker {
            worker.send(request).await;
        }
        Ok(())
    }

    /// Sends the link's round trip and loss.
    fn send_path(&self) -> Result<(), Reason> {
        let link = self.pictures.link();
        let path = ScreenEvent::Path {
            round_trip_us: link.round_trip.as_micros() as u32,
            lost_per_million: (link.loss * 1e6) as u32,
        };
        self.events.send(&path).map_err(Reason::failed)
    }

    fn start_worker(&self) -> Worker<ScreenRequest> {
        let desktop = self.desktop.clone();
        let events = self.events.clone();
        let pictures = self.pictures.clone();
        let allows_h264 = self.allows_h264;
        let counter = self.counter.clone();

        Worker::start(self.events.clone(), move |requests| {
            let screen = desktop.screen()?;
            let mut encoder = Encoder::new()?;
            encoder.allow_h264(allows_h264);

            let stream = ScreenStream {
                screen,
                encoder,
                pacer: Pacer::new(Instant::now()),
                damage: Vec::new(),
                damaged_at: None,
                events,
                pictures,
                counter,
                requests,
                sends_monitors: false,
            };
            stream.run()
        })
    }

    pub async fn stop(&mut self) {
        Worker::finish(self.worker.take()).await;
    }
}

/// The state of the worker's thread.
struct ScreenStream {
    screen: Box<dyn Screen>,
    encoder: Encoder,
    pacer: Pacer,
    damage: Vec<Rect>,
    /// Since when a change has waited to be captured.
    damaged_at: Option<Instant>,
    events: ChannelSender<ScreenEvent>,
    pictures: ChannelSender<Picture>,
    counter: Arc<UpdateCounter>,
    /// This queue closes when the session ends.
    requests: Receiver<ScreenRequest>,
    /// Whether the viewer has chosen a monitor, and so is sent each change to the list of monitors.
    sends_monitors: bool,
}

impl ScreenStream {
    fn run(mut self) -> Result<(), ChannelError> {
        while let Some(request) = self.requests.blocking_recv() {
            match request {
                ScreenRequest::Watch(_) => return self.watch(),
                ScreenRequest::Snapshot => return self.snapshot(),
                other => self.handle(other),
            }
            self.send_monitors()?;
        }
        Ok(())
    }

    fn handle(&mut self, request: ScreenRequest) {
        match request {
            ScreenRequest::Decoded(count) => {
                if let Err(reason) = self.pacer.handle_decoded(count) {
                    self.events.close(reason);
                }
            }
            ScreenRequest::Show(choice) => {
                self.screen.show(choice);
                self.sends_monitors = true;
            }
            _ => {}
        }
    }

    /// Sends the screen once, losslessly. Each update waits for the viewer to confirm the last.
    fn snapshot(mut self) -> Result<(), ChannelError> {
        let frame = self.screen.capture(&mut self.damage)?;
        while let Some(update) = self.encoder.encode(frame, &[], Budget::EXACT, Instant::now())? {
            self.counter.count(update);
            self.pictures.send_update(update)?;
            if self.requests.blocking_recv().is_none() {
                break;
            }
        }
        Ok(())
    }

    /// Sends the screen and then its changes, until the session ends.
    fn watch(mut self) -> Result<(), ChannelError> {
        let waker = self.screen.waker();
        let mut cx = Context::from_waker(&waker);
        loop {
            while let Poll::Ready(request) = self.requests.poll_recv(&mut cx) {
                let Some(request) = request else { return Ok(()) };
                self.handle(request);
            }

            if self.screen.is_damaged() {
                self.damaged_at.get_or_insert_with(Instant::now);
            }

            let due = if self.pictures.poll_drained(&mut cx).is_ready() {
                self.send_picture()?
            } else {
                None
            };
            if self.events.poll_drained(&mut cx).is_ready() {
                self.send_monitors()?;
                self.send_cursor()?;
            }

            self.screen
                .wait(due.map(|due| due.saturating_duration_since(Instant::now())))?;
        }
    }

    /// Sends an update if one is due. Returns when to look again, if time alone can make a difference.
    fn send_picture(&mut self) -> Result<Option<Instant>, ChannelError> {
        let now = Instant::now();
        let link = self.pictures.link();
        self.pacer.handle_link(now, link.bytes_per_second, link.round_trip);

        let change_due = self
            .pacer
            .next_change()
            .filter(|_| self.screen.is_damaged() || self.encoder.has_backlog());
        let refinement_due = self
            .pacer
            .next_refinement()
            .zip(self.encoder.next_refinement())
            .map(|(link_ready, encoder_ready)| link_ready.max(encoder_ready));
        let update = if change_due.is_some_and(|due| due <= now) {
            self.encoder.handle_wait(now - self.damaged_at.take().unwrap_or(now));
            let frame = self.screen.capture(&mut self.damage)?;
            let update = self
                .encoder
                .encode(frame, &self.damage, Budget::link(link.bytes_per_second), now)?;
            self.pacer.handle_change(update.map(<[u8]>::len));
            update
        } else if refinement_due.is_some_and(|due| due <= now) {
            let update = self.encoder.refine(self.pacer.refinement_size(), now)?;
            self.pacer.handle_refinement(update.map(<[u8]>::len));
            update
        } else {
            return Ok(lower_of(change_due, refinement_due));
        };

        if let Some(update) = update {
            self.counter.count(update);
            self.pictures.send_update(update)?;
        }
        Ok(Some(now))
    }

    fn send_monitors(&mut self) -> Result<(), ChannelError> {
        if self.sends_monitors
            && let Some(monitors) = self.screen.poll_monitors()?
        {
            self.events.send(&ScreenEvent::Monitors(monitors))?;
        }
        Ok(())
    }

    fn send_cursor(&mut self) -> Result<(), ChannelError> {
        if let Some(shape) = self.screen.poll_cursor_shape()? {
            self.events.send(&ScreenEvent::CursorShape(shape))?;
        }
        if let Some((x, y)) = self.screen.poll_cursor_position()? {
            self.events.send(&ScreenEvent::CursorAt(x, y))?;
        }
        Ok(())
    }
}

/// Returns the lower of the values that are given.
fn lower_of<T: Ord>(first: Option<T>, second: Option<T>) -> Option<T> {
    match (first, second) {
        (Some(first), Some(second)) => Some(first.min(second)),
        (first, second) => first.or(second),
    }
}
