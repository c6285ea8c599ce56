//! The main thread: turns the window's events into input and wishes, and the host's news into pixels.

mod events;
mod orders;

use std::error::Error;
use std::path::PathBuf;
use std::time::Instant;

use farhand_actions::terminal::{Exit, Failure};
use farhand_codec::Rect;
use farhand_protocol::Permission;
use farhand_protocol::message::ScreenRequest;
use farhand_ui::phrase;
use tokio::sync::{mpsc, watch};
use winit::application::ApplicationHandler;
use winit::event::{DeviceEvent, DeviceId, WindowEvent};
use winit::event_loop::{ActiveEventLoop, ControlFlow, DeviceEvents};
use winit::keyboard::ModifiersState;
use winit::raw_window_handle::{HasDisplayHandle, RawDisplayHandle};
use winit::window::WindowId;

use super::Options;
use super::board::{Board, Wish};
use super::controls::Controls;
use super::cursor::Cursor;
use super::feed::{Event, Link, Remote, RemoteState};
use super::keyboard::{Keyboard, Traits};
use super::overlay::{Facts, Overlay, Panel};
use super::pointer::PointerFilter;
use super::recorder::Recorder;
use super::reveal::{Reveal, is_at_edge};
use super::stats::Stats;
use super::surface::Surface;
use super::viewport::{Scale, Viewport};

/// The main thread's ties to the others.
pub struct Ties {
    pub remote: Remote,
    pub board: Board,
    pub wishes: mpsc::UnboundedSender<Wish>,
    pub is_focused: watch::Sender<bool>,
    pub downloads: PathBuf,
    pub recorder: Option<Recorder>,
}

pub struct App {
    /// Its ID, or what stands for that.
    host: String,
    ties: Ties,
    /// `None` while the session is being resumed.
    link: Option<Link>,
    stats: Option<Stats>,
    starts_fullscreen: bool,
    scale: Scale,
    is_x11: bool,
    is_physical: bool,
    /// Whether the mouse is held in the window, and sends its motion.
    is_captured: bool,
    /// `None` for a viewer who only watches.
    controls: Option<Controls>,
    /// Opened with the first picture, which gives it its size.
    surface: Option<Surface>,
    title: String,
    overlay: Option<Overlay>,
    panel: Panel,
    composition: String,
    dropped: Vec<PathBuf>,
    screen: Rect,
    cursor: Cursor,
    pointer_filter: PointerFilter,
    pointer: (f64, f64),
    /// Whether it is in the window, and how many of its buttons are down.
    is_pointer_in: bool,
    buttons_down: u8,
    modifiers: ModifiersState,
    needs_paint: bool,
    needs_overlay: bool,
    error: Option<Box<dyn Error>>,
}

impl App {
    pub fn new(host: String, options: &Options, ties: Ties) -> Self {
        Self {
            host,
            ties,
            link: None,
            stats: options.stats.then(Stats::default),
            starts_fullscreen: options.fullscreen,
            scale: options.scale,
            is_x11: false,
            is_physical: options.physical_keys,
            is_captured: false,
            controls: None,
            surface: None,
            title: String::new(),
            overlay: None,
            panel: Panel::default(),
            composition: String::new(),
            dropped: Vec::new(),
            screen: Rect::default(),
            cursor: Cursor::default(),
            pointer_filter: PointerFilter::default(),
            pointer: (0.0, 0.0),
            is_pointer_in: false,
            buttons_down: 0,
            modifiers: ModifiersState::empty(),
            needs_paint: false,
            needs_overlay: false,
            error: None,
        }
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.error.map_or(Ok(()), |cause| {
            Err(Exit::Failed.because(format_args!("the window failed ({cause}); check the display")))
        })
    }

    /// Input belongs to one session: what is done while there is none goes nowhere, then or later.
    fn handle_link(&mut self, link: Option<Link>) {
        (self.link, self.controls, self.cursor) = (link, None, Cursor::default());
        self.handle_board();
    }

