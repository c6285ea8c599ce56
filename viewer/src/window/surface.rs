//! The system's window and its pixel buffer. Only the damaged parts are repainted and presented.

use std::error::Error;
use std::num::NonZeroU32;
use std::rc::Rc;

use farhand_codec::{Frame, Rect};
use farhand_protocol::message::CursorShape;
use fast_image_resize::Resizer;
use winit::dpi::{PhysicalPosition, PhysicalSize};
use winit::event_loop::ActiveEventLoop;
use winit::window::{Cursor, CustomCursor, Fullscreen, Window, WindowAttributes};

use super::canvas::{Canvas, Sprite};
use super::viewport::Viewport;

pub struct Surface {
    pub window: Rc<Window>,
    pixels: softbuffer::Surface<Rc<Window>, Rc<Window>>,
    pub bounds: Rect,
    resizer: Resizer,
    /// The viewport that was last painted. If it changes, the whole window is stale.
    viewport: Option<Viewport>,
    /// The areas that sprites covered last time.
    under_sprites: Vec<Rect>,
    /// The areas to repaint. This is a field only so that its memory is reused.
    stale: Vec<Rect>,
    /// The areas that changed last time, which a second buffer has missed.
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
        let attributes = window_attributes(event_loop, screen, fullscreen).with_title(title);
        let window = Rc::new(event_loop.create_window(attributes)?);
        let pixels = softbuffer::Surface::new(&softbuffer::Context::new(window.clone())?, window.clone())?;
        if let Err(error) = farhand_desktop::claim_focus(&window) {
            log::debug!("{error}");
        }

        let mut surface = Self {
            window,
            pixels,
            bounds: Rect::default(),
            resizer: Resizer::new(),
            viewport: None,
            under_sprites: Vec::new(),
            stale: Vec::new(),
            last_changes: Vec::new(),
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

    /// Whether [`Self::present`] has work even if the host's screen has not changed.
    pub fn is_stale(&self, viewport: Viewport) -> bool {
        self.viewport != Some(viewport)
    }

    pub fn toggle_fullscreen(&self) {
        let fullscreen = match self.window.fullscreen() {
            Some(_) => None,
            None => Some(Fullscreen::Borderless(None)),
        };
        self.window.set_fullscreen(fullscreen);
    }

    pub fn set_host_pointer(&mut self, event_loop: &ActiveEventLoop, shape: &CursorShape) {
        let source = CustomCursor::from_rgba(shape.rgba.clone(), shape.size.0, shape.size.1, shape.hot.0, shape.hot.1);
        self.host_pointer = source.ok().map(|source| event_loop.create_custom_cursor(source));
    }

    /// Gives the pointer the host's shape, or the usual arrow.
    pub fn use_host_pointer(&mut self, is_used: bool) {
        let pointer = match &self.host_pointer {
            Some(shape) if is_used => Cursor::from(shape.clone()),
            _ => Cursor::default(),
        };

        if self.pointer != pointer {
            self.window.set_cursor(pointer.clone());
            self.pointer = pointer;
        }
    }

    pub fn use_input_method(&mut self, is_used: bool) {
        if self.uses_input_method != is_used {
            self.uses_input_method = is_used;
            self.window
                .set_ime_allowed(is_used && farhand_desktop::has_input_method());
        }
    }

    /// Shows the parts of `frame` in `damage`, with `sprites` on top.
    pub fn present(
        &mut self,
        frame: Frame<'_>,
        viewport: Viewport,
        damage: &[Rect],
        sprites: &[Sprite<'_>],
    ) -> Result<(), Box<dyn Error>> {
        self.collect_stale_areas(viewport, damage, sprites);

        // A compositor that is shown no change may keep both buffers, and the next call would wait for ever.
        if self.stale.iter().all(|area| area.is_empty()) {
            return Ok(());
        }

        let mut buffer = self.pixels.buffer_mut()?;
        let changed = self.stale.len();
        match buffer.age() {
            1 => {}
            // Wayland uses two buffers in turn, and this one has missed the last changes.
            2 => self.stale.extend(&self.last_changes),
            _ => self.stale.push(self.bounds),
        }
        self.last_changes.clear();
        self.last_changes.extend(&self.stale[..changed]);

        if self.stale.contains(&self.bounds) {
            self.stale.clear();
            self.stale.push(self.bounds);
        }

        let mut canvas = Canvas {
            pixels: &mut buffer,
            bounds: self.bounds,
        };
        for &area in &self.stale {
            canvas.paint(frame, viewport, area, &mut self.resizer);
        }
        for sprite in sprites {
            canvas.blend(sprite);
        }

        let presented: Vec<_> = self.stale.iter().filter_map(to_softbuffer_rect).collect();
        Ok(buffer.present_with_damage(&presented)?)
    }

    /// Fills `stale` with the areas where the sprites were, where they are now, and where the screen has changed.
    fn collect_stale_areas(&mut self, viewport: Viewport, damage: &[Rect], sprites: &[Sprite<'_>]) {
        self.stale.clear();
        self.stale.append(&mut self.under_sprites);
        for sprite in sprites {
            let area = sprite.area(self.bounds);
            self.under_sprites.push(area);
            self.stale.push(area);
        }
        for &area in damage {
            self.stale.push(viewport.affected(area));
        }

        if self.is_stale(viewport) {
            self.viewport = Some(viewport);
            self.stale.clear();
            self.stale.push(self.bounds);
        }
    }
}

fn window_attributes(event_loop: &ActiveEventLoop, screen: Rect, fullscreen: bool) -> WindowAttributes {
    let wanted = PhysicalSize::new(screen.width as f64, screen.height as f64);
    let monitor = event_loop
        .primary_monitor()
        .or_else(|| event_loop.available_monitors().next());
    let available = monitor
        .as_ref()
        .map(|monitor| monitor.size().cast::<f64>())
        .filter(|size| size.width > 1.0)
        .unwrap_or(wanted);
    let attributes = Window::default_attributes().with_window_icon(farhand_ui::window_icon());

    if fullscreen {
        // The size and position are for a display that has no window manager to ask.
        let corner = monitor.map_or(PhysicalPosition::default(), |monitor| monitor.position());
        return attributes
            .with_inner_size(available)
            .with_position(corner)
            .with_fullscreen(Some(Fullscreen::Borderless(None)));
    }

    let fit = (available.width / wanted.width).min(available.height / wanted.height);
    let shrink = if fit < 1.0 { 0.9 * fit } else { 1.0 };
    let width = (wanted.width * shrink).max(1.0);
    let height = (wanted.height * shrink).max(1.0);
    attributes.with_inner_size(PhysicalSize::new(width, height))
}

/// Returns `None` for an empty area.
fn to_softbuffer_rect(area: &Rect) -> Option<softbuffer::Rect> {
    Some(softbuffer::Rect {
        x: area.x as u32,
        y: area.y as u32,
        width: NonZeroU32::new(area.width as u32)?,
        height: NonZeroU32::new(area.height as u32)?,
    })
}
