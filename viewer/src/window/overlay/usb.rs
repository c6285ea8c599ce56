//! The panel's USB devices.

use egui::{Label, RichText, Ui};
use farhand_channels::usb::model;
use farhand_protocol::message::UsbDevice;
use farhand_protocol::printable;
use farhand_ui::widgets::{aside, banner, copy_button, row};
use farhand_ui::{Tone, Translator, phrase};

use super::view::Action;
use crate::window::board::Wish;
use crate::window::loans::{Shelf, Side};

pub fn draw(ui: &mut Ui, tr: Translator, shelf: &Shelf, actions: &mut Vec<Action>) {
    for (side, name) in [
        (Side::Here, phrase("On this computer")),
        (Side::Host, phrase("On the host:")),
    ] {
        aside(ui, tr.say(name).trim_end_matches([':', '：']));
        match &shelf.devices[side as usize] {
            None => drop(ui.label(tr.say("Checking…"))),
            Some(Err(why)) => banner(ui, Tone::Bad, why),
            Some(Ok(all)) if all.is_empty() => drop(ui.label(tr.say("No USB device is plugged in."))),
            Some(Ok(all)) => actions.extend(
                all.iter()
                    .filter_map(|it| draw_device(ui, tr, shelf, side, it))
                    .map(Action::Wish),
            ),
        }

        ui.add_space(4.0);
    }
}

fn draw_device(ui: &mut Ui, tr: Translator, shelf: &Shelf, side: Side, device: &UsbDevice) -> Option<Wish> {
    let state = shelf
        .loans
        .iter()
        .find(|loan| loan.side == side && loan.place == device.place)
        .map(|loan| &loan.state);
    let is_on_loan = matches!(state, Some(None | Some(Ok(_))));
    let mut is_clicked = false;
    let (verb, how) = match side {
        Side::Here => (phrase("Lend"), phrase("To use it, run this as root on the host:")),
        Side::Host => (phrase("Borrow"), phrase("To use it, run this as root here:")),
    };
    let button = |ui: &mut Ui| {
        is_clicked = ui
            .button(if is_on_loan { tr.say("Give back") } else { tr.say(verb) })
            .clicked();
        aside(ui, model(device));
    };

    let name = if device.name.is_empty() {
        &device.place
    } else {
        &device.name
    };
    row(ui, button, |ui| drop(ui.add(Label::new(printable(name)).truncate())));
    match state {
        None => {}
        Some(None) => aside(ui, tr.say("Asking the host…")),
        Some(Some(Err(why))) => banner(ui, Tone::Bad, why),
        Some(Some(Ok(command))) => {
            aside(ui, tr.say(how));
            let copy = |ui: &mut Ui| drop(copy_button(ui, tr.say("Copy"), tr.say("Copied"), command));
            row(ui, copy, |ui| {
                drop(ui.add(Label::new(RichText::new(command).monospace()).truncate()))
            });
        }
    }

    is_clicked.then(|| {
        if is_on_loan {
            Wish::GiveBack(side, device.place.clone())
        } else {
            Wish::Pass(side, device.clone())
        }
    })
}
