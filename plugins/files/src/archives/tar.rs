//! The commands that create and extract tar archives, plain or compressed.

use std::cell::Cell;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use farhand_actions::Stop;
use farhand_pack::{Call, DirEntry, Disk, fail};
use farhand_system::{Folder, Metadata};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use tar::{Archive, Builder, EntryType, Header};

use super::{
    ExpansionLimit, Member, archive_mode, check_link, damaged, member_path, require_distinct, require_replaceable,
};
use crate::tree::list_tree;
use crate::{FILES, Pack, State};

/// The memory limit for the dictionary of xz, whose strongest preset has 64 MiB.
const MAX_XZ_KIB: u32 = 256 << 10;
/// The limit on the headers of one member. The `tar` crate reads a long name into memory before it yields the member.
const MAX_HEADER_BYTES: u64 = 4 << 20;
const EXTENSIONS: [&str; 8] = ["tar", "gz", "tgz", "bz2", "tbz", "tbz2", "xz", "txz"];
const SIGNATURES: [(usize, &[u8]); 4] = [(257, b"ustar"), (0, b"\x1f\x8b"), (0, b"BZh"), (0, b"\xfd7zXZ")];

pub fn register(pack: &mut Pack) {
    pack.add("FA_create_tar", FILES, create)
        .add("FA_extract_tar", FILES, extract);
}

#[derive(Clone, Copy, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Compression {
    Gz,
    Bz2,
    Xz,
    None,
    Auto,
}

fn auto() -> Option<Compression> {
    Some(Compression::Auto)
}

/// Pack a file or a folder, under its own name. Returns the archive's path.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Create {
    source: PathBuf,
    target: PathBuf,
    /// `auto` is `gz`, unless the target's ending says `bz2` or `xz`.
    #[serde(default = "auto")]
    compression: Option<Compression>,
}

fn create(args: Create, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    require_distinct(&disk, &args.source, &args.target)?;
    require_replaceable(&disk, &args.target, &EXTENSIONS, &SIGNATURES)?;

    let extension = args.target.extension().and_then(|extension| extension.to_str());
    let compression = match (args.compression, extension) {
        (Some(Compression::Auto), Some("bz2" | "tbz2" | "tbz")) => Compression::Bz2,
        (Some(Compression::Auto), Some("xz" | "txz")) => Compression::Xz,
        (given, _) => given.unwrap_or(Compression::None),
    };
    let inputs = list_inputs(call, &disk, &args)?;
    let write_tar = |out: &mut dyn Write| -> Result<(), Stop> {
        let mut archive = Builder::new(out);
        for input in &inputs {
            append(call, &disk, &mut archive, input)?;
        }
        Ok(archive.finish()?)
    };

    disk.write(&args.target, |file| {
        let mut out = BufWriter::new(file);
        let finished = match compression {
            Compression::None => {
                write_tar(&mut out)?;
                Ok(out)
            }
            Compression::Gz | Compression::Auto => {
                let mut encoder = flate2::write::GzEncoder::new(out, Default::default());
                write_tar(&mut encoder)?;
                encoder.finish()
            }
            Compression::Bz2 => {
                let mut encoder = bzip2::write::BzEncoder::new(out, Default::default());
                write_tar(&mut encoder)?;
                encoder.finish()
            }
            Compression::Xz => {
                let mut encoder = lzma_rust2::XzWriter::new(out, lzma_rust2::XzOptions::with_preset(6))?;
                write_tar(&mut encoder)?;
                encoder.finish()
            }
        };

        let flushed = finished.and_then(|mut out| out.flush());
        flushed.map_err(|cause| disk.cannot("write", &args.target, cause))
    })?;

    Ok(args.target.display().to_string().into())
}

/// A file, folder or link that goes into an archive.
struct Input {
    path: PathBuf,
    name_in_archive: PathBuf,
    metadata: Metadata,
}

