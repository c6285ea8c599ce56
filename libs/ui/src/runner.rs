//! Runs a window that is all `egui`.

use std::num::NonZeroU32;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Instant;

use egui::{Ui, ViewportCommand, ViewportId, ViewportInfo};
use egui_software_backend::ColorFieldOrder;
use farhand_desktop::WindowDisplay;
use winit::application::ApplicationHandler;
use winit::dpi::{LogicalPosition, LogicalSize};
use winit::event::WindowEvent;
use winit::event_loop::{ActiveEventLoop, ControlFlow, DeviceEvents, EventLoop, EventLoopProxy};
use winit::platform::run_on_demand::EventLoopExtRunOnDemand;
use winit::window::WindowId;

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

/// How a window starts. Sizes are in points, which are pixels at a scale of 1.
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
/// `E` is what other windows of the program are woken with. The shell's own take any for a call to draw.
///
/// If the display is lost, the program says so and exits with 1.
pub struct WindowRunner<E: 'static = ()> {
    event_loop: EventLoop<E>,
    guard: Option<DisplayGuard>,
}

struct Alarm<E: 'static>(EventLoopProxy<E>);

impl<E: Default + Send> Wake for Alarm<E> {
    fn wake(self: Arc<Self>) {
        // This fails only if the shell is gone.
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

    /// If the display is lost, `task` gets a few seconds on another thread before the program ends. It takes the place of
    /// an earlier one.
    pub fn on_display_lost(&self, task: impl FnOnce() + Send + 'static) {
        if let Some(guard) = &self.guard {
            guard.set_last_task(Box::new(task));
        }
    }

    /// Has the window drawn again, from any thread.
    pub fn waker(&self) -> Waker {
        Arc::new(Alarm(self.proxy())).into()
    }

    /// Wakes the window of [`Self::run_app`].
    pub fn proxy(&self) -> EventLoopProxy<E> {
        self.event_loop.create_proxy()
    }

    /// Shows a window until the user closes it, or `draw` sends [`ViewportCommand::Close`].
    pub fn run(&mut self, window: WindowOptions<'_>, mut draw: impl FnMut(&mut Ui)) -> Result<(), Error> {
        farhand_system::close_own_console();

        let mut runner = Runner {
            wanted: window,
            draw: &mut draw,
            open: None,
            error: None,
        };

        self.run_app(&mut runner)?;
        runner
            .error
            .map_or(Ok(()), |cause| Err(Error::Failed(cause.to_string())))
    }

    /// Runs a window of the program's own making, which must drop it on exiting.
    pub fn run_app(&mut self, app: &mut impl ApplicationHandler<E>) -> Result<(), Error> {
        let mut run = || self.event_loop.run_app_on_demand(app);
        let result = match &self.guard {
            Some(guard) => guard.run(run),
            None => run(),
        };
        result.map_err(|cause| Error::Failed(cause.to_string()))
    }
}

struct Runner<'a> {
    wanted: WindowOptions<'a>,
    draw: &'a mut dyn FnMut(&mut Ui),
    open: Option<Open>,
    error: Option<Cause>,
}

struct Open {
    surface: softbuffer::Surface<Rc<winit::window::Window>, Rc<winit::window::Window>>,
    window: Rc<winit::window::Window>,
    renderer: UiRenderer,
    /// Whether the display has lost what was painted.
    is_exposed: bool,
}

