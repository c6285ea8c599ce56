//! The panel's browser for the host's files, and its transfers.

use std::time::{Duration, Instant};

use egui::{Align, Button, Color32, Label, Layout, ProgressBar, RichText, Ui};
use farhand_channels::files::{join, split};
use farhand_protocol::message::{Entry, Kind};
use farhand_protocol::{Permission, printable};

use super::view::{Action, aside, scroller};
use crate::pace::{bytes, share};
use crate::window::board::{BoardState, Errand, Listing, Transfer, Wish};

const ROW: f32 = 24.0;
const TRANSFER: f32 = 72.0;
const REDRAW: Duration = Duration::from_millis(250);

fn readable(path: &[u8]) -> String {
    printable(&String::from_utf8_lossy(path)).into_owned()
}

/// `right` is laid out from the right, and `left` gets what remains.
fn row(ui: &mut Ui, right: impl FnOnce(&mut Ui), left: impl FnOnce(&mut Ui)) {
    ui.allocate_ui_with_layout(egui::vec2(ui.available_width(), ROW), Layout::right_to_left(Align::Center), |ui| {
        right(ui);
        ui.with_layout(Layout::left_to_right(Align::Center), left);
    });
}

pub fn draw(ui: &mut Ui, height: f32, board: &mut BoardState, actions: &mut Vec<Action>) {
    if board.permissions.is_none() {
        return aside(ui, "Transfers will go on when the session is back.");
    }
    if !board.allows(Permission::Files) {
        return aside(ui, "Files are not allowed in this session.");
    }
    let (Listing { path, entries }, mut wish) = (&board.listing, None);
    let buttons = |ui: &mut Ui| {
        let (refresh, up) = (ui.button("Refresh"), ui.add_enabled(!path.is_empty(), Button::new("Back")));
        let chosen = [(refresh, &path[..]), (up, split(path).0)].into_iter().find(|(button, _)| button.clicked());
        wish = chosen.map(|(_, path)| Wish::List(path.to_vec()));
    };
    row(ui, buttons, |ui| drop(ui.add(Label::new(format!("/{}", readable(path))).truncate())));
    match entries {
        None => aside(ui, "Asking the host…"),
        Some(Err(why)) => aside(ui, printable(why)),
        Some(Ok(entries)) if entries.is_empty() => aside(ui, "This folder is empty."),
        Some(Ok(entries)) => {
            let room = (height - 70.0 - TRANSFER * board.transfers.len() as f32).clamp(3.0 * ROW, 480.0);
            scroller(room).id_salt(path).show_rows(ui, ROW, entries.len(), |ui, rows| {
                entries[rows].iter().for_each(|entry| wish = draw_entry(ui, path, entry).or(wish.take()));
            });
        }
    }
    aside(ui, "Drop files on the window to send them to this folder.");
    board.transfers.iter_mut().for_each(|transfer| wish = draw_transfer(ui, transfer).or(wish.take()));
    actions.extend(wish.map(Action::Wish));
}

fn draw_entry(ui: &mut Ui, folder: &[u8], entry: &Entry) -> Option<Wish> {
    let (path, name, mut is_wanted, mut is_opened) = (join(folder, &entry.path), readable(&entry.path), false, false);
    let right = |ui: &mut Ui| {
        is_wanted = ui.button("Get").clicked();
        if let Kind::File { size, .. } = entry.kind {
            aside(ui, bytes(size));
        }
    };
    row(ui, right, |ui| match entry.kind {
        Kind::Folder => is_opened = ui.add(Button::new(format!("🗀  {name}")).frame(false).truncate()).clicked(),
        _ => drop(ui.add(Label::new(format!("🗋  {name}")).truncate())),
    });
    if is_opened { Some(Wish::List(path)) } else { is_wanted.then_some(Wish::Start(Errand::Get(path))) }
}

fn draw_transfer(ui: &mut Ui, transfer: &mut Transfer) -> Option<Wish> {
    ui.separator();
    let (label, mut is_dismissed) = (if transfer.outcome.is_some() { "Clear" } else { "Cancel" }, false);
    row(
        ui,
        |ui| is_dismissed = ui.button(label).clicked(),
        |ui| drop(ui.add(Label::new(printable(&transfer.title)).truncate())),
    );
    match &transfer.outcome {
        Some(Ok(done)) => aside(ui, done),
        Some(Err(why)) => drop(ui.label(RichText::new(printable(why)).small().color(Color32::LIGHT_RED))),
        None => {
            let progress = transfer.report.progress();
            ui.add(ProgressBar::new(share(progress)).desired_height(6.0));
            aside(ui, transfer.meter.describe(Instant::now(), progress));
            ui.ctx().request_repaint_after(REDRAW);
        }
    }
    is_dismissed.then_some(Wish::Dismiss(transfer.number))
}
