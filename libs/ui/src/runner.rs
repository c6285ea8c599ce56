//! Connects to the display, and runs windows whose whole content is drawn with `egui`.

use std::num::NonZeroU32;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Instant;

use egui::{FullOutput, Ui, ViewportCommand, ViewportId, ViewportInfo};
use egui_software_backend::ColorFieldOrder;
use farhand_desktop::WindowDisplay;
use winit::application::ApplicationHandler;
use winit::dpi::{LogicalPosition, LogicalSize};
use winit::event::WindowEvent;
use winit::event_loop::{ActiveEventLoop, ControlFlow, DeviceEvents, EventLoop, EventLoopProxy};
use winit::platform::run_on_demand::EventLoopExtRunOnDemand;
use winit::window::{Window, WindowAttributes, WindowId};

use crate::display_guard::DisplayGuard;
use crate::{Language, UiRenderer, colour};

type Cause = Box<dyn std::error::Error>;

/// Why a window cannot be shown.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum Error {
    #[error("cannot open a window, as there is no display to be had; check DISPLAY or WAYLAND_DISPLAY")]
    NoDisplay,
    #[error("the window failed ({0}); check the display")]
    Failed(String),
    #[error(
        "cannot open a window, as display {name} has a colour depth of {depth} bits and 24 are needed; start its X \
         server with a depth of 24, as with `DefaultDepth 24` in xorg.conf"
    )]
    Depth { name: String, depth: u8 },
}

/// A window's initial settings. Sizes are in points, which are pixels at a scale of 1.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "the names say it all")]
pub struct WindowOptions<'a> {
    pub title: &'a str,
    pub size: [f32; 2],
    pub least_size: [f32; 2],
    pub language: Language,
}

/// A program's connection to the display. There can be only one, on the main thread, and it shows one window at a time.
///
/// `E` is the user event of windows that [`Self::run_app`] runs. A window of [`Self::run`] redraws on any such event.
///
/// If the display is lost, the program says so and exits with 1.
pub struct WindowRunner<E: 'static = ()> {
    event_loop: EventLoop<E>,
    guard: Option<DisplayGuard>,
}

struct EventLoopWaker<E: 'static>(EventLoopProxy<E>);

impl<E: Default + Send> Wake for EventLoopWaker<E> {
    fn wake(self: Arc<Self>) {
        // This fails only if the event loop has gone.
        let _ = self.0.send_event(E::default());
    }
}

impl<E: Default + Send> WindowRunner<E> {
    /// Connects to the display.
    pub fn new() -> Result<Self, Error> {
        let event_loop = EventLoop::with_user_event()
            .build()
            .inspect_err(|error| log::debug!("{error}"));
        let event_loop = event_loop.map_err(|_| Error::NoDisplay)?;
        let Some(display) = WindowDisplay::of(&event_loop) else {
            return Ok(Self {
                event_loop,
                guard: None,
            });
        };

        if let Some(depth) = display.depth().filter(|depth| ![24, 32].contains(depth)) {
            return Err(Error::Depth {
                name: display.name(),
                depth,
            });
        }

        let guard = DisplayGuard::start(display).map_err(|cause| Error::Failed(cause.to_string()))?;
        Ok(Self {
            event_loop,
            guard: Some(guard),
        })
    }

    /// If the display is lost, `task` gets a few seconds on another thread before the program ends. It replaces any
    /// earlier task.
    pub fn on_display_lost(&self, task: impl FnOnce() + Send + 'static) {
        if let Some(guard) = &self.guard {
            guard.set_last_task(Box::new(task));
        }
    }

    /// A waker that makes the window redraw, from any thread.
    pub fn waker(&self) -> Waker {
        Arc::new(EventLoopWaker(self.proxy())).into()
    }

    /// Sends events to the window of [`Self::run_app`].
    pub fn proxy(&self) -> EventLoopProxy<E> {
        self.event_loop.create_proxy()
    }

    /// Shows a window until the user closes it, or `draw` sends [`ViewportCommand::Close`].
    pub fn run(&mut self, options: WindowOptions<'_>, mut draw: impl FnMut(&mut Ui)) -> Result<(), Error> {
        farhand_system::close_own_console();

        let mut app = EguiApp {
            options,
            draw: &mut draw,
            open: None,
            error: None,
        };

        self.run_app(&mut app)?;
        match app.error {
            Some(cause) => Err(Error::Failed(cause.to_string())),
            None => Ok(()),
        }
    }

    /// Runs a window that the caller creates itself. `app` must drop the window when the event loop exits.
    pub fn run_app(&mut self, app: &mut impl ApplicationHandler<E>) -> Result<(), Error> {
        let mut run = || self.event_loop.run_app_on_demand(app);
        let result = match &self.guard {
            Some(guard) => guard.run(run),
            None => run(),
        };
        result.map_err(|cause| Error::Failed(cause.to_string()))
    }
}

struct EguiApp<'a> {
    options: WindowOptions<'a>,
    draw: &'a mut dyn FnMut(&mut Ui),
    open: Option<OpenWindow>,
    error: Option<Cause>,
}

struct OpenWindow {
    surface: softbuffer::Surface<Rc<Window>, Rc<Window>>,
    window: Rc<Window>,
    renderer: UiRenderer,
    /// Whether the display has discarded what was painted.
    needs_repaint: bool,
}

