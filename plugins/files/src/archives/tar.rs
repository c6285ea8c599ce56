//! Tar, plain or compressed.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::{Call, DirEntry, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use tar::{Archive, Builder, EntryType, Header};

use super::{Allowance, Member, check_link, damaged, member_path, mode_of, require_apart, require_replaceable};
use crate::copying::contents;
use crate::{FILES, Pack, State};

/// For the dictionary of xz, whose strongest preset has 64 MiB.
const MAX_XZ_KIB: u32 = 256 << 10;
/// The crate holds a long name whole, before it gives out the member.
const MAX_HEADERS: u64 = 4 << 20;
const ENDINGS: [&str; 8] = ["tar", "gz", "tgz", "bz2", "tbz", "tbz2", "xz", "txz"];
const MARKS: [(usize, &[u8]); 4] = [(257, b"ustar"), (0, b"\x1f\x8b"), (0, b"BZh"), (0, b"\xfd7zXZ")];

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

fn create(it: Create, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    require_apart(&disk, &it.source, &it.target)?;
    require_replaceable(&disk, &it.target, &ENDINGS, &MARKS)?;

    let source = disk.resolve(&it.source)?;
    let compression = match (it.compression, it.target.extension().and_then(|ending| ending.to_str())) {
        (Some(Compression::Auto), Some("bz2" | "tbz2" | "tbz")) => Compression::Bz2,
        (Some(Compression::Auto), Some("xz" | "txz")) => Compression::Xz,
        (given, _) => given.unwrap_or(Compression::None),
    };
    let top = PathBuf::from(it.source.file_name().or(source.file_name()).unwrap_or(".".as_ref()));
    let within = if disk.is_folder(&source)? {
        contents(call, &disk.enter(&source)?)?
    } else {
        Vec::new()
    };
    let own = disk.metadata(&source)?.map(|metadata| DirEntry {
        path: PathBuf::new(),
        metadata,
    });
    let old = disk.resolve(&it.target).ok();
    let pack = |out: &mut dyn Write| {
        let mut archive = Builder::new(out);
        for found in own.iter().chain(&within) {
            let [path, name] = [&source, &top].map(|base| base.join(&found.path).components().collect::<PathBuf>());
            if old.as_deref() != Some(path.strip_prefix(".").unwrap_or(&path)) {
                append(call, &disk, &mut archive, (&path, &name), found)?;
            }
        }

        Ok::<_, Stop>(archive.finish()?)
    };

    disk.write(&it.target, |file| {
        let mut out = BufWriter::new(file);
        let finished = match compression {
            Compression::None => pack(&mut out).map(|()| Ok(out))?,
            Compression::Gz | Compression::Auto => {
                let mut encoder = flate2::write::GzEncoder::new(out, Default::default());
                pack(&mut encoder).map(|()| encoder.finish())?
            }
            Compression::Bz2 => {
                let mut encoder = bzip2::write::BzEncoder::new(out, Default::default());
                pack(&mut encoder).map(|()| encoder.finish())?
            }
            Compression::Xz => {
                let mut encoder = lzma_rust2::XzWriter::new(out, lzma_rust2::XzOptions::with_preset(6))?;
                pack(&mut encoder).map(|()| encoder.finish())?
            }
        };

        finished
            .and_then(|mut out| out.flush())
            .map_err(|cause| disk.cannot("write", &it.target, cause))
    })?;

    Ok(it.target.display().to_string().into())
}

fn append(
    call: &Call,
    disk: &Disk,
    archive: &mut Builder<&mut dyn Write>,
    (path, name): (&Path, &Path),
    DirEntry { metadata, .. }: &DirEntry,
) -> Result<(), Stop> {
    let mut header = Header::new_gnu();
    header.set_mtime(
        metadata
            .modified()?
            .into_std()
            .duration_since(std::time::UNIX_EPOCH)
            .map_or(0, |it| it.as_secs()),
    );

    header.set_mode(if farhand_system::Folder::is_private(metadata) {
        0o700
    } else {
        0o755
    });

    header.set_size(0);
    header.set_uid(0);
    header.set_gid(0);

    let appended = if metadata.is_dir() {
        header.set_entry_type(EntryType::Directory);
        archive.append_data(&mut header, name, io::empty())
    } else if metadata.is_symlink() {
        header.set_entry_type(EntryType::Symlink);
        archive.append_link(&mut header, name, disk.read_link(path)?)
    } else {
        let file = disk.open(path)?;
        let size = file.metadata()?.len();
        header.set_mode(mode_of(&file)?);
        header.set_size(size);

        // A log may grow meanwhile, and must not overrun its header.
        let mut content = call.cancellable(file).take(size);
        archive.append_data(&mut header, name, &mut content).and_then(|()| {
            if content.limit() == 0 {
                Ok(())
            } else {
                Err(io::Error::other("it shrank meanwhile"))
            }
        })
    };

    appended.map_err(|cause| disk.cannot("pack", path, cause))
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

/// Fails once it has given out what it has been allowed.
struct Rationed<'a>(Box<dyn Read>, &'a std::cell::Cell<u64>);

