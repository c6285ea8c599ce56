//! The commands that create, list, read and extract zip archives.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::Stop;
use farhand_pack::types::{OneOrMany, Text};
use farhand_pack::{Call, Disk, fail, lock};
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use zip::read::{ZipFile, ZipReadOptions};
use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{DateTime, ZipArchive, ZipWriter};

use super::{
    ExpansionLimit, Member, archive_mode, check_link, damaged, member_path, require_distinct, require_replaceable,
};
use crate::tree::list_tree;
use crate::{FILES, Pack, State};

const MAX_READ_BYTES: u64 = 8 << 20;
const MAX_PASSWORDS: usize = 1000;

/// The passwords that the plan has set, by the resolved path of each zip.
pub type Passwords = Mutex<BTreeMap<PathBuf, Text>>;

pub fn register(pack: &mut Pack) {
    pack.add("FA_zip_dir", FILES, zip_dir)
        .add("FA_zip_file", FILES, zip_files);
    pack.add("FA_zip_info", FILES, info)
        .add("FA_zip_file_info", FILES, names);
    pack.add("FA_unzip_file", FILES, unzip_one)
        .add("FA_unzip_all", FILES, unzip);
    pack.add("FA_read_zip_file", FILES, read)
        .add("FA_set_zip_password", FILES, set_password);
}

/// Writes a zip of `members`, each a name in the archive with its path. A link is followed, since few programs can
/// extract one.
fn write_zip(call: &Call, disk: &Disk, target: &Path, members: Vec<(String, PathBuf)>) -> Result<Value, Stop> {
    let old_archive = disk.resolve(target).ok();
    disk.write(target, |file| {
        let mut archive = ZipWriter::new(BufWriter::new(file));
        for (name, path) in members {
            let is_old_archive = old_archive.is_some() && disk.resolve(&path).ok() == old_archive;
            if !is_old_archive {
                add_member(call, disk, &mut archive, name, &path)?;
            }
        }

        let mut out = archive.finish()?;
        out.flush().map_err(|cause| disk.cannot("write", target, cause))?;
        Ok(Value::Null)
    })
}

fn add_member(
    call: &Call,
    disk: &Disk,
    archive: &mut ZipWriter<BufWriter<&mut File>>,
    name: String,
    path: &Path,
) -> Result<(), Stop> {
    if disk.is_folder(path)? {
        return Ok(archive.add_directory(name, SimpleFileOptions::default())?);
    }

    let mut file = disk.open(path)?;
    let metadata = file.metadata()?;
    let options = SimpleFileOptions::default()
        .large_file(metadata.len() > 1 << 31)
        .last_modified_time(to_zip_time(metadata.modified()?.try_into()?))
        .unix_permissions(archive_mode(&file)?);
    archive.start_file(name, options)?;
    call.copy(&mut file, archive)
        .map_err(|cause| disk.cannot("pack", path, cause))?;
    Ok(())
}

/// A zip holds local times.
fn to_zip_time(time: jiff::Timestamp) -> DateTime {
    let local = TimeZone::system().to_datetime(time);
    let time = DateTime::from_date_and_time(
        local.year() as u16,
        local.month() as u8,
        local.day() as u8,
        local.hour() as u8,
        local.minute() as u8,
        local.second() as u8,
    );
    time.unwrap_or_default()
}

fn from_zip_time(time: DateTime) -> Option<jiff::Timestamp> {
    let local = jiff::civil::DateTime::new(
        time.year() as i16,
        time.month() as i8,
        time.day() as i8,
        time.hour() as i8,
        time.minute() as i8,
        time.second() as i8,
        0,
    );
    TimeZone::system().to_timestamp(local.ok()?).ok()
}

/// Pack what is in a folder, as `NAME.zip`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ZipDir {
    dir_we_want_to_zip: PathBuf,
    zip_name: PathBuf,
}

fn zip_dir(args: ZipDir, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let folder = args.dir_we_want_to_zip;
    let members = list_tree(call, &disk.enter(&folder)?)?
        .iter()
        .map(|entry| (entry.name(), folder.join(&entry.path)))
        .collect();
    write_zip(call, &disk, &args.zip_name.with_added_extension("zip"), members)
}

/// Pack a file or a list of them, each under its name alone.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ZipFiles {
    zip_file_path: PathBuf,
    file: OneOrMany<PathBuf>,
}

