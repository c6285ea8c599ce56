//! Puts plugins into a home's folder with what they depend on, and takes them out.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use semver::VersionReq;

use super::manifest::{self, Manifest};
use super::sources::{self, Index};
use super::{Catalog, cannot, inspection};

/// Ends a resolution that goes round and round.
const MAX_FETCHES: usize = 200;

/// The packages as they would be, each with where it waits if it is new.
struct Staging<'a> {
    packages: BTreeMap<String, (Manifest, Option<PathBuf>)>,
    indexes: Vec<Index>,
    scratch: &'a Path,
    fetches: usize,
}

impl Staging<'_> {
    fn fetch(&mut self, source: &str, digest: Option<&str>) -> Result<&Manifest, String> {
        self.fetches += 1;
        if self.fetches > MAX_FETCHES {
            return Err("the dependencies do not settle; install them one by one".to_owned());
        }

        let scratch = self.scratch.join(self.fetches.to_string());
        fs::create_dir(&scratch).map_err(|cause| cannot("make", &scratch, cause))?;

        let path = sources::fetch(source, digest, &scratch)?;
        let manifest = Manifest::of(&path).map_err(|why| why.replace(&*path.to_string_lossy(), source))?;
        let id = manifest::check_id(&manifest.id)?.to_owned();
        self.packages.insert(id.clone(), (manifest, Some(path)));
        Ok(&self.packages[&id].0)
    }

    /// Takes the latest version that suits all who need it, from the first index that has one.
    fn fetch_named(&mut self, name: &str, wanted: &VersionReq) -> Result<String, String> {
        let needs = self
            .packages
            .values()
            .flat_map(|(manifest, _)| &manifest.dependencies.0);
        let mut all: Vec<&VersionReq> = needs.filter(|(it, _)| it == name).map(|(_, it)| it).collect();
        all.extend((!all.contains(&wanted)).then_some(wanted));

        let Some(offer) = self.indexes.iter().find_map(|index| index.best(name, &all)) else {
            let all = all.iter().map(ToString::to_string).collect::<Vec<_>>().join(" and ");
            return Err(format!(
                "`{name}` {all} is wanted, and no index has it; install it first, or give an --index"
            ));
        };

        let source = offer.source.clone();
        let digest = offer.sha256.clone();
        let version = offer.version.clone();
        match self.fetch(&source, digest.as_deref())? {
            it if it.id == name && it.version == version => Ok(it.id.clone()),
            it => Err(format!(
                "{source} is `{}` {}, not what the index says; do not trust it",
                it.id, it.version
            )),
        }
    }

    /// Fails if a new package would be of no use.
    fn check_new(&self) -> Result<(), String> {
        for (id, (manifest, path)) in &self.packages {
            let Some(path) = path else { continue };
            let mut needs = self.packages.values().flat_map(|(other, _)| &other.dependencies.0);
            inspection::check(manifest, path, needs.any(|(name, _)| name == id))
                .map_err(|why| format!("`{id}` was not installed: {why}"))?;
        }
        Ok(())
    }

    /// A dependency that is not met, of a package that is new or on one that is; and who has it.
    fn unmet(&self) -> Option<(String, VersionReq, String)> {
        self.packages.values().find_map(|(manifest, place)| {
            let is_unmet = |(name, wanted): &&(String, VersionReq)| match self.packages.get(name) {
                Some((it, its_place)) => !wanted.matches(&it.version) && (place.is_some() || its_place.is_some()),
                None => place.is_some(),
            };
            let (name, wanted) = manifest.dependencies.0.iter().find(is_unmet)?.clone();
            Some((name, wanted, manifest.id.clone()))
        })
    }
}

impl Catalog {
    /// Installs the plugin at `source`, or the one of that `NAME[@VERSIONS]` in `indexes`, with what it depends on. All
    /// is fetched and checked before anything is replaced. Returns the name and version of each that is new, and
    /// whether it is sandboxed.
    pub fn install(&self, source: &str, indexes: &[String]) -> Result<Vec<(String, String, bool)>, String> {
        let scratch = self.scratch()?;
        let installed = self.scan().into_iter().rev().filter_map(|found| found.manifest.ok());
        let mut staging = Staging {
            packages: installed
                .map(|manifest| (manifest.id.clone(), (manifest, None)))
                .collect(),
            indexes: indexes
                .iter()
                .map(|place| Index::load(place))
                .collect::<Result<_, _>>()?,
            scratch: scratch.path(),
            fetches: 0,
        };

        let asked = match source.split_once('@').unwrap_or((source, "*")) {
            _ if sources::is_place(source) || indexes.is_empty() => staging.fetch(source, None)?.id.clone(),
            (name, versions) => staging.fetch_named(name, &manifest::requirement(versions)?)?,
        };
        while let Some((name, wanted, dependant)) = staging.unmet() {
            if name == asked {
                return Err(format!(
                    "`{dependant}` needs `{name}` {wanted}; update or remove `{dependant}` first"
                ));
            }
            staging.fetch_named(&name, &wanted)?;
        }

        staging.check_new()?;

        let news = staging
            .packages
            .into_values()
            .filter_map(|(manifest, path)| Some((manifest, path?)));
        news.map(|(it, path)| {
            self.put(&it.id, &path, scratch.path())
                .map(|()| (it.id.clone(), it.version.to_string(), it.is_sandboxed()))
        })
        .collect()
    }

    /// Whether the installed plugin of this name has no commands, but only Lua modules for others.
    pub fn is_library(&self, name: &str) -> bool {
        self.named(name)
            .is_ok_and(|found| found.manifest.is_ok_and(|manifest| manifest.is_library()))
    }

    /// Beside the plugins, so that a rename moves one in or out whole.
    fn scratch(&self) -> Result<tempfile::TempDir, String> {
        let made = fs::create_dir_all(&self.folder).and_then(|()| tempfile::tempdir_in(&self.folder));
        made.map_err(|cause| cannot("write to", &self.folder, cause))
    }

    fn put(&self, id: &str, path: &Path, scratch: &Path) -> Result<(), String> {
        let to = self
            .folder
            .join(path.file_name().filter(|_| path.is_file()).unwrap_or(id.as_ref()));
        let old = self.named(id).ok().map(|found| found.path);
        let aside = scratch.join(format!("old-{id}"));
        if to.exists() && old.as_ref() != Some(&to) {
            return Err(format!("{} is in the way; move it", to.display()));
        }

        // What the owner has said of the old code does not hold for the new.
        self.grant(id, None)?;
        old.iter()
            .try_for_each(|old| fs::rename(old, &aside).map_err(|cause| cannot("replace", old, cause)))?;

        let put_back = |_: &_| old.iter().for_each(|old| drop(fs::rename(&aside, old)));
        fs::rename(path, &to)
            .inspect_err(put_back)
            .map_err(|cause| cannot("write", &to, cause))
    }

    /// Deletes a plugin that no other depends on.
    pub fn remove(&self, name: &str) -> Result<(), String> {
        let path = self.named(name)?.path;
        let mut others = self
            .scan()
            .into_iter()
            .filter_map(|found| found.manifest.ok())
            .filter(|it| it.id != name);
        if let Some(dependant) = others.find(|it| it.dependencies.0.iter().any(|(needed, _)| needed == name)) {
            return Err(format!("`{}` needs `{name}`; remove that first", dependant.id));
        }

        self.grant(name, None)?;
        fs::rename(&path, self.scratch()?.path().join("old")).map_err(|cause| cannot("remove", &path, cause))
    }
}