/// Lists the source and all below it, but not an earlier archive that is about to be replaced.
fn list_inputs(call: &Call, disk: &Disk, args: &Create) -> Result<Vec<Input>, Stop> {
    let source = disk.resolve(&args.source)?;
    let top_name = Path::new(args.source.file_name().or(source.file_name()).unwrap_or(".".as_ref()));
    let mut entries = Vec::new();
    if let Some(metadata) = disk.metadata(&source)? {
        entries.push(DirEntry {
            path: PathBuf::new(),
            metadata,
        });
    }
    if disk.is_folder(&source)? {
        entries.extend(list_tree(call, &disk.enter(&source)?)?);
    }

    let old_archive = disk.resolve(&args.target).ok();
    let mut inputs = Vec::new();
    for entry in entries {
        let path: PathBuf = source.join(&entry.path).components().collect();
        if old_archive.as_deref() != Some(path.strip_prefix(".").unwrap_or(&path)) {
            inputs.push(Input {
                path,
                name_in_archive: top_name.join(&entry.path).components().collect(),
                metadata: entry.metadata,
            });
        }
    }
    Ok(inputs)
}

fn append(call: &Call, disk: &Disk, archive: &mut Builder<&mut dyn Write>, input: &Input) -> Result<(), Stop> {
    let Input {
        path,
        name_in_archive,
        metadata,
    } = input;
    let failure = |cause| disk.cannot("pack", path, cause);

    let modified = metadata.modified()?.into_std().duration_since(UNIX_EPOCH);
    let mut header = Header::new_gnu();
    header.set_mtime(modified.unwrap_or_default().as_secs());
    header.set_mode(if Folder::is_private(metadata) { 0o700 } else { 0o755 });
    header.set_size(0);
    header.set_uid(0);
    header.set_gid(0);

    if metadata.is_dir() {
        header.set_entry_type(EntryType::Directory);
        return archive
            .append_data(&mut header, name_in_archive, io::empty())
            .map_err(failure);
    }
    if metadata.is_symlink() {
        header.set_entry_type(EntryType::Symlink);
        let target = disk.read_link(path)?;
        return archive
            .append_link(&mut header, name_in_archive, target)
            .map_err(failure);
    }

    let file = disk.open(path)?;
    let size = file.metadata()?.len();
    header.set_mode(archive_mode(&file)?);
    header.set_size(size);

    // A log may grow meanwhile, and must not overrun the size in its header.
    let mut content = call.cancellable(file).take(size);
    archive
        .append_data(&mut header, name_in_archive, &mut content)
        .map_err(failure)?;
    if content.limit() > 0 {
        return Err(failure(io::Error::other("it shrank meanwhile")));
    }
    Ok(())
}

/// Unpack a tar archive, however it is compressed. Returns the names of its members.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Extract {
    source: PathBuf,
    target_dir: PathBuf,
    /// The most that it may grow to; otherwise 256 MiB, or 200 times its size.
    max_bytes: Option<u64>,
}

/// A reader that fails once it has yielded more than `remaining`, which its owner sets anew for each member.
struct LimitedReader<'a> {
    inner: Box<dyn Read>,
    remaining: &'a Cell<u64>,
}

impl Read for LimitedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        let Some(remaining) = self.remaining.get().checked_sub(count as u64) else {
            return Err(io::Error::other("a header is too long"));
        };
        self.remaining.set(remaining);
        Ok(count)
    }
}

fn extract(args: Extract, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    process_members(call, &disk, &args, None)?;
    process_members(call, &disk, &args, Some(&disk.create_folder(&args.target_dir)?))
}

/// Returns the archive's content, decompressed as its first bytes require.
fn decompress(call: &Call, file: File, path: &Path) -> Result<Box<dyn Read>, Stop> {
    let mut reader = BufReader::new(call.cancellable(file));
    Ok(match reader.fill_buf()? {
        [] => return Err(damaged(path, "it is empty")),
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(reader)),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1' | 0x17, ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(reader)),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Box::new(lzma_rust2::XzReader::new_mem_limit(reader, true, MAX_XZ_KIB)),
        _ => Box::new(reader),
    })
}

