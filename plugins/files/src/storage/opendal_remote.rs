//! Implements [`Remote`] for the services that OpenDAL speaks: S3, Azure, Dropbox, Google Drive and WebDAV.

use std::fs::File;
use std::io::Write;

use farhand_actions::Stop;
use farhand_pack::{Call, fail, http};
use futures_util::{StreamExt, TryStreamExt};
use opendal::layers::RetryLayer;
use opendal::{Builder, Entry, ErrorKind, HttpTransport, HttpTransporter, Metadata, OperationContext, Operator};
use opendal_http_transport_reqwest::ReqwestTransport;
use regex::Regex;

use super::atomic_upload::{Access, AtomicUpload, ExistingEntry};
use super::{
    CHUNK_BYTES, FIRST_PAUSE, MAX_LISTED, RETRIES, Remote, TRANSFER_TIMEOUT, listing_too_long, read_chunk,
    upload_timeout,
};

/// The limit on a file for a service that takes it only in one request.
const MAX_SINGLE_WRITE_BYTES: usize = 1 << 30;

/// S3 takes no more parts for one object. Azure takes five times as many.
const MAX_PARTS: u64 = 10_000;

pub struct OpenDalRemote {
    operator: Operator,
    /// A bucket has no folders, and there a key is taken as it is.
    has_folders: bool,
    /// Whether uploads are renamed into place. Only WebDAV needs that.
    pub uploads_atomically: bool,
    /// Rewrites a path before OpenDAL gets it. Only Dropbox needs that.
    pub escape_path: fn(&str) -> Result<String, Stop>,
}

pub fn web_transport() -> Result<ReqwestTransport, Stop> {
    let client = http::client().no_gzip().no_deflate().redirect(Default::default());
    http::build(client.connect_timeout(TRANSFER_TIMEOUT / 10)).map(ReqwestTransport::new)
}

fn part_bytes(file_bytes: u64) -> usize {
    CHUNK_BYTES.max(file_bytes.div_ceil(MAX_PARTS) as usize)
}

/// Converts an error of OpenDAL, whose own display would show the whole request with any signature.
fn to_stop(error: opendal::Error) -> Stop {
    let inner = std::error::Error::source(&error).map(|source| format!(": {}", http::root_cause(source)));
    Stop::Failed(format!(
        "{}: {:.300}{}",
        error.kind(),
        readable_message(error.message()),
        inner.unwrap_or_default()
    ))
}

/// Extracts the texts from a service's error, which OpenDAL prints in debug form, as in
/// `S3Error { code: "NoSuchKey", message: "…", … }`.
fn readable_message(message: &str) -> String {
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
    call.wait_for("the server", TRANSFER_TIMEOUT, async { work.await.map_err(to_stop) })
}

/// Like [`wait`], for a request that carries `bytes`.
fn wait_for_upload<T>(
    call: &Call,
    bytes: usize,
    work: impl IntoFuture<Output = opendal::Result<T>>,
) -> Result<T, Stop> {
    call.wait_for("the server", upload_timeout(bytes), async {
        work.await.map_err(to_stop)
    })
}

impl OpenDalRemote {
    pub fn new(service: impl Builder, transport: impl HttpTransport, has_folders: bool) -> Result<Self, Stop> {
        let context = OperationContext::new().with_http_transport(HttpTransporter::new(transport));
        let retries = RetryLayer::new()
            .with_min_delay(FIRST_PAUSE)
            .with_max_times(RETRIES as usize);
        Ok(Self {
            operator: Operator::new(service)
                .map_err(to_stop)?
                .with_context(context)
                .layer(retries),
            has_folders,
            uploads_atomically: false,
            escape_path: |path| Ok(path.to_owned()),
        })
    }

    /// Normalizes `path`. Refuses one that OpenDAL would change further, and so reach another file than the named one.
    fn checked_path(&self, path: &str) -> Result<String, Stop> {
        let parts: Vec<_> = path
            .split('/')
            .filter(|part| !self.has_folders || !["", "."].contains(part))
            .collect();
        let normalized = parts.join("/");
        if normalized.trim() != normalized {
            fail!("a path with a space at its start or end cannot be reached");
        }
        if !self.has_folders
            && normalized
                .split_terminator('/')
                .any(|part| ["", ".", ".."].contains(&part))
        {
            fail!("a key with an empty part, `.` or `..` cannot be reached");
        }
        (self.escape_path)(&normalized)
    }

    /// Lists what is at `path`, without the folder itself.
    fn entries(&self, call: &Call, path: &str, is_recursive: bool) -> Result<Vec<Entry>, Stop> {
        let mut entries: Vec<Entry> = wait(call, async {
            let lister = self.operator.lister_with(path).recursive(is_recursive).await?;
            lister.take(2 * MAX_LISTED).try_collect().await
        })?;

        entries.retain(|entry| entry.path().trim_matches('/') != path.trim_matches('/') || entry.metadata().is_file());
        Ok(entries)
    }
}

