//! The plugins in a home's folder, as they are now.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use farhand_actions::{Declaration, Provider, Registry};
use farhand_desktop::{Desktop, Home, Program, Store};
use farhand_protocol::{Permission, Permissions};
use serde::{Deserialize, Serialize};

use super::lua::Script;
use super::manifest::{self, Manifest};
use super::{Packs, archive, plugin};
use crate::lock;

/// A plugin that is slow to start holds up another's command for no longer than this.
const COURTESY: Duration = Duration::from_secs(1);
/// One that did not start is tried again after this long, even if it has not changed.
const RETRY: Duration = Duration::from_secs(60);

/// The [`Packs`], and the plugins of a home. It looks at the plugins' files whenever a plan names a command that is not
/// built in, so one that has changed is loaded anew, and a plan that uses none starts none. Its errors have a cause and
/// a remedy.
pub struct Catalog {
    pub(super) folder: PathBuf,
    pub(super) grants: Store<Grants>,
    desktop: Arc<dyn Desktop>,
    built_in: BTreeMap<String, Permissions>,
    packs: Packs,
    /// A plugin from elsewhere, which takes the place of any of its name.
    on_trial: Option<PathBuf>,
    loaded: Mutex<Vec<Arc<Loaded>>>,
}

/// What the owner has said that a plugin's callers need, in place of `shell`.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Grants {
    pub needs: BTreeMap<String, Permissions>,
}

/// A plugin, as its owner sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct PluginInfo {
    pub name: String,
    /// Empty if its manifest cannot be read.
    pub version: String,
    pub description: String,
    pub path: PathBuf,
    pub is_sandboxed: bool,
    /// What a remote caller needs.
    pub needs: Permissions,
    pub commands: Vec<String>,
    pub problem: Option<String>,
}

/// A folder or file that is meant as a plugin.
pub(super) struct Found {
    pub path: PathBuf,
    pub manifest: Result<Manifest, String>,
}

struct Loaded {
    found: Found,
    /// Of all that it was loaded from.
    fingerprint: u64,
    since: Instant,
    commands: OnceLock<Result<Vec<Declaration>, String>>,
}

impl Found {
    fn at(path: PathBuf) -> Self {
        Self {
            manifest: Manifest::of(&path),
            path,
        }
    }

    pub fn name(&self) -> String {
        self.manifest.as_ref().map_or_else(
            |_| self.path.file_stem().unwrap_or_default().display().to_string(),
            |it| it.id.clone(),
        )
    }

    fn folder(&self) -> PathBuf {
        if self.path.is_dir() {
            &self.path
        } else {
            self.path.parent().unwrap_or(&self.path)
        }
        .to_owned()
    }
}

impl Catalog {
    /// The name of the command by which a plugin on trial runs a file of Lua tests, given as `file`. It returns a list
    /// of `{name, error}`.
    pub const TEST_COMMAND: &str = plugin::TEST_COMMAND;

    /// For plugins that add to the commands of `registry`, and show their windows on `desktop`.
    pub fn new(home: &Home, desktop: Arc<dyn Desktop>, registry: &Registry) -> Self {
        Self {
            folder: std::path::absolute(home.plugins_folder()).unwrap_or_else(|_| home.plugins_folder()),
            grants: home.store("plugin-permissions.json", 1),
            desktop,
            built_in: registry
                .describe()
                .into_iter()
                .map(|command| (command.name, command.needs))
                .collect(),
            packs: Packs::default(),
            on_trial: None,
            loaded: Mutex::default(),
        }
    }

    /// Adds the plugin that is installed under this name or is at this path, and returns what becomes of it.
    pub fn load_for_testing(&mut self, plugin: &str) -> Result<PluginInfo, String> {
        let path = match std::path::absolute(plugin).ok().filter(|path| path.exists()) {
            Some(path) => path,
            None => self.named(plugin)?.path,
        };
        self.on_trial = Some(path);
        Ok(self.describe(&self.refresh()[..1]).remove(0))
    }

    /// Each plugin. Those that are programs are started, to tell their commands.
    pub fn list(&self) -> Vec<PluginInfo> {
        self.describe(&self.refresh())
    }

    fn describe(&self, plugins: &[Arc<Loaded>]) -> Vec<PluginInfo> {
        let mut taken: Vec<String> = self.built_in.keys().cloned().collect();
        let info = |plugin: &Arc<Loaded>| {
            let loaded = plugin.commands.wait();
            let manifest = plugin.found.manifest.as_ref().ok();
            let all = || loaded.iter().flatten().map(Declaration::description);
            let (hidden, commands): (Vec<_>, Vec<_>) =
                all().map(|it| it.name.clone()).partition(|it| taken.contains(it));
            taken.extend(commands.clone());

            let clash = hidden
                .first()
                .map(|name| format!("there is another command `{name}`; rename it"));
            PluginInfo {
                name: plugin.found.name(),
                version: manifest.map_or(String::new(), |it| it.version.to_string()),
                description: manifest.map_or(String::new(), |it| it.description.clone()),
                path: plugin.found.path.clone(),
                is_sandboxed: manifest.is_some_and(Manifest::is_sandboxed),
                needs: all().flat_map(|it| it.needs.iter()).collect(),
                commands,
                problem: loaded.as_ref().err().cloned().or(clash),
            }
        };

        plugins.iter().map(info).collect()
    }

