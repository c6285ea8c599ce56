//! Zip.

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

use super::{Allowance, Member, check_link, damaged, member_path, mode_of, require_apart, require_replaceable};
use crate::copying::contents;
use crate::{FILES, Pack, State};

const MAX_READ: u64 = 8 << 20;
const MAX_PASSWORDS: usize = 1000;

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

/// `members` are names with their paths. A link is followed, as few programs can unpack one.
fn pack(call: &Call, disk: &Disk, target: &Path, members: Vec<(String, PathBuf)>) -> Result<Value, Stop> {
    let old = disk.resolve(target).ok();
    let add = |archive: &mut ZipWriter<BufWriter<&mut File>>, (name, path): (String, PathBuf)| {
        if disk.is_folder(&path)? {
            return Ok(archive.add_directory(name, SimpleFileOptions::default())?);
        }

        let mut file = disk.open(&path)?;
        let size = file.metadata()?.len();
        let at = TimeZone::system().to_datetime(file.metadata()?.modified()?.try_into()?);
        let [month, day, hour, minute, second] =
            [at.month(), at.day(), at.hour(), at.minute(), at.second()].map(|it| it as u8);
        let time = DateTime::from_date_and_time(at.year() as u16, month, day, hour, minute, second).unwrap_or_default();
        let options = SimpleFileOptions::default()
            .large_file(size > 1 << 31)
            .last_modified_time(time);
        archive.start_file(name, options.unix_permissions(mode_of(&file)?))?;
        call.copy(&mut file, archive)
            .map(drop)
            .map_err(|cause| disk.cannot("pack", &path, cause))
    };

    disk.write(target, |file| {
        let mut archive = ZipWriter::new(BufWriter::new(file));
        members
            .into_iter()
            .filter(|(_, path)| old.is_none() || disk.resolve(path).ok() != old)
            .try_for_each(|it| add(&mut archive, it))?;

        archive
            .finish()?
            .flush()
            .map(|()| Value::Null)
            .map_err(|cause| disk.cannot("write", target, cause))
    })
}

/// Pack what is in a folder, as `NAME.zip`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ZipDir {
    dir_we_want_to_zip: PathBuf,
    zip_name: PathBuf,
}

fn zip_dir(it: ZipDir, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let folder = it.dir_we_want_to_zip;
    let members = contents(call, &disk.enter(&folder)?)?
        .iter()
        .map(|it| (it.name(), folder.join(&it.path)))
        .collect();
    pack(call, &disk, &it.zip_name.with_added_extension("zip"), members)
}

/// Pack a file or a list of them, each under its name alone.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ZipFiles {
    zip_file_path: PathBuf,
    file: OneOrMany<PathBuf>,
}

fn zip_files(it: ZipFiles, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let mut seen = BTreeSet::new();
    let target = &it.zip_file_path;
    let files = it.file.all();
    files.iter().try_for_each(|file| require_apart(&disk, file, target))?;
    require_replaceable(&disk, target, &["zip"], &[(0, b"PK")])?;

    let member = |path: PathBuf| match path.file_name().unwrap_or_default().display().to_string() {
        name if seen.insert(name.clone()) => disk.open(&path).map(|_| (name, path)),
        name => fail!("two of the files are called {name}; rename one, or use FA_zip_dir"),
    };
    pack(
        call,
        &disk,
        target,
        files.into_iter().map(member).collect::<Result<_, _>>()?,
    )
}

struct Opened<'a> {
    path: &'a Path,
    archive: ZipArchive<BufReader<File>>,
    size: u64,
    password: Option<Text>,
}

