//! Installs plugins into a home's folder together with their dependencies, and removes them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use semver::VersionReq;

use super::manifest::{self, Manifest};
use super::sources::{self, Index};
use super::{Catalog, file_error, inspection};

/// This ends a resolution of dependencies that would never settle.
const MAX_FETCHES: usize = 200;

impl Catalog {
    /// Installs the plugin at `source`, or the one of that `NAME[@VERSIONS]` in `indexes`, with its dependencies.
    /// Everything is fetched and checked before anything is replaced. Returns the name and version of each new plugin,
    /// and whether it is sandboxed.
    pub fn install(&self, source: &str, indexes: &[String]) -> Result<Vec<(String, String, bool)>, String> {
        let scratch = self.scratch_folder()?;
        let mut resolver = Resolver {
            packages: self.installed_packages(),
            indexes: indexes
                .iter()
                .map(|location| Index::load(location))
                .collect::<Result<_, _>>()?,
            scratch: scratch.path(),
            fetch_count: 0,
        };

        let requested = if sources::is_location(source) || indexes.is_empty() {
            resolver.fetch(source, None)?.id.clone()
        } else {
            let (name, versions) = source.split_once('@').unwrap_or((source, "*"));
            resolver.fetch_from_index(name, &manifest::parse_requirement(versions)?)?;
            name.to_owned()
        };
        resolver.fetch_dependencies(&requested)?;
        resolver.check_fetched()?;

        let mut installed = Vec::new();
        for (id, Package { manifest, fetched_to }) in resolver.packages {
            if let Some(path) = fetched_to {
                self.move_into_place(&id, &path, scratch.path())?;
                installed.push((id, manifest.version.to_string(), manifest.is_sandboxed()));
            }
        }
        Ok(installed)
    }

    /// Deletes a plugin, unless another depends on it.
    pub fn remove(&self, name: &str) -> Result<(), String> {
        let path = self.find_plugin(name)?.path;
        for candidate in self.scan() {
            if let Ok(other) = candidate.manifest
                && other.id != name
                && other.depends_on(name)
            {
                return Err(format!("`{}` needs `{name}`; remove that first", other.id));
            }
        }

        self.set_grant(name, None)?;
        // The plugin is deleted together with the scratch folder.
        let scratch = self.scratch_folder()?;
        fs::rename(&path, scratch.path().join("old")).map_err(|cause| file_error("remove", &path, cause))
    }

    /// Whether the installed plugin of this name has no commands, but only Lua modules for others.
    pub fn is_library(&self, name: &str) -> bool {
        let manifest = self.find_plugin(name).and_then(|candidate| candidate.manifest);
        manifest.is_ok_and(|manifest| manifest.is_library())
    }

    fn installed_packages(&self) -> BTreeMap<String, Package> {
        let mut packages = BTreeMap::new();
        for candidate in self.scan() {
            if let Ok(manifest) = candidate.manifest {
                packages.entry(manifest.id.clone()).or_insert(Package {
                    manifest,
                    fetched_to: None,
                });
            }
        }
        packages
    }

    /// Makes a temporary folder beside the plugins, so that a rename moves a whole plugin in or out.
    fn scratch_folder(&self) -> Result<tempfile::TempDir, String> {
        let write_error = |cause| file_error("write to", &self.folder, cause);
        fs::create_dir_all(&self.folder).map_err(write_error)?;
        tempfile::tempdir_in(&self.folder).map_err(write_error)
    }

    /// Moves the plugin at `fetched` into the plugins' folder, and its old version into `scratch`.
    fn move_into_place(&self, id: &str, fetched: &Path, scratch: &Path) -> Result<(), String> {
        let target = match fetched.file_name() {
            Some(name) if fetched.is_file() => self.folder.join(name),
            _ => self.folder.join(id),
        };
        let old = self.find_plugin(id).ok().map(|candidate| candidate.path);
        if target.exists() && old.as_ref() != Some(&target) {
            return Err(format!("{} is in the way; move it", target.display()));
        }

        // What the owner has allowed for the old code does not hold for the new.
        self.set_grant(id, None)?;

        let backup = scratch.join(format!("old-{id}"));
        if let Some(old) = &old {
            fs::rename(old, &backup).map_err(|cause| file_error("replace", old, cause))?;
        }
        if let Err(cause) = fs::rename(fetched, &target) {
            if let Some(old) = &old {
                let _ = fs::rename(&backup, old);
            }
            return Err(file_error("write", &target, cause));
        }
        Ok(())
    }
}

