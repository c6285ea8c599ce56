//! A new plugin that works, to be changed into the one that is wanted.

use std::path::Path;

use super::{Catalog, cause, manifest};
use crate::FileAccess;

/// What a new plugin is written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// Sandboxed.
    Lua,
    /// Unsandboxed.
    Python,
}

const LUA: &[(&str, &str)] = &[
    (manifest::FILE, include_str!("../../templates/lua/metadata.json")),
    ("main.lua", include_str!("../../templates/lua/main.lua")),
    ("tests/greet.json", include_str!("../../templates/lua/tests/greet.json")),
    ("tests/greet.lua", include_str!("../../templates/lua/tests/greet.lua")),
];
const PYTHON: &[(&str, &str)] = &[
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

        let prefix: String = name
            .chars()
            .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
            .collect();
        let prefix = if prefix.starts_with(|c: char| c.is_ascii_digit()) {
            format!("_{prefix}")
        } else {
            prefix
        };
        for (file, template) in if language == Language::Lua { LUA } else { PYTHON } {
            let content = template
                .replace("\"example\"", &format!("\"{name}\""))
                .replace("example_", &format!("{prefix}_"));
            FileAccess::Anywhere
                .provide(&folder.join(file), content.as_bytes())
                .map_err(cause)?;
        }
        Ok(())
    }
}