impl Open {
    fn new(event_loop: &ActiveEventLoop, wanted: WindowOptions<'_>) -> Result<Self, Cause> {
        let monitor = event_loop
            .primary_monitor()
            .or_else(|| event_loop.available_monitors().next());
        let [mut width, mut height] = wanted.size;
        let [least_width, least_height] = wanted.least_size;
        let mut attributes = winit::window::Window::default_attributes();
        if let Some(monitor) = monitor.filter(|monitor| monitor.size().width > 1) {
            let room = monitor.size().to_logical::<f32>(monitor.scale_factor());
            let corner = monitor.position().to_logical::<f32>(monitor.scale_factor());
            (width, height) = (width.min(room.width), height.min(0.92 * room.height));
            let left = corner.x + (room.width - width) / 2.0;
            let top = corner.y + (room.height - height) / 2.0;
            attributes = attributes.with_position(LogicalPosition::new(left, top));
        }

        let attributes = attributes
            .with_title(wanted.title)
            .with_window_icon(crate::window_icon())
            .with_inner_size(LogicalSize::new(width, height))
            .with_min_inner_size(LogicalSize::new(least_width.min(width), least_height.min(height)));
        let window = Rc::new(event_loop.create_window(attributes)?);
        let surface = softbuffer::Surface::new(&softbuffer::Context::new(window.clone())?, window.clone())?;
        farhand_desktop::claim_focus(&window).unwrap_or_else(|error| log::debug!("{error}"));

        let renderer = UiRenderer::with_order(&window, wanted.language, ColorFieldOrder::Bgra);
        Ok(Self {
            surface,
            window,
            renderer,
            is_exposed: true,
        })
    }

    /// Returns whether it is to close.
    fn redraw(&mut self, draw: &mut dyn FnMut(&mut Ui)) -> Result<bool, Cause> {
        let Self {
            surface,
            window,
            renderer,
            is_exposed,
        } = self;

        let mut output = renderer.lay_out(window, draw);
        let commands = output
            .viewport_output
            .remove(&ViewportId::ROOT)
            .map(|it| it.commands)
            .unwrap_or_default();
        if commands.contains(&ViewportCommand::Close) {
            return Ok(true);
        }

        let info = &mut ViewportInfo::default();
        let unused = &mut Vec::new();
        egui_winit::process_viewport_commands(renderer.context(), info, commands, window, unused);

        let mut platform = std::mem::take(&mut output.platform_output);
        platform.ime.take_if(|_| !farhand_desktop::has_input_method());
        renderer.input.handle_platform_output(window, platform);
        if std::mem::take(is_exposed) || renderer.has_changed(&output) {
            let size = window.inner_size();
            let [width, height] = [size.width, size.height].map(|it| NonZeroU32::new(it).unwrap_or(NonZeroU32::MIN));
            surface.resize(width, height)?;

            let mut buffer = surface.buffer_mut()?;
            let [red, green, blue, alpha] = colour::BACKGROUND.to_array();
            buffer.fill(u32::from_ne_bytes([blue, green, red, alpha]));
            renderer.paint(output, bytemuck::cast_slice_mut(&mut buffer), width.get() as usize);
            buffer.present()?;
        }
        Ok(false)
    }
}

impl Runner<'_> {
    fn fail(&mut self, event_loop: &ActiveEventLoop, cause: Cause) {
        self.error = Some(cause);
        event_loop.exit();
    }
}

impl<E: 'static> ApplicationHandler<E> for Runner<'_> {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        event_loop.listen_device_events(DeviceEvents::Never);
        match Open::new(event_loop, self.wanted) {
            Ok(open) => self.open = Some(open),
            Err(cause) => self.fail(event_loop, cause),
        }
    }

    fn user_event(&mut self, _: &ActiveEventLoop, _: E) {
        self.open
            .iter_mut()
            .for_each(|open| open.renderer.due = Some(Instant::now()));
    }

    fn window_event(&mut self, event_loop: &ActiveEventLoop, id: WindowId, event: WindowEvent) {
        // The last window's events may still be coming.
        let Some(open) = self.open.as_mut().filter(|open| open.window.id() == id) else {
            return;
        };

        match event {
            WindowEvent::CloseRequested | WindowEvent::Destroyed => event_loop.exit(),
            WindowEvent::RedrawRequested | WindowEvent::Resized(_) => open.is_exposed = true,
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