    fn handle_board(&mut self) {
        let mut board = self.ties.board.lock();
        board.is_announced = false;

        let link = self.link.as_ref().filter(|_| board.allows(Permission::Input));
        let traits = Traits {
            is_x11: self.is_x11,
            host_has_command_key: board.has_command_key,
            host_follows_locks: board.has_lock_keys,
        };
        self.controls = link.map(|link| {
            self.controls
                .take()
                .unwrap_or_else(|| Controls::new(link.input.clone(), Keyboard::new(traits)))
        });

        self.cursor.origin = board.monitors.shown().map_or((0, 0), |monitor| monitor.origin);
        self.is_physical &= board.has_raw_input;

        let marks = [
            (board.is_host_silent, phrase("not answering")),
            (self.controls.is_none(), phrase("view only")),
            (board.is_speaking, phrase("microphone on")),
            (board.tape.is_some(), phrase("recording")),
        ];

        drop(board);

        let tr = self.ties.board.tr;
        let marks: String = marks
            .into_iter()
            .filter(|mark| mark.0)
            .flat_map(|mark| [", ", tr.say(mark.1)])
            .collect();
        let path = self.link.as_ref().map(
            |Link {
                 path: (transport, route),
                 ..
             }| format!("{transport}, {route}{marks}"),
        );

        let title = tr.fill(
            "Farhand: {host} ({path}) - menu: Ctrl+Alt+M",
            &[
                ("host", &self.host),
                ("path", &path.as_deref().unwrap_or(tr.say("reconnecting…"))),
            ],
        );

        if std::mem::replace(&mut self.title, title) != self.title {
            self.surface
                .iter()
                .for_each(|surface| surface.window.set_title(&self.title));
        }

        self.capture(self.is_captured);
        (self.needs_paint, self.needs_overlay) = (true, true);
    }

    fn viewport(&self) -> Option<Viewport> {
        self.surface
            .as_ref()
            .map(|surface| Viewport::new(self.screen, surface.bounds, self.scale, self.pointer))
    }

    fn paint(&mut self, event_loop: &ActiveEventLoop) -> Result<(), Box<dyn Error>> {
        let mut state = self.ties.remote.lock();
        let RemoteState {
            decoder,
            news,
            cursor: (shape, at),
            ..
        } = &mut *state;

        news.is_announced = false;
        if decoder.frame().bounds().is_empty() {
            return Ok(());
        }

        self.screen = decoder.frame().bounds();

        let surface = match &mut self.surface {
            Some(surface) => surface,
            None => {
                if !self.starts_fullscreen {
                    self.panel.reveal = Reveal::introduce(Instant::now());
                }

                self.surface.insert(Surface::open(
                    event_loop,
                    &self.title,
                    self.screen,
                    self.starts_fullscreen,
                )?)
            }
        };

        if std::mem::take(&mut news.has_cursor_shape) {
            shape
                .iter()
                .for_each(|shape| surface.set_host_pointer(event_loop, shape));
            self.cursor.shape = shape.clone();
        }

        at.filter(|_| std::mem::take(&mut news.has_cursor_moved))
            .into_iter()
            .for_each(|at| self.cursor.handle_report(at));

        let is_on_panel = self
            .overlay
            .as_ref()
            .is_some_and(|overlay| overlay.covers(self.pointer));
        surface.use_host_pointer(self.controls.is_some() && !is_on_panel);
        surface.use_input_method(!self.is_physical || self.panel.has_keyboard);

        let viewport = Viewport::new(self.screen, surface.bounds, self.scale, self.pointer);
        let sprites: Vec<_> = self
            .cursor
            .sprite(viewport)
            .into_iter()
            .chain(self.overlay.iter().flat_map(Overlay::sprites))
            .collect();

        surface.present(decoder.frame(), viewport, &news.damage, sprites.iter())?;
        news.damage.clear();
        Ok(())
    }

    fn renew_stats(&mut self) {
        let now = Instant::now();
        if let Some(stats) = self
            .stats
            .as_mut()
            .filter(|stats| stats.due().is_none_or(|due| due <= now))
        {
            stats.update(
                now,
                self.link.as_ref().map(|link| link.path),
                self.ties.remote.lock().meter,
            );

            // If the session has ended, the window is about to hear of it.
            let _ = self
                .link
                .as_ref()
                .map(|link| link.requests.send(&ScreenRequest::Measure));
            self.needs_overlay = true;
        }
    }

    fn is_on_overlay(&self) -> bool {
        !self.is_captured
            && self
                .overlay
                .as_ref()
                .is_some_and(|overlay| overlay.covers(self.pointer))
    }

    fn renew_toolbar(&mut self) {
        let Some(Surface { window, bounds, .. }) = &self.surface else {
            return;
        };

        let Panel {
            tab,
            has_keyboard,
            reveal,
            ..
        } = &self.panel;

        let is_free = self.is_pointer_in && !self.is_captured;
        let is_called = is_free
            && self.buttons_down == 0
            && is_at_edge(
                self.pointer,
                bounds.width,
                window.scale_factor(),
                window.fullscreen().is_some(),
            );

        let is_pointed_at = is_free && (reveal.is_shown() || tab.is_some()) && self.is_on_overlay();
        let is_used = is_pointed_at || tab.is_some_and(|tab| *has_keyboard || tab.is_menu());
        let before = *reveal;
        self.panel.reveal.handle(Instant::now(), is_called, is_used);
        self.needs_overlay |= self.panel.reveal != before && (before.is_shown() || self.panel.reveal.is_shown());
    }

