//! Chooses one of this machine's files.

use std::hash::Hash;
use std::path::{Path, PathBuf};

use egui::{Button, Label, Sense, Ui, Vec2};
use farhand_protocol::printable;
use farhand_ui::colour::MUTED;
use farhand_ui::widgets::{aside, field, is_submitted, quiet, row, scroll};
use farhand_ui::{Tone, Translator};

use crate::icon::Icon;

pub const ROW: f32 = 28.0;
const MAX_ENTRIES: usize = 20_000;

pub struct Picker {
    folder: PathBuf,
    typed: String,
    /// Whether each is a folder, and its path.
    entries: std::io::Result<Vec<(bool, PathBuf)>>,
}

pub enum Picked {
    Path(PathBuf),
    Nothing,
}

/// A list that scrolls. Only the rows that are in view, or a Tab away, are laid out.
pub fn rows<T>(ui: &mut Ui, id: impl Hash, height: f32, items: &[T], mut draw: impl FnMut(&mut Ui, &T)) {
    let pitch = ROW + 4.0;
    let list = |ui: &mut Ui| {
        ui.spacing_mut().item_spacing.y = pitch - ROW;

        let top = ui.cursor().top();
        let view = ui.clip_rect();
        let first = (((view.top() - top) / pitch) as usize)
            .saturating_sub(1)
            .min(items.len());
        let end = (first + (height / pitch) as usize + 4).min(items.len());
        ui.add_space(first as f32 * pitch);
        for (index, item) in (first..).zip(&items[first..end]) {
            ui.scope_builder(egui::UiBuilder::new().id(ui.id().with(index)), |ui| draw(ui, item));
        }

        ui.add_space((items.len() - end) as f32 * pitch);
    };

    ui.push_id(id, |ui| scroll(ui, height, list));
}

/// That of a file or a folder. Returns whether it was clicked.
pub fn name(ui: &mut Ui, is_folder: bool, is_button: bool, text: String) -> bool {
    let (area, _) = ui.allocate_exact_size(Vec2::splat(Icon::SIDE), Sense::hover());
    let (icon, tint) = if is_folder {
        (Icon::Folder, Tone::Info.colour())
    } else {
        (Icon::File, MUTED)
    };
    icon.paint(ui.painter(), area.center(), tint);
    (ui.spacing_mut().button_padding.x, ui.spacing_mut().item_spacing.x) = (4.0, 0.0);
    if is_button {
        // The second click of a double click would land on what the first has brought into view.
        let button = ui.add(quiet(text).truncate());
        return button.clicked() && !button.double_clicked() && !button.triple_clicked();
    }

    ui.add_space(4.0);
    ui.add(Label::new(text).truncate());
    false
}

impl Picker {
    pub fn new() -> Self {
        Self::at(std::env::current_dir().unwrap_or_default())
    }

    fn at(folder: PathBuf) -> Self {
        let entries = std::fs::read_dir(&folder).map(|entries| {
            let shown = entries
                .flatten()
                .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
            let mut all: Vec<_> = shown
                .take(MAX_ENTRIES + 1)
                .map(|entry| (entry.path().is_dir(), entry.path()))
                .collect();
            all.sort_by_cached_key(|(is_folder, path)| (!is_folder, path.as_os_str().to_ascii_lowercase()));
            all
        });

        Self {
            typed: folder.display().to_string(),
            folder,
            entries,
        }
    }

    /// With a `verb`, each row has a button for it, and so a folder can be chosen too.
    pub fn draw(&mut self, ui: &mut Ui, tr: Translator, height: f32, verb: Option<&str>) -> Option<Picked> {
        let mut opened = None;
        let mut chosen = None;
        let mut is_cancelled = false;
        let mut goes_up = false;
        row(
            ui,
            |ui| is_cancelled = ui.add(quiet(tr.say("Cancel"))).clicked(),
            |ui| aside(ui, tr.say("On this computer")),
        );

        let up = |ui: &mut Ui| {
            goes_up = ui
                .add_enabled(self.folder.parent().is_some(), Button::new(tr.say("Back")))
                .clicked()
        };
        row(ui, up, |ui| {
            if is_submitted(&ui.add(field(&mut self.typed))) {
                opened = Some(self.folder.join(self.typed.trim()));
            }
        });

        match &self.entries {
            Err(cause) => aside(ui, tr.fill("This cannot be opened: {cause}", &[("cause", cause)])),
            Ok(entries) if entries.is_empty() => aside(ui, tr.say("This folder is empty.")),
            Ok(entries) => {
                if entries.len() > MAX_ENTRIES {
                    aside(
                        ui,
                        tr.say("This folder has more than is shown. Type the path of any other file above."),
                    );
                }

                rows(
                    ui,
                    &self.folder,
                    (height - 80.0).clamp(ROW, 480.0),
                    entries,
                    |ui, (is_folder, path)| {
                        let text = printable(&path.file_name().unwrap_or_default().to_string_lossy()).into_owned();
                        let button = |ui: &mut Ui| {
                            if verb.is_some_and(|verb| ui.button(verb).clicked()) {
                                chosen = Some(path.clone());
                            }
                        };
                        row(ui, button, |ui| {
                            if name(ui, *is_folder, *is_folder || verb.is_none(), text) {
                                opened = Some(path.clone());
                            }
                        });
                    },
                )
            }
        }

        match opened.or_else(|| self.folder.parent().filter(|_| goes_up).map(Path::to_owned)) {
            Some(file) if file.is_file() => chosen = Some(file),
            Some(folder) => *self = Self::at(folder),
            None => {}
        }

        chosen.map(Picked::Path).or(is_cancelled.then_some(Picked::Nothing))
    }
}
