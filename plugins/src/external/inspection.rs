//! Checks whether a plugin can be of use, from its files and without running any of them.

use std::path::Path;

use farhand_system::read_text;
use regex::Regex;

use super::manifest::Manifest;
use super::{archive, plugin_folder};

pub const NO_FUNCTIONS: &str =
    "it has no commands; begin its functions' names with AC_, or return them by name from register()";

const MAX_SOURCE: usize = 8 << 20;

/// Fails if the plugin at `path` lacks its code, or surely adds nothing. A dependency of others may have no commands.
pub fn check(manifest: &Manifest, path: &Path, is_dependency: bool) -> Result<(), String> {
    let folder = plugin_folder(path);
    if let Some(entry) = manifest.script()
        && !folder.join(entry).is_file()
    {
        return Err(format!("it has no file {entry}; add that, or correct the manifest"));
    }

    if let Some(entry) = &manifest.python {
        // Python reads more encodings than this does, so a file that cannot be read here may still be fine.
        return match read_text(&folder.join(entry), MAX_SOURCE) {
            Ok(source) if !may_define_commands(&source) => Err(NO_FUNCTIONS.to_owned()),
            _ => Ok(()),
        };
    }

    if !manifest.is_library() || is_dependency {
        return Ok(());
    }

    if manifest.lua.is_some() {
        let message = "it has no commands; list them under `commands` in its manifest. For a library, leave out `lua`, \
                       and name its main file init.lua";
        return Err(message.to_owned());
    }

    if archive::walk(path).any(|file| file.extension().is_some_and(|extension| extension == "lua")) {
        return Ok(());
    }

    Err("it has no commands, and no Lua modules; name its code as `lua`, `python` or `program` in its manifest".into())
}

/// Whether Python code defines, assigns or imports a name that could be a command's, or makes names as it runs.
fn may_define_commands(source: &str) -> bool {
    const PATTERN: &str = r"(?mx)
        ^\s*(async\s+def|def|class)\s+(AC_|register\b)
      | ^[^\#\n]*\b(AC_\w*|register)\s*(:[^=\n]*)?=
      | ^\s*(from|import)\b.*(\bAC_|\bregister\b|\*|\(|\\)
      | \b(globals|locals|vars|setattr|exec)\(";
    Regex::new(PATTERN).expect("the pattern is valid").is_match(source)
}
