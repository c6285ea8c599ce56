//! Loads the plugins of a home, reloads those that change, and provides their commands to the registry.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use farhand_actions::{Declaration, Provider, Registry};
use farhand_desktop::Desktop;
use farhand_protocol::{Permission, Permissions};
use farhand_system::{Home, Store};
use serde::{Deserialize, Serialize};

use super::discovery::{self, Candidate, Libraries};
use super::lua::LuaPlugin;
use super::manifest::Manifest;
use super::{Packs, declarations, plugin_folder};
use crate::lock;

/// A plugin that is slow to start delays the command of a later plugin for no longer than this.
const STARTUP_GRACE: Duration = Duration::from_secs(1);
const STARTUP_POLL_INTERVAL: Duration = Duration::from_millis(2);
/// A plugin that did not load is tried again after this long, even if it has not changed.
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// Provides the commands of the [`Packs`] and of a home's plugins. Its errors have a cause and a remedy.
///
/// It checks the plugins' files whenever a plan names a command that is not built in. So a plugin that has changed is
/// reloaded, and a plan that uses no plugin starts none.
pub struct Catalog {
    pub(super) folder: PathBuf,
    grants: Store<Grants>,
    desktop: Arc<dyn Desktop>,
    /// The permissions that each built-in command needs.
    built_in: BTreeMap<String, Permissions>,
    packs: Packs,
    /// The path of the plugin that is being tested. It takes the place of any installed plugin of the same name.
    under_test: Option<PathBuf>,
    loaded: Mutex<Vec<Arc<LoadedPlugin>>>,
}

/// For each plugin, the permissions that the host's owner requires of its callers in place of `shell`.
#[derive(Default, Serialize, Deserialize)]
struct Grants {
    needs: BTreeMap<String, Permissions>,
}

/// A plugin, as the host's owner sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct PluginInfo {
    pub name: String,
    /// This is empty if its manifest cannot be read.
    pub version: String,
    pub description: String,
    pub path: PathBuf,
    pub is_sandboxed: bool,
    /// The permissions that a remote caller needs.
    pub needs: Permissions,
    pub commands: Vec<String>,
    pub problem: Option<String>,
    /// The files that its manifest lists under `tests.scripts`.
    pub listed_tests: Vec<PathBuf>,
}

struct LoadedPlugin {
    candidate: Candidate,
    /// A hash of everything that it was loaded from.
    fingerprint: u64,
    loaded_at: Instant,
    /// This is unset while the plugin's program is starting.
    commands: OnceLock<Result<Vec<Declaration>, String>>,
}

impl LoadedPlugin {
    fn has_failed(&self) -> bool {
        matches!(self.commands.get(), Some(Err(_)))
    }

    fn is_due_for_retry(&self) -> bool {
        self.has_failed() && self.loaded_at.elapsed() > RETRY_INTERVAL
    }

    /// Waits until it has started. A plugin that has failed has no commands.
    fn wait_for_commands(&self) -> &[Declaration] {
        self.commands.wait().as_deref().unwrap_or_default()
    }

    /// Waits until it has started. A command whose name is in `taken_names` is reported as a problem.
    fn info(&self, taken_names: &[String]) -> PluginInfo {
        let descriptions = self.wait_for_commands().iter().map(Declaration::description);
        let needs = descriptions.clone().flat_map(|command| command.needs.iter()).collect();
        let names = descriptions.map(|command| command.name.clone());
        let (shadowed, commands): (Vec<_>, Vec<_>) = names.partition(|name| taken_names.contains(name));

        let problem = match (self.commands.wait(), shadowed.first()) {
            (Err(message), _) => Some(message.clone()),
            (Ok(_), Some(name)) => Some(format!("there is another command `{name}`; rename it")),
            (Ok(_), None) => None,
        };

        let manifest = self.candidate.manifest.as_ref().ok();
        PluginInfo {
            name: self.candidate.name(),
            version: manifest
                .map(|manifest| manifest.version.to_string())
                .unwrap_or_default(),
            description: manifest
                .map(|manifest| manifest.description.clone())
                .unwrap_or_default(),
            path: self.candidate.path.clone(),
            is_sandboxed: manifest.is_some_and(Manifest::is_sandboxed),
            needs,
            commands,
            problem,
            listed_tests: manifest
                .map(|manifest| manifest.listed_tests(&self.candidate.path))
                .unwrap_or_default(),
        }
    }
}