/// Fetches packages into a scratch folder until all dependencies are met.
struct Resolver<'a> {
    /// The packages as they would be after the installation, by name.
    packages: BTreeMap<String, Package>,
    indexes: Vec<Index>,
    scratch: &'a Path,
    fetch_count: usize,
}

struct Package {
    manifest: Manifest,
    /// Where a new package waits to be installed. This is `None` for one that is installed already.
    fetched_to: Option<PathBuf>,
}

struct UnmetDependency {
    dependent: String,
    name: String,
    wanted: VersionReq,
}

impl Resolver<'_> {
    fn fetch(&mut self, source: &str, digest: Option<&str>) -> Result<&Manifest, String> {
        self.fetch_count += 1;
        if self.fetch_count > MAX_FETCHES {
            return Err("the dependencies do not settle; install them one by one".to_owned());
        }

        let scratch = self.scratch.join(self.fetch_count.to_string());
        fs::create_dir(&scratch).map_err(|cause| file_error("make", &scratch, cause))?;
        let path = sources::fetch(source, digest, &scratch)?;

        // The user knows the source, and not the scratch folder.
        let manifest = Manifest::load(&path).map_err(|message| message.replace(&*path.to_string_lossy(), source))?;
        let id = manifest::check_id(&manifest.id)?.to_owned();
        self.packages.insert(
            id.clone(),
            Package {
                manifest,
                fetched_to: Some(path),
            },
        );
        Ok(&self.packages[&id].manifest)
    }

    /// Fetches the latest version that suits all packages that need it, from the first index that has one.
    fn fetch_from_index(&mut self, name: &str, wanted: &VersionReq) -> Result<(), String> {
        let mut requirements = Vec::new();
        for package in self.packages.values() {
            for (dependency, requirement) in &package.manifest.dependencies.0 {
                if dependency == name {
                    requirements.push(requirement);
                }
            }
        }
        if !requirements.contains(&wanted) {
            requirements.push(wanted);
        }

        let offer = self.indexes.iter().find_map(|index| index.latest(name, &requirements));
        let Some(offer) = offer.cloned() else {
            let versions: Vec<String> = requirements.iter().map(ToString::to_string).collect();
            let versions = versions.join(" and ");
            return Err(format!(
                "`{name}` {versions} is wanted, and no index has it; install it first, or give an --index"
            ));
        };

        let fetched = self.fetch(&offer.source, offer.sha256.as_deref())?;
        if fetched.id != name || fetched.version != offer.version {
            return Err(format!(
                "{} is `{}` {}, not what the index says; do not trust it",
                offer.source, fetched.id, fetched.version
            ));
        }
        Ok(())
    }

    /// Fetches until every dependency is met. It never replaces the package that the user has `requested`.
    fn fetch_dependencies(&mut self, requested: &str) -> Result<(), String> {
        while let Some(UnmetDependency {
            dependent,
            name,
            wanted,
        }) = self.find_unmet_dependency()
        {
            if name == requested {
                return Err(format!(
                    "`{dependent}` needs `{name}` {wanted}; update or remove `{dependent}` first"
                ));
            }
            self.fetch_from_index(&name, &wanted)?;
        }
        Ok(())
    }

    /// Only dependencies of a new package, or on one, count. The installation is not to blame for any other.
    fn find_unmet_dependency(&self) -> Option<UnmetDependency> {
        for package in self.packages.values() {
            let is_new = package.fetched_to.is_some();
            for (name, wanted) in &package.manifest.dependencies.0 {
                let is_unmet = match self.packages.get(name) {
                    Some(found) => !wanted.matches(&found.manifest.version) && (is_new || found.fetched_to.is_some()),
                    None => is_new,
                };
                if is_unmet {
                    return Some(UnmetDependency {
                        dependent: package.manifest.id.clone(),
                        name: name.clone(),
                        wanted: wanted.clone(),
                    });
                }
            }
        }
        None
    }

    /// Fails if a new package would be of no use.
    fn check_fetched(&self) -> Result<(), String> {
        for (id, package) in &self.packages {
            let Some(path) = &package.fetched_to else {
                continue;
            };
            let is_dependency = self.packages.values().any(|other| other.manifest.depends_on(id));
            inspection::check(&package.manifest, path, is_dependency)
                .map_err(|problem| format!("`{id}` was not installed: {problem}"))?;
        }
        Ok(())
    }
}