    fn renew_overlay(&mut self, event_loop: &ActiveEventLoop) {
        let is_due = self
            .overlay
            .as_ref()
            .and_then(Overlay::due)
            .is_some_and(|due| due <= Instant::now());
        let Some(surface) = self.surface.as_ref().filter(|_| self.needs_overlay || is_due) else {
            return;
        };

        let board = self.ties.board.lock();
        (self.needs_overlay, self.needs_paint) = (false, true);

        let is_cut_off = board.permissions.is_none() || board.is_host_silent;
        let has_notice = !board.notices.is_empty() || is_cut_off || !self.composition.is_empty();
        if self.overlay.is_none()
            && !has_notice
            && self.panel.tab.is_none()
            && !self.panel.reveal.is_shown()
            && self.stats.is_none()
        {
            return;
        }

        let facts = Facts {
            tr: self.ties.board.tr,
            is_fullscreen: surface.window.fullscreen().is_some(),
            is_fitted: self.scale == Scale::Fit,
            is_physical: self.is_physical,
            latched: self.controls.as_ref().map_or(&[], Controls::latched),
            stats: self.stats.as_ref().map(Stats::lines),
            composition: &self.composition,
        };

        let overlay = self
            .overlay
            .get_or_insert_with(|| Overlay::new(&surface.window, facts.tr.language));
        let actions = overlay.draw(&surface.window, surface.bounds, &mut self.panel, &facts, board);
        actions.into_iter().for_each(|action| self.obey(event_loop, action));
    }

    fn check(&mut self, event_loop: &ActiveEventLoop, result: Result<(), Box<dyn Error>>) {
        if let Err(error) = result {
            self.error.get_or_insert(error);
            event_loop.exit();
        }
    }
}

impl ApplicationHandler<Event> for App {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        // A window without the focus can be scrolled too.
        event_loop.listen_device_events(DeviceEvents::Always);
        self.is_x11 = event_loop
            .display_handle()
            .is_ok_and(|it| matches!(it.as_raw(), RawDisplayHandle::Xlib(_)));
        self.pointer_filter = PointerFilter::new(self.is_x11);
    }

    fn device_event(&mut self, _: &ActiveEventLoop, _: DeviceId, event: DeviceEvent) {
        if let Some(motion) = self.pointer_filter.handle_raw(&event, self.is_captured)
            && let Some(controls) = &mut self.controls
        {
            controls.move_by(motion);
        }
    }

    fn user_event(&mut self, event_loop: &ActiveEventLoop, event: Event) {
        match event {
            Event::Link(link) => self.handle_link(link),
            Event::Board => self.handle_board(),
            Event::News => self.needs_paint = true,
            Event::Ended => event_loop.exit(),
        }
    }

    fn window_event(&mut self, event_loop: &ActiveEventLoop, id: WindowId, event: WindowEvent) {
        // The home screen's events may still be coming.
        if self.surface.as_ref().is_some_and(|surface| surface.window.id() == id) {
            self.handle_event(event_loop, event);
        }
    }

    fn exiting(&mut self, _: &ActiveEventLoop) {
        (self.overlay, self.surface) = (None, None);
    }

    /// Paints once for all the events that came together.
    fn about_to_wait(&mut self, event_loop: &ActiveEventLoop) {
        self.send_dropped(event_loop);
        self.renew_stats();
        self.renew_toolbar();
        self.renew_overlay(event_loop);

        let is_stale = self
            .surface
            .as_ref()
            .zip(self.viewport())
            .is_some_and(|(surface, viewport)| surface.is_stale(viewport));
        if (std::mem::take(&mut self.needs_paint) || is_stale) && !event_loop.exiting() {
            let result = self.paint(event_loop);
            self.check(event_loop, result);
        }

        let at_once = (self.needs_overlay && self.surface.is_some()).then(Instant::now);
        let due = [
            at_once,
            self.stats.as_ref().and_then(Stats::due),
            self.overlay.as_ref().and_then(Overlay::due),
            self.panel.reveal.poll_timeout(),
        ];

        event_loop.set_control_flow(
            due.into_iter()
                .flatten()
                .min()
                .map_or(ControlFlow::Wait, ControlFlow::WaitUntil),
        );
    }
}