impl Catalog {
    /// The name of the command by which a plugin under test runs a file of Lua tests, given as `file`. It returns a
    /// list of `{name, error}`.
    pub const TEST_COMMAND: &str = declarations::TEST_COMMAND;

    /// Makes the catalog for plugins that add to the commands of `registry`, and show their windows on `desktop`.
    pub fn new(home: &Home, desktop: Arc<dyn Desktop>, registry: &Registry) -> Self {
        let built_in = registry.describe().into_iter();
        Self {
            folder: std::path::absolute(home.plugins_folder()).unwrap_or_else(|_| home.plugins_folder()),
            grants: home.store("plugin-permissions.json", 1),
            desktop,
            built_in: built_in.map(|command| (command.name, command.needs)).collect(),
            packs: Packs::default(),
            under_test: None,
            loaded: Mutex::default(),
        }
    }

    /// Loads the plugin that is at this path, or else installed under this name, as the one under test.
    pub fn load_for_testing(&mut self, plugin: &str) -> Result<PluginInfo, String> {
        let path = match std::path::absolute(plugin) {
            Ok(path) if path.exists() => path,
            _ => self.find_plugin(plugin)?.path,
        };
        self.under_test = Some(path);

        // The plugin under test comes first.
        Ok(self.refresh()[0].info(&self.built_in_names()))
    }

    /// Describes each plugin. Those that are programs are started, to list their commands.
    pub fn list(&self) -> Vec<PluginInfo> {
        let mut taken_names = self.built_in_names();
        let mut infos = Vec::new();
        for plugin in self.refresh() {
            let info = plugin.info(&taken_names);
            taken_names.extend_from_slice(&info.commands);
            infos.push(info);
        }
        infos
    }

    fn built_in_names(&self) -> Vec<String> {
        self.built_in.keys().cloned().collect()
    }

    /// Sets the permissions that a remote caller needs for an unsandboxed plugin, in place of `shell`.
    pub fn allow(&self, name: &str, needs: Permissions) -> Result<(), String> {
        if self.find_plugin(name)?.manifest?.is_sandboxed() {
            return Err(format!(
                "`{name}` is sandboxed, and needs what the commands that it uses do; change its `uses`"
            ));
        }
        self.set_grant(name, Some(needs))
    }

    /// Stores the permissions for a plugin. With `None`, it needs `shell` again.
    pub(super) fn set_grant(&self, name: &str, needs: Option<Permissions>) -> Result<(), String> {
        let change = |grants: Option<Grants>| {
            let mut grants = grants.unwrap_or_default();
            match needs {
                Some(needs) => grants.needs.insert(name.to_owned(), needs),
                None => grants.needs.remove(name),
            };
            grants
        };
        self.grants.update(change).map_err(|error| error.to_string())?;
        Ok(())
    }

    /// If the grants cannot be read, every plugin needs `shell`.
    fn load_grants(&self) -> Grants {
        match self.grants.load() {
            Ok(grants) => grants.unwrap_or_default(),
            Err(error) => {
                log::warn!("{error}");
                Grants::default()
            }
        }
    }

    pub(super) fn find_plugin(&self, name: &str) -> Result<Candidate, String> {
        let found = self.scan().into_iter().find(|candidate| candidate.name() == name);
        found.ok_or_else(|| format!("there is no plugin `{name}`; `farhand-host plugin list` shows them"))
    }

    /// Lists the plugins. If two have a command of the same name, the earlier one gets it.
    pub(super) fn scan(&self) -> Vec<Candidate> {
        let mut candidates = discovery::scan(&self.folder);
        if let Some(path) = &self.under_test {
            let tested = Candidate::at(path.clone());
            candidates.retain(|candidate| candidate.name() != tested.name());
            candidates.insert(0, tested);
        }
        candidates
    }

