//! Names and times of files. Windows has no modes: a file is as private as the folder that it is in.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use cap_fs_ext::{DirExt, SystemTimeSpec};
use cap_std::fs::{Dir, Metadata};
use cap_std::time::SystemTime;
use farhand_protocol::message::Entry;
use windows::Win32::Storage::FileSystem::GetDiskFreeSpaceExW;
use windows::core::HSTRING;

/// A path from the wire, in which only `/` divides names.
pub fn os(bytes: &[u8]) -> io::Result<&Path> {
    checked(bytes, &['/'])
}

/// A path that a user has given, in which `\` does too.
pub fn given(bytes: &[u8]) -> io::Result<&Path> {
    checked(bytes, &['/', '\\'])
}

fn checked<'a>(bytes: &'a [u8], dividers: &[char]) -> io::Result<&'a Path> {
    let refusal = |fault| {
        io::Error::new(
            ErrorKind::InvalidFilename,
            format!("Windows forbids {fault}; rename it"),
        )
    };

    let path = str::from_utf8(bytes).map_err(|_| refusal("a name that is not UTF-8".to_owned()))?;
    path.split(dividers)
        .find_map(fault)
        .map_or(Ok(Path::new(path)), |fault| Err(refusal(fault)))
}

/// Windows would refuse some of these, and quietly take the rest for a device, a hidden stream or another name.
/// <https://learn.microsoft.com/windows/win32/fileio/naming-a-file>
fn fault(name: &str) -> Option<String> {
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_ascii_uppercase();
    let number = ["COM", "LPT"]
        .iter()
        .find_map(|port| stem.strip_prefix(port)?.parse::<char>().ok());
    let is_device = ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&&*stem)
        || number.is_some_and(|it| "0123456789¹²³".contains(it));
    match name.chars().find(|&it| it < ' ' || r#"<>:"\|?*"#.contains(it)) {
        Some(control) if control < ' ' => Some("a control character in a name".to_owned()),
        Some(mark) => Some(format!("`{mark}` in a name")),
        None if is_device => Some(format!("the name {stem}, which is a device's")),
        None if name.ends_with(['.', ' ']) && ![".", ".."].contains(&name) => {
            Some("a name that ends in a dot or a space".to_owned())
        }
        None => None,
    }
}

pub fn bytes(path: PathBuf) -> Vec<u8> {
    path.into_os_string()
        .into_encoded_bytes()
        .into_iter()
        .map(|byte| if byte == b'\\' { b'/' } else { byte })
        .collect()
}

pub fn private_file() -> fs::OpenOptions {
    File::options()
}

pub fn private_folder() -> fs::DirBuilder {
    fs::DirBuilder::new()
}

pub fn create_folder(parent: &Dir, name: &Path, _is_private: bool) -> io::Result<()> {
    parent.create_dir(name)
}

pub fn link(_folder: &Dir, _name: &Path, _target: &[u8]) -> io::Result<()> {
    Err(io::Error::new(
        ErrorKind::Unsupported,
        "it is a link, which Windows keeps for administrators; send what it leads to",
    ))
}

pub use link as link_anywhere;

pub fn rename_new(_folder: &Dir, _from: &Path, _to: &Path) -> Option<io::Result<()>> {
    None
}

pub fn modified(metadata: &Metadata) -> (i64, u32) {
    const BILLION: i128 = 1_000_000_000;

    let since = metadata
        .modified()
        .map_or(UNIX_EPOCH, SystemTime::into_std)
        .duration_since(UNIX_EPOCH);
    let nanoseconds = since.map_or_else(
        |before| -(before.duration().as_nanos() as i128),
        |it| it.as_nanos() as i128,
    );
    (
        nanoseconds.div_euclid(BILLION) as i64,
        nanoseconds.rem_euclid(BILLION) as u32,
    )
}

pub fn set_modified(folder: &Dir, name: &Path, (seconds, nanoseconds): (i64, u32)) -> io::Result<()> {
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time = if seconds < 0 {
        UNIX_EPOCH.checked_sub(whole)
    } else {
        UNIX_EPOCH.checked_add(whole)
    };
    let time = time
        .and_then(|it| it.checked_add(Duration::from_nanos(nanoseconds.into())))
        .ok_or(ErrorKind::InvalidInput)?;
    folder.set_symlink_times(name, None, Some(SystemTimeSpec::Absolute(SystemTime::from_std(time))))
}

pub fn access(_metadata: &Metadata) -> (bool, bool) {
    (false, false)
}

pub fn set_access(_file: &File, _entry: &Entry) -> io::Result<()> {
    Ok(())
}

pub fn next_data(_file: &File, from: u64) -> io::Result<Range<u64>> {
    Ok(from..u64::MAX)
}

pub fn free_space(folder: &Path) -> io::Result<u64> {
    let mut bytes = 0;
    // SAFETY: the name ends in a zero, and the result goes to our own variable.
    unsafe { GetDiskFreeSpaceExW(&HSTRING::from(folder), Some(&mut bytes), None, None) }?;
    Ok(bytes)
}