    /// Sets what a remote caller needs for an unsandboxed plugin, in place of `shell`.
    pub fn allow(&self, name: &str, needs: Permissions) -> Result<(), String> {
        if self.named(name)?.manifest?.is_sandboxed() {
            return Err(format!(
                "`{name}` is sandboxed, and needs what the commands that it uses do; change its `uses`"
            ));
        }
        self.grant(name, Some(needs))
    }

    pub(super) fn grant(&self, name: &str, needs: Option<Permissions>) -> Result<(), String> {
        let change = |grants: Option<Grants>| {
            let mut grants = grants.unwrap_or_default();
            grants.needs.remove(name);
            grants.needs.extend(needs.map(|needs| (name.to_owned(), needs)));
            grants
        };
        self.grants.update(change).map(drop).map_err(|error| error.to_string())
    }

    pub(super) fn named(&self, name: &str) -> Result<Found, String> {
        let found = self.scan().into_iter().find(|found| found.name() == name);
        found.ok_or_else(|| format!("there is no plugin `{name}`; `farhand-host plugin list` shows them"))
    }

    /// In the order in which they get to claim a command's name.
    pub(super) fn scan(&self) -> Vec<Found> {
        let is_meant = |path: &PathBuf| {
            let is_aside = path
                .file_name()
                .is_some_and(|name| name.to_string_lossy().starts_with(['.', '_']));
            let is_script = path.extension().is_some_and(|ending| ending == "py" || ending == "lua");
            !is_aside && (path.is_dir() || is_script || Program::is_at(path))
        };

        let entries = self.folder.read_dir().into_iter().flatten().flatten();
        let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).filter(is_meant).collect();
        paths.sort();

        let trial = self.on_trial.clone().map(Found::at);
        let replaced = trial.as_ref().map(Found::name);
        trial
            .into_iter()
            .chain(
                paths
                    .into_iter()
                    .map(Found::at)
                    .filter(|it| Some(it.name()) != replaced),
            )
            .collect()
    }

    fn refresh(&self) -> Vec<Arc<Loaded>> {
        let mut loaded = lock(&self.loaded);
        let found = self.scan();
        let manifests = found
            .iter()
            .rev()
            .filter_map(|it| Some((it.manifest.as_ref().ok()?, it.folder())));
        let packages: Packages = manifests
            .map(|(it, folder)| (it.id.clone(), (it.clone(), folder)))
            .collect();

        // If they cannot be read, every plugin needs `shell`.
        let grants = self
            .grants
            .load()
            .inspect_err(|error| log::warn!("{error}"))
            .ok()
            .flatten()
            .unwrap_or_default();

        let keep_or_load = |found: Found| {
            let needs = grants
                .needs
                .get(&found.name())
                .copied()
                .unwrap_or(Permissions::from_iter([Permission::Shell]));
            let libraries = found
                .manifest
                .as_ref()
                .map_err(String::clone)
                .and_then(|it| libraries(it, &packages));
            let fingerprint = fingerprint(&found.path, (needs.to_string(), &libraries));
            let is_stale = |it: &Loaded| matches!(it.commands.get(), Some(Err(_))) && it.since.elapsed() > RETRY;
            let kept = loaded
                .iter()
                .find(|it| it.fingerprint == fingerprint && !is_stale(it))
                .cloned();
            kept.unwrap_or_else(|| {
                self.load(
                    Arc::new(Loaded {
                        found,
                        fingerprint,
                        since: Instant::now(),
                        commands: OnceLock::new(),
                    }),
                    libraries,
                    needs,
                )
            })
        };

        *loaded = found.into_iter().map(keep_or_load).collect();
        loaded.clone()
    }

    fn needs_of(&self, command: &str) -> Option<Permissions> {
        self.built_in
            .get(command)
            .copied()
            .or_else(|| Some(self.packs.find(command)?.description().needs))
    }

    /// A program is asked for its commands on another thread.
    fn load(&self, plugin: Arc<Loaded>, libraries: Result<Libraries, String>, needs: Permissions) -> Arc<Loaded> {
        let folder = plugin.found.folder();
        let commands = match (plugin.found.manifest.clone(), libraries) {
            (Err(why), _) | (_, Err(why)) => Some(Err(why)),
            (Ok(manifest), Ok(libraries)) if manifest.is_sandboxed() => {
                let is_on_trial = self.on_trial.as_ref() == Some(&plugin.found.path);
                let needs = manifest
                    .uses
                    .iter()
                    .filter_map(|name| self.needs_of(name))
                    .flat_map(Permissions::iter)
                    .collect();

                Some(Ok(plugin::of_script(
                    Script {
                        manifest,
                        folder,
                        libraries,
                    },
                    needs,
                    is_on_trial,
                )))
            }
            (Ok(manifest), Ok(_)) => {
                let own = plugin.clone();
                let desktop = self.desktop.clone();
                let start = move || {
                    own.commands
                        .set(plugin::of_program(&manifest, folder, desktop, needs))
                        .is_ok()
                };
                std::thread::Builder::new()
                    .spawn(start)
                    .err()
                    .map(|cause| Err(cause.to_string()))
            }
        };

        commands
            .into_iter()
            .for_each(|commands| drop(plugin.commands.set(commands)));
        plugin
    }

    fn find_in_plugins(&self, name: &str) -> Option<Declaration> {
        let plugins = self.refresh();
        loop {
            let mut is_any_starting = false;
            for plugin in &plugins {
                match plugin.commands.get() {
                    None if plugin.since.elapsed() < COURTESY => {
                        is_any_starting = true;
                        break;
                    }
                    None => is_any_starting = true,
                    Some(commands) => {
                        if let Some(found) = commands.iter().flatten().find(|it| it.description().name == name) {
                            return Some(found.clone());
                        }
                    }
                }
            }

            is_any_starting.then(|| std::thread::sleep(Duration::from_millis(2)))?;
        }
    }
}

