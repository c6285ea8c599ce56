//! The colours, sizes and spacing of every window.

use egui::style::{ScrollAnimation, ScrollStyle, Spacing, WidgetVisuals, Widgets};
use egui::{Color32, Context, Shadow, Stroke, TextStyle, Visuals, vec2};

use self::colour::{ACCENT, BACKGROUND, CARD, CONTROL, LINE, TEXT};

/// The palette.
#[allow(missing_docs, reason = "the names say it all")]
pub mod colour {
    use egui::Color32;

    pub const BACKGROUND: Color32 = Color32::from_rgb(17, 20, 27);
    #[deprecated(note = "use `BACKGROUND`")]
    pub const GROUND: Color32 = BACKGROUND;
    pub const CARD: Color32 = Color32::from_rgb(28, 32, 42);
    pub const CONTROL: Color32 = Color32::from_rgb(46, 52, 67);
    pub const LINE: Color32 = Color32::from_rgb(56, 63, 80);
    pub const TEXT: Color32 = Color32::from_rgb(240, 242, 246);
    pub const MUTED: Color32 = Color32::from_rgb(178, 185, 198);
    pub const ACCENT: Color32 = Color32::from_rgb(37, 99, 235);
}

/// What a message or a state means for its reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Tone {
    Idle,
    Info,
    Good,
    Warning,
    Bad,
}

impl Tone {
    /// A colour for this tone that stands out on all the background colours.
    pub fn colour(self) -> Color32 {
        match self {
            Self::Idle => Color32::from_rgb(110, 118, 135),
            Self::Info => Color32::from_rgb(84, 160, 255),
            Self::Good => Color32::from_rgb(52, 199, 123),
            Self::Warning => Color32::from_rgb(245, 180, 60),
            Self::Bad => Color32::from_rgb(248, 105, 105),
        }
    }
}

/// Sets Farhand's style. Nothing is animated and nothing blinks, because the processor has to draw each frame.
pub fn apply(context: &Context) {
    context.set_theme(egui::Theme::Dark);
    context.options_mut(|options| {
        options.zoom_with_keyboard = false;
        options.quit_shortcuts = Vec::new();
    });

    context.all_styles_mut(|style| {
        style.animation_time = 0.0;
        style.scroll_animation = ScrollAnimation::none();
        style.interaction.selectable_labels = false;

        let sizes = [
            (TextStyle::Body, 15.0),
            (TextStyle::Button, 15.0),
            (TextStyle::Small, 13.0),
            (TextStyle::Heading, 18.0),
        ];
        for (kind, size) in sizes {
            style.text_styles.entry(kind).and_modify(|font| font.size = size);
        }

        set_spacing(&mut style.spacing);
        set_colours(&mut style.visuals);
        set_widget_colours(&mut style.visuals.widgets);
    });
}

fn set_spacing(spacing: &mut Spacing) {
    spacing.item_spacing = vec2(8.0, 8.0);
    spacing.button_padding = vec2(12.0, 5.0);
    spacing.interact_size.y = 28.0;
    spacing.icon_width = 18.0;
    spacing.icon_spacing = 8.0;
    spacing.scroll = ScrollStyle::solid();
}

fn set_colours(visuals: &mut Visuals) {
    visuals.override_text_color = Some(TEXT);
    visuals.weak_text_color = Some(Color32::from_rgb(132, 140, 156));
    visuals.hyperlink_color = Tone::Info.colour();
    visuals.text_cursor.blink = false;

    visuals.panel_fill = BACKGROUND;
    visuals.window_fill = CARD;
    visuals.extreme_bg_color = Color32::from_rgb(12, 14, 20);
    visuals.window_stroke = Stroke::new(1.0, LINE);
    visuals.popup_shadow = Shadow::NONE;

    visuals.selection.bg_fill = ACCENT;
    visuals.selection.stroke = Stroke::new(1.5, Tone::Info.colour());
}

fn set_widget_colours(widgets: &mut Widgets) {
    let highlight = Color32::from_rgb(62, 70, 90);
    let widget = |fill, bg_stroke| WidgetVisuals {
        bg_fill: fill,
        weak_bg_fill: fill,
        bg_stroke,
        corner_radius: 6.into(),
        fg_stroke: Stroke::new(1.5, TEXT),
        expansion: 0.0,
    };

    widgets.noninteractive = widget(CARD, Stroke::new(1.0, LINE));
    widgets.inactive = widget(CONTROL, Stroke::new(1.0, LINE));
    widgets.hovered = widget(highlight, Stroke::new(1.0, Color32::from_rgb(84, 96, 124)));
    widgets.open = widgets.hovered;

    // A widget that has the keyboard focus looks like this too.
    widgets.active = widget(highlight, Stroke::new(2.0, Color32::from_rgb(84, 190, 255)));
}
