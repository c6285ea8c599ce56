//! Downloads from the web. The address of each server on the way is checked, and the connection goes to the very
//! address that was checked.

mod addresses;

use farhand_protocol::Network;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::types::Seconds;
use farhand_pack::{Call, Disk, fail, http, lock};
use reqwest::header::{CONTENT_RANGE, ETAG, HeaderMap, IF_RANGE, LAST_MODIFIED, RANGE};
use reqwest::{Response, Url};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::checksums::Algorithm;
use crate::progress::{Progress, ProgressWriter};
use crate::{FILES_AND_NETWORK, Pack, State};

const MAX_REDIRECTS: usize = 10;

pub fn register(pack: &mut Pack) {
    pack.add("FA_download_file", FILES_AND_NETWORK, download_file);
}

/// A response whose body is yet to be read.
pub struct PendingDownload {
    url: Url,
    response: Response,
    /// How long the server may be silent.
    timeout: Duration,
}

impl PendingDownload {
    /// Requests `url`, and follows redirects.
    pub fn get(call: &Call, url: &str, headers: &HeaderMap, timeout: Duration) -> Result<Self, Stop> {
        let mut url = http::parse_url(url)?;
        let allowed_private = call.settings()?.private_downloads;
        for _ in 0..=MAX_REDIRECTS {
            let request = send_checked(&url, headers, &allowed_private);
            let response = call.wait_for(&http::server(&url), timeout, request)?;
            match http::redirection(&url, &response)? {
                Some(next) => url = next,
                None => return Ok(Self { url, response, timeout }),
            }
        }

        fail!("it was redirected more than {MAX_REDIRECTS} times; check the address")
    }

    fn header(&self, name: reqwest::header::HeaderName) -> Option<&str> {
        self.response.headers().get(name)?.to_str().ok()
    }

    /// Returns the strong ETag, or else the modification time, which tells one version of a file from another.
    fn version(&self) -> Option<&str> {
        self.header(ETAG)
            .filter(|tag| !tag.starts_with("W/"))
            .or(self.header(LAST_MODIFIED))
    }

    /// Whether the response holds all of the file from byte `start` on. A server may send less than it was asked for.
    fn is_rest_from(&self, start: u64) -> bool {
        let range = self.header(CONTENT_RANGE).unwrap_or_default();
        let end = range.strip_prefix(&format!("bytes {start}-"));
        let Some((last, total)) = end.and_then(|end| end.split_once('/')) else {
            return false;
        };

        match (last.parse::<u64>(), total.parse::<u64>()) {
            (Ok(last), Ok(total)) => last.checked_add(1) == Some(total),
            _ => false,
        }
    }

    /// Writes the body to `writer`. `start` is how many bytes an earlier attempt has downloaded.
    pub fn copy(mut self, call: &Call, start: u64, mut writer: ProgressWriter<'_>) -> Result<(), Stop> {
        let status = self.response.status();
        let server = http::server(&self.url);
        if !status.is_success() || status == 206 && start == 0 {
            fail!("{server} answered {status}; check the address");
        }

        let total = self.response.content_length().map(|rest| rest.saturating_add(start));
        let mut progress = lock(writer.progress);
        progress.total = total;
        progress.transferred = start;
        drop(progress);
        if let Some(total) = total.filter(|&total| total > writer.limit) {
            fail!(
                "it has {total} bytes, and the limit is {}; raise `max_bytes`",
                writer.limit
            );
        }

        loop {
            let next = async {
                self.response
                    .chunk()
                    .await
                    .map_err(|error| http::failure(&self.url, error))
            };

            let Some(chunk) = call.wait_for(&server, self.timeout, next)? else {
                return Ok(());
            };

            writer
                .write_all(&chunk)
                .map_err(|cause| Stop::Failed(format!("the download cannot be kept ({cause}); allow it more room")))?;
        }
    }
}

/// Resolves the server's name, checks all its addresses, and sends the request to those and no others.
async fn send_checked(url: &Url, headers: &HeaderMap, allowed_private: &[Network]) -> Result<Response, Stop> {
    let server = http::server(url);
    let url_to_resolve = url.clone();
    let sockets = match tokio::task::spawn_blocking(move || url_to_resolve.socket_addrs(|| None)).await? {
        Ok(sockets) => sockets,
        Err(cause) => fail!("{server} cannot be found ({cause}); check the name"),
    };

    for socket in &sockets {
        let address = socket.ip();
        if !addresses::is_allowed(address, allowed_private) {
            fail!(
                "{server} has the private address {address}; to allow it, add that to `private-downloads` in the host's config.toml"
            );
        }
    }

    let builder = http::client()
        .no_gzip()
        .no_deflate()
        .resolve_to_addrs(url.host_str().unwrap_or_default(), &sockets);
    let request = http::build(builder)?.get(url.clone()).headers(headers.clone());
    request.send().await.map_err(|error| http::failure(url, error))
}

fn twenty_mib() -> u64 {
    20 << 20
}

