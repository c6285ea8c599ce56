//! The project's own rules for Rust source: which module may import which, and how statements are written.

mod imports;
mod layers;
mod statements;
mod tokens;

use std::fs;
use std::path::Path;

use crate::cargo::root;

/// One file of a crate.
struct SourceFile {
    /// From the repository's root.
    path: String,
    module: imports::ModulePath,
    text: String,
}

impl SourceFile {
    /// `within` is the file's path within `folder`, which is the crate's `src`.
    fn new(folder: &str, within: &str, text: &str) -> Self {
        let segments = within.trim_end_matches(".rs").split('/');
        let module = match within {
            "lib.rs" | "main.rs" => Vec::new(),
            _ => segments
                .filter(|&segment| segment != "mod")
                .map(str::to_owned)
                .collect(),
        };
        Self {
            path: format!("{folder}/{within}"),
            module,
            text: text.to_owned(),
        }
    }

    fn is_test(&self) -> bool {
        self.module.iter().any(|name| name.ends_with("tests"))
    }
}

/// Checks the crates whose folder starts with one of `filters`, or all crates.
pub fn check(filters: &[&str]) -> Result<(), String> {
    let mut faults = Vec::new();

    for folder in crate_folders()? {
        if !filters.is_empty() && !filters.iter().any(|filter| folder.starts_with(filter)) {
            continue;
        }
        let files = read_crate(&format!("{folder}/src"))?;
        let imports = imports::find(&files);

        faults.extend(layers::cycles(&imports));
        if folder == "host" {
            faults.extend(layers::upward_imports(&imports, layers::HOST_LAYERS));
        }
        faults.extend(files.iter().flat_map(statements::check));
    }

    for fault in &faults {
        eprintln!("{fault}");
    }
    match faults.len() {
        0 => Ok(()),
        count => Err(format!(
            "the source breaks the project's rules in {count} places, as listed above"
        )),
    }
}

/// Crates are at most two folders deep.
fn crate_folders() -> Result<Vec<String>, String> {
    let mut folders = Vec::new();
    for top in names_in(&root())? {
        let inner = names_in(&root().join(&top)).unwrap_or_default();
        folders.extend(inner.iter().map(|name| format!("{top}/{name}")));
        folders.push(top);
    }

    folders.retain(|folder| root().join(folder).join("Cargo.toml").exists());
    Ok(folders)
}

fn read_crate(folder: &str) -> Result<Vec<SourceFile>, String> {
    let base = root().join(folder);
    let mut files = Vec::new();
    let mut pending = names_in(&base)?;

    while let Some(within) = pending.pop() {
        let path = base.join(&within);
        if path.is_dir() {
            pending.extend(names_in(&path)?.iter().map(|name| format!("{within}/{name}")));
        } else if within.ends_with(".rs") {
            let text = fs::read_to_string(&path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
            files.push(SourceFile::new(folder, &within, &text));
        }
    }
    Ok(files)
}

fn names_in(folder: &Path) -> Result<Vec<String>, String> {
    let entries = fs::read_dir(folder).map_err(|cause| format!("cannot list {}: {cause}", folder.display()))?;
    let mut names: Vec<String> = entries
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into())
        .collect();
    names.sort();
    Ok(names)
}
