//! Tells from a plugin's files, without running any of them, whether it can be of use.

use std::path::Path;

use farhand_desktop::read_text;
use regex::Regex;

use super::archive;
use super::manifest::Manifest;

pub const NO_FUNCTIONS: &str =
    "it has no commands; begin its functions' names with AC_, or return them by name from register()";

const MAX_SOURCE: usize = 8 << 20;

/// Fails if the plugin at `path` lacks its code, or surely adds nothing. One that others need may be a mere library.
pub fn check(manifest: &Manifest, path: &Path, is_needed: bool) -> Result<(), String> {
    let folder = if path.is_dir() {
        path
    } else {
        path.parent().unwrap_or(path)
    };
    if let Some(entry) = manifest
        .lua
        .iter()
        .chain(&manifest.python)
        .find(|entry| !folder.join(entry).is_file())
    {
        return Err(format!("it has no file {entry}; add that, or correct the manifest"));
    }

    if let Some(entry) = &manifest.python {
        // Python reads encodings that this does not.
        let has_none = read_text(&folder.join(entry), MAX_SOURCE).is_ok_and(|source| !may_define_commands(&source));
        return if has_none { Err(NO_FUNCTIONS.to_owned()) } else { Ok(()) };
    }

    if !manifest.is_library() || is_needed {
        return Ok(());
    }

    if manifest.lua.is_some() {
        return Err(
            "it has no commands; list them under `commands` in its manifest. For a library, leave out `lua`, \
                    and name its main file init.lua"
                .to_owned(),
        );
    }

    if archive::walk(path).any(|file| file.extension().is_some_and(|ending| ending == "lua")) {
        return Ok(());
    }

    Err("it has no commands, and no Lua modules; name its code as `lua`, `python` or `program` in its manifest".into())
}

/// Whether Python code defines, assigns or imports a name that could be a command's, or makes names as it runs.
fn may_define_commands(source: &str) -> bool {
    const SIGNS: &str = r"(?mx)
        ^\s*(async\s+def|def|class)\s+(AC_|register\b)
      | ^[^\#\n]*\b(AC_\w*|register)\s*(:[^=\n]*)?=
      | ^\s*(from|import)\b.*(\bAC_|\bregister\b|\*|\(|\\)
      | \b(globals|locals|vars|setattr|exec)\(";
    Regex::new(SIGNS).expect("the pattern is valid").is_match(source)
}
