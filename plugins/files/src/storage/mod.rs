//! The commands for storage on other machines. A plan logs in with `FA_KIND_later_init`, and the login lasts as long as
//! the plan. Each protocol implements [`Remote`].

mod atomic_upload;
mod buckets;
mod copy_between;
mod dropbox;
mod folders;
mod ftp;
mod opendal_remote;
mod repeated_download;
mod services;
mod sftp;
mod smb;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::{Call, fail, lock};
use serde_json::Value;

use self::atomic_upload::Upload;
use self::repeated_download::RepeatedDownload;
use crate::Pack;
use crate::tree::files_with_extension;

/// How long a server may take to answer a request.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(300);
/// The slowest upload that is waited for, in bytes a second.
const MIN_UPLOAD_RATE: u64 = 4000;
/// A request that may succeed later is tried again this often. The pause before each try is twice the last.
const RETRIES: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const CHUNK_BYTES: usize = 8 << 20;
const MAX_LISTED: usize = 100_000;
/// The most that a server may send for one listing.
const MAX_LISTING_BYTES: usize = 64 << 20;

pub fn register(pack: &mut Pack) {
    buckets::register(pack);
    copy_between::register(pack);
    dropbox::register(pack);
    folders::register(pack);
    ftp::register(pack);
    services::register(pack);
    sftp::register(pack);
    smb::register(pack);
}

/// A bucket or a server. Its errors state only the cause; [`Storage`] adds the path and the remedy.
trait Remote: Send + Sync {
    /// Writes a file, and creates the folders around it.
    fn put(&self, call: &Call, path: &str, source: &mut File) -> Result<(), Stop>;

    /// Returns itself if uploads are to be renamed into place. A bucket has no need: it shows only complete files.
    fn atomic_upload(&self) -> Option<&dyn atomic_upload::AtomicUpload> {
        None
    }

    /// Reads a file into `target`.
    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop>;

    /// Deletes a file, or a folder that is empty.
    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop>;

    /// Returns the names in a folder.
    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop>;

    /// Returns the paths of the files that begin with `prefix`, at any depth.
    fn list_all(&self, _: &Call, _prefix: &str) -> Result<Vec<String>, Stop> {
        fail!("this server is listed one folder at a time")
    }

    /// Whether a failure has come from the loss of the connection.
    fn has_lost_connection(&self, _: &Call) -> bool {
        false
    }

    /// Logs in again.
    fn reconnect(&self, _: &Call) -> Result<Arc<dyn Remote>, Stop> {
        fail!("it keeps no connection")
    }
}

/// Holds a remote, which is replaced when its connection has been lost.
type RemoteSlot = Arc<Mutex<Arc<dyn Remote>>>;

fn slot(remote: impl Remote + 'static) -> RemoteSlot {
    Arc::new(Mutex::new(Arc::new(remote)))
}

/// How long a request that carries `bytes` may take.
fn upload_timeout(bytes: usize) -> Duration {
    TRANSFER_TIMEOUT + Duration::from_secs(bytes as u64 / MIN_UPLOAD_RATE)
}

/// A login, as a function that opens a bucket by its name. A server that has no buckets ignores the name.
type OpenBucket = Arc<dyn Fn(&str) -> Result<RemoteSlot, Stop> + Send + Sync>;

/// The plan's logins, one for each kind of storage.
#[derive(Default)]
pub struct Logins(Mutex<BTreeMap<&'static str, OpenBucket>>);

impl Logins {
    fn add(&self, kind: &'static str, open_bucket: OpenBucket) -> Result<Value, Stop> {
        lock(&self.0).insert(kind, open_bucket);
        Ok(Value::Null)
    }

    fn add_server(&self, kind: &'static str, server: impl Remote + 'static) -> Result<Value, Stop> {
        let server = slot(server);
        self.add(kind, Arc::new(move |_| Ok(server.clone())))
    }

    fn open<'c>(&self, call: &'c Call, kind: &'static str, bucket: &str) -> Result<Storage<'c>, Stop> {
        let Some(open_bucket) = lock(&self.0).get(kind).cloned() else {
            fail!("there is no login; use FA_{kind}_later_init first")
        };

        Ok(Storage {
            call,
            kind,
            remote: open_bucket(bucket)?,
        })
    }
}

/// A [`Remote`] as one call uses it. This checks the paths and words the errors.
struct Storage<'c> {
    call: &'c Call,
    kind: &'static str,
    remote: RemoteSlot,
}

/// Refuses text that has a control character. A line break would begin another command of FTP.
fn without_control_chars(text: &str) -> Result<&str, Stop> {
    if text.contains(char::is_control) {
        fail!("a name has a control character; take it out");
    }
    Ok(text)
}

fn listing_too_long() -> Stop {
    Stop::because("it has too many entries")
}

fn address(host: &str, port: u16) -> String {
    if host.parse::<std::net::Ipv6Addr>().is_ok() {
        format!("[{host}]:{port}")
    } else {
        format!("{host}:{port}")
    }
}

