//! How every window looks.

use egui::style::{ScrollAnimation, ScrollStyle, WidgetVisuals};
use egui::{Color32, Context, Shadow, Stroke, TextStyle, vec2};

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
    /// One that stands out on any of the grounds.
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

/// Nothing moves or blinks, as each frame is paid for by the processor.
pub fn apply(context: &Context) {
    use colour::*;
    context.set_theme(egui::Theme::Dark);
    context.options_mut(|options| (options.zoom_with_keyboard, options.quit_shortcuts) = (false, Vec::new()));
    context.all_styles_mut(|style| {
        (style.animation_time, style.scroll_animation) = (0.0, ScrollAnimation::none());
        style.interaction.selectable_labels = false;

        let sizes = [
            (TextStyle::Body, 15.0),
            (TextStyle::Button, 15.0),
            (TextStyle::Small, 13.0),
        ];
        for (kind, size) in sizes.into_iter().chain([(TextStyle::Heading, 18.0)]) {
            style.text_styles.entry(kind).and_modify(|font| font.size = size);
        }

        let spacing = &mut style.spacing;
        (spacing.item_spacing, spacing.button_padding) = (vec2(8.0, 8.0), vec2(12.0, 5.0));
        (spacing.interact_size.y, spacing.icon_width, spacing.icon_spacing) = (28.0, 18.0, 8.0);
        spacing.scroll = ScrollStyle::solid();

        let visuals = &mut style.visuals;
        (visuals.override_text_color, visuals.weak_text_color) = (Some(TEXT), Some(Color32::from_rgb(132, 140, 156)));
        (visuals.panel_fill, visuals.window_fill, visuals.extreme_bg_color) =
            (BACKGROUND, CARD, Color32::from_rgb(12, 14, 20));
        (visuals.window_stroke, visuals.popup_shadow) = (Stroke::new(1.0, LINE), Shadow::NONE);
        (visuals.selection.bg_fill, visuals.selection.stroke) = (ACCENT, Stroke::new(1.5, Tone::Info.colour()));
        (visuals.text_cursor.blink, visuals.hyperlink_color) = (false, Tone::Info.colour());

        let widget = |fill, bg_stroke| WidgetVisuals {
            bg_fill: fill,
            weak_bg_fill: fill,
            bg_stroke,
            corner_radius: 6.into(),
            fg_stroke: Stroke::new(1.5, TEXT),
            expansion: 0.0,
        };

        let widgets = &mut visuals.widgets;
        let lit = Color32::from_rgb(62, 70, 90);
        widgets.noninteractive = widget(CARD, Stroke::new(1.0, LINE));
        widgets.inactive = widget(CONTROL, Stroke::new(1.0, LINE));
        widgets.hovered = widget(lit, Stroke::new(1.0, Color32::from_rgb(84, 96, 124)));

        // This is also the look of what has the keyboard.
        widgets.active = widget(lit, Stroke::new(2.0, Color32::from_rgb(84, 190, 255)));
        widgets.open = widgets.hovered;
    });
}
