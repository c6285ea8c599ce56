//! Shows the screen to one viewer.
//!
//! Each viewer has its own capture, encoder and pacer, on its own thread. While its link or its decoder is behind,
//! damage gathers and nothing is captured or encoded, so a stalled viewer costs the others nothing.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use farhand_codec::{Budget, Encoder, Rect};
use farhand_desktop::{Desktop, Screen};
use farhand_protocol::message::{Capability, Picture, ScreenEvent, ScreenRequest};
use farhand_protocol::{BitRate, Connection, Outlet, Reason};
use tokio::sync::mpsc::Receiver;

use super::pacer::Pacer;
use super::{Failure, Worker};
use crate::figures::Meter;
use crate::session::Machine;

const MAX_NAME: usize = 1024;

pub struct ScreenOwner {
    pub meter: Arc<Meter>,
    desktop: Arc<dyn Desktop>,
    events: Outlet<ScreenEvent>,
    pictures: Outlet<Picture>,
    max_rate: Option<BitRate>,
    allows_h264: bool,
    has_begun: bool,
    worker: Option<Worker<ScreenRequest>>,
}

impl ScreenOwner {
    pub fn new(machine: &Machine, connection: &Connection, capabilities: &[Capability]) -> Self {
        Self {
            desktop: machine.desktop.clone(),
            events: connection.outlet(),
            pictures: connection.picture_outlet(),
            max_rate: machine.max_rate,
            allows_h264: capabilities.contains(&Capability::H264),
            meter: Arc::default(),
            has_begun: false,
            worker: None,
        }
    }

    pub async fn handle(&mut self, request: ScreenRequest) -> Result<(), Reason> {
        match (&request, self.has_begun) {
            (ScreenRequest::Measure, true) => {
                let link = self.pictures.link();
                let round_trip_us = link.round_trip.as_micros() as u32;
                let lost_per_million = (link.loss * 1e6) as u32;
                return self
                    .events
                    .send(&ScreenEvent::Path {
                        round_trip_us,
                        lost_per_million,
                    })
                    .map_err(Reason::failed);
            }
            (ScreenRequest::Watch(watch), false) => {
                watch
                    .max_rate
                    .into_iter()
                    .chain(self.max_rate)
                    .min()
                    .into_iter()
                    .for_each(|it| self.pictures.set_cap(it));

                self.has_begun = true;
            }
            (ScreenRequest::Snapshot, false) => self.has_begun = true,
            (ScreenRequest::Show(choice), _) if choice.as_ref().is_none_or(|name| name.len() <= MAX_NAME) => {}
            (ScreenRequest::Decoded(_), true) => {}
            _ => return Err(Reason::out_of_order(format_args!("{request:?} on the Screen channel"))),
        }

        let worker = self.worker.get_or_insert_with(|| {
            let desktop = self.desktop.clone();
            let events = self.events.clone();
            let pictures = self.pictures.clone();
            let allows_h264 = self.allows_h264;
            let meter = self.meter.clone();
            Worker::start(self.events.clone(), move |requests| {
                let screen = desktop.screen()?;
                let mut encoder = Encoder::new()?;
                let pacer = Pacer::new(Instant::now());
                encoder.allow_h264(allows_h264);
                Stream {
                    screen,
                    encoder,
                    pacer,
                    damage: Vec::new(),
                    damaged_at: None,
                    events,
                    pictures,
                    meter,
                    requests,
                    tells_monitors: false,
                }
                .run()
            })
        });

        worker.send(request).await;
        Ok(())
    }

    pub async fn stop(&mut self) {
        Worker::finish(self.worker.take()).await;
    }
}

struct Stream {
    screen: Box<dyn Screen>,
    encoder: Encoder,
    pacer: Pacer,
    damage: Vec<Rect>,
    /// Since when a change has waited to be captured.
    damaged_at: Option<Instant>,
    events: Outlet<ScreenEvent>,
    pictures: Outlet<Picture>,
    meter: Arc<Meter>,
    /// It closes with the session.
    requests: Receiver<ScreenRequest>,
    tells_monitors: bool,
}

impl Stream {
    fn run(mut self) -> Result<(), Failure> {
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
            ScreenRequest::Decoded(count) => self
                .pacer
                .handle_decoded(count)
                .unwrap_or_else(|why| self.events.close(why)),
            ScreenRequest::Show(choice) => {
                self.screen.show(choice);
                self.tells_monitors = true;
            }
            _ => {}
        }
    }

    fn snapshot(mut self) -> Result<(), Failure> {
        let frame = self.screen.capture(&mut self.damage)?;
        while let Some(update) = self.encoder.encode(frame, &[], Budget::EXACT, Instant::now())? {
            self.meter.count(update);
            self.pictures.send_update(update)?;
            if self.requests.blocking_recv().is_none() {
                break;
            }
        }
        Ok(())
    }

    fn watch(mut self) -> Result<(), Failure> {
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
    fn send_picture(&mut self) -> Result<Option<Instant>, Failure> {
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
            .map(|(a, b)| a.max(b));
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
            return Ok(change_due.into_iter().chain(refinement_due).min());
        };

        update
            .inspect(|update| self.meter.count(update))
            .map(|update| self.pictures.send_update(update))
            .transpose()?;
        Ok(Some(now))
    }

    fn send_monitors(&mut self) -> Result<(), Failure> {
        if self.tells_monitors
            && let Some(monitors) = self.screen.poll_monitors()?
        {
            self.events.send(&ScreenEvent::Monitors(monitors))?;
        }
        Ok(())
    }

    fn send_cursor(&mut self) -> Result<(), Failure> {
        if let Some(shape) = self.screen.poll_cursor_shape()? {
            self.events.send(&ScreenEvent::CursorShape(shape))?;
        }
        if let Some((x, y)) = self.screen.poll_cursor_position()? {
            self.events.send(&ScreenEvent::CursorAt(x, y))?;
        }
        Ok(())
    }
}
