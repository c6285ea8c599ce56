//! Turns a window's events into `egui`'s, and its shapes into pixels.

use std::collections::VecDeque;
use std::time::Instant;

use egui::epaint::{ClippedPrimitive, ClippedShape, Mesh, Primitive};
use egui::{Context, Event, FullOutput, Key, OutputCommand, Ui};
use egui_software_backend::{BufferMutRef, ColorFieldOrder, EguiSoftwareRender};
use winit::event::{KeyEvent, WindowEvent};
use winit::keyboard::KeyCode;
use winit::window::Window;

use crate::Language;
use crate::fonts::{FallbackFonts, set_language};

/// Draws an interface for one window: [`Self::handle`] its events, and when [`Self::due`], [`Self::lay_out`] and
/// [`Self::paint`].
pub struct UiRenderer {
    pub(crate) input: egui_winit::State,
    renderer: EguiSoftwareRender,
    fonts: FallbackFonts,
    pending_events: VecDeque<Event>,
    /// Whether the next layout is to run without events, so that a change of focus takes effect.
    needs_extra_pass: bool,
    painted_shapes: Vec<ClippedShape>,
    painted_scale: f32,
    /// When the next layout is due.
    pub due: Option<Instant>,
}

impl UiRenderer {
    /// Creates a renderer that paints red, green, blue and alpha, premultiplied.
    pub fn new(window: &Window, language: Language) -> Self {
        Self::with_order(window, language, ColorFieldOrder::Rgba)
    }

    pub(crate) fn with_order(window: &Window, language: Language, order: ColorFieldOrder) -> Self {
        let context = Context::default();
        let scale = Some(window.scale_factor() as f32);
        crate::style::apply(&context);
        set_language(&context, language);

        let mut input = egui_winit::State::new(context, egui::ViewportId::ROOT, window, scale, None, Some(4096));
        input.egui_input_mut().focused = window.has_focus();
        Self {
            input,
            renderer: EguiSoftwareRender::new(order).with_caching(false),
            fonts: FallbackFonts::default(),
            pending_events: VecDeque::new(),
            needs_extra_pass: false,
            painted_shapes: Vec::new(),
            painted_scale: 0.0,
            due: Some(Instant::now()),
        }
    }

    /// The `egui` context.
    pub fn context(&self) -> &Context {
        self.input.egui_ctx()
    }

    /// Queues an event for the next layout.
    pub fn handle(&mut self, window: &Window, event: &WindowEvent) {
        if let WindowEvent::KeyboardInput { event, .. } = event
            && self.may_paste(event)
        {
            let content = farhand_desktop::current().read_clipboard().unwrap_or_default();
            self.input.set_clipboard_text(content.text);
        }

        if self.input.on_window_event(window, event).repaint {
            self.due = Some(Instant::now());
        }
    }

    /// Acts as if the pointer had left the window.
    pub fn forget_pointer(&mut self) {
        self.input.egui_input_mut().events.push(Event::PointerGone);
    }

    fn may_paste(&self, event: &KeyEvent) -> bool {
        let is_v = event.physical_key == KeyCode::KeyV || event.logical_key == "v";
        event.state.is_pressed() && self.input.egui_input().modifiers.command && is_v
    }

    /// Runs `draw` to lay the interface out. This is cheap compared with painting.
    pub fn lay_out(&mut self, window: &Window, draw: impl FnMut(&mut Ui)) -> FullOutput {
        let context = self.context().clone();
        let mut input = self.input.take_egui_input(window);
        self.pending_events.extend(input.events);
        input.events = self.next_events();

        let focused = || context.memory(|memory| memory.focused());
        let before = focused();
        let mut output = context.run_ui(input, draw);

        // A widget that gets the focus after it has been drawn does not show that yet.
        self.needs_extra_pass |= focused() != before;

        for command in output.platform_output.commands.drain(..) {
            if let OutputCommand::CopyText(text) = command {
                copy_to_clipboard(text);
            }
        }

        let needs_new_font = self.fonts.load_missing(&context, &output.shapes);
        self.due = if needs_new_font || self.needs_extra_pass || !self.pending_events.is_empty() {
            Some(Instant::now())
        } else {
            requested_repaint(&output)
        };
        output
    }

