//! The panel's browser for the host's files, and its transfers.

use std::time::{Duration, Instant};

use egui::{Button, Label, ProgressBar, RichText, Ui};
use farhand_channels::files::{join, split};
use farhand_protocol::message::{Entry, Kind};
use farhand_protocol::printable;
use farhand_ui::widgets::{aside, primary, quiet, row, scroll};
use farhand_ui::{Tone, Translator};

use super::picker::{self, Picked, Picker, ROW};
use super::view::Action;
use crate::pace::{bytes, share};
use crate::window::board::{BoardState, Errand, Listing, Transfer, Wish};

const TRANSFER: f32 = 84.0;
const REDRAW: Duration = Duration::from_millis(250);

fn readable(path: &[u8]) -> String {
    printable(&String::from_utf8_lossy(path)).into_owned()
}

pub fn draw(
    ui: &mut Ui,
    tr: Translator,
    height: f32,
    picker: &mut Option<Picker>,
    board: &mut BoardState,
    actions: &mut Vec<Action>,
) {
    if let Some(open) = picker {
        let Some(picked) = open.draw(ui, tr, height, Some(tr.say("Send"))) else {
            return;
        };

        if let Picked::Path(path) = picked {
            actions.push(Action::Wish(Wish::Start(Errand::Send(
                vec![path],
                board.listing.path.clone(),
            ))));
        }
        *picker = None;
    }

    let top = ui.cursor().top();
    let Listing { path, entries } = &board.listing;
    let mut wish = None;
    let buttons = |ui: &mut Ui| {
        let refresh = ui.add(quiet(tr.say("Refresh")));
        let up = ui.add_enabled(!path.is_empty(), Button::new(tr.say("Back")));
        let chosen = [(refresh, &path[..]), (up, split(path).0)]
            .into_iter()
            .find(|(button, _)| button.clicked());
        wish = chosen.map(|(_, path)| Wish::List(path.to_vec()));
    };

    row(ui, buttons, |ui| {
        drop(ui.add(Label::new(format!("/{}", readable(path))).truncate()))
    });

    match entries {
        None => aside(ui, tr.say("Asking the host…")),
        Some(Err(why)) => aside(ui, printable(why)),
        Some(Ok(entries)) if entries.is_empty() => aside(ui, tr.say("This folder is empty.")),
        Some(Ok(entries)) => {
            let room = (height - 84.0 - TRANSFER * board.transfers.len() as f32).clamp(3.0 * ROW, 480.0);
            picker::rows(ui, path, room, entries, |ui, entry| {
                wish = draw_entry(ui, tr, path, entry).or(wish.take())
            });
        }
    }

    ui.horizontal(|ui| {
        if ui.add(primary(tr.say("Send a file…"))).clicked() {
            *picker = Some(Picker::new());
        }
        aside(ui, tr.say("Or drop it on the window."));
    });

    let room = (height - (ui.cursor().top() - top)).max(TRANSFER);
    let transfers = |ui: &mut Ui| {
        for transfer in &mut board.transfers {
            wish = draw_transfer(ui, tr, transfer).or(wish.take());
        }
    };
    ui.push_id("transfers", |ui| scroll(ui, room, transfers));
    actions.extend(wish.map(Action::Wish));
}

fn draw_entry(ui: &mut Ui, tr: Translator, folder: &[u8], entry: &Entry) -> Option<Wish> {
    let path = join(folder, &entry.path);
    let name = readable(&entry.path);
    let mut is_wanted = false;
    let mut is_opened = false;
    let right = |ui: &mut Ui| {
        is_wanted = ui.button(tr.say("Get")).clicked();
        if let Kind::File { size, .. } = entry.kind {
            aside(ui, bytes(size));
        }
    };

    let is_folder = entry.kind == Kind::Folder;
    row(ui, right, |ui| is_opened = picker::name(ui, is_folder, is_folder, name));
    if is_opened {
        Some(Wish::List(path))
    } else {
        is_wanted.then_some(Wish::Start(Errand::Get(path)))
    }
}

fn draw_transfer(ui: &mut Ui, tr: Translator, transfer: &mut Transfer) -> Option<Wish> {
    ui.separator();

    let label = if transfer.outcome.is_some() {
        tr.say("Clear")
    } else {
        tr.say("Cancel")
    };
    let mut is_dismissed = false;
    row(
        ui,
        |ui| is_dismissed = ui.button(label).clicked(),
        |ui| drop(ui.add(Label::new(printable(&transfer.title)).truncate())),
    );

    match &transfer.outcome {
        Some(Ok(done)) => aside(ui, done),
        Some(Err(why)) => drop(ui.label(RichText::new(printable(why)).small().color(Tone::Bad.colour()))),
        None => {
            let progress = transfer.report.progress();
            ui.add(ProgressBar::new(share(progress)).desired_height(6.0));

            let [done, total, speed] = transfer.meter.measure(Instant::now(), progress);
            aside(
                ui,
                tr.fill(
                    "{done} of {total}, {speed}/s",
                    &[("done", &done), ("total", &total), ("speed", &speed)],
                ),
            );

            ui.ctx().request_repaint_after(REDRAW);
        }
    }

    is_dismissed.then_some(Wish::Dismiss(transfer.number))
}
