//! Lets the user choose one of this machine's files. Other lists in the panel use its rows too.

use std::hash::Hash;
use std::path::{Path, PathBuf};

use egui::{Button, Label, Sense, Ui, Vec2};
use farhand_protocol::printable;
use farhand_ui::colour::MUTED;
use farhand_ui::widgets::{caption, field, is_submitted, quiet, row, scroll};
use farhand_ui::{Tone, Translator};

use crate::icon::Icon;

pub const ROW_HEIGHT: f32 = 28.0;
const MAX_ENTRIES: usize = 20_000;

pub struct FilePicker {
    folder: PathBuf,
    /// The text of the path field.
    typed: String,
    entries: std::io::Result<Vec<Entry>>,
}

struct Entry {
    is_folder: bool,
    path: PathBuf,
}

pub enum Picked {
    Path(PathBuf),
    Cancelled,
}

/// Draws a scrolling list. Only the rows that are in view, or one press of Tab away, are laid out.
pub fn rows<T>(ui: &mut Ui, id: impl Hash, height: f32, items: &[T], mut draw: impl FnMut(&mut Ui, &T)) {
    let pitch = ROW_HEIGHT + 4.0;
    let list = |ui: &mut Ui| {
        ui.spacing_mut().item_spacing.y = pitch - ROW_HEIGHT;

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

/// Draws the icon and name of a file or a folder. Returns whether it was clicked.
pub fn entry_name(ui: &mut Ui, is_folder: bool, is_button: bool, text: String) -> bool {
    let (area, _) = ui.allocate_exact_size(Vec2::splat(Icon::SIDE), Sense::hover());
    let (icon, tint) = if is_folder {
        (Icon::Folder, Tone::Info.colour())
    } else {
        (Icon::File, MUTED)
    };
    icon.paint(ui.painter(), area.center(), tint);

    ui.spacing_mut().button_padding.x = 4.0;
    ui.spacing_mut().item_spacing.x = 0.0;
    if is_button {
        // The second click of a double click would land on what the first has brought into view.
        let button = ui.add(quiet(text).truncate());
        return button.clicked() && !button.double_clicked() && !button.triple_clicked();
    }

    ui.add_space(4.0);
    ui.add(Label::new(text).truncate());
    false
}

impl FilePicker {
    pub fn new() -> Self {
        Self::at(std::env::current_dir().unwrap_or_default())
    }

    fn at(folder: PathBuf) -> Self {
        Self {
            typed: folder.display().to_string(),
            entries: list_folder(&folder),
            folder,
        }
    }

    /// With a `verb`, each row has a button with that label, and so a folder can be chosen too.
    pub fn draw(&mut self, ui: &mut Ui, tr: Translator, height: f32, verb: Option<&str>) -> Option<Picked> {
        let mut is_cancelled = false;
        let cancel = |ui: &mut Ui| is_cancelled = ui.add(quiet(tr.say("Cancel"))).clicked();
        row(ui, cancel, |ui| caption(ui, tr.say("On this computer")));

        let mut opened = self.draw_path_field(ui, tr);
        let mut chosen = None;
        match &self.entries {
            Err(cause) => caption(ui, tr.fill("This cannot be opened: {cause}", &[("cause", cause)])),
            Ok(entries) if entries.is_empty() => caption(ui, tr.say("This folder is empty.")),
            Ok(entries) => {
                if entries.len() > MAX_ENTRIES {
                    caption(
                        ui,
                        tr.say("This folder has more than is shown. Type the path of any other file above."),
                    );
                }

                let height = (height - 80.0).clamp(ROW_HEIGHT, 480.0);
                rows(ui, &self.folder, height, entries, |ui, entry| {
                    let name = entry.path.file_name().unwrap_or_default().to_string_lossy();
                    let name = printable(&name).into_owned();
                    let button = |ui: &mut Ui| {
                        if verb.is_some_and(|verb| ui.button(verb).clicked()) {
                            chosen = Some(entry.path.clone());
                        }
                    };
                    row(ui, button, |ui| {
                        if entry_name(ui, entry.is_folder, entry.is_folder || verb.is_none(), name) {
                            opened = Some(entry.path.clone());
                        }
                    });
                });
            }
        }

        match opened {
            Some(file) if file.is_file() => chosen = Some(file),
            Some(folder) => *self = Self::at(folder),
            None => {}
        }
        match chosen {
            Some(path) => Some(Picked::Path(path)),
            None if is_cancelled => Some(Picked::Cancelled),
            None => None,
        }
    }

    /// Returns the path to open, if the user has entered one or has clicked Back.
    fn draw_path_field(&mut self, ui: &mut Ui, tr: Translator) -> Option<PathBuf> {
        let parent = self.folder.parent();
        let mut goes_up = false;
        let mut is_entered = false;
        let back = |ui: &mut Ui| goes_up = ui.add_enabled(parent.is_some(), Button::new(tr.say("Back"))).clicked();
        row(ui, back, |ui| {
            is_entered = is_submitted(&ui.add(field(&mut self.typed)))
        });

        if is_entered {
            Some(self.folder.join(self.typed.trim()))
        } else if goes_up {
            parent.map(Path::to_owned)
        } else {
            None
        }
    }
}

/// Lists what is not hidden, folders first. One entry more than [`MAX_ENTRIES`] shows that the list is cut.
fn list_folder(folder: &Path) -> std::io::Result<Vec<Entry>> {
    let visible = std::fs::read_dir(folder)?
        .flatten()
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));

    let mut entries = Vec::new();
    for entry in visible.take(MAX_ENTRIES + 1) {
        let path = entry.path();
        entries.push(Entry {
            is_folder: path.is_dir(),
            path,
        });
    }
    entries.sort_by_cached_key(|entry| (!entry.is_folder, entry.path.as_os_str().to_ascii_lowercase()));
    Ok(entries)
}