    /// Takes the events for the next layout.
    ///
    /// `egui` moves the focus at most once in a layout, and needs another layout to apply that. So that quick typing
    /// reaches the right widget, an event that may move the focus gets both layouts to itself.
    fn next_events(&mut self) -> Vec<Event> {
        if std::mem::take(&mut self.needs_extra_pass) {
            return Vec::new();
        }

        let count = match self.pending_events.iter().position(may_move_focus) {
            Some(0) => {
                self.needs_extra_pass = true;
                1
            }
            Some(index) => index,
            None => self.pending_events.len(),
        };
        self.pending_events.drain(..count).collect()
    }

    /// Whether `output` differs from what was last painted. If not, it need not be painted.
    pub fn has_changed(&self, output: &FullOutput) -> bool {
        !output.textures_delta.is_empty()
            || output.shapes != self.painted_shapes
            || output.pixels_per_point != self.painted_scale
    }

    /// Blends `output` onto `pixels`, which are rows of `width`.
    pub fn paint(&mut self, output: FullOutput, pixels: &mut [[u8; 4]], width: usize) {
        let scale = output.pixels_per_point;
        let height = pixels.len() / width;
        self.painted_shapes = output.shapes.clone();
        self.painted_scale = scale;

        let mut meshes = self.context().tessellate(output.shapes, scale);
        for mesh in &mut meshes {
            drop_hidden_triangles(mesh, scale);
        }

        self.renderer.render(
            &mut BufferMutRef::new(pixels, width, height),
            &meshes,
            &output.textures_delta,
            scale,
        );
    }
}

fn may_move_focus(event: &Event) -> bool {
    use Key::{ArrowDown, ArrowLeft, ArrowRight, ArrowUp, Enter, Escape, Tab};

    match event {
        Event::Key {
            key: Tab | Enter | Escape | ArrowUp | ArrowDown | ArrowLeft | ArrowRight,
            pressed,
            ..
        } => *pressed,
        Event::PointerButton { pressed, .. } => !pressed,
        _ => false,
    }
}

/// When `egui` has asked to be run again, if ever.
fn requested_repaint(output: &FullOutput) -> Option<Instant> {
    let delay = output
        .viewport_output
        .values()
        .map(|viewport| viewport.repaint_delay)
        .min()?;
    Instant::now().checked_add(delay)
}

/// Removes the invisible triangles of a very large mesh, such as that of a long line in a text field.
/// The renderer skips a mesh that spans several thousand pixels.
fn drop_hidden_triangles(clipped: &mut ClippedPrimitive, scale: f32) {
    const MAX_SIDE: f32 = 4096.0;

    let Primitive::Mesh(mesh) = &mut clipped.primitive else {
        return;
    };

    if mesh.calc_bounds().size().max_elem() * scale <= MAX_SIDE {
        return;
    }

    let mut visible = Mesh::with_texture(mesh.texture_id);
    for triangle in mesh.triangles() {
        let corners = triangle.map(|index| mesh.vertices[index as usize]);
        if egui::Rect::from_points(&corners.map(|corner| corner.pos)).intersects(clipped.clip_rect) {
            let first = visible.vertices.len() as u32;
            visible.vertices.extend(corners);
            visible.add_triangle(first, first + 1, first + 2);
        }
    }

    *mesh = visible;
}

fn copy_to_clipboard(text: String) {
    let mut content = farhand_desktop::ClipboardContent::default();
    content.text = text;

    if let Err(error) = farhand_desktop::current().write_clipboard(content) {
        log::warn!("{error}");
    }
}