impl<'a> Opened<'a> {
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
        let lacking = || {
            Stop::Failed(format!(
                "{} has no member `{name}`; FA_zip_file_info lists them",
                self.path.display()
            ))
        };
        self.archive.index_for_name(name).ok_or_else(lacking)
    }

    fn member(&mut self, index: usize) -> Result<ZipFile<'_, BufReader<File>>, Stop> {
        let options = ZipReadOptions::new().password(self.password.as_ref().map(|it| it.0.as_bytes()));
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
        let count = self.archive.len();
        let entry = |index| {
            let it = self
                .archive
                .by_index_raw(index)
                .map_err(|cause| damaged(self.path, cause))?;
            let time = it
                .last_modified()
                .map(|at| json!([at.year(), at.month(), at.day(), at.hour(), at.minute(), at.second()]));
            Ok(json!({
                "filename": it.name()?, "file_size": it.size(), "compress_size": it.compressed_size(), "date_time": time,
                "CRC": it.crc32(), "is_dir": it.is_dir(), "is_encrypted": it.encrypted(),
            }))
        };

        (0..count).map(entry).collect()
    }

    /// Checks each of these members, and with `to` extracts it.
    fn go_through(
        &mut self,
        call: &Call,
        members: &[usize],
        max_bytes: Option<u64>,
        to: Option<&Disk>,
    ) -> Result<(), Stop> {
        let archive = self.path;
        let mut allowance = Allowance::new(self.size, max_bytes);
        for &index in members {
            let mut entry = self.member(index)?;
            // Some of Windows' programs write backslashes.
            let name = entry.name()?.replace('\\', "/");
            let size = entry.size();
            let path = member_path(name.as_ref())?;
            allowance.take(size)?;

            let member = if entry.is_symlink() {
                let target = io::read_to_string((&mut entry).take(4096)).map_err(|cause| damaged(archive, cause))?;
                check_link(&path, target.as_ref()).map(|()| Member::Link(target.into()))?
            } else if name.ends_with('/') {
                Member::Folder
            } else {
                let local = |at: DateTime| {
                    let [month, day, hour, minute, second] =
                        [at.month(), at.day(), at.hour(), at.minute(), at.second()].map(|it| it as i8);
                    TimeZone::system()
                        .to_timestamp(
                            jiff::civil::DateTime::new(at.year() as i16, month, day, hour, minute, second, 0).ok()?,
                        )
                        .ok()
                };

                Member::File {
                    mode: entry.unix_mode().filter(|&it| it & 0o777 != 0).unwrap_or(0o644),
                    modified: entry.last_modified().and_then(local),
                }
            };

            let mut content = entry.take(size.saturating_add(1));
            match to {
                Some(to) => member.extract(call, to, &path, &mut content)?,
                None if call
                    .copy(&mut content, &mut io::sink())
                    .map_err(|cause| damaged(archive, cause))?
                    > size =>
                {
                    return Err(damaged(archive, "a member is larger than it says"));
                }
                None => {}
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

fn info(it: Info, call: &Call, state: &State) -> Result<Value, Stop> {
    Opened::new(call, state, &it.zip_file_path, None)?
        .describe()
        .map(Value::from)
}

/// Returns the names of a zip's members.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Names {
    zip_file_path: PathBuf,
}

fn names(it: Names, call: &Call, state: &State) -> Result<Value, Stop> {
    Ok(Opened::new(call, state, &it.zip_file_path, None)?
        .describe()?
        .iter()
        .map(|it| it["filename"].clone())
        .collect())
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

fn unzip(it: Unzip, call: &Call, state: &State) -> Result<Value, Stop> {
    let mut zip = Opened::new(call, state, &it.zip_file_path, it.password)?;
    let members: Vec<_> = match it.extract_member {
        Some(names) => names
            .all()
            .iter()
            .map(|name| zip.index(name))
            .collect::<Result<_, _>>()?,
        None => (0..zip.archive.len()).collect(),
    };

    zip.go_through(call, &members, it.max_bytes, None)?;

    let to = call.disk()?.create_folder(&it.extract_path.unwrap_or_default())?;
    zip.go_through(call, &members, it.max_bytes, Some(&to))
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

fn unzip_one(it: UnzipOne, call: &Call, state: &State) -> Result<Value, Stop> {
    let UnzipOne {
        zip_file_path,
        extract_member,
        extract_path,
        password,
        max_bytes,
    } = it;

    unzip(
        Unzip {
            zip_file_path,
            extract_member: Some(OneOrMany::One(extract_member)),
            extract_path,
            password,
            max_bytes,
        },
        call,
        state,
    )
}

/// Returns a member of up to 8 MiB: as text if it is UTF-8, and otherwise as `{base64}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ReadMember {
    zip_file_path: PathBuf,
    file_name: String,
    password: Option<Text>,
}

fn read(it: ReadMember, call: &Call, state: &State) -> Result<Value, Stop> {
    let mut zip = Opened::new(call, state, &it.zip_file_path, it.password)?;
    let mut bytes = Vec::new();
    let member = zip.member(zip.index(&it.file_name)?)?;
    if member
        .take(MAX_READ + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| damaged(&it.zip_file_path, cause))? as u64
        > MAX_READ
    {
        fail!("`{}` is larger than 8 MiB; use FA_unzip_file", it.file_name);
    }

    Ok(String::from_utf8(bytes).map_or_else(
        |it| json!({"base64": BASE64_STANDARD.encode(it.as_bytes())}),
        Value::from,
    ))
}

/// Give the password by which the later steps of this plan read a zip. The file does not change, and is not encrypted.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SetPassword {
    zip_file_path: PathBuf,
    password: Text,
}

fn set_password(it: SetPassword, call: &Call, state: &State) -> Result<Value, Stop> {
    Opened::new(call, state, &it.zip_file_path, None)?;
    let mut passwords = lock(&state.zip_passwords);
    if passwords.len() >= MAX_PASSWORDS || it.password.0.len() > 4096 {
        fail!("a plan keeps {MAX_PASSWORDS} passwords of 4 KiB; give this one to the step that reads");
    }
    passwords.insert(call.disk()?.resolve(&it.zip_file_path)?, it.password);
    Ok(Value::Null)
}
