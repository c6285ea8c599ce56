//! Storage on other machines. A plan logs in with `FA_KIND_later_init`, and the login lasts as long as the plan.

mod atomic_upload;
mod buckets;
mod copy_between;
mod folders;
mod ftp;
mod opendal_remote;
mod services;
mod sftp;
mod smb;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::{Call, fail, lock};
use serde_json::Value;

use crate::Pack;
use crate::copying::with_ending;

/// How long a server may take over one piece.
const PATIENCE: Duration = Duration::from_secs(300);
const PIECE: usize = 8 << 20;
const MAX_LISTED: usize = 100_000;
/// What a server may send for one listing.
const MAX_LISTING_BYTES: usize = 64 << 20;

pub fn register(pack: &mut Pack) {
    [
        copy_between::register,
        buckets::register,
        folders::register,
        ftp::register,
        services::register,
        sftp::register,
        smb::register,
    ]
    .iter()
    .for_each(|it| it(pack));
}

/// A bucket or a server. Its errors need say only the cause.
trait Remote: Send + Sync {
    /// Makes the folders around `path` too.
    fn put(&self, call: &Call, path: &str, source: &mut dyn Read) -> Result<(), Stop>;
    /// Itself, if uploads are to be renamed into place. A bucket shows no file before it is whole anyway.
    fn renaming(&self) -> Option<&dyn atomic_upload::Renaming> {
        None
    }
    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop>;
    /// A file, or a folder that is empty.
    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop>;
    /// The names in a folder.
    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop>;
    /// The paths of the files that begin with `prefix`, at any depth.
    fn list_all(&self, _: &Call, _prefix: &str) -> Result<Vec<String>, Stop> {
        fail!("this server is listed one folder at a time")
    }
}

/// Opens a bucket by its name. A server that has none ignores that.
type Login = Arc<dyn Fn(&str) -> Result<Arc<dyn Remote>, Stop> + Send + Sync>;

#[derive(Default)]
pub struct Logins(Mutex<BTreeMap<&'static str, Login>>);

impl Logins {
    fn add(&self, kind: &'static str, login: Login) -> Result<Value, Stop> {
        lock(&self.0).insert(kind, login);
        Ok(Value::Null)
    }

    fn add_server(&self, kind: &'static str, server: impl Remote + 'static) -> Result<Value, Stop> {
        let server: Arc<dyn Remote> = Arc::new(server);
        self.add(kind, Arc::new(move |_| Ok(server.clone())))
    }

    fn open<'c>(&self, call: &'c Call, kind: &'static str, bucket: &str) -> Result<Place<'c>, Stop> {
        let Some(login) = lock(&self.0).get(kind).cloned() else {
            fail!("there is no login; use FA_{kind}_later_init first")
        };

        Ok(Place {
            call,
            kind,
            remote: login(bucket)?,
        })
    }
}

/// A [`Remote`] in the hands of a call.
struct Place<'c> {
    call: &'c Call,
    kind: &'static str,
    remote: Arc<dyn Remote>,
}

/// A line break would begin another command of FTP.
fn plain(text: &str) -> Result<&str, Stop> {
    if text.contains(char::is_control) {
        fail!("a name has a control character; take it out")
    } else {
        Ok(text)
    }
}

fn too_long() -> Stop {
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

/// Each folder on the way to `path`, the outermost first.
fn parents(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/')
        .map(|(at, _)| &path[..at])
        .filter(|it| !it.is_empty())
}

/// Empty at the end.
fn next_piece(source: &mut dyn Read, size: usize) -> Result<Vec<u8>, Stop> {
    let mut piece = Vec::new();
    source.take(size as u64).read_to_end(&mut piece)?;
    Ok(piece)
}

fn pieces(source: &mut dyn Read) -> impl Iterator<Item = Result<Vec<u8>, Stop>> {
    std::iter::repeat_with(|| next_piece(source, PIECE)).take_while(|piece| !piece.as_ref().is_ok_and(Vec::is_empty))
}

impl Place<'_> {
    fn with<T>(&self, verb: &str, path: &str, work: impl FnOnce(&dyn Remote) -> Result<T, Stop>) -> Result<T, Stop> {
        plain(path)?;
        work(&*self.remote).map_err(|stop| match stop {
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
        self.with("write", path, |remote| match remote.renaming() {
            Some(server) => atomic_upload::upload(server, self.call, path, source),
            None => remote.put(self.call, path, source),
        })
    }

    fn get(&self, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        self.with("read", path, |remote| remote.get(self.call, path, target))
    }

    fn upload(&self, file: &Path, path: &str) -> Result<Value, Stop> {
        self.put(path, &mut self.call.disk()?.open(file)?).map(|()| true.into())
    }

    fn upload_folder(&self, folder: &Path, prefix: &str) -> Result<Value, Stop> {
        let folder = self.call.disk()?.enter(folder)?;
        let upload = |file: std::path::PathBuf| {
            let start = (!prefix.is_empty()).then(|| prefix.trim_end_matches('/').into());
            let path = start
                .into_iter()
                .chain(file.iter().map(|part| part.to_string_lossy()))
                .collect::<Vec<_>>()
                .join("/");
            self.put(&path, &mut folder.open(&file)?).map(|()| path)
        };

        with_ending(self.call, &folder, None)?.into_iter().map(upload).collect()
    }

    fn download(&self, path: &str, file: &Path) -> Result<Value, Stop> {
        self.call
            .disk()?
            .write(file, |file| self.get(path, file))
            .map(|()| true.into())
    }

    fn delete(&self, path: &str) -> Result<Value, Stop> {
        self.with("delete", path, |remote| remote.delete(self.call, path))
            .map(|()| true.into())
    }

    fn list(&self, path: &str, is_deep: bool) -> Result<Vec<String>, Stop> {
        let mut names = self.with("list", path, |it| {
            if is_deep {
                it.list_all(self.call, path)
            } else {
                it.list(self.call, path)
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
