//! `farhand-host window`: shows a running host, or offers to start one.

mod invite;
mod line;
mod offer;
mod people;
mod view;

use std::fs::File;
use std::process::Command;

use farhand_actions::terminal::Failure;
use farhand_desktop::{Home, Program};
use farhand_ui::{Language, Shell, Translator, Window};
use line::Line;
use view::View;

use super::words::WORDS;
use crate::failed;

const TITLE: &str = "Farhand Host";

#[derive(clap::Args)]
pub struct WindowArgs {
    /// The host has opened it for a question, so it closes again unless someone is let in
    #[arg(long, hide = true)]
    asking: bool,
}

/// What opens the window, or raises the one that is open.
pub fn command() -> Command {
    let mut command = Program::itself();
    command.arg("window");
    command
}

pub fn show_window(args: WindowArgs, home: &Home) -> Result<(), Failure> {
    let mut shell = Shell::<()>::new().map_err(failed)?;
    let lock = File::open(home.private_file("window.lock")?)?;
    if lock.try_lock().is_err() {
        return raise();
    }

    let language = Language::of_user(None).or_legible();
    let line = Line::open(home.clone(), shell.waker())?;
    let mut view = View::new(&line, Translator::new(WORDS, language), args.asking);
    let window = Window {
        title: TITLE,
        size: [440.0, 620.0],
        least_size: [400.0, 420.0],
        language,
    };

    let result = shell.run(window, |ui| view.show(ui));
    view.close();
    line.close();
    result.map_err(failed)
}

fn raise() -> Result<(), Failure> {
    let Ok(mut windows) = farhand_desktop::current().windows() else {
        log::info!("the window is open already, and this desktop lets no program raise it");
        return Ok(());
    };

    match windows.list()?.iter().find(|window| window.title == TITLE) {
        Some(window) => windows.focus(window.handle)?,
        None => log::info!("the window is opening already, or is open on another display"),
    }
    Ok(())
}
