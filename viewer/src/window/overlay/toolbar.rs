//! The toolbar.

use egui::{Align2, Color32, FontId, Response, Sense, StrokeKind, Ui, vec2};
use farhand_protocol::Permission;
use farhand_ui::colour::{ACCENT, TEXT};
use farhand_ui::{Tone, phrase};

use super::view::{Action, Facts, Panel, Tab};
use crate::icon::Icon;
use crate::window::board::{BoardState, Wish};

/// In a narrower window, the buttons go without their names.
const NAMED_WIDTH: f32 = 780.0;

#[derive(Default)]
pub struct Shown {
    /// The middle of the button whose panel is open.
    pub open_at: f32,
    /// What to say beneath a button, and its middle.
    pub hint: Option<(f32, String)>,
}

struct Tool {
    icon: Icon,
    name: &'static str,
    hint: &'static str,
    /// For a switch.
    is_on: bool,
    /// `None` if the session does not allow it.
    action: Option<Action>,
}

/// That of a button, in a window of this `width`.
pub fn height(width: f32) -> f32 {
    if width < NAMED_WIDTH { 32.0 } else { 50.0 }
}

fn tools(facts: &Facts, board: &BoardState) -> [Vec<Tool>; 4] {
    let tool = |icon, name, hint, is_on, action| Tool {
        icon,
        name,
        hint,
        is_on,
        action,
    };

    let tab = |icon, tab: Tab, hint| tool(icon, tab.name(), hint, false, Some(Action::Open(Some(tab))));
    let wish = |permission, wish| board.allows(permission).then_some(Action::Wish(wish));
    let listen = wish(Permission::Audio, Wish::Listen(!board.is_listening));
    let share = wish(Permission::Clipboard, Wish::Share(!board.shares_clipboard));
    let hears = listen.is_some() && board.is_listening;
    let shares = share.is_some() && board.shares_clipboard;
    let speaker = if hears { Icon::Sound } else { Icon::Muted };
    let full = facts.is_fullscreen;
    [
        vec![tab(
            Icon::Menu,
            Tab::Menu,
            phrase("Keys, microphone and recording (Ctrl+Alt+M)"),
        )],
        vec![
            tab(Icon::Monitor, Tab::Monitors, phrase("Choose which monitor to show")),
            tool(
                Icon::Fit,
                phrase("Fit"),
                phrase("Fit to the window (Ctrl+Alt+Z)"),
                facts.is_fitted,
                Some(Action::Scale),
            ),
            tool(
                Icon::Fullscreen,
                phrase("Full screen"),
                phrase("Full screen (Ctrl+Alt+F)"),
                full,
                Some(Action::Fullscreen),
            ),
            tool(
                speaker,
                phrase("Sound"),
                phrase("Play the host's sound here"),
                hears,
                listen,
            ),
            tool(
                Icon::Clipboard,
                phrase("Clipboard"),
                phrase("Share the clipboard"),
                shares,
                share,
            ),
        ],
        vec![
            tab(Icon::Folder, Tab::Files, phrase("Send and get files")),
            tab(Icon::Plug, Tab::Usb, phrase("Pass a USB device through")),
            tab(Icon::Chat, Tab::Chat, phrase("Write to the person at the host")),
            tab(Icon::Play, Tab::Plans, phrase("Run a command or a plan on the host")),
            tool(
                Icon::Chart,
                phrase("Stats"),
                phrase("Figures (Ctrl+Alt+S)"),
                facts.stats.is_some(),
                Some(Action::Stats),
            ),
        ],
        vec![tool(
            Icon::Leave,
            phrase("Disconnect"),
            phrase("End the session (Ctrl+Alt+Q)"),
            false,
            Some(Action::Quit),
        )],
    ]
}

pub fn draw(ui: &mut Ui, panel: &mut Panel, facts: &Facts, board: &BoardState, actions: &mut Vec<Action>) -> Shown {
    let tr = facts.tr;
    let width = ui.ctx().content_rect().width();
    let mut shown = Shown::default();
    let is_named = width >= NAMED_WIDTH;
    let mut add = |ui: &mut Ui, tool: Tool| {
        let is_open = matches!(tool.action, Some(Action::Open(tab)) if tab == panel.tab);
        let response = button(ui, &tool, is_named.then(|| tr.say(tool.name)), is_open);
        let middle = response.rect.center().x;
        if is_open {
            shown.open_at = middle;
        } else if (response.contains_pointer() || response.has_focus()) && (panel.tab.is_none() || !is_named) {
            let hint = if tool.action.is_some() {
                tool.hint
            } else {
                phrase("Not allowed in this session")
            };
            shown.hint = Some((middle, tr.say(hint).to_owned()));
        }

        if let Some(action) = tool.action.filter(|_| response.clicked()) {
            panel.wants_focus = response.has_focus() && matches!(action, Action::Open(_)) && !is_open;
            actions.push(if is_open { Action::Open(None) } else { action });
        }
    };

    ui.spacing_mut().item_spacing.x = 0.0;
    ui.horizontal(|ui| {
        for (index, group) in tools(facts, board).into_iter().enumerate() {
            if index > 0 {
                let (gap, _) = ui.allocate_exact_size(vec2(7.0, height(width)), Sense::hover());
                ui.painter()
                    .vline(gap.center().x, gap.y_range().shrink(8.0), ui.visuals().window_stroke);
            }
            group.into_iter().for_each(|tool| add(ui, tool));
        }
    });
    shown
}

fn button(ui: &mut Ui, tool: &Tool, name: Option<&str>, is_open: bool) -> Response {
    let font = FontId::proportional(13.0);
    let is_allowed = tool.action.is_some();
    let text_width = |name: &str| {
        ui.painter()
            .layout_no_wrap(name.to_owned(), font.clone(), TEXT)
            .size()
            .x
    };

    let size = name.map_or(vec2(32.0, 32.0), |name| {
        vec2((text_width(name) + 14.0).max(50.0), height(NAMED_WIDTH))
    });
    let (area, response) = ui.allocate_exact_size(size, if is_allowed { Sense::click() } else { Sense::hover() });
    let look = ui.style().interact(&response);
    let painter = ui.painter();
    if is_open || (is_allowed && (response.hovered() || response.has_focus())) {
        painter.rect(
            area,
            7,
            if is_open { ACCENT } else { look.bg_fill },
            look.bg_stroke,
            StrokeKind::Inside,
        );
    }

    let ink = if is_allowed { TEXT } else { Tone::Idle.colour() };
    let tint: Color32 = match tool.icon {
        Icon::Leave => Tone::Bad.colour(),
        _ if tool.is_on => Tone::Info.colour(),
        _ => ink,
    };
    let centre = area.center_top() + vec2(0.0, if name.is_some() { 17.0 } else { 15.0 });
    tool.icon.paint(painter, centre, tint);
    if tool.is_on {
        // Not by colour alone.
        painter.rect_filled(
            egui::Rect::from_center_size(area.center_bottom() - vec2(0.0, 1.0), vec2(16.0, 2.0)),
            1,
            tint,
        );
    }

    name.map(|name| {
        painter.text(
            area.center_bottom() - vec2(0.0, 5.0),
            Align2::CENTER_BOTTOM,
            name,
            font,
            ink,
        )
    });
    response
}