impl Read for Rationed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.set(
            self.1
                .get()
                .checked_sub(count as u64)
                .ok_or_else(|| io::Error::other("a header is too long"))?,
        );
        Ok(count)
    }
}

fn extract(it: Extract, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    go_through(call, &disk, &it, None)?;
    go_through(call, &disk, &it, Some(&disk.create_folder(&it.target_dir)?))
}

/// Checks each member, and with `to` extracts it.
fn go_through(call: &Call, disk: &Disk, it: &Extract, to: Option<&Disk>) -> Result<Value, Stop> {
    let file = disk.open(&it.source)?;
    let damaged = |cause: io::Error| damaged(&it.source, cause);
    let size = file.metadata()?.len();
    let mut reader = BufReader::new(call.cancellable(file));
    let plain: Box<dyn Read> = match reader.fill_buf()? {
        [] => return Err(damaged(io::Error::other("it is empty"))),
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(reader)),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1' | 0x17, ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(reader)),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Box::new(lzma_rust2::XzReader::new_mem_limit(reader, true, MAX_XZ_KIB)),
        _ => Box::new(reader),
    };

    let ration = MAX_HEADERS.into();
    let mut allowance = Allowance::new(size, it.max_bytes);
    let mut names = Vec::new();
    let mut archive = Archive::new(Rationed(plain, &ration));
    let mut sizes = std::collections::HashMap::new();
    for entry in archive.entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        let name = entry.path().map_err(damaged)?.into_owned();
        let link = entry.link_name().map_err(damaged)?.unwrap_or_default().into_owned();
        let path = member_path(&name)?;
        let header = entry.header();
        let size = entry.size();
        let modified = header
            .mtime()
            .ok()
            .and_then(|it| jiff::Timestamp::from_second(it.try_into().ok()?).ok());
        let kind = header.entry_type();
        let file = Member::File {
            mode: header.mode().unwrap_or(0o644),
            modified,
        };

        // A hard link becomes a copy.
        let original = kind.is_hard_link().then(|| member_path(&link)).transpose()?;
        let copied = original.as_ref().map(|it| {
            sizes
                .get(it)
                .copied()
                .ok_or_else(|| damaged(io::Error::other("a hard link leads nowhere")))
        });

        let grown = copied.transpose()?.unwrap_or(size);
        allowance.take(grown.saturating_add(name.as_os_str().len().saturating_sub(256) as u64))?;
        ration.set(size.saturating_add(MAX_HEADERS));

        let member = match kind {
            EntryType::XGlobalHeader => continue,
            EntryType::Directory => Member::Folder,
            EntryType::Symlink => check_link(&path, &link).map(|()| Member::Link(link))?,
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse | EntryType::Link => file,
            _ => fail!(
                "its member {} is a device or a pipe; unpack it with another program",
                name.display()
            ),
        };

        match (to, original) {
            (Some(to), Some(original)) => member.extract(call, to, &path, &mut to.open(&original)?)?,
            (Some(to), None) => member.extract(call, to, &path, &mut entry)?,
            (None, _) if call.copy(&mut entry, &mut io::sink()).map_err(damaged)? < size => {
                return Err(damaged(io::ErrorKind::UnexpectedEof.into()));
            }
            (None, _) => {}
        }

        ration.set(MAX_HEADERS);
        sizes.extend(kind.is_file().then_some((path, grown)));
        names.push(name.to_string_lossy().trim_end_matches('/').to_owned());
    }

    // The compressor's checksum comes last.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map_err(damaged)?;
    Ok(names.into())
}
