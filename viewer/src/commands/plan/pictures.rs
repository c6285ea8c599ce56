//! Sends the pictures that lie beside a plan along with it. Each goes as a variable, which takes the place of its name.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::ops::Range;
use std::path::{Component, Path};

use base64::prelude::{BASE64_STANDARD, Engine};
use jsonc_parser::ast::Value as Node;
use serde_json::{Map, Value, json};

/// The commands whose first parameter, `image`, is a picture.
const COMMANDS: [&str; 7] = [
    "AC_clipboard_set_image",
    "AC_if_image_found",
    "AC_locate_all_image",
    "AC_locate_and_click",
    "AC_locate_image_center",
    "AC_wait_image",
    "AC_while_image",
];
/// These copy the variables for a task, and allow too few bytes for pictures.
const TASK_COMMANDS: [&str; 3] = ["FA_integrity_watch_start", "FA_schedule_add", "FA_watch_start"];
const VARIABLE_PREFIX: &str = "_attached_picture_";
const MAX_BYTES: u64 = 4 << 20;
/// How a PNG, a JPEG and a BMP file begin. No other file is sent, whatever a plan names.
const SIGNATURES: [&[u8]; 3] = [b"\x89PNG", b"\xff\xd8\xff", b"BM"];

/// Returns the plan's new text, in which every line keeps its number.
pub fn attach(source: String, folder: &Path, vars: &mut Map<String, Value>) -> Result<String, String> {
    let mut text = farhand_actions::without_fence(&source)?.into_owned();
    let mut names = Names::default();
    if let Some(root) = jsonc_parser::parse_to_ast(&text, &Default::default(), &Default::default())
        .ok()
        .and_then(|it| it.value)
    {
        names.collect(&root);
    }

    if TASK_COMMANDS.iter().any(|command| names.others.contains(*command)) {
        return Ok(source);
    }

    // A name that another argument has too may be that of a file which the plan makes on the host.
    names.pictures.retain(|name, _| !names.others.contains(name));
    let mut edits = Vec::new();
    let mut bytes_left = MAX_BYTES;
    for (index, (name, places)) in names.pictures.into_iter().enumerate() {
        let Some(bytes) = read_picture(folder, &name, bytes_left + 1)? else {
            continue;
        };
        bytes_left = bytes_left.checked_sub(bytes.len() as u64).ok_or_else(|| {
            format!(
                "with {name}, its pictures exceed {} MiB; crop them, or move them to the host",
                MAX_BYTES >> 20
            )
        })?;

        let variable = format!("{VARIABLE_PREFIX}{index}");
        edits.extend(places.into_iter().map(|place| (place, format!("\"${{{variable}}}\""))));
        vars.insert(
            variable,
            json!({"png_base64": BASE64_STANDARD.encode(bytes), "name": name}),
        );
    }
    if edits.is_empty() {
        return Ok(source);
    }

    edits.sort_by_key(|(place, _)| place.start);
    for (place, placeholder) in edits.into_iter().rev() {
        text.replace_range(place, &placeholder);
    }
    Ok(text)
}

/// Takes the pictures out of the variables that a plan has left.
pub fn detach(vars: &mut Map<String, Value>) {
    vars.retain(|name, _| !name.starts_with(VARIABLE_PREFIX));
}

/// Returns `None` if `name` leads out of `folder`, or there is no such file.
fn read_picture(folder: &Path, name: &str, limit: u64) -> Result<Option<Vec<u8>>, String> {
    let is_within = Path::new(name)
        .components()
        .all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    let path = folder.join(name);
    if !is_within || !path.is_file() {
        return Ok(None);
    }

    let mut bytes = Vec::new();
    let read = std::fs::File::open(&path).and_then(|file| file.take(limit).read_to_end(&mut bytes));
    read.map_err(|cause| format!("cannot read {} ({cause}); check its permissions", path.display()))?;
    if bytes.len() as u64 != limit && !SIGNATURES.iter().any(|signature| bytes.starts_with(signature)) {
        return Err(format!("{} is no picture; use a PNG, JPEG or BMP file", path.display()));
    }
    Ok(Some(bytes))
}

/// The strings of a plan.
#[derive(Default)]
struct Names {
    /// Those that name a picture, each with its places in the text.
    pictures: BTreeMap<String, Vec<Range<usize>>>,
    others: BTreeSet<String>,
}

impl Names {
    fn collect(&mut self, node: &Node<'_>) {
        match node {
            Node::StringLit(text) => drop(self.others.insert(text.value.to_string())),
            Node::Array(list) => match &list.elements[..] {
                [Node::StringLit(command), arguments, ..] if COMMANDS.contains(&&*command.value) => {
                    self.collect_arguments(arguments)
                }
                items => {
                    for item in items {
                        self.collect(item);
                    }
                }
            },
            Node::Object(object) => {
                for field in &object.properties {
                    self.collect(&field.value);
                }
            }
            _ => {}
        }
    }

    fn collect_arguments(&mut self, arguments: &Node<'_>) {
        let arguments: Vec<_> = match arguments {
            Node::Array(list) => (0..)
                .zip(&list.elements)
                .map(|(index, item)| (index == 0, item))
                .collect(),
            Node::Object(object) => object
                .properties
                .iter()
                .map(|field| (field.name.as_str() == "image", &field.value))
                .collect(),
            _ => Vec::new(),
        };

        for (is_picture, argument) in arguments {
            match argument {
                Node::StringLit(name) if is_picture => {
                    self.pictures
                        .entry(name.value.to_string())
                        .or_default()
                        .push(name.range.start..name.range.end);
                }
                other => self.collect(other),
            }
        }
    }
}