    /// Loads the plugins that are new or have changed, drops those that are gone, and returns all.
    fn refresh(&self) -> Vec<Arc<LoadedPlugin>> {
        let mut loaded = lock(&self.loaded);
        let candidates = self.scan();
        let grants = self.load_grants();
        let resolve = |candidate: &Candidate| candidate.resolve_libraries(&candidates);
        let all_libraries: Vec<_> = candidates.iter().map(resolve).collect();

        let mut current = Vec::new();
        for (candidate, libraries) in candidates.into_iter().zip(all_libraries) {
            let granted = grants.needs.get(&candidate.name()).copied();
            let needs = granted.unwrap_or(Permissions::from_iter([Permission::Shell]));
            let fingerprint = candidate.fingerprint((needs.to_string(), &libraries));

            let unchanged = loaded
                .iter()
                .find(|plugin| plugin.fingerprint == fingerprint && !plugin.is_due_for_retry());
            if let Some(plugin) = unchanged {
                current.push(plugin.clone());
                continue;
            }

            let plugin = Arc::new(LoadedPlugin {
                candidate,
                fingerprint,
                loaded_at: Instant::now(),
                commands: OnceLock::new(),
            });
            if let Err(message) = self.start_loading(&plugin, libraries, needs) {
                let _ = plugin.commands.set(Err(message));
            }
            current.push(plugin);
        }

        *loaded = current.clone();
        current
    }

    /// Sets the commands of `plugin`: at once for Lua, and from another thread for a program, which has to be asked.
    fn start_loading(
        &self,
        plugin: &Arc<LoadedPlugin>,
        libraries: Result<Libraries, String>,
        program_needs: Permissions,
    ) -> Result<(), String> {
        let manifest = plugin.candidate.manifest.clone()?;
        let libraries = libraries?;
        let folder = plugin_folder(&plugin.candidate.path).to_owned();

        if manifest.is_sandboxed() {
            let needs = self.needs_of_commands(&manifest.uses);
            let is_under_test = self.under_test.as_ref() == Some(&plugin.candidate.path);
            let lua = LuaPlugin {
                manifest,
                folder,
                libraries,
            };
            let _ = plugin
                .commands
                .set(Ok(declarations::for_lua(lua, needs, is_under_test)));
            return Ok(());
        }

        let plugin = plugin.clone();
        let desktop = self.desktop.clone();
        let load = move || {
            let commands = declarations::for_program(&manifest, folder, desktop, program_needs);
            let _ = plugin.commands.set(commands);
        };
        std::thread::Builder::new()
            .spawn(load)
            .map_err(|cause| cause.to_string())?;
        Ok(())
    }

    /// The permissions that these commands need together, as far as they are built in or belong to packs.
    fn needs_of_commands(&self, names: &[String]) -> Permissions {
        let needs_of = |name: &String| match self.built_in.get(name) {
            Some(needs) => Some(*needs),
            None => Some(self.packs.find(name)?.description().needs),
        };
        names.iter().filter_map(needs_of).flat_map(Permissions::iter).collect()
    }

    /// Finds the command in the first plugin that has it, and waits for plugins that are still starting.
    fn find_in_plugins(&self, name: &str) -> Option<Declaration> {
        let plugins = self.refresh();
        loop {
            let mut is_any_starting = false;
            for plugin in &plugins {
                let Some(commands) = plugin.commands.get() else {
                    is_any_starting = true;
                    if plugin.loaded_at.elapsed() < STARTUP_GRACE {
                        break;
                    }
                    continue;
                };
                if let Some(command) = commands
                    .iter()
                    .flatten()
                    .find(|command| command.description().name == name)
                {
                    return Some(command.clone());
                }
            }

            if !is_any_starting {
                return None;
            }
            std::thread::sleep(STARTUP_POLL_INTERVAL);
        }
    }
}

/// A plugin takes precedence over a pack, so that a release that adds a command does not take the name from it.
impl Provider for Catalog {
    fn find(&self, name: &str) -> Option<Declaration> {
        self.find_in_plugins(name).or_else(|| self.packs.find(name))
    }

    fn all(&self) -> Vec<Declaration> {
        let mut commands = Vec::new();
        for plugin in self.refresh() {
            commands.extend_from_slice(plugin.wait_for_commands());
        }
        commands.extend(self.packs.all());

        let mut by_name = BTreeMap::new();
        for command in commands {
            by_name.entry(command.description().name.clone()).or_insert(command);
        }
        by_name.into_values().collect()
    }

    fn trouble(&self) -> Option<String> {
        let failed: Vec<String> = lock(&self.loaded)
            .iter()
            .filter(|plugin| plugin.has_failed())
            .map(|plugin| plugin.candidate.name())
            .collect();
        if failed.is_empty() {
            return self.packs.trouble();
        }

        let names = failed.join(" and ");
        Some(format!("{names} did not load: `farhand-host plugin list` says why"))
    }
}