fn zip_files(args: ZipFiles, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let target = &args.zip_file_path;
    let files = args.file.all();
    for file in &files {
        require_distinct(&disk, file, target)?;
    }
    require_replaceable(&disk, target, &["zip"], &[(0, b"PK")])?;

    let mut seen_names = BTreeSet::new();
    let mut members = Vec::new();
    for path in files {
        let name = path.file_name().unwrap_or_default().display().to_string();
        if !seen_names.insert(name.clone()) {
            fail!("two of the files are called {name}; rename one, or use FA_zip_dir");
        }
        // This refuses a folder, and a file that cannot be read, before anything is written.
        disk.open(&path)?;
        members.push((name, path));
    }

    write_zip(call, &disk, target, members)
}

struct ZipReader<'a> {
    path: &'a Path,
    archive: ZipArchive<BufReader<File>>,
    size: u64,
    password: Option<Text>,
}

impl<'a> ZipReader<'a> {
    fn new(call: &Call, state: &State, path: &'a Path, password: Option<Text>) -> Result<Self, Stop> {
        let disk = call.disk()?;
        let file = disk.open(path)?;
        let resolved = disk.resolve(path)?;
        let size = file.metadata()?.len();
        let password = password.or_else(|| lock(&state.zip_passwords).get(&resolved).cloned());
        Ok(Self {
            path,
            archive: ZipArchive::new(BufReader::new(file)).map_err(|cause| damaged(path, cause))?,
            size,
            password,
        })
    }

    fn index(&self, name: &str) -> Result<usize, Stop> {
        let missing = || {
            Stop::Failed(format!(
                "{} has no member `{name}`; FA_zip_file_info lists them",
                self.path.display()
            ))
        };
        self.archive.index_for_name(name).ok_or_else(missing)
    }

    fn member(&mut self, index: usize) -> Result<ZipFile<'_, BufReader<File>>, Stop> {
        let options = ZipReadOptions::new().password(self.password.as_ref().map(|password| password.0.as_bytes()));
        self.archive
            .by_index_with_options(index, options)
            .map_err(|error| match error {
                ZipError::InvalidPassword | ZipError::UnsupportedArchive(ZipError::PASSWORD_REQUIRED) => {
                    Stop::Failed(format!(
                        "{} is encrypted; give its `password`, or check that",
                        self.path.display()
                    ))
                }
                other => damaged(self.path, other),
            })
    }

    fn describe(&mut self) -> Result<Vec<Value>, Stop> {
        let mut descriptions = Vec::new();
        for index in 0..self.archive.len() {
            let member = self
                .archive
                .by_index_raw(index)
                .map_err(|cause| damaged(self.path, cause))?;
            let time = member
                .last_modified()
                .map(|at| json!([at.year(), at.month(), at.day(), at.hour(), at.minute(), at.second()]));
            descriptions.push(json!({
                "filename": member.name()?,
                "file_size": member.size(),
                "compress_size": member.compressed_size(),
                "date_time": time,
                "CRC": member.crc32(),
                "is_dir": member.is_dir(),
                "is_encrypted": member.encrypted(),
            }));
        }
        Ok(descriptions)
    }

    /// Checks each of `members`, and extracts it if `to` is given.
    fn process_members(
        &mut self,
        call: &Call,
        members: &[usize],
        max_bytes: Option<u64>,
        to: Option<&Disk>,
    ) -> Result<(), Stop> {
        let archive = self.path;
        let unreadable = |cause: io::Error| damaged(archive, cause);
        let mut limit = ExpansionLimit::new(self.size, max_bytes);
        for &index in members {
            let mut entry = self.member(index)?;
            // Some programs on Windows write backslashes.
            let name = entry.name()?.replace('\\', "/");
            let size = entry.size();
            let path = member_path(name.as_ref())?;
            limit.add_member(size)?;

            let member = if entry.is_symlink() {
                let target = io::read_to_string((&mut entry).take(4096)).map_err(unreadable)?;
                check_link(&path, target.as_ref())?;
                Member::Link(target.into())
            } else if name.ends_with('/') {
                Member::Folder
            } else {
                Member::File {
                    mode: entry.unix_mode().filter(|&mode| mode & 0o777 != 0).unwrap_or(0o644),
                    modified: entry.last_modified().and_then(from_zip_time),
                }
            };

            let mut content = entry.take(size.saturating_add(1));
            if let Some(to) = to {
                member.extract(call, to, &path, &mut content)?;
                continue;
            }

            let actual_size = call.copy(&mut content, &mut io::sink()).map_err(unreadable)?;
            if actual_size > size {
                return Err(damaged(archive, "a member is larger than it says"));
            }
        }
        Ok(())
    }
}