impl OpenWindow {
    fn new(event_loop: &ActiveEventLoop, options: WindowOptions<'_>) -> Result<Self, Cause> {
        let window = Rc::new(event_loop.create_window(window_attributes(event_loop, options))?);
        let surface = softbuffer::Surface::new(&softbuffer::Context::new(window.clone())?, window.clone())?;
        if let Err(error) = farhand_desktop::claim_focus(&window) {
            log::debug!("{error}");
        }

        let renderer = UiRenderer::with_order(&window, options.language, ColorFieldOrder::Bgra);
        Ok(Self {
            surface,
            window,
            renderer,
            needs_repaint: true,
        })
    }

    /// Returns whether `draw` has asked for the window to close.
    fn redraw(&mut self, draw: &mut dyn FnMut(&mut Ui)) -> Result<bool, Cause> {
        let mut output = self.renderer.lay_out(&self.window, draw);

        let viewport = output.viewport_output.remove(&ViewportId::ROOT);
        let commands = viewport.map(|viewport| viewport.commands).unwrap_or_default();
        if commands.contains(&ViewportCommand::Close) {
            return Ok(true);
        }
        let info = &mut ViewportInfo::default();
        let ignored_actions = &mut Vec::new();
        egui_winit::process_viewport_commands(self.renderer.context(), info, commands, &self.window, ignored_actions);

        let mut platform_output = std::mem::take(&mut output.platform_output);
        if platform_output.ime.is_some() && !farhand_desktop::has_input_method() {
            platform_output.ime = None;
        }
        self.renderer
            .input
            .handle_platform_output(&self.window, platform_output);

        if std::mem::take(&mut self.needs_repaint) || self.renderer.has_changed(&output) {
            self.paint(output)?;
        }
        Ok(false)
    }

    fn paint(&mut self, output: FullOutput) -> Result<(), Cause> {
        let size = self.window.inner_size();
        let [width, height] = [size.width, size.height].map(|side| NonZeroU32::new(side).unwrap_or(NonZeroU32::MIN));
        self.surface.resize(width, height)?;

        let mut buffer = self.surface.buffer_mut()?;
        let [red, green, blue, alpha] = colour::BACKGROUND.to_array();
        buffer.fill(u32::from_ne_bytes([blue, green, red, alpha]));
        self.renderer
            .paint(output, bytemuck::cast_slice_mut(&mut buffer), width.get() as usize);
        Ok(buffer.present()?)
    }
}

/// Centres the window on the primary monitor, and shrinks it to fit there.
fn window_attributes(event_loop: &ActiveEventLoop, options: WindowOptions<'_>) -> WindowAttributes {
    let mut attributes = Window::default_attributes()
        .with_title(options.title)
        .with_window_icon(crate::window_icon());
    let [mut width, mut height] = options.size;

    let monitor = event_loop
        .primary_monitor()
        .or_else(|| event_loop.available_monitors().next());
    if let Some(monitor) = monitor.filter(|monitor| monitor.size().width > 1) {
        let available = monitor.size().to_logical::<f32>(monitor.scale_factor());
        let corner = monitor.position().to_logical::<f32>(monitor.scale_factor());
        width = width.min(available.width);
        height = height.min(0.92 * available.height);

        let left = corner.x + (available.width - width) / 2.0;
        let top = corner.y + (available.height - height) / 2.0;
        attributes = attributes.with_position(LogicalPosition::new(left, top));
    }

    let [min_width, min_height] = options.least_size;
    attributes
        .with_inner_size(LogicalSize::new(width, height))
        .with_min_inner_size(LogicalSize::new(min_width.min(width), min_height.min(height)))
}

impl EguiApp<'_> {
    fn fail(&mut self, event_loop: &ActiveEventLoop, cause: Cause) {
        self.error = Some(cause);
        event_loop.exit();
    }
}

impl<E: 'static> ApplicationHandler<E> for EguiApp<'_> {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        event_loop.listen_device_events(DeviceEvents::Never);
        match OpenWindow::new(event_loop, self.options) {
            Ok(open) => self.open = Some(open),
            Err(cause) => self.fail(event_loop, cause),
        }
    }

    fn user_event(&mut self, _: &ActiveEventLoop, _: E) {
        if let Some(open) = &mut self.open {
            open.renderer.due = Some(Instant::now());
        }
    }

    fn window_event(&mut self, event_loop: &ActiveEventLoop, id: WindowId, event: WindowEvent) {
        // Events of the previous window may still arrive.
        let Some(open) = self.open.as_mut().filter(|open| open.window.id() == id) else {
            return;
        };

        match event {
            WindowEvent::CloseRequested | WindowEvent::Destroyed => event_loop.exit(),
            WindowEvent::RedrawRequested | WindowEvent::Resized(_) => open.needs_repaint = true,
            _ => {}
        }

        open.renderer.handle(&open.window, &event);
    }

    fn about_to_wait(&mut self, event_loop: &ActiveEventLoop) {
        let Some(open) = self.open.as_mut().filter(|_| !event_loop.exiting()) else {
            return;
        };

        let is_due = open.renderer.due.is_some_and(|due| due <= Instant::now());
        let result = if is_due { open.redraw(self.draw) } else { Ok(false) };
        event_loop.set_control_flow(open.renderer.due.map_or(ControlFlow::Wait, ControlFlow::WaitUntil));
        match result {
            Ok(false) => {}
            Ok(true) => event_loop.exit(),
            Err(cause) => self.fail(event_loop, cause),
        }
    }

    fn exiting(&mut self, _: &ActiveEventLoop) {
        self.open = None;
    }
}
