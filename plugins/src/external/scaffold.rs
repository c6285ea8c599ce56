//! Creates a small working plugin for an author to start from.

use std::path::Path;

use super::{Catalog, manifest, stop_message};
use crate::FileAccess;

/// The language of a new plugin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// Lua runs in a sandbox.
    Lua,
    /// Python runs without one.
    Python,
}

const LUA_TEMPLATES: &[(&str, &str)] = &[
    (manifest::FILE, include_str!("../../templates/lua/metadata.json")),
    ("main.lua", include_str!("../../templates/lua/main.lua")),
    ("tests/greet.json", include_str!("../../templates/lua/tests/greet.json")),
    ("tests/greet.lua", include_str!("../../templates/lua/tests/greet.lua")),
];
const PYTHON_TEMPLATES: &[(&str, &str)] = &[
    (manifest::FILE, include_str!("../../templates/python/metadata.json")),
    ("main.py", include_str!("../../templates/python/main.py")),
    (
        "tests/greet.json",
        include_str!("../../templates/python/tests/greet.json"),
    ),
];

impl Catalog {
    /// Makes the folder of a new plugin, which is named after it.
    pub fn scaffold(folder: &Path, language: Language) -> Result<(), String> {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        manifest::check_id(&name)?;
        if folder.exists() {
            return Err(format!("{} is there already; choose another name", folder.display()));
        }

        let prefix = command_prefix(&name);
        let templates = match language {
            Language::Lua => LUA_TEMPLATES,
            Language::Python => PYTHON_TEMPLATES,
        };
        for (file, template) in templates {
            let content = template
                .replace("\"example\"", &format!("\"{name}\""))
                .replace("example_", &format!("{prefix}_"));
            FileAccess::Anywhere
                .provide(&folder.join(file), content.as_bytes())
                .map_err(stop_message)?;
        }
        Ok(())
    }
}

/// Turns a plugin's name into an identifier, with which the names of its commands begin.
fn command_prefix(name: &str) -> String {
    let mut prefix = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if prefix.starts_with(|c: char| c.is_ascii_digit()) {
        prefix.insert(0, '_');
    }
    prefix
}