/// Checks each member, and extracts it if `to` is given. Returns the members' names.
fn process_members(call: &Call, disk: &Disk, args: &Extract, to: Option<&Disk>) -> Result<Value, Stop> {
    let file = disk.open(&args.source)?;
    let unreadable = |cause: io::Error| damaged(&args.source, cause);
    let mut limit = ExpansionLimit::new(file.metadata()?.len(), args.max_bytes);
    let remaining = Cell::new(MAX_HEADER_BYTES);
    let mut archive = Archive::new(LimitedReader {
        inner: decompress(call, file, &args.source)?,
        remaining: &remaining,
    });

    let mut names = Vec::new();
    let mut file_sizes = HashMap::new();
    for entry in archive.entries().map_err(unreadable)? {
        let mut entry = entry.map_err(unreadable)?;
        let name = entry.path().map_err(unreadable)?.into_owned();
        let link = entry.link_name().map_err(unreadable)?.unwrap_or_default().into_owned();
        let path = member_path(&name)?;
        let kind = entry.header().entry_type();
        let size = entry.size();

        // A hard link becomes a copy of its original, and counts as that.
        let original = if kind.is_hard_link() {
            Some(member_path(&link)?)
        } else {
            None
        };
        let extracted_size = match original.as_ref().map(|original| file_sizes.get(original)) {
            Some(Some(&original_size)) => original_size,
            Some(None) => return Err(damaged(&args.source, "a hard link leads nowhere")),
            None => size,
        };
        // A long name counts too, since all names are kept in memory.
        let excess_name_bytes = name.as_os_str().len().saturating_sub(256) as u64;
        limit.add_member(extracted_size.saturating_add(excess_name_bytes))?;
        remaining.set(size.saturating_add(MAX_HEADER_BYTES));

        let Some(member) = classify(entry.header(), &name, &path, link)? else {
            continue;
        };
        match (to, original) {
            (Some(to), Some(original)) => member.extract(call, to, &path, &mut to.open(&original)?)?,
            (Some(to), None) => member.extract(call, to, &path, &mut entry)?,
            (None, _) => {
                let actual_size = call.copy(&mut entry, &mut io::sink()).map_err(unreadable)?;
                if actual_size < size {
                    return Err(unreadable(io::ErrorKind::UnexpectedEof.into()));
                }
            }
        }

        remaining.set(MAX_HEADER_BYTES);
        if kind.is_file() {
            file_sizes.insert(path, extracted_size);
        }
        names.push(name.to_string_lossy().trim_end_matches('/').to_owned());
    }

    // The compressor's checksum comes last, so the rest must be read too.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map_err(unreadable)?;
    Ok(names.into())
}

/// Returns the kind of a member, or `None` for a global header. Refuses devices, pipes and links that lead out.
fn classify(header: &Header, name: &Path, path: &Path, link: PathBuf) -> Result<Option<Member>, Stop> {
    let member = match header.entry_type() {
        EntryType::XGlobalHeader => return Ok(None),
        EntryType::Directory => Member::Folder,
        EntryType::Symlink => {
            check_link(path, &link)?;
            Member::Link(link)
        }
        EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse | EntryType::Link => Member::File {
            mode: header.mode().unwrap_or(0o644),
            modified: modification_time(header),
        },
        _ => fail!(
            "its member {} is a device or a pipe; unpack it with another program",
            name.display()
        ),
    };
    Ok(Some(member))
}

fn modification_time(header: &Header) -> Option<jiff::Timestamp> {
    let seconds = header.mtime().ok()?.try_into().ok()?;
    jiff::Timestamp::from_second(seconds).ok()
}
