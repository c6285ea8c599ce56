//! The layout of the overlay, and what passes between it and the window.

use std::path::PathBuf;
use std::time::Duration;

use egui::{Align2, Area, Context, Frame, Id, Order, Pos2, Rect, RichText, Stroke, Ui, pos2, vec2};
use farhand_protocol::Permission;
use farhand_protocol::message::Keysym;
use farhand_ui::colour::{CARD, LINE};
use farhand_ui::widgets::{aside, heading, quiet, row, scroll};
use farhand_ui::{Translator, phrase};

use super::picker::Picker;
use super::planner::Planner;
use super::{chat, devices, files, menu, toolbar};
use crate::window::board::{BoardState, Wish};
use crate::window::reveal::Reveal;
use crate::window::stats::Figures;

const MARGIN: f32 = 8.0;
const PADDING: f32 = 12.0;
const PANEL_WIDTH: f32 = 380.0;
/// In a narrower window, all is drawn smaller.
pub const LEAST_WIDTH: f32 = 420.0;
const NOTICE_TIME: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Tab {
    Menu,
    Monitors,
    Files,
    Usb,
    Chat,
    Plans,
}

impl Tab {
    pub fn name(self) -> &'static str {
        match self {
            Self::Menu => phrase("Menu"),
            Self::Monitors => phrase("Monitors"),
            Self::Files => phrase("Files"),
            Self::Usb => phrase("USB"),
            Self::Chat => phrase("Chat"),
            Self::Plans => phrase("Plans"),
        }
    }

    /// These hang from the toolbar, and go at a click on the picture. The others stay open beside the work.
    pub fn is_menu(self) -> bool {
        matches!(self, Self::Menu | Self::Monitors)
    }
}

#[derive(Default)]
pub struct Panel {
    /// `None` while it is closed.
    pub tab: Option<Tab>,
    /// Whether keys go to it, and not to the host.
    pub has_keyboard: bool,
    pub reveal: Reveal,
    /// Whether it was opened by a key, and has yet to take the focus from the toolbar.
    pub(super) wants_focus: bool,
    pub(super) draft: String,
    /// For choosing what to send.
    pub(super) picker: Option<Picker>,
    pub(super) planner: Planner,
}

impl Panel {
    pub fn load_plan(&mut self, path: PathBuf) {
        self.planner.load(path);
    }
}

/// What the overlay shows of the window's own state.
pub struct Facts<'a> {
    pub tr: Translator,
    pub is_fullscreen: bool,
    pub is_fitted: bool,
    pub is_physical: bool,
    pub latched: &'a [Keysym],
    pub stats: Option<&'a Figures>,
    /// What the input method has not yet committed.
    pub composition: &'a str,
}

