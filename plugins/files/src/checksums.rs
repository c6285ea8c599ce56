//! The commands that compute and verify checksums of files, and manifests of folders.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::{Call, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::digest::DynDigest;

use crate::tree::list_tree;
use crate::{FILES, Pack, State};

const MAX_MANIFEST_BYTES: usize = 256 << 20;
/// A manifest of more files is too large for a step's value.
const MAX_RETURNED_FILES: usize = 20_000;

pub fn register(pack: &mut Pack) {
    pack.add("FA_file_checksum", FILES, checksum)
        .add("FA_verify_checksum", FILES, verify);
    pack.add("FA_write_manifest", FILES, write_manifest)
        .add("FA_verify_manifest", FILES, verify_manifest);
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha224,
    #[default]
    Sha256,
    Sha384,
    Sha512,
    Blake2b,
    Blake2s,
}

struct Hasher(Box<dyn DynDigest>);

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Algorithm {
    /// Returns the checksum of all that `source` yields, in hexadecimal.
    pub fn of(self, call: &Call, source: &mut dyn Read) -> io::Result<String> {
        let mut hasher = Hasher(match self {
            Self::Md5 => Box::new(md5::Md5::default()),
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha224 => Box::new(sha2::Sha224::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha384 => Box::new(sha2::Sha384::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
            Self::Blake2b => Box::new(blake2::Blake2b512::default()),
            Self::Blake2s => Box::new(blake2::Blake2s256::default()),
        });

        call.copy(source, &mut hasher)?;
        Ok(hex::encode(hasher.0.finalize()))
    }

    /// Returns the checksum of a file.
    pub fn of_file(self, call: &Call, disk: &Disk, path: &Path) -> Result<String, Stop> {
        self.of_file_start(call, disk, path, u64::MAX)
    }

    /// Returns the checksum of no more than the first `length` bytes of a file.
    pub fn of_file_start(self, call: &Call, disk: &Disk, path: &Path, length: u64) -> Result<String, Stop> {
        let mut start = disk.open(path)?.take(length);
        self.of(call, &mut start)
            .map_err(|cause| disk.cannot("read", path, cause))
    }
}

/// Returns a file's checksum, in hexadecimal.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Checksum {
    path: PathBuf,
    #[serde(default)]
    algorithm: Algorithm,
    /// Accepted for the sake of existing plans.
    #[serde(rename = "chunk_size")]
    _chunk_size: Option<u64>,
}

fn checksum(args: Checksum, call: &Call, _: &State) -> Result<Value, Stop> {
    let checksum = args.algorithm.of_file(call, &call.disk()?, &args.path)?;
    Ok(checksum.into())
}

/// Returns whether a file has this checksum. That it has not is an answer, and does not fail the step, except where
/// steps of FA_execute_action_dag depend on it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-check" = "the file does not have the expected checksum"))]
struct Verify {
    path: PathBuf,
    expected: String,
    #[serde(default)]
    algorithm: Algorithm,
    /// Accepted for the sake of existing plans.
    #[serde(rename = "chunk_size")]
    _chunk_size: Option<u64>,
}

fn verify(args: Verify, call: &Call, _: &State) -> Result<Value, Stop> {
    let checksum = args.algorithm.of_file(call, &call.disk()?, &args.path)?;
    Ok(checksum.eq_ignore_ascii_case(args.expected.trim()).into())
}

#[derive(Deserialize, Serialize)]
struct Manifest {
    #[serde(default)]
    version: u32,
    #[serde(default)]
    algorithm: Algorithm,
    #[serde(default)]
    root: String,
    #[serde(default)]
    created_at: String,
    files: BTreeMap<String, Recorded>,
}

/// What a manifest records of one file.
#[derive(Deserialize, Serialize)]
struct Recorded {
    size: Option<u64>,
    checksum: String,
}

struct ListedFile {
    path: PathBuf,
    size: u64,
}

/// Returns the files below `root` by name, including links to files, but without the `manifest` itself.
fn list_files(call: &Call, disk: &Disk, root: &Path, manifest: &Path) -> Result<BTreeMap<String, ListedFile>, Stop> {
    let folder = disk.enter(root)?;
    // A files root resolves to `.`, and what is in it to a path without that. The prefix makes the two comparable.
    let here = Path::new(".");
    let resolved_root = here.join(disk.resolve(root)?);
    let resolved_manifest = disk.resolve(manifest).map(|path| here.join(path)).ok();

    let mut files = BTreeMap::new();
    for entry in list_tree(call, &folder)? {
        if Some(resolved_root.join(&entry.path)) == resolved_manifest {
            continue;
        }

        let path = root.join(&entry.path);
        if let Some(metadata) = disk.metadata(&path)?
            && metadata.is_file()
        {
            let size = metadata.len();
            files.insert(entry.name(), ListedFile { path, size });
        }
    }
    Ok(files)
}

/// Write the size and checksum of each file below a folder to a manifest. Returns what it has written:
/// `{version, algorithm, root, created_at, files}`, with `files` as their number if there are over 20,000.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WriteManifest {
    root: PathBuf,
    manifest_path: PathBuf,
    #[serde(default)]
    algorithm: Algorithm,
}

