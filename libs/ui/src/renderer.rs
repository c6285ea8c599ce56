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
use crate::fonts::{Fallbacks, set_language};

/// Draws an interface for one window: [`Self::handle`] its events, and when [`Self::due`], [`Self::lay_out`] and
/// [`Self::paint`].
pub struct UiRenderer {
    pub(crate) input: egui_winit::State,
    renderer: EguiSoftwareRender,
    fonts: Fallbacks,
    waiting: VecDeque<Event>,
    is_settling: bool,
    painted: (Vec<ClippedShape>, f32),
    /// When it is to be laid out again.
    pub due: Option<Instant>,
}

impl UiRenderer {
    /// One that paints red, green, blue and alpha, premultiplied.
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
            fonts: Fallbacks::default(),
            waiting: VecDeque::new(),
            is_settling: false,
            painted: Default::default(),
            due: Some(Instant::now()),
        }
    }

    /// What it draws with.
    pub fn context(&self) -> &Context {
        self.input.egui_ctx()
    }

    /// Takes an event for the next layout.
    pub fn handle(&mut self, window: &Window, event: &WindowEvent) {
        if matches!(event, WindowEvent::KeyboardInput { event, .. } if self.may_paste(event)) {
            self.input
                .set_clipboard_text(farhand_desktop::current().read_clipboard().unwrap_or_default().text);
        }
        if self.input.on_window_event(window, event).repaint {
            self.due = Some(Instant::now());
        }
    }

    /// Takes the pointer to have left.
    pub fn forget_pointer(&mut self) {
        self.input.egui_input_mut().events.push(Event::PointerGone);
    }

    fn may_paste(&self, event: &KeyEvent) -> bool {
        let is_v = event.physical_key == KeyCode::KeyV || event.logical_key == "v";
        event.state.is_pressed() && self.input.egui_input().modifiers.command && is_v
    }

    /// Runs `draw`, which is the quick part.
    pub fn lay_out(&mut self, window: &Window, draw: impl FnMut(&mut Ui)) -> FullOutput {
        let context = self.context().clone();
        let mut input = self.input.take_egui_input(window);
        self.waiting.extend(input.events);
        input.events = self.next_events();

        let focused = || context.memory(|memory| memory.focused());
        let before = focused();
        let mut output = context.run_ui(input, draw);

        // What is given the focus after it has been drawn does not yet show it.
        self.is_settling |= focused() != before;
        output.platform_output.commands.drain(..).for_each(copy);

        let delay = output
            .viewport_output
            .values()
            .map(|viewport| viewport.repaint_delay)
            .min();
        let is_behind = self.fonts.cover(&context, &output.shapes) || self.is_settling || !self.waiting.is_empty();
        self.due = if is_behind {
            Some(Instant::now())
        } else {
            delay.and_then(|it| Instant::now().checked_add(it))
        };
        output
    }

    /// `egui` moves the focus once a layout, and takes another to settle. So that quick typing lands where it was meant
    /// to, an event that may move the focus gets both to itself.
    fn next_events(&mut self) -> Vec<Event> {
        use Key::*;

        let moves_focus = |event: &Event| match event {
            Event::Key {
                key: Tab | Enter | Escape | ArrowUp | ArrowDown | ArrowLeft | ArrowRight,
                pressed,
                ..
            } => *pressed,
            Event::PointerButton { pressed, .. } => !pressed,
            _ => false,
        };

        if std::mem::take(&mut self.is_settling) {
            return Vec::new();
        }

        let plain = self.waiting.iter().position(moves_focus);
        self.is_settling = plain == Some(0);
        self.waiting
            .drain(..plain.map_or(self.waiting.len(), |count| count.max(1)))
            .collect()
    }

    /// Whether `output` looks other than what was last painted. If not, it need not be.
    pub fn has_changed(&self, output: &FullOutput) -> bool {
        !output.textures_delta.is_empty()
            || (&output.shapes, output.pixels_per_point) != (&self.painted.0, self.painted.1)
    }

    /// Blends `output` onto `pixels`, which are rows of `width`.
    pub fn paint(&mut self, output: FullOutput, pixels: &mut [[u8; 4]], width: usize) {
        let scale = output.pixels_per_point;
        let height = pixels.len() / width;
        self.painted = (output.shapes.clone(), scale);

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

/// The renderer skips a mesh that spans several thousand pixels, as that of a long line in a text field does.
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

fn copy(command: OutputCommand) {
    if let OutputCommand::CopyText(text) = command {
        let mut clip = farhand_desktop::ClipboardContent::default();
        clip.text = text;
        farhand_desktop::current()
            .write_clipboard(clip)
            .unwrap_or_else(|error| log::warn!("{error}"));
    }
}