/// What the user can ask for, by the toolbar or by a shortcut.
pub enum Action {
    Wish(Wish),
    /// Opens the panel at this tab, or closes it.
    Open(Option<Tab>),
    /// Closes it, and hides the toolbar too.
    Dismiss,
    Press(&'static [u32]),
    Latch(Keysym),
    Fullscreen,
    Scale,
    Stats,
    Physical,
    Capture,
    Record,
    Quit,
}

#[derive(Default)]
pub struct Drawn {
    /// The areas that take clicks, and those that do not.
    pub controls: Vec<Rect>,
    pub others: Vec<Rect>,
    pub actions: Vec<Action>,
}

fn frame() -> Frame {
    Frame::new()
        .fill(CARD)
        .stroke(Stroke::new(1.0, LINE))
        .corner_radius(10)
        .inner_margin(PADDING)
}

/// A box that has its `pivot` at `place`.
fn float(
    context: &Context,
    area: Area,
    (pivot, place): (Align2, Pos2),
    frame: Frame,
    content: impl FnOnce(&mut Ui),
) -> Rect {
    let before = context.memory(|memory| memory.area_rect(area.layer().id));
    let area = area.pivot(pivot).fixed_pos(place).fade_in(false);
    let now = area.show(context, |ui| frame.show(ui, content)).response.rect;

    // It was placed by the size that it last had.
    if before.is_none_or(|before| (before.size() - now.size()).length() > 0.5) {
        context.request_repaint();
    }
    now
}

fn inert(name: &str) -> Area {
    Area::new(Id::new(name)).interactable(false)
}

pub fn draw(context: &Context, panel: &mut Panel, facts: &Facts, board: &mut BoardState, drawn: &mut Drawn) {
    let window = context.content_rect();
    let tr = facts.tr;
    let mut bar = toolbar::Shown::default();
    let top = toolbar::height(window.width()) + 2.0 * MARGIN + 2.0;
    let mut stats_at = pos2(MARGIN, MARGIN);
    if panel.reveal.is_shown() {
        let hanging = frame().inner_margin(5).corner_radius(egui::CornerRadius {
            nw: 0,
            ne: 0,
            sw: 12,
            se: 12,
        });

        let content = |ui: &mut Ui| bar = toolbar::draw(ui, panel, facts, board, &mut drawn.actions);
        let area = float(
            context,
            Area::new(Id::new("toolbar")),
            (Align2::CENTER_TOP, window.center_top()),
            hanging,
            content,
        );

        stats_at.y = if area.left() < 260.0 { top } else { MARGIN };
        drawn.controls.push(area);
    }

    if let Some(figures) = facts.stats {
        let content = |ui: &mut Ui| draw_figures(ui, tr, figures);
        drawn.others.push(float(
            context,
            inert("stats"),
            (Align2::LEFT_TOP, stats_at),
            frame(),
            content,
        ));
    }

    drawn.others.extend(draw_notices(context, facts, board));
    if let Some(tab) = panel.tab {
        let room = window.size() - vec2(MARGIN, top) - vec2(MARGIN, MARGIN) - frame().total_margin().sum();
        let (width, place) = match tab {
            Tab::Menu => (menu::WIDTH, (Align2::CENTER_TOP, pos2(window.center().x, top))),
            Tab::Monitors => (240.0, (Align2::CENTER_TOP, pos2(bar.open_at, top))),
            _ => (PANEL_WIDTH, (Align2::RIGHT_TOP, pos2(window.right() - MARGIN, top))),
        };
        drawn
            .controls
            .push(float(context, Area::new(Id::new(tab)), place, frame(), |ui| {
                ui.set_width(room.x.clamp(1.0, width));
                ui.set_max_height(room.y.max(1.0));
                draw_panel(
                    ui,
                    (tab, (room.y - 50.0).max(1.0)),
                    panel,
                    facts,
                    board,
                    &mut drawn.actions,
                );
            }));
    }

    let is_new = matches!(panel.reveal, Reveal::Introducing(_));
    let help = || {
        (
            window.center().x,
            tr.say("For this toolbar, point at the top edge or press Ctrl+Alt+M")
                .to_owned(),
        )
    };

    if let Some((x, text)) = bar.hint.or_else(|| is_new.then(help)) {
        let area = inert("hint").order(Order::Tooltip);
        let place = (Align2::CENTER_TOP, pos2(x, top));
        let content = |ui: &mut Ui| drop(ui.add(egui::Label::new(RichText::new(text).small()).extend()));
        drawn.others.push(float(
            context,
            area,
            place,
            frame().inner_margin(6).corner_radius(6),
            content,
        ));
    }
}

fn draw_figures(ui: &mut Ui, tr: Translator, figures: &Figures) {
    (ui.spacing_mut().item_spacing.y, ui.spacing_mut().interact_size.y) = (3.0, 16.0);
    ui.set_width(220.0);
    for (name, value) in figures {
        row(
            ui,
            |ui| drop(ui.monospace(value.as_deref().unwrap_or("-"))),
            |ui| aside(ui, tr.say(name)),
        );
    }
}

fn draw_notices(context: &Context, facts: &Facts, board: &mut BoardState) -> Option<Rect> {
    board.notices.retain(|(at, _)| at.elapsed() < NOTICE_TIME);
    board
        .notices
        .iter()
        .for_each(|(at, _)| context.request_repaint_after(NOTICE_TIME.saturating_sub(at.elapsed())));

    // In full screen there is no title to say that the session has broken.
    let connection = match board.permissions {
        None => facts.tr.say("Reconnecting…"),
        Some(_) if board.is_host_silent => facts
            .tr
            .say("The host is not answering. The picture may be out of date."),
        Some(_) => "",
    };

    let standing = [connection, facts.composition];
    let notices = board.notices.iter().map(|(_, text)| text.as_str()).chain(standing);
    let notices: Vec<&str> = notices.filter(|text| !text.is_empty()).collect();
    let window = context.content_rect();
    let place = (Align2::LEFT_BOTTOM, window.left_bottom() + vec2(MARGIN, -MARGIN));
    (!notices.is_empty()).then(|| {
        float(context, inert("notices"), place, frame(), |ui| {
            ui.set_max_width((window.width() - 6.0 * MARGIN).clamp(1.0, 560.0));
            notices.into_iter().for_each(|text| drop(ui.label(text)));
        })
    })
}

fn draw_panel(
    ui: &mut Ui,
    (tab, height): (Tab, f32),
    panel: &mut Panel,
    facts: &Facts,
    board: &mut BoardState,
    actions: &mut Vec<Action>,
) {
    let tr = facts.tr;
    let close = |ui: &mut Ui| {
        let close = ui.add(quiet(tr.say("Close")));
        actions.extend(close.clicked().then_some(Action::Dismiss));
        if !ui.is_sizing_pass() && std::mem::take(&mut panel.wants_focus) {
            // These two give the focus to their own line, once nothing has it.
            close.request_focus();
            if matches!(tab, Tab::Chat | Tab::Plans) {
                close.surrender_focus();
            }
        }
    };

    row(ui, close, |ui| heading(ui, tr.say(tab.name())));
    ui.separator();

    let needed = match tab {
        Tab::Files => Some(Permission::Files),
        Tab::Usb => Some(Permission::Usb),
        Tab::Plans => Some(Permission::Plans),
        _ => None,
    };

    match (tab, needed.filter(|&it| !board.allows(it))) {
        (_, Some(_)) if board.permissions.is_none() => aside(ui, tr.say("This will be back when the session is.")),
        (_, Some(permission)) => aside(
            ui,
            tr.fill(
                "This session lacks the “{permission}” permission. The host can give it.",
                &[("permission", &permission)],
            ),
        ),
        (Tab::Menu, _) => scroll(ui, height, |ui| menu::draw(ui, facts, board, actions)),
        (Tab::Monitors, _) => scroll(ui, height, |ui| menu::draw_monitors(ui, tr, board, actions)),
        (Tab::Files, _) => files::draw(ui, tr, height, &mut panel.picker, board, actions),
        (Tab::Usb, _) => scroll(ui, height, |ui| devices::draw(ui, tr, &board.usb, actions)),
        (Tab::Chat, _) => chat::draw(ui, tr, height, panel, board, actions),
        (Tab::Plans, _) => actions.extend(panel.planner.draw(ui, tr, height, board).map(Action::Wish)),
    }
}