/// Download a file, which gets its name only when it is whole. A private address must be among the host's
/// `private-downloads`. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Download {
    file_url: String,
    file_name: PathBuf,
    /// Accepted for the sake of existing plans.
    #[serde(rename = "chunk_size")]
    _chunk_size: Option<u64>,
    /// How long the server may be silent.
    #[serde(default = "Seconds::millis::<15_000>")]
    timeout: Seconds,
    #[serde(default = "twenty_mib")]
    max_bytes: u64,
    progress_name: Option<String>,
    /// Keep what has come as `NAME.part`, and go on from there.
    #[serde(default)]
    resume: bool,
    expected_sha256: Option<String>,
}

fn download_file(args: Download, call: &Call, state: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    disk.require_file_name(&args.file_name)?;

    state.transfers.track(args.progress_name.clone(), |progress| {
        if args.resume {
            args.resume(call, &disk, progress)
        } else {
            args.start_afresh(call, &disk, progress)
        }
    })?;
    Ok(true.into())
}

impl Download {
    fn start_afresh(&self, call: &Call, disk: &Disk, progress: &Mutex<Progress>) -> Result<(), Stop> {
        let download = PendingDownload::get(call, &self.file_url, &HeaderMap::new(), self.timeout.0)?;
        disk.write(&self.file_name, |file| {
            let writer = ProgressWriter {
                target: file,
                progress,
                limit: self.max_bytes,
            };
            download.copy(call, 0, writer)?;
            self.verify(call, file)
        })
    }

    /// Requests what follows the first `part_size` bytes of `version`, or else the whole file. Returns the download and
    /// the offset at which its body starts.
    fn request_rest(&self, call: &Call, part_size: u64, version: Option<&str>) -> Result<(PendingDownload, u64), Stop> {
        let mut headers = HeaderMap::new();
        if part_size > 0 {
            headers.insert(RANGE, format!("bytes={part_size}-").parse()?);
            if let Some(version) = version
                && let Ok(version) = version.parse()
            {
                headers.insert(IF_RANGE, version);
            }
        }
        let mut download = PendingDownload::get(call, &self.file_url, &headers, self.timeout.0)?;

        // Not every server heeds If-Range.
        let status = download.response.status().as_u16();
        let is_same_version = version.zip(download.version()).is_none_or(|(old, new)| old == new);
        if status == 206 && download.is_rest_from(part_size) && is_same_version {
            return Ok((download, part_size));
        }

        if part_size > 0 && [206, 416].contains(&status) {
            download = PendingDownload::get(call, &self.file_url, &HeaderMap::new(), self.timeout.0)?;
        }
        Ok((download, 0))
    }

    /// Checks the file against `expected_sha256`, if that is given.
    fn verify(&self, call: &Call, file: &mut File) -> Result<(), Stop> {
        let Some(expected) = &self.expected_sha256 else {
            return Ok(());
        };

        file.rewind()?;
        match Algorithm::Sha256.of(call, file)? {
            found if found.eq_ignore_ascii_case(expected.trim()) => Ok(()),
            found => {
                fail!("its SHA-256 is {found}, not {expected}, and it was not kept; check the address and the sum")
            }
        }
    }

    /// Downloads to `NAME.part`, going on from what that has. `NAME.part.version` records the file's address and
    /// version, so that parts of two files are never joined. A part with no such record is used only if a checksum will
    /// show whether it was right.
    fn resume(&self, call: &Call, disk: &Disk, progress: &Mutex<Progress>) -> Result<(), Stop> {
        let part = self.file_name.with_added_extension("part");
        let version_file = self.file_name.with_added_extension("part.version");
        // Only a hash of the address is recorded, since the address may hold a token.
        let url_hash = Algorithm::Sha256.of(call, &mut self.file_url.as_bytes())? + " ";
        let recorded = disk.read_text(&version_file, 1 << 20).unwrap_or_default();
        let version = recorded.strip_prefix(&url_hash);
        let part_size = match disk.metadata(&part)? {
            Some(metadata) if version.is_some() || self.expected_sha256.is_some() => metadata.len(),
            _ => 0,
        };

        let (download, start) = self.request_rest(call, part_size, version)?;
        let status = download.response.status();
        if !status.is_success() {
            fail!("{} answered {status}; check the address", http::server(&download.url));
        }

        let mut file = disk.open_or_create(&part)?;
        if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            fail!(
                "{} is being downloaded already; wait for that",
                self.file_name.display()
            );
        }
        file.set_len(start)?;
        file.seek(SeekFrom::End(0))?;

        let discard = |path: &Path| drop(disk.remove(path));
        match download.version() {
            Some(version) => disk.save(&version_file, format!("{url_hash}{version}").as_bytes())?,
            None => discard(&version_file),
        }

        let writer = ProgressWriter {
            target: &mut file,
            progress,
            limit: self.max_bytes,
        };
        download.copy(call, start, writer)?;
        let verified = self.verify(call, &mut file);
        call.check()?;
        drop(file);
        discard(&version_file);

        match verified {
            Ok(()) => disk.rename(&part, &self.file_name).map(drop),
            // The part may have been of another file, so the download starts over.
            Err(_) if start > 0 => {
                disk.remove(&part)?;
                self.resume(call, disk, progress)
            }
            Err(stop) => {
                discard(&part);
                Err(stop)
            }
        }
    }
}