/// A plugin beats a pack, so that a release that adds a command does not take the name from it.
impl Provider for Catalog {
    fn find(&self, name: &str) -> Option<Declaration> {
        self.find_in_plugins(name).or_else(|| self.packs.find(name))
    }

    fn all(&self) -> Vec<Declaration> {
        let mut by_name = BTreeMap::new();
        for command in self
            .refresh()
            .iter()
            .flat_map(|plugin| plugin.commands.wait().iter().flatten())
        {
            by_name
                .entry(command.description().name.clone())
                .or_insert_with(|| command.clone());
        }

        for command in self.packs.all() {
            by_name.entry(command.description().name.clone()).or_insert(command);
        }

        by_name.into_values().collect()
    }

    fn trouble(&self) -> Option<String> {
        let is_broken = |plugin: &&Arc<Loaded>| matches!(plugin.commands.get(), Some(Err(_)));
        let broken: Vec<String> = lock(&self.loaded)
            .iter()
            .filter(is_broken)
            .map(|it| it.found.name())
            .collect();
        (!broken.is_empty())
            .then(|| {
                format!(
                    "{} did not load: `farhand-host plugin list` says why",
                    broken.join(" and ")
                )
            })
            .or_else(|| self.packs.trouble())
    }
}

type Packages = BTreeMap<String, (Manifest, PathBuf)>;
type Libraries = BTreeMap<String, (PathBuf, Option<String>)>;

/// All that `manifest` depends on, directly or not; or what is lacking.
fn libraries(manifest: &Manifest, packages: &Packages) -> Result<Libraries, String> {
    let mut libraries = Libraries::new();
    let mut unseen = vec![manifest];
    while let Some(next) = unseen.pop() {
        if let Some(lack) = next.lack(|name| Some(packages.get(name)?.0.version.clone())) {
            return Err(format!("{lack}; install that"));
        }

        for (name, _) in &next.dependencies.0 {
            let (package, folder) = &packages[name];
            unseen.extend(
                libraries
                    .insert(name.clone(), (folder.clone(), package.lua.clone()))
                    .is_none()
                    .then_some(package),
            );
        }
    }
    Ok(libraries)
}

/// Changes whenever code at or under `path` does, or `more`. A log or data that a plugin writes there is no change.
fn fingerprint(path: &Path, more: impl Hash) -> u64 {
    const CODE: [&str; 14] = [
        "lua", "py", "js", "mjs", "cjs", "ts", "rb", "pl", "php", "sh", "jar", "so", "dll", "wasm",
    ];

    let is_code = |file: &PathBuf| {
        file.ends_with(manifest::FILE)
            || file.extension().is_some_and(|it| CODE.iter().any(|code| it == *code))
            || Program::is_at(file)
    };
    let mut hasher = DefaultHasher::new();
    (path, more).hash(&mut hasher);
    for file in archive::walk(path).take(archive::MAX_FILES).filter(is_code) {
        (&file, file.metadata().ok().map(|it| (it.len(), it.modified().ok()))).hash(&mut hasher);
    }
    hasher.finish()
}
