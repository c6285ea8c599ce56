//! Any storage that OpenDAL speaks.

use std::io::{Read, Write};

use farhand_actions::Stop;
use farhand_pack::{Call, fail, http};
use futures_util::{StreamExt, TryStreamExt};
use opendal::{Builder, Entry, ErrorKind, HttpTransporter, OperationContext, Operator};
use opendal_http_transport_reqwest::ReqwestTransport;
use regex::Regex;

use super::atomic_upload::{Access, Occupant, Renaming};
use super::{MAX_LISTED, PATIENCE, PIECE, Remote, next_piece, too_long};

/// For a service that takes a file only in one piece.
const MAX_WHOLE: usize = 1 << 30;

pub struct Dal {
    operator: Operator,
    /// A bucket has none: there a key is taken as it is.
    has_folders: bool,
    /// Whether uploads are renamed into place. Only WebDAV needs that.
    pub renames: bool,
}

pub fn web_client() -> Result<reqwest::Client, Stop> {
    http::build(
        http::client()
            .no_gzip()
            .no_deflate()
            .redirect(Default::default())
            .connect_timeout(PATIENCE / 10),
    )
}

/// Its own display has the whole request, with any signature.
fn cause(error: opendal::Error) -> Stop {
    let inner = std::error::Error::source(&error).map(|it| format!(": {}", http::root_cause(it)));
    Stop::Failed(format!(
        "{}: {:.300}{}",
        error.kind(),
        in_words(error.message()),
        inner.unwrap_or_default()
    ))
}

/// OpenDAL tells of a service's answer as Rust does of a struct: `S3Error { code: "NoSuchKey", message: "…", … }`.
fn in_words(message: &str) -> String {
    let field = Regex::new(r#"\b(?:code|message|error_summary): "((?:[^"\\]|\\.)+)""#).expect("the pattern is valid");
    let words: Vec<_> = field
        .captures_iter(message)
        .map(|found| found[1].replace("\\\"", "\""))
        .collect();
    if words.is_empty() {
        message.to_owned()
    } else {
        words.join(": ")
    }
}

fn wait<T>(call: &Call, work: impl IntoFuture<Output = opendal::Result<T>>) -> Result<T, Stop> {
    call.wait_for("the server", PATIENCE, async { work.await.map_err(cause) })
}

impl Dal {
    pub fn new(service: impl Builder, client: &reqwest::Client, has_folders: bool) -> Result<Self, Stop> {
        let context =
            OperationContext::new().with_http_transport(HttpTransporter::new(ReqwestTransport::new(client.clone())));
        Ok(Self {
            operator: Operator::new(service).map_err(cause)?.with_context(context),
            has_folders,
            renames: false,
        })
    }

    /// OpenDAL tidies a path, and so would reach another file than the one that is named.
    fn whole(&self, path: &str) -> Result<String, Stop> {
        let parts: Vec<_> = path
            .split('/')
            .filter(|part| !self.has_folders || !["", "."].contains(part))
            .collect();
        let whole = parts.join("/");
        if whole.trim() != whole {
            fail!("a path with a space at its start or end cannot be reached");
        } else if !self.has_folders && whole.split_terminator('/').any(|part| ["", ".", ".."].contains(&part)) {
            fail!("a key with an empty part, `.` or `..` cannot be reached");
        } else {
            Ok(whole)
        }
    }

    fn entries(&self, call: &Call, path: &str, is_deep: bool) -> Result<Vec<Entry>, Stop> {
        let list = async {
            self.operator
                .lister_with(path)
                .recursive(is_deep)
                .await?
                .take(2 * MAX_LISTED)
                .try_collect::<Vec<_>>()
                .await
        };

        Ok(wait(call, list)?
            .into_iter()
            .filter(|entry| entry.path().trim_matches('/') != path.trim_matches('/') || entry.metadata().is_file())
            .collect())
    }
}

impl Remote for Dal {
    fn put(&self, call: &Call, path: &str, source: &mut dyn Read) -> Result<(), Stop> {
        let path = self.whole(path)?;
        let takes_pieces = self.operator.info().capability().write_can_multi;
        let mut piece = next_piece(source, if takes_pieces { PIECE } else { MAX_WHOLE })?;
        if piece.len() == MAX_WHOLE {
            fail!("this service takes files of less than 1 GiB");
        } else if !takes_pieces || piece.len() < PIECE {
            return wait(call, self.operator.write(&path, piece)).map(drop);
        }

        let mut writer = wait(call, self.operator.writer_with(&path).chunk(PIECE))?;
        let mut write_all = || {
            while !piece.is_empty() {
                wait(call, writer.write(std::mem::take(&mut piece)))?;
                piece = next_piece(source, PIECE)?;
            }
            wait(call, writer.close()).map(drop)
        };

        write_all().inspect_err(|_| drop(wait(&call.uncancellable(), writer.abort())))
    }

    fn renaming(&self) -> Option<&dyn Renaming> {
        if self.renames { Some(self) } else { None }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        let path = self.whole(path)?;
        let mut pieces = wait(call, async {
            self.operator.reader(&path).await?.into_bytes_stream(..).await
        })?;
        while let Some(piece) = call.wait_for("the server", PATIENCE, async { Ok(pieces.next().await) })? {
            target.write_all(&piece.map_err(|error| error.downcast().map_or_else(Stop::from, cause))?)?;
        }
        Ok(())
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        let mut whole = self.whole(path)?;
        if whole.is_empty() {
            fail!("nothing is named");
        }

        // OpenDAL says nothing of what is not there, and WebDAV would take a folder with all that is in it.
        if self.has_folders && wait(call, self.operator.stat(&whole))?.is_dir() {
            whole += "/";
            if !self.entries(call, &whole, false)?.is_empty() {
                fail!("the folder is not empty");
            }
        } else if !self.has_folders && wait(call, self.operator.exists(&whole)).is_ok_and(|is_there| !is_there) {
            // That is no error, unless the bucket is not there either.
            self.entries(call, &whole, false)?;
        }

        wait(call, self.operator.delete(&whole))
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        let whole = self.whole(path)?;
        let entries = self.entries(call, &format!("{whole}/"), false)?;
        if entries.is_empty() && !whole.is_empty() {
            wait(call, self.operator.stat(&whole))?;
        }

        Ok(entries
            .iter()
            .map(|entry| entry.name().trim_end_matches('/').to_owned())
            .collect())
    }

    fn list_all(&self, call: &Call, prefix: &str) -> Result<Vec<String>, Stop> {
        let entries = self.entries(call, prefix, true)?;
        if entries.len() >= 2 * MAX_LISTED - 1 {
            return Err(too_long());
        }

        let is_meant = |it: &&Entry| self.has_folders || it.path().starts_with(prefix.trim_start_matches('/'));
        Ok(entries
            .iter()
            .filter(|entry| entry.metadata().is_file())
            .filter(is_meant)
            .map(|entry| entry.path().to_owned())
            .collect())
    }
}

impl Renaming for Dal {
    fn resolve(&self, _: &Call, path: &str) -> Result<String, Stop> {
        self.whole(path)
    }

    /// It is never unknown, as WebDAV would rename onto a folder with all that is in it.
    fn inspect(&self, call: &Call, path: &str) -> Result<Occupant, Stop> {
        wait(call, async {
            match self.operator.stat(path).await {
                Ok(found) if found.is_dir() => Ok(Occupant::Folder),
                Ok(_) => Ok(Occupant::File(Access::default())),
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(Occupant::Nothing),
                Err(error) => Err(error),
            }
        })
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        wait(call, self.operator.rename(from, to))
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        wait(call, self.operator.delete(path))
    }
}
