//! Fetches plugins from a folder, a file, a zip or git, and reads the indexes that list such locations.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_system::decode_text;
use semver::{Version, VersionReq};
use serde::Deserialize;

use super::manifest::{self, Manifest};
use super::{archive, file_error, stop_message};
use crate::FileAccess;
use crate::http::Request;
use crate::programs::{capture, last_error_line};

const FETCH_TIMEOUT: Duration = Duration::from_secs(600);
const MAX_REDIRECTS: usize = 5;
const MAX_INDEX_BYTES: usize = 8 << 20;

/// Copies the plugin at `source` into the empty folder `scratch`, and returns its path there. None of its code runs.
/// With a `digest`, it must be a zip that has that SHA-256.
pub fn fetch(source: &str, digest: Option<&str>, scratch: &Path) -> Result<PathBuf, String> {
    let target = scratch.join("plugin");
    let repository = GitRepository::parse(source);

    let is_zip = repository.is_none() && (is_url(source) || source.to_lowercase().ends_with(".zip"));
    if is_zip || digest.is_some() {
        let bytes = read(source, archive::MAX_BYTES as usize)?;
        if digest.is_some_and(|digest| !digest.eq_ignore_ascii_case(&archive::sha256(&bytes))) {
            return Err(format!(
                "{source} is not the file that the index describes; do not trust it"
            ));
        }
        return archive::unpack(&bytes, &target);
    }

    let path = Path::new(source);
    let folder = match repository {
        Some(repository) => repository.clone_to(scratch.join("clone"))?,
        None if path.is_dir() => path.to_owned(),
        None => return copy_single_file(path, scratch),
    };

    // A folder that is no plugin is refused before anything is copied.
    Manifest::load(&folder)?;
    archive::copy(&folder, &target)?;
    Ok(target)
}

/// Whether `source` says where a plugin is, and not only what it is called.
pub fn is_location(source: &str) -> bool {
    is_url(source) || GitRepository::parse(source).is_some() || Path::new(source).exists() || source.contains('/')
}

fn is_url(source: &str) -> bool {
    source.starts_with("https://") || source.starts_with("http://")
}

fn copy_single_file(path: &Path, scratch: &Path) -> Result<PathBuf, String> {
    let target = scratch.join(path.file_name().unwrap_or_default());
    std::fs::copy(path, &target).map_err(|cause| file_error("read", path, cause))?;
    Ok(target)
}

/// Reads a file or a URL of at most `limit` bytes.
fn read(source: &str, limit: usize) -> Result<Vec<u8>, String> {
    if !is_url(source) {
        return FileAccess::Anywhere.read(source.as_ref(), limit).map_err(stop_message);
    }

    let request = Request {
        url: source.to_owned(),
        timeout: FETCH_TIMEOUT,
        max_redirects: MAX_REDIRECTS,
        is_https_only: source.starts_with("https"),
        max_response_bytes: limit,
        ..Request::default()
    };
    let pending = request.start().map_err(|cause| fetch_error(source, cause))?;
    let response = pending.wait().map_err(|cause| fetch_error(source, cause))?;
    if !response.status.is_success() {
        return Err(fetch_error(source, response.status));
    }
    Ok(response.body)
}

fn fetch_error(source: &str, cause: impl Display) -> String {
    format!("cannot fetch {source} ({cause}); check the address and the network")
}

struct GitRepository<'s> {
    url: &'s str,
    /// A branch or a tag.
    branch: Option<&'s str>,
}

impl<'s> GitRepository<'s> {
    /// Parses `URL` or `URL#BRANCH`. Returns `None` unless the URL is that of a repository.
    fn parse(source: &'s str) -> Option<Self> {
        const GIT_PREFIXES: [&str; 4] = ["git@", "git://", "ssh://", "file://"];

        let (url, branch) = match source.split_once('#') {
            Some((url, branch)) => (url, Some(branch)),
            None => (source, None),
        };
        if let Some(url) = url.strip_prefix("git+") {
            return Some(Self { url, branch });
        }

        let is_git = url.ends_with(".git") || GIT_PREFIXES.iter().any(|prefix| url.starts_with(prefix));
        is_git.then_some(Self { url, branch })
    }

    fn clone_to(&self, target: PathBuf) -> Result<PathBuf, String> {
        let mut git = Command::new("git");
        git.env("GIT_TERMINAL_PROMPT", "0");
        git.env("GIT_ALLOW_PROTOCOL", "file:git:http:https:ssh");
        git.args(["clone", "--quiet", "--depth=1"]);
        if let Some(branch) = self.branch {
            git.arg(format!("--branch={branch}"));
        }
        git.args(["--", self.url]).arg(&target);

        let deadline = Instant::now() + FETCH_TIMEOUT;
        let sleep = |duration| {
            std::thread::sleep(duration);
            if Instant::now() >= deadline {
                return Err(Stop::because(
                    "git took more than ten minutes; clone it by hand, and install the folder",
                ));
            }
            Ok(())
        };
        let output = capture(git, Vec::new(), "install git", sleep).map_err(stop_message)?;

        if output.status != 0 {
            let fatal_line = output.stderr.lines().find(|line| line.starts_with("fatal"));
            let cause = fatal_line.unwrap_or(last_error_line(&output.stderr));
            return Err(format!("cannot clone {} ({cause}); check the address", self.url));
        }
        Ok(target)
    }
}

/// A list of plugins that can be installed by name.
#[derive(Deserialize)]
pub struct Index {
    packages: Vec<Offer>,
}

/// One version of a plugin that an index offers.
#[derive(Clone, Deserialize)]
pub struct Offer {
    #[serde(rename = "packageId")]
    pub id: String,
    pub version: Version,
    /// Without one, it is the folder of its name beside the index.
    #[serde(default)]
    pub source: String,
    pub sha256: Option<String>,
}

impl Index {
    /// Reads an index from a file or a URL. A relative source in it is resolved against that location, and an index on
    /// the web may not name a file on this machine.
    pub fn load(location: &str) -> Result<Self, String> {
        let bytes = read(location, MAX_INDEX_BYTES)?;
        let text = decode_text(&bytes, location.as_ref()).map_err(|error| error.to_string())?;
        let mut index: Self = manifest::parse_json(&text, location)?;

        let base = &location[..location.rfind('/').map_or(0, |slash| slash + 1)];
        for Offer { id, source, .. } in &mut index.packages {
            if source.is_empty() {
                // A web server lists no folder, so there the package is a zip.
                *source = format!(
                    "{}{}",
                    manifest::check_id(id)?,
                    if is_url(location) { ".zip" } else { "" }
                );
            }
            let is_absolute = source.contains("://") || source.starts_with("git@") || source.starts_with('/');
            if !is_absolute {
                source.insert_str(0, base);
            }

            if is_url(location) && (source.starts_with('/') || source.contains("file://")) {
                return Err(format!("{location} names a file on this machine; do not trust it"));
            }
        }
        Ok(index)
    }

    /// The latest version of `name` that all `requirements` allow.
    pub fn latest(&self, name: &str, requirements: &[&VersionReq]) -> Option<&Offer> {
        let is_allowed = |offer: &Offer| {
            requirements
                .iter()
                .all(|requirement| requirement.matches(&offer.version))
        };
        self.packages
            .iter()
            .filter(|offer| offer.id == name && is_allowed(offer))
            .max_by_key(|offer| &offer.version)
    }
}