impl Remote for OpenDalRemote {
    fn put(&self, call: &Call, path: &str, source: &mut File) -> Result<(), Stop> {
        let path = self.checked_path(path)?;
        let takes_parts = self.operator.info().capability().write_can_multi;
        let part_bytes = if takes_parts {
            part_bytes(source.metadata()?.len())
        } else {
            MAX_SINGLE_WRITE_BYTES
        };
        let mut part = read_chunk(source, part_bytes)?;
        if part.len() < part_bytes {
            return wait_for_upload(call, part.len(), self.operator.write(&path, part)).map(drop);
        } else if !takes_parts {
            fail!("this service takes files of less than 1 GiB");
        }

        let mut writer = wait(call, self.operator.writer_with(&path).chunk(part_bytes))?;
        let mut write_all = || {
            while !part.is_empty() {
                wait_for_upload(call, part_bytes, writer.write(std::mem::take(&mut part)))?;
                part = read_chunk(source, part_bytes)?;
            }
            // The writer holds back the last parts until now.
            wait_for_upload(call, 2 * part_bytes, writer.close()).map(drop)
        };

        let written = write_all();
        if written.is_err() {
            let _ = wait(&call.uncancellable(), writer.abort());
        }
        written
    }

    fn atomic_upload(&self) -> Option<&dyn AtomicUpload> {
        if self.uploads_atomically { Some(self) } else { None }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        let path = self.checked_path(path)?;
        // A download that breaks off is continued, and that must be of the same version of the file.
        let before = wait(call, self.operator.stat(&path))?;
        let takes_tags = self.operator.info().capability().read_with_if_match;
        let tag = before.etag().filter(|tag| takes_tags && !tag.starts_with("W/"));
        let mut chunks = wait(call, async {
            let mut reader = self.operator.reader_with(&path);
            if let Some(tag) = tag {
                reader = reader.if_match(tag);
            }
            reader.await?.into_bytes_stream(..).await
        })?;
        while let Some(chunk) = call.wait_for("the server", TRANSFER_TIMEOUT, async { Ok(chunks.next().await) })? {
            match chunk.map_err(|error| error.downcast::<opendal::Error>()) {
                Ok(bytes) => target.write_all(&bytes)?,
                Err(Ok(service_error)) => return Err(to_stop(service_error)),
                Err(Err(other)) => return Err(other.into()),
            }
        }

        let version = |found: &Metadata| (found.content_length(), found.last_modified());
        if tag.is_none() && version(&wait(call, self.operator.stat(&path))?) != version(&before) {
            fail!("it changed while it was being read");
        }
        Ok(())
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        let mut normalized = self.checked_path(path)?;
        if normalized.is_empty() {
            fail!("nothing is named");
        }

        // OpenDAL reports no error for a missing file, and WebDAV would delete a folder with all that is in it.
        if self.has_folders && wait(call, self.operator.stat(&normalized))?.is_dir() {
            normalized += "/";
            if !self.entries(call, &normalized, false)?.is_empty() {
                fail!("the folder is not empty");
            }
        } else if !self.has_folders && wait(call, self.operator.exists(&normalized)).is_ok_and(|is_there| !is_there) {
            // A missing key is no error, but a missing bucket is, and this listing then fails.
            self.entries(call, &normalized, false)?;
        }

        wait(call, self.operator.delete(&normalized))
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        let normalized = self.checked_path(path)?;
        let entries = self.entries(call, &format!("{normalized}/"), false)?;
        if entries.is_empty() && !normalized.is_empty() {
            wait(call, self.operator.stat(&normalized))?;
        }

        Ok(entries
            .iter()
            .map(|entry| entry.name().trim_end_matches('/').to_owned())
            .collect())
    }

    fn list_all(&self, call: &Call, prefix: &str) -> Result<Vec<String>, Stop> {
        let entries = self.entries(call, &(self.escape_path)(prefix)?, true)?;
        if entries.len() >= 2 * MAX_LISTED - 1 {
            return Err(listing_too_long());
        }

        let has_prefix = |entry: &&Entry| self.has_folders || entry.path().starts_with(prefix.trim_start_matches('/'));
        Ok(entries
            .iter()
            .filter(|entry| entry.metadata().is_file())
            .filter(has_prefix)
            .map(|entry| entry.path().to_owned())
            .collect())
    }
}

impl AtomicUpload for OpenDalRemote {
    fn resolve(&self, _: &Call, path: &str) -> Result<String, Stop> {
        self.checked_path(path)
    }

    /// Never returns `Unknown`, because WebDAV would rename onto a folder, and delete all that is in it.
    fn inspect(&self, call: &Call, path: &str) -> Result<ExistingEntry, Stop> {
        wait(call, async {
            match self.operator.stat(path).await {
                Ok(found) if found.is_dir() => Ok(ExistingEntry::Folder),
                Ok(_) => Ok(ExistingEntry::File(Access::default())),
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(ExistingEntry::Nothing),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_file_has_larger_parts_and_not_more_of_them() {
        assert_eq!(part_bytes(1 << 30), CHUNK_BYTES);
        for size in [83_886_080_001_u64, 5 << 40] {
            assert_eq!(size.div_ceil(part_bytes(size) as u64), MAX_PARTS);
        }
    }
}
