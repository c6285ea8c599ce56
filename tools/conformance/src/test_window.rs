//! The test window: an ordinary window that fills a monitor, and prints a line for each input event.
//!
//! Each Return moves its pattern on to the next seed. F9 shows and hides its cursor.

use std::num::NonZeroU32;
use std::rc::Rc;

use winit::application::ApplicationHandler;
use winit::event::{KeyEvent, MouseScrollDelta, WindowEvent};
use winit::event_loop::{ActiveEventLoop, EventLoop};
use winit::keyboard::{Key, ModifiersState};
use winit::window::{CustomCursor, Fullscreen, Window, WindowId};

use crate::pattern::{PATCH, pattern};

pub const TITLE: &str = "Farhand test window ✓";
/// The cursor is a square of this colour and side.
pub const CURSOR_COLOUR: [u8; 4] = [250, 20, 120, 255];
pub const CURSOR_SIDE: u16 = 32;
/// Both coordinates are even, so that the hotspot is a whole point at twice the scale too.
pub const CURSOR_HOTSPOT: (u16, u16) = (6, 10);

#[derive(Default)]
struct TestWindow {
    surface: Option<softbuffer::Surface<Rc<Window>, Rc<Window>>>,
    seed: u32,
    shows_cursor: bool,
    modifiers: ModifiersState,
}

pub fn run() {
    EventLoop::new().unwrap().run_app(&mut TestWindow::default()).unwrap();
}

impl TestWindow {
    fn paint(&mut self, is_whole: bool) {
        let Some(surface) = &mut self.surface else { return };
        let size = surface.window().inner_size();
        let side = |length: usize| NonZeroU32::new(length as u32).unwrap_or(NonZeroU32::MIN);
        let width = size.width.max(1) as usize;
        let height = size.height.max(1) as usize;
        surface.resize(side(width), side(height)).unwrap();

        let mut buffer = surface.buffer_mut().unwrap();
        for (index, pixel) in buffer.iter_mut().enumerate() {
            *pixel = pattern(self.seed, index % width, index / width);
        }

        let [x, y, width, height] = if is_whole { [0, 0, width, height] } else { PATCH };
        let area = softbuffer::Rect {
            x: x as u32,
            y: y as u32,
            width: side(width),
            height: side(height),
        };

        buffer.present_with_damage(&[area]).unwrap();
    }

    fn handle_key(&mut self, event: &KeyEvent) {
        let name = match (&event.logical_key, &event.text) {
            (_, Some(text)) if !text.contains(|c: char| c.is_control() || c == ' ') => text.to_string(),
            (Key::Named(name), _) => format!("{name:?}"),
            (other, _) => other.to_text().unwrap_or("?").to_owned(),
        };
        // Wine marks some characters that have no key as repeats.
        if event.repeat && name.is_ascii() {
            return;
        }

        let shortcut = if self.modifiers.control_key() { "ctrl+" } else { "" };
        let direction = if event.state.is_pressed() { "down" } else { "up" };
        println!("{direction} {shortcut}{name}");

        if event.state.is_pressed() && name == "Enter" {
            self.seed += 1;
            self.paint(false);
        } else if event.state.is_pressed() && name == "F9" {
            self.shows_cursor = !self.shows_cursor;
            if let Some(surface) = &self.surface {
                surface.window().set_cursor_visible(self.shows_cursor);
            }
        }
    }
}

impl ApplicationHandler for TestWindow {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        let (x, y) = CURSOR_HOTSPOT;
        let rgba = CURSOR_COLOUR.repeat(usize::from(CURSOR_SIDE * CURSOR_SIDE));
        let cursor = CustomCursor::from_rgba(rgba, CURSOR_SIDE, CURSOR_SIDE, x, y).unwrap();

        let attributes = Window::default_attributes()
            .with_title(TITLE)
            .with_fullscreen(Some(Fullscreen::Borderless(None)));
        let window = Rc::new(event_loop.create_window(attributes).unwrap());
        window.set_cursor(event_loop.create_custom_cursor(cursor));
        window.set_cursor_visible(false);

        let context = softbuffer::Context::new(window.clone()).unwrap();
        self.surface = Some(softbuffer::Surface::new(&context, window).unwrap());
    }

    fn window_event(&mut self, event_loop: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        match event {
            WindowEvent::RedrawRequested | WindowEvent::Resized(_) => self.paint(true),
            WindowEvent::CloseRequested => event_loop.exit(),
            WindowEvent::ModifiersChanged(modifiers) => self.modifiers = modifiers.state(),
            WindowEvent::KeyboardInput {
                event,
                is_synthetic: false,
                ..
            } => self.handle_key(&event),
            WindowEvent::CursorMoved { position, .. } => println!("at {} {}", position.x as i32, position.y as i32),
            WindowEvent::MouseInput { state, button, .. } => println!("button {button:?} {state:?}"),
            WindowEvent::MouseWheel { delta, .. } => print_wheel(delta),
            _ => {}
        }
    }
}

fn print_wheel(delta: MouseScrollDelta) {
    let (left, up) = match delta {
        MouseScrollDelta::LineDelta(left, up) => (f64::from(left), f64::from(up)),
        MouseScrollDelta::PixelDelta(pixels) => (pixels.x, pixels.y),
    };

    for (distance, direction) in [(up, "up"), (-up, "down"), (left, "left"), (-left, "right")] {
        if distance > 0.0 {
            println!("wheel {direction}");
        }
    }
}
