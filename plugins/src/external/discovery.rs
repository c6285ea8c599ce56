//! Finds the plugins in a folder, resolves their dependencies, and detects changes to their code. It runs none of them.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use farhand_system::Program;

use super::manifest::{self, Manifest};
use super::{archive, plugin_folder};

/// A folder or a file that is meant as a plugin, though it may not be a valid one.
pub struct Candidate {
    pub path: PathBuf,
    pub manifest: Result<Manifest, String>,
}

/// A package that a Lua plugin can `require` modules from.
#[derive(Hash)]
pub struct Library {
    pub folder: PathBuf,
    /// The file that the package's own name stands for.
    pub entry: Option<String>,
    /// The file of each module that its manifest names.
    pub modules: BTreeMap<String, String>,
}

impl Library {
    pub fn new(manifest: &Manifest, folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            entry: manifest.lua.clone(),
            modules: manifest.modules(),
        }
    }

    /// The file of a module, or with `None` that of the package itself.
    pub fn file_of(&self, module: Option<&str>) -> String {
        let named = match module {
            Some(name) => self.modules.get(name),
            None => self.entry.as_ref(),
        };
        let file = named
            .cloned()
            .unwrap_or(format!("{}.lua", module.unwrap_or("init").replace('.', "/")));
        let mut paths = manifest::SCRIPT_FOLDERS
            .iter()
            .map(|scripts| Path::new(scripts).join(&file));
        let found = paths.find(|path| self.folder.join(path).is_file());
        found.map_or(file, |path| path.display().to_string())
    }
}

/// The packages that a plugin depends on, directly or not, by name.
pub type Libraries = BTreeMap<String, Library>;

impl Candidate {
    pub fn at(path: PathBuf) -> Self {
        Self {
            manifest: Manifest::load(&path),
            path,
        }
    }

    /// The name in its manifest, or else that of its file.
    pub fn name(&self) -> String {
        match &self.manifest {
            Ok(manifest) => manifest.id.clone(),
            Err(_) => self.path.file_stem().unwrap_or_default().display().to_string(),
        }
    }

    /// Finds what it depends on among `installed`, or says what is missing.
    pub fn resolve_libraries(&self, installed: &[Self]) -> Result<Libraries, String> {
        // If two plugins have the same name, the first counts.
        let find = |name: &str| {
            installed.iter().find_map(|candidate| match &candidate.manifest {
                Ok(manifest) if manifest.id == name => Some((manifest, &candidate.path)),
                _ => None,
            })
        };

        let mut libraries = Libraries::new();
        let mut pending = vec![self.manifest.as_ref()?];
        while let Some(dependent) = pending.pop() {
            for (name, wanted) in &dependent.dependencies.0 {
                let unmet = |problem| format!("`{}` needs `{name}` {wanted}, {problem}; install that", dependent.id);
                let Some((manifest, path)) = find(name) else {
                    return Err(unmet("which is not installed".to_owned()));
                };
                if !wanted.matches(&manifest.version) {
                    return Err(unmet(format!("not {}", manifest.version)));
                }

                let library = Library::new(manifest, plugin_folder(path));
                if libraries.insert(name.clone(), library).is_none() {
                    pending.push(manifest);
                }
            }
        }
        Ok(libraries)
    }

    /// A hash that changes whenever its code or `settings` do. A log or data that a plugin writes is no change.
    pub fn fingerprint(&self, settings: impl Hash) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.path.hash(&mut hasher);
        settings.hash(&mut hasher);

        for file in archive::walk(&self.path).take(archive::MAX_FILES) {
            if !is_code(&file) {
                continue;
            }
            file.hash(&mut hasher);
            if let Ok(metadata) = file.metadata() {
                metadata.len().hash(&mut hasher);
                metadata.modified().ok().hash(&mut hasher);
            }
        }
        hasher.finish()
    }
}

/// Lists the plugins in `folder`, sorted by path. A folder that cannot be read has none.
pub fn scan(folder: &Path) -> Vec<Candidate> {
    let Ok(entries) = folder.read_dir() else {
        return Vec::new();
    };

    let mut paths: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| is_meant_as_plugin(path));
    paths.sort();
    paths.into_iter().map(Candidate::at).collect()
}

fn is_meant_as_plugin(path: &Path) -> bool {
    let is_disabled = path
        .file_name()
        .is_some_and(|name| name.to_string_lossy().starts_with(['.', '_']));
    !is_disabled && (path.is_dir() || has_extension(path, &["py", "lua"]) || Program::is_at(path))
}

fn is_code(file: &Path) -> bool {
    const EXTENSIONS: [&str; 14] = [
        "lua", "py", "js", "mjs", "cjs", "ts", "rb", "pl", "php", "sh", "jar", "so", "dll", "wasm",
    ];
    file.ends_with(manifest::FILE)
        || file.ends_with(manifest::NPM_FILE)
        || has_extension(file, &EXTENSIONS)
        || Program::is_at(file)
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension()
        .is_some_and(|found| extensions.iter().any(|extension| found == *extension))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn candidate(id: &str, dependencies: Value) -> Candidate {
        let manifest = json!({"packageId": id, "version": "1.0.0", "dependencies": dependencies});
        Candidate {
            path: id.into(),
            manifest: Ok(serde_json::from_value(manifest).unwrap()),
        }
    }

    #[test]
    fn dependencies_are_resolved_through_cycles_and_an_unmet_one_is_named() {
        let installed = [candidate("a", json!(["b"])), candidate("b", json!({"a": "^1"}))];
        let resolve = |dependencies| {
            let libraries = candidate("top", dependencies).resolve_libraries(&installed)?;
            Ok::<Vec<String>, String>(libraries.into_keys().collect())
        };

        assert_eq!(resolve(json!(["a"])).unwrap(), ["a", "b"]);
        assert_eq!(
            resolve(json!({"a": "2.0.0"})).unwrap_err(),
            "`top` needs `a` =2.0.0, not 1.0.0; install that"
        );
        assert_eq!(
            resolve(json!(["c"])).unwrap_err(),
            "`top` needs `c` *, which is not installed; install that"
        );
    }
}