fn login_failure(server: &str) -> impl Fn(Stop) -> Stop {
    move |stop| match stop {
        Stop::Failed(cause) => Stop::Failed(format!(
            "cannot log in to {server} ({cause}); check the address and the login"
        )),
        other => other,
    }
}

/// Yields each folder on the way to `path`, the outermost first.
fn parent_folders(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/')
        .map(|(at, _)| &path[..at])
        .filter(|folder| !folder.is_empty())
}

/// Reads up to `size` bytes. The chunk is empty at the end of `source`.
fn read_chunk(source: &mut dyn Read, size: usize) -> Result<Vec<u8>, Stop> {
    let mut chunk = Vec::new();
    source.take(size as u64).read_to_end(&mut chunk)?;
    Ok(chunk)
}

fn chunks(source: &mut dyn Read) -> impl Iterator<Item = Result<Vec<u8>, Stop>> {
    std::iter::repeat_with(|| read_chunk(source, CHUNK_BYTES))
        .take_while(|chunk| !chunk.as_ref().is_ok_and(Vec::is_empty))
}

impl Storage<'_> {
    fn current(&self) -> Arc<dyn Remote> {
        lock(&self.remote).clone()
    }

    /// Runs `work`, and runs it again on a new connection if it fails because the connection was lost.
    fn with_reconnection<T>(&self, mut work: impl FnMut(&dyn Remote) -> Result<T, Stop>) -> Result<T, Stop> {
        let mut remote = self.current();
        let mut result = work(&*remote);
        for retry in 0..RETRIES {
            let Err(Stop::Failed(first_cause)) = &result else { break };
            if !remote.has_lost_connection(self.call) {
                break;
            }

            self.call.sleep(FIRST_PAUSE * (1 << retry))?;
            match remote.reconnect(self.call) {
                Ok(new) => {
                    remote = new;
                    *lock(&self.remote) = remote.clone();
                    result = work(&*remote);
                }
                Err(Stop::Failed(cause)) if retry + 1 == RETRIES => fail!("{first_cause}; then {cause}"),
                Err(_) => self.call.check()?,
            }
        }
        result
    }

    /// Runs `work` on the remote, and words its failure as "cannot `verb` `path`".
    fn perform<T>(&self, verb: &str, path: &str, work: impl FnMut(&dyn Remote) -> Result<T, Stop>) -> Result<T, Stop> {
        without_control_chars(path)?;
        self.with_reconnection(work).map_err(|stop| match stop {
            Stop::Failed(cause) => Stop::Failed(format!(
                "cannot {verb} `{path}` on {} ({cause}); check the path and the login",
                self.kind
            )),
            other => other,
        })
    }

    fn put(&self, path: &str, source: &mut File) -> Result<(), Stop> {
        if path.ends_with('/') {
            fail!("`{path}` names a folder; add the file's name");
        }
        let mut upload = Upload::new();
        self.perform("write", path, |remote| {
            source.rewind()?;
            match remote.atomic_upload() {
                Some(server) => upload.attempt(server, self.call, path, source),
                None => remote.put(self.call, path, source),
            }
        })
    }

    fn get(&self, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        let mut download = RepeatedDownload::new(target);
        self.perform("read", path, |remote| {
            download.attempt(|target| remote.get(self.call, path, target))
        })
    }

    fn upload(&self, file: &Path, path: &str) -> Result<Value, Stop> {
        self.put(path, &mut self.call.disk()?.open(file)?).map(|()| true.into())
    }

    fn upload_folder(&self, folder: &Path, prefix: &str) -> Result<Value, Stop> {
        let folder = self.call.disk()?.enter(folder)?;
        let mut uploaded = Vec::new();
        for file in files_with_extension(self.call, &folder, None)? {
            let mut parts: Vec<_> = file.iter().map(|part| part.to_string_lossy()).collect();
            if !prefix.is_empty() {
                parts.insert(0, prefix.trim_end_matches('/').into());
            }

            let path = parts.join("/");
            self.put(&path, &mut folder.open(&file)?)?;
            uploaded.push(path);
        }
        Ok(uploaded.into())
    }

    fn download(&self, path: &str, file: &Path) -> Result<Value, Stop> {
        self.call
            .disk()?
            .write(file, |file| self.get(path, file))
            .map(|()| true.into())
    }

    fn delete(&self, path: &str) -> Result<Value, Stop> {
        self.perform("delete", path, |remote| remote.delete(self.call, path))
            .map(|()| true.into())
    }

    fn list(&self, path: &str, is_recursive: bool) -> Result<Vec<String>, Stop> {
        let mut names = self.perform("list", path, |remote| {
            if is_recursive {
                remote.list_all(self.call, path)
            } else {
                remote.list(self.call, path)
            }
        })?;

        names.retain(|name| name != "." && name != "..");
        if names.len() > MAX_LISTED {
            fail!("`{path}` has more than {MAX_LISTED} entries; list a part of it");
        }

        names.sort();
        Ok(names)
    }
}
