//! Where plugins come from: a folder, a file, a zip, git, or an index that lists such places.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_desktop::decode_text;
use semver::{Version, VersionReq};
use serde::Deserialize;

use super::manifest::{self, Manifest};
use super::{archive, cannot, cause};
use crate::programs::capture;

const PATIENCE: Duration = Duration::from_secs(600);
const MAX_INDEX: u64 = 8 << 20;

fn is_web(source: &str) -> bool {
    source.starts_with("https://") || source.starts_with("http://")
}

/// The address and the branch or tag, if `source` names a repository.
fn repository(source: &str) -> Option<(&str, Option<&str>)> {
    let (url, branch) = source
        .split_once('#')
        .map_or((source, None), |(url, branch)| (url, Some(branch)));
    let is_git = url.ends_with(".git")
        || ["git@", "git://", "ssh://", "file://"]
            .iter()
            .any(|it| url.starts_with(it));
    url.strip_prefix("git+")
        .or(is_git.then_some(url))
        .map(|url| (url, branch))
}

/// Whether it says where a plugin is, and not only what it is called.
pub fn is_place(source: &str) -> bool {
    is_web(source) || repository(source).is_some() || Path::new(source).exists() || source.contains('/')
}

fn read(source: &str, limit: u64) -> Result<Vec<u8>, String> {
    if !is_web(source) {
        let file = crate::FileAccess::Anywhere.read(source.as_ref(), limit as usize);
        return file.map_err(cause);
    }

    let failed =
        |cause: &dyn std::fmt::Display| format!("cannot fetch {source} ({cause}); check the address and the network");
    let mut response = crate::http::agent(PATIENCE, 5, source.starts_with("https"))
        .get(source)
        .call()
        .map_err(|it| failed(&it))?;
    if !response.status().is_success() {
        return Err(failed(&response.status()));
    }

    response
        .body_mut()
        .with_config()
        .limit(limit)
        .read_to_vec()
        .map_err(|cause| failed(&cause))
}

/// Copies the plugin at `source` to a new place within the empty folder `scratch`, and returns that. None of its code
/// runs. With a `digest`, it must be a zip that has that SHA-256.
pub fn fetch(source: &str, digest: Option<&str>, scratch: &Path) -> Result<PathBuf, String> {
    let path = Path::new(source);
    let to = scratch.join("plugin");
    if digest.is_some() || repository(source).is_none() && (is_web(source) || source.to_lowercase().ends_with(".zip")) {
        let bytes = read(source, archive::MAX_BYTES)?;
        if digest.is_some_and(|digest| !digest.eq_ignore_ascii_case(&archive::sha256(&bytes))) {
            return Err(format!(
                "{source} is not the file that the index describes; do not trust it"
            ));
        }
        return archive::unpack(&bytes, &to);
    }

    let folder = match repository(source) {
        Some((url, branch)) => clone(url, branch, scratch.join("clone"))?,
        None if path.is_dir() => path.to_owned(),
        None => {
            let to = scratch.join(path.file_name().unwrap_or_default());
            return std::fs::copy(path, &to)
                .map(|_| to)
                .map_err(|cause| cannot("read", path, cause));
        }
    };

    Manifest::of(&folder)?;
    archive::copy(&folder, &to).map(|()| to)
}

fn clone(url: &str, branch: Option<&str>, to: PathBuf) -> Result<PathBuf, String> {
    let mut git = Command::new("git");
    let deadline = Instant::now() + PATIENCE;
    git.env("GIT_TERMINAL_PROMPT", "0")
        .env("GIT_ALLOW_PROTOCOL", "file:git:http:https:ssh");
    git.args(["clone", "--quiet", "--depth=1"])
        .args(branch.map(|it| format!("--branch={it}")))
        .args(["--", url])
        .arg(&to);

    let sleep = |pause| {
        std::thread::sleep(pause);
        let late = || Stop::because("git took more than ten minutes; clone it by hand, and install the folder");
        (Instant::now() < deadline).then_some(()).ok_or_else(late)
    };
    let ended = capture(git, Vec::new(), "install git", sleep).map_err(cause)?;
    let why = ended
        .errors
        .lines()
        .find(|line| line.starts_with("fatal"))
        .unwrap_or(ended.last_words());
    if ended.status == 0 {
        Ok(to)
    } else {
        Err(format!("cannot clone {url} ({why}); check the address"))
    }
}

#[derive(Deserialize)]
pub struct Index {
    packages: Vec<Offer>,
}

#[derive(Deserialize)]
pub struct Offer {
    #[serde(rename = "packageId")]
    pub id: String,
    pub version: Version,
    pub source: String,
    pub sha256: Option<String>,
}

impl Index {
    /// A source that is no address is taken from where the index is. One on the web cannot name a file here.
    pub fn load(place: &str) -> Result<Self, String> {
        let text = decode_text(&read(place, MAX_INDEX)?, place.as_ref()).map_err(|error| error.to_string())?;
        let mut index: Self = manifest::parse(&text, place)?;
        let base = &place[..place.rfind('/').map_or(0, |at| at + 1)];
        for Offer { source, .. } in &mut index.packages {
            let is_whole = source.contains("://") || source.starts_with("git@") || source.starts_with('/');
            *source = if is_whole {
                source.clone()
            } else {
                format!("{base}{source}")
            };

            if is_web(place) && (source.starts_with('/') || source.contains("file://")) {
                return Err(format!("{place} names a file on this machine; do not trust it"));
            }
        }
        Ok(index)
    }

    /// The latest version of `name` that all of `wanted` allow.
    pub fn best(&self, name: &str, wanted: &[&VersionReq]) -> Option<&Offer> {
        let fits = |offer: &&Offer| offer.id == name && wanted.iter().all(|it| it.matches(&offer.version));
        self.packages.iter().filter(fits).max_by_key(|offer| &offer.version)
    }
}
