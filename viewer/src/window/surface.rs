//! The window itself, and the presenting of its damaged parts.

use std::error::Error;
use std::num::NonZeroU32;
use std::rc::Rc;

use farhand_codec::{Frame, Rect};
use farhand_protocol::message::CursorShape;
use fast_image_resize::Resizer;
use winit::dpi::{PhysicalPosition, PhysicalSize};
use winit::event_loop::ActiveEventLoop;
use winit::window::{Cursor, CustomCursor, Fullscreen, Window};

use super::canvas::{Canvas, Sprite};
use super::viewport::Viewport;

pub struct Surface {
    pub window: Rc<Window>,
    pixels: softbuffer::Surface<Rc<Window>, Rc<Window>>,
    pub bounds: Rect,
    resizer: Resizer,
    /// What was last painted: all of it is stale when the viewport changes, and these areas when sprites do.
    viewport: Option<Viewport>,
    under_sprites: Vec<Rect>,
    stale: Vec<Rect>,
    last_changes: Vec<Rect>,
    host_pointer: Option<CustomCursor>,
    /// The shape that the pointer has been given.
    pointer: Cursor,
    uses_input_method: bool,
}

impl Surface {
    /// Opens a window as large as `screen`, or as much of that as fits the monitor.
    pub fn open(
        event_loop: &ActiveEventLoop,
        title: &str,
        screen: Rect,
        fullscreen: bool,
    ) -> Result<Self, Box<dyn Error>> {
        let wanted = PhysicalSize::new(screen.width as f64, screen.height as f64);
        let monitor = event_loop
            .primary_monitor()
            .or_else(|| event_loop.available_monitors().next());
        let room = monitor
            .as_ref()
            .map(|monitor| monitor.size().cast::<f64>())
            .filter(|size| size.width > 1.0)
            .unwrap_or(wanted);
        let fit = (room.width / wanted.width).min(room.height / wanted.height);
        let shrink = if fit < 1.0 { 0.9 * fit } else { 1.0 };
        let mut attributes = Window::default_attributes()
            .with_title(title)
            .with_window_icon(farhand_ui::window_icon());
        attributes = if fullscreen {
            // The size and place are for a display with no window manager to ask.
            let corner = monitor.map_or(PhysicalPosition::default(), |monitor| monitor.position());
            attributes
                .with_inner_size(room)
                .with_position(corner)
                .with_fullscreen(Some(Fullscreen::Borderless(None)))
        } else {
            attributes.with_inner_size(PhysicalSize::new(
                (wanted.width * shrink).max(1.0),
                (wanted.height * shrink).max(1.0),
            ))
        };

        let window = Rc::new(event_loop.create_window(attributes)?);
        let pixels = softbuffer::Surface::new(&softbuffer::Context::new(window.clone())?, window.clone())?;
        if let Err(error) = farhand_desktop::claim_focus(&window) {
            log::debug!("{error}");
        }

        let (under_sprites, stale, last_changes) = Default::default();
        let mut surface = Self {
            window,
            pixels,
            bounds: Rect::default(),
            resizer: Resizer::new(),
            viewport: None,
            under_sprites,
            stale,
            last_changes,
            host_pointer: None,
            pointer: Cursor::default(),
            uses_input_method: false,
        };

        surface.resize(surface.window.inner_size())?;
        Ok(surface)
    }

    pub fn resize(&mut self, size: PhysicalSize<u32>) -> Result<(), Box<dyn Error>> {
        let [width, height] = [size.width, size.height].map(|side| NonZeroU32::new(side).unwrap_or(NonZeroU32::MIN));
        self.bounds = Rect::new(0, 0, width.get() as usize, height.get() as usize);
        self.invalidate();
        Ok(self.pixels.resize(width, height)?)
    }

    pub fn invalidate(&mut self) {
        self.viewport = None;
    }

    /// Whether [`Self::present`] has work even with no news from the host.
    pub fn is_stale(&self, viewport: Viewport) -> bool {
        self.viewport != Some(viewport)
    }

    pub fn toggle_fullscreen(&self) {
        self.window.set_fullscreen(
            self.window
                .fullscreen()
                .is_none()
                .then_some(Fullscreen::Borderless(None)),
        );
    }

    pub fn set_host_pointer(&mut self, event_loop: &ActiveEventLoop, shape: &CursorShape) {
        let source = CustomCursor::from_rgba(shape.rgba.clone(), shape.size.0, shape.size.1, shape.hot.0, shape.hot.1);
        self.host_pointer = source.ok().map(|source| event_loop.create_custom_cursor(source));
    }

    /// Gives the pointer the host's shape, or the usual arrow.
    pub fn use_host_pointer(&mut self, is_used: bool) {
        let pointer = self
            .host_pointer
            .clone()
            .filter(|_| is_used)
            .map(Cursor::from)
            .unwrap_or_default();

        if std::mem::replace(&mut self.pointer, pointer) != self.pointer {
            self.window.set_cursor(self.pointer.clone());
        }
    }

    pub fn use_input_method(&mut self, is_used: bool) {
        if std::mem::replace(&mut self.uses_input_method, is_used) != is_used {
            self.window
                .set_ime_allowed(is_used && farhand_desktop::has_input_method());
        }
    }

    /// Shows the parts of `frame` in `damage`, with `sprites` on top.
    pub fn present<'s>(
        &mut self,
        frame: Frame<'_>,
        viewport: Viewport,
        damage: &[Rect],
        sprites: impl Iterator<Item = &'s Sprite<'s>> + Clone,
    ) -> Result<(), Box<dyn Error>> {
        self.stale.clear();
        self.stale.append(&mut self.under_sprites);
        self.under_sprites
            .extend(sprites.clone().map(|sprite| sprite.area(self.bounds)));
        self.stale.extend(
            self.under_sprites
                .iter()
                .copied()
                .chain(damage.iter().map(|&area| viewport.affected(area))),
        );

        if self.viewport.replace(viewport) != Some(viewport) {
            self.stale.splice(.., [self.bounds]);
        }

        // A compositor that is shown no change may keep both buffers, and the next call would wait for ever.
        if self.stale.iter().all(|area| area.is_empty()) {
            return Ok(());
        }

        let mut buffer = self.pixels.buffer_mut()?;
        let new = self.stale.len();
        match buffer.age() {
            1 => {}
            // Wayland has two buffers in turn, and this one has missed the last changes.
            2 => self.stale.extend(&self.last_changes),
            _ => self.stale.push(self.bounds),
        }

        self.last_changes.splice(.., self.stale[..new].iter().copied());
        if self.stale.contains(&self.bounds) {
            self.stale.splice(.., [self.bounds]);
        }

        let mut canvas = Canvas {
            pixels: &mut buffer,
            bounds: self.bounds,
        };
        self.stale
            .iter()
            .for_each(|&area| canvas.paint(frame, viewport, area, &mut self.resizer));

        sprites.for_each(|sprite| canvas.blend(sprite));

        let to_present = |area: &Rect| {
            let width = NonZeroU32::new(area.width as u32)?;
            let height = NonZeroU32::new(area.height as u32)?;
            Some(softbuffer::Rect {
                x: area.x as u32,
                y: area.y as u32,
                width,
                height,
            })
        };

        Ok(buffer.present_with_damage(&self.stale.iter().filter_map(to_present).collect::<Vec<_>>())?)
    }
}