fn write_manifest(args: WriteManifest, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let mut files = BTreeMap::new();
    for (name, file) in list_files(call, &disk, &args.root, &args.manifest_path)? {
        let recorded = Recorded {
            size: Some(file.size),
            checksum: args.algorithm.of_file(call, &disk, &file.path)?,
        };
        files.insert(name, recorded);
    }

    let manifest = Manifest {
        version: 1,
        algorithm: args.algorithm,
        root: disk.resolve(&args.root)?.display().to_string(),
        created_at: jiff::Timestamp::now().strftime("%FT%T%.6f+00:00").to_string(),
        files,
    };
    disk.save(&args.manifest_path, serde_json::to_string_pretty(&manifest)?.as_bytes())?;

    let mut value = json!(manifest);
    if manifest.files.len() > MAX_RETURNED_FILES {
        value["files"] = manifest.files.len().into();
    }
    Ok(value)
}

/// Compare a folder with its manifest. Returns `{matched, missing, modified, extra, ok}`; extra files leave `ok` true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-check" = "files of the manifest are missing or modified"))]
struct VerifyManifest {
    root: PathBuf,
    manifest_path: PathBuf,
}

fn verify_manifest(args: VerifyManifest, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let manifest = read_manifest(&disk, &args.manifest_path)?;
    let mut present = list_files(call, &disk, &args.root, &args.manifest_path)?;

    let mut matched = Vec::new();
    let mut missing = Vec::new();
    let mut modified = Vec::new();
    for (name, recorded) in manifest.files {
        let Some(file) = present.remove(&name) else {
            missing.push(name);
            continue;
        };

        let is_unchanged = recorded.size.is_none_or(|size| size == file.size)
            && recorded
                .checksum
                .eq_ignore_ascii_case(&manifest.algorithm.of_file(call, &disk, &file.path)?);
        if is_unchanged {
            matched.push(name);
        } else {
            modified.push(name);
        }
    }

    let ok = missing.is_empty() && modified.is_empty();
    let extra = present.into_keys().collect::<Vec<_>>();
    Ok(json!({"matched": matched, "missing": missing, "modified": modified, "extra": extra, "ok": ok}))
}

fn read_manifest(disk: &Disk, path: &Path) -> Result<Manifest, Stop> {
    let text = disk.read_text(path, MAX_MANIFEST_BYTES)?;
    let path = path.display();
    match serde_json::from_str::<Manifest>(&text) {
        Ok(manifest) if manifest.version <= 1 => Ok(manifest),
        Ok(manifest) => fail!("{path} is of the later format {}; update Farhand", manifest.version),
        Err(cause) => fail!("{path} is no manifest ({cause}); make one with FA_write_manifest"),
    }
}
