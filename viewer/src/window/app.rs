//! The main thread: turns the window's events into input, and the host's news into pixels.

use std::error::Error;
use std::time::Instant;

use farhand_actions::terminal::{Exit, Failure};
use farhand_codec::Rect;
use farhand_protocol::HostId;
use farhand_protocol::message::ScreenRequest;
use winit::application::ApplicationHandler;
use winit::event::{DeviceEvent, DeviceId, KeyEvent, WindowEvent};
use winit::event_loop::{ActiveEventLoop, ControlFlow, DeviceEvents};
use winit::keyboard::ModifiersState;
use winit::window::WindowId;

use super::Options;
use super::controls::Controls;
use super::cursor::Cursor;
use super::feed::{Event, Link, Remote, RemoteState};
use super::keyboard::shortcut_letter;
use super::label::Label;
use super::stats::Stats;
use super::surface::Surface;
use super::viewport::{Scale, Viewport};

pub struct App {
    host: HostId,
    /// `None` while the session is being resumed.
    link: Option<Link>,
    is_view_only: bool,
    stats: Option<Stats>,
    starts_fullscreen: bool,
    scale: Scale,
    remote: Remote,
    /// `None` for a viewer who only watches.
    controls: Option<Controls>,
    /// Opened with the first picture, which gives it its size.
    surface: Option<Surface>,
    screen: Rect,
    cursor: Cursor,
    pointer: (f64, f64),
    modifiers: ModifiersState,
    needs_paint: bool,
    error: Option<Box<dyn Error>>,
}

impl App {
    pub fn new(host: HostId, options: &Options, remote: Remote) -> Self {
        Self {
            host,
            link: None,
            is_view_only: options.view_only,
            stats: options.stats.then(Stats::default),
            starts_fullscreen: options.fullscreen,
            scale: options.scale,
            remote,
            controls: None,
            surface: None,
            screen: Rect::default(),
            cursor: Cursor::default(),
            pointer: (0.0, 0.0),
            modifiers: ModifiersState::empty(),
            needs_paint: false,
            error: None,
        }
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.error.map_or(Ok(()), |cause| {
            Err(Exit::Failed.because(format_args!("the window failed ({cause}); check the display")))
        })
    }

    /// Input belongs to one session: what is done while there is none goes nowhere, then or later.
    fn handle_link(&mut self, mut link: Option<Link>) {
        self.controls =
            link.as_mut().and_then(|link| link.input.take()).filter(|_| !self.is_view_only).map(Controls::new);
        (self.link, self.cursor, self.needs_paint) = (link, Cursor::default(), true);
        self.surface.iter().for_each(|surface| surface.window.set_title(&self.title()));
    }

    fn title(&self) -> String {
        let Some(Link { path: (transport, route), .. }) = self.link else {
            return format!("Farhand: {:#} (reconnecting…)", self.host);
        };
        format!(
            "Farhand: {:#} ({transport}, {route}{})",
            self.host,
            if self.controls.is_some() { "" } else { ", view only" }
        )
    }

    fn viewport(&self) -> Option<Viewport> {
        self.surface.as_ref().map(|surface| Viewport::new(self.screen, surface.bounds, self.scale, self.pointer))
    }

    fn paint(&mut self, event_loop: &ActiveEventLoop) -> Result<(), Box<dyn Error>> {
        let mut state = self.remote.lock();
        let RemoteState { decoder, news, .. } = &mut *state;
        news.is_announced = false;
        if decoder.frame().bounds().is_empty() {
            return Ok(());
        }
        self.screen = decoder.frame().bounds();
        let surface = match &mut self.surface {
            Some(surface) => surface,
            None => self.surface.insert(Surface::open(event_loop, &self.title(), self.screen, self.starts_fullscreen)?),
        };
        if let Some(shape) = news.cursor_shape.take() {
            if self.controls.is_some() {
                surface.set_pointer_shape(event_loop, &shape);
            }
            self.cursor.shape = Some(shape);
        }
        if let Some(at) = news.cursor_at.take() {
            self.cursor.handle_report(at);
        }
        let viewport = Viewport::new(self.screen, surface.bounds, self.scale, self.pointer);
        // In full screen there is no title to say it.
        let notice = self.link.is_none().then(|| Label::new(&["Reconnecting..."]));
        let middle = (surface.bounds.width as isize / 2 - 60, surface.bounds.height as isize / 2 - 16);
        let sprites = [
            self.cursor.sprite(viewport),
            self.stats.as_ref().and_then(Stats::sprite),
            notice.as_ref().map(|label| label.sprite(middle)),
        ];
        surface.present(decoder.frame(), viewport, &news.damage, sprites.iter().flatten())?;
        news.damage.clear();
        Ok(())
    }