/// Returns `{filename, file_size, compress_size, date_time, CRC, is_dir, is_encrypted}` for each member of a zip.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Info {
    zip_file_path: PathBuf,
}

fn info(args: Info, call: &Call, state: &State) -> Result<Value, Stop> {
    ZipReader::new(call, state, &args.zip_file_path, None)?
        .describe()
        .map(Value::from)
}

/// Returns the names of a zip's members.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Names {
    zip_file_path: PathBuf,
}

fn names(args: Names, call: &Call, state: &State) -> Result<Value, Stop> {
    let members = ZipReader::new(call, state, &args.zip_file_path, None)?.describe()?;
    Ok(members.iter().map(|member| member["filename"].clone()).collect())
}

/// Unpack a zip, or some of its members.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Unzip {
    zip_file_path: PathBuf,
    extract_member: Option<OneOrMany<String>>,
    extract_path: Option<PathBuf>,
    password: Option<Text>,
    /// The most that it may grow to; otherwise 256 MiB, or 200 times its size.
    max_bytes: Option<u64>,
}

fn unzip(args: Unzip, call: &Call, state: &State) -> Result<Value, Stop> {
    let mut zip = ZipReader::new(call, state, &args.zip_file_path, args.password)?;
    let members: Vec<_> = match args.extract_member {
        Some(names) => names
            .all()
            .iter()
            .map(|name| zip.index(name))
            .collect::<Result<_, _>>()?,
        None => (0..zip.archive.len()).collect(),
    };

    zip.process_members(call, &members, args.max_bytes, None)?;

    let to = call.disk()?.create_folder(&args.extract_path.unwrap_or_default())?;
    zip.process_members(call, &members, args.max_bytes, Some(&to))
        .map(|()| Value::Null)
}

/// Unpack one member of a zip.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct UnzipOne {
    zip_file_path: PathBuf,
    extract_member: String,
    extract_path: Option<PathBuf>,
    password: Option<Text>,
    max_bytes: Option<u64>,
}

fn unzip_one(args: UnzipOne, call: &Call, state: &State) -> Result<Value, Stop> {
    let args = Unzip {
        zip_file_path: args.zip_file_path,
        extract_member: Some(OneOrMany::One(args.extract_member)),
        extract_path: args.extract_path,
        password: args.password,
        max_bytes: args.max_bytes,
    };
    unzip(args, call, state)
}

/// Returns a member of up to 8 MiB: as text if it is UTF-8, and otherwise as `{base64}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ReadMember {
    zip_file_path: PathBuf,
    file_name: String,
    password: Option<Text>,
}

fn read(args: ReadMember, call: &Call, state: &State) -> Result<Value, Stop> {
    let mut zip = ZipReader::new(call, state, &args.zip_file_path, args.password)?;
    let member = zip.member(zip.index(&args.file_name)?)?;
    let mut bytes = Vec::new();
    member
        .take(MAX_READ_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| damaged(&args.zip_file_path, cause))?;
    if bytes.len() as u64 > MAX_READ_BYTES {
        fail!("`{}` is larger than 8 MiB; use FA_unzip_file", args.file_name);
    }

    match String::from_utf8(bytes) {
        Ok(text) => Ok(text.into()),
        Err(binary) => Ok(json!({"base64": BASE64_STANDARD.encode(binary.as_bytes())})),
    }
}

/// Give the password by which the later steps of this plan read a zip. The file does not change, and is not encrypted.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SetPassword {
    zip_file_path: PathBuf,
    password: Text,
}

fn set_password(args: SetPassword, call: &Call, state: &State) -> Result<Value, Stop> {
    ZipReader::new(call, state, &args.zip_file_path, None)?;
    let mut passwords = lock(&state.zip_passwords);
    if passwords.len() >= MAX_PASSWORDS || args.password.0.len() > 4096 {
        fail!("a plan keeps {MAX_PASSWORDS} passwords of 4 KiB; give this one to the step that reads");
    }
    passwords.insert(call.disk()?.resolve(&args.zip_file_path)?, args.password);
    Ok(Value::Null)
}
