//! Checksums of files, and manifests of folders.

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

use crate::copying::contents;
use crate::{FILES, Pack, State};

const MAX_MANIFEST: usize = 256 << 20;
/// A manifest of more files is too large for a step's value.
const MAX_RETURNED: usize = 20_000;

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
    /// In hexadecimal.
    pub fn of(self, call: &Call, source: &mut dyn Read) -> io::Result<String> {
        let mut hasher = Hasher(match self {
            Self::Md5 => Box::new(md5::Md5::default()),
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha224 => Box::new(sha2::Sha224::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha384 => Box::new(sha2::Sha384::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
        });

        call.copy(source, &mut hasher).map(|_| hex::encode(hasher.0.finalize()))
    }

    /// Of no more than its first `length` bytes.
    pub fn of_file(self, call: &Call, disk: &Disk, path: &Path, length: u64) -> Result<String, Stop> {
        self.of(call, &mut disk.open(path)?.take(length))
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

fn checksum(it: Checksum, call: &Call, _: &State) -> Result<Value, Stop> {
    it.algorithm
        .of_file(call, &call.disk()?, &it.path, u64::MAX)
        .map(Value::from)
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

fn verify(it: Verify, call: &Call, _: &State) -> Result<Value, Stop> {
    Ok(it
        .algorithm
        .of_file(call, &call.disk()?, &it.path, u64::MAX)?
        .eq_ignore_ascii_case(it.expected.trim())
        .into())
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

#[derive(Deserialize, Serialize)]
struct Recorded {
    size: Option<u64>,
    checksum: String,
}

/// The files below `root` by name, links to files there too, without the manifest itself.
fn files(call: &Call, disk: &Disk, root: &Path, manifest: &Path) -> Result<BTreeMap<String, (PathBuf, u64)>, Stop> {
    let here = Path::new(".");
    let folder = disk.enter(root)?;
    let base = here.join(disk.resolve(root)?);
    let own = disk.resolve(manifest).map(|it| here.join(it)).ok();
    let mut all = BTreeMap::new();
    for entry in contents(call, &folder)?
        .into_iter()
        .filter(|it| Some(base.join(&it.path)) != own)
    {
        if let Some(metadata) = disk.metadata(&root.join(&entry.path))?.filter(|it| it.is_file()) {
            all.insert(entry.name(), (root.join(entry.path), metadata.len()));
        }
    }
    Ok(all)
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

fn write_manifest(it: WriteManifest, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let algorithm = it.algorithm;
    let record = |(name, (path, size)): (String, (PathBuf, u64))| {
        Ok((
            name,
            Recorded {
                size: Some(size),
                checksum: algorithm.of_file(call, &disk, &path, u64::MAX)?,
            },
        ))
    };

    let files = files(call, &disk, &it.root, &it.manifest_path)?
        .into_iter()
        .map(record)
        .collect::<Result<_, Stop>>()?;
    let root = disk.resolve(&it.root)?.display().to_string();
    let created_at = jiff::Timestamp::now().strftime("%FT%T%.6f+00:00").to_string();
    let manifest = Manifest {
        version: 1,
        algorithm,
        root,
        created_at,
        files,
    };

    disk.save(&it.manifest_path, serde_json::to_string_pretty(&manifest)?.as_bytes())?;

    let count = manifest.files.len();
    let mut value = json!(manifest);
    if count > MAX_RETURNED {
        value["files"] = count.into();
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

fn verify_manifest(it: VerifyManifest, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let path = it.manifest_path.display();
    let manifest: Manifest =
        serde_json::from_str(&disk.read_text(&it.manifest_path, MAX_MANIFEST)?).map_err(|cause| {
            Stop::Failed(format!(
                "{path} is no manifest ({cause}); make one with FA_write_manifest"
            ))
        })?;

    if manifest.version > 1 {
        fail!("{path} is of the later format {}; update Farhand", manifest.version);
    }

    let mut present = files(call, &disk, &it.root, &it.manifest_path)?;
    let [mut matched, mut missing, mut modified] = [const { Vec::new() }; 3];
    for (name, recorded) in manifest.files {
        let has_sum = |path: &Path| {
            manifest
                .algorithm
                .of_file(call, &disk, path, u64::MAX)
                .map(|it| it.eq_ignore_ascii_case(&recorded.checksum))
        };

        match present.remove(&name) {
            Some((path, size)) if recorded.size.is_none_or(|it| it == size) && has_sum(&path)? => matched.push(name),
            Some(_) => modified.push(name),
            None => missing.push(name),
        }
    }

    let ok = missing.is_empty() && modified.is_empty();
    let extra = present.into_keys().collect::<Vec<_>>();
    Ok(json!({"matched": matched, "missing": missing, "modified": modified, "extra": extra, "ok": ok}))
}