    /// Returns whether the key was one of the viewer's own.
    fn handle_shortcut(&mut self, event_loop: &ActiveEventLoop, event: &KeyEvent) -> bool {
        if self.modifiers != ModifiersState::CONTROL | ModifiersState::ALT || !event.state.is_pressed() {
            return false;
        }
        match shortcut_letter(event, self.modifiers).unwrap_or_default() {
            'f' | 'z' | 's' if event.repeat => {}
            's' => {
                self.stats = self.stats.is_none().then(Stats::default);
                self.needs_paint = true;
            }
            'f' => self.surface.iter().for_each(Surface::toggle_fullscreen),
            'z' => self.scale = if self.scale == Scale::Fit { Scale::Actual } else { Scale::Fit },
            'q' => event_loop.exit(),
            _ => return false,
        }
        true
    }

    fn handle_input(&mut self, event: WindowEvent) {
        let (Some(viewport), Some(controls)) = (self.viewport(), &mut self.controls) else { return };
        let had_sprite = self.cursor.sprite(viewport).is_some();
        let mut point = |controls: &Controls| {
            controls.point(viewport.to_screen(self.pointer), &mut self.cursor);
            self.needs_paint |= had_sprite;
        };
        match event {
            WindowEvent::CursorMoved { .. } => point(controls),
            WindowEvent::MouseInput { state, button, .. } if !state.is_pressed() => controls.button(button, false),
            // Someone at the host may have moved the pointer since we did.
            WindowEvent::MouseInput { button, .. } if viewport.covers(self.pointer) => {
                point(controls);
                controls.button(button, true);
            }
            WindowEvent::MouseWheel { delta, .. } if viewport.covers(self.pointer) => {
                point(controls);
                controls.wheel(delta);
            }
            // Keys that were down when the window got the focus belong to whatever gave it, such as Alt-Tab.
            WindowEvent::KeyboardInput { event, is_synthetic: false, .. } => controls.key(&event, self.modifiers),
            WindowEvent::Focused(false) => controls.release_all(),
            _ => {}
        }
    }

    fn renew_stats(&mut self) {
        let now = Instant::now();
        if let Some(stats) = self.stats.as_mut().filter(|stats| stats.due().is_none_or(|due| due <= now)) {
            stats.update(now, self.link.as_ref().map(|link| link.path), self.remote.lock().meter);
            // If the session has ended, the window is about to hear of it.
            let _ = self.link.as_ref().map(|link| link.requests.send(&ScreenRequest::Measure));
            self.needs_paint = true;
        }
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
    }

    fn device_event(&mut self, _: &ActiveEventLoop, _: DeviceId, event: DeviceEvent) {
        if let Some(controls) = &mut self.controls {
            controls.handle_raw(&event);
        }
    }

    fn user_event(&mut self, event_loop: &ActiveEventLoop, event: Event) {
        match event {
            Event::Link(link) => self.handle_link(link),
            Event::News => self.needs_paint = true,
            Event::Ended => event_loop.exit(),
        }
    }

    fn window_event(&mut self, event_loop: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        let Some(surface) = &mut self.surface else { return };
        match &event {
            WindowEvent::CloseRequested | WindowEvent::Destroyed => event_loop.exit(),
            WindowEvent::RedrawRequested => surface.invalidate(),
            WindowEvent::Resized(size) => {
                let result = surface.resize(*size);
                self.check(event_loop, result);
            }
            WindowEvent::ModifiersChanged(modifiers) => self.modifiers = modifiers.state(),
            WindowEvent::CursorMoved { position, .. } => self.pointer = (position.x, position.y),
            WindowEvent::KeyboardInput { event, is_synthetic: false, .. }
                if self.handle_shortcut(event_loop, event) =>
            {
                return;
            }
            _ => {}
        }
        self.handle_input(event);
    }

    /// Paints once for all the events that came together.
    fn about_to_wait(&mut self, event_loop: &ActiveEventLoop) {
        self.renew_stats();
        event_loop.set_control_flow(
            self.stats.as_ref().and_then(Stats::due).map_or(ControlFlow::Wait, ControlFlow::WaitUntil),
        );
        let is_stale =
            self.surface.as_ref().zip(self.viewport()).is_some_and(|(surface, viewport)| surface.is_stale(viewport));
        if (std::mem::take(&mut self.needs_paint) || is_stale) && !event_loop.exiting() {
            let result = self.paint(event_loop);
            self.check(event_loop, result);
        }
    }
}
