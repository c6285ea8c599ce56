//! Downloads from the web. Each address on the way is checked, and the connection goes to the very one that was.

mod addresses;

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::net::SocketAddr;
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
use crate::progress::{Meter, Progress};
use crate::{BOTH, Pack, State};

const MAX_REDIRECTS: usize = 10;

pub fn register(pack: &mut Pack) {
    pack.add("FA_download_file", BOTH, download);
}

/// An answer whose body is yet to come.
pub struct Answer {
    url: Url,
    response: Response,
    patience: Duration,
}

impl Answer {
    pub fn get(call: &Call, url: &str, headers: &HeaderMap, patience: Duration) -> Result<Self, Stop> {
        let mut url = http::parse_url(url)?;
        let private = call.settings()?.private_downloads;
        for _ in 0..=MAX_REDIRECTS {
            let server = http::server(&url);
            let own = url.clone();
            let request = async {
                let found = tokio::task::spawn_blocking(move || own.socket_addrs(|| None)).await?;
                let found: Vec<SocketAddr> = found
                    .map_err(|cause| Stop::Failed(format!("{server} cannot be found ({cause}); check the name")))?;
                if let Some(address) = found
                    .iter()
                    .map(SocketAddr::ip)
                    .find(|&it| !addresses::is_allowed(it, &private))
                {
                    fail!(
                        "{server} has the private address {address}; to allow it, add that to `private-downloads` in the host's config.toml"
                    );
                }

                let client = http::build(
                    http::client()
                        .no_gzip()
                        .no_deflate()
                        .resolve_to_addrs(url.host_str().unwrap_or_default(), &found),
                )?;

                client
                    .get(url.clone())
                    .headers(headers.clone())
                    .send()
                    .await
                    .map_err(|error| http::failure(&url, error))
            };

            let response = call.wait_for(&server, patience, request)?;
            match http::redirection(&url, &response)? {
                Some(next) => url = next,
                None => {
                    return Ok(Self {
                        url,
                        response,
                        patience,
                    });
                }
            }
        }

        fail!("it was redirected more than {MAX_REDIRECTS} times; check the address")
    }

    fn header(&self, name: reqwest::header::HeaderName) -> Option<&str> {
        self.response.headers().get(name)?.to_str().ok()
    }

    fn version(&self) -> Option<&str> {
        self.header(ETAG)
            .filter(|tag| !tag.starts_with("W/"))
            .or(self.header(LAST_MODIFIED))
    }

    /// A server may send less of a range than it was asked for.
    fn is_rest_from(&self, start: u64) -> bool {
        let span = self
            .header(CONTENT_RANGE)
            .and_then(|it| it.strip_prefix(&format!("bytes {start}-"))?.split_once('/'));
        let numbers = span.and_then(|(last, total)| last.parse::<u64>().ok().zip(total.parse::<u64>().ok()));
        numbers.is_some_and(|(last, total)| last.checked_add(1) == Some(total))
    }

    /// `start` is how much there is already.
    pub fn copy(mut self, call: &Call, start: u64, mut meter: Meter<'_>) -> Result<(), Stop> {
        let status = self.response.status();
        let server = http::server(&self.url);
        if !status.is_success() || status == 206 && start == 0 {
            fail!("{server} answered {status}; check the address");
        }

        let total = self.response.content_length().map(|rest| rest.saturating_add(start));
        let mut progress = lock(meter.progress);
        (progress.total, progress.transferred) = (total, start);
        drop(progress);
        if let Some(total) = total.filter(|&total| total > meter.limit) {
            fail!(
                "it has {total} bytes, and the limit is {}; raise `max_bytes`",
                meter.limit
            );
        }

        loop {
            let next = async {
                self.response
                    .chunk()
                    .await
                    .map_err(|error| http::failure(&self.url, error))
            };

            let Some(chunk) = call.wait_for(&server, self.patience, next)? else {
                return Ok(());
            };

            meter
                .write_all(&chunk)
                .map_err(|cause| Stop::Failed(format!("the download cannot be kept ({cause}); allow it more room")))?;
        }
    }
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

fn download(it: Download, call: &Call, state: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    disk.require_file_name(&it.file_name)?;

    let work = |progress: &Mutex<Progress>| match it.resume {
        true => it.resume(call, &disk, progress),
        false => {
            let answer = Answer::get(call, &it.file_url, &HeaderMap::new(), it.timeout.0)?;
            disk.write(&it.file_name, |file| {
                answer.copy(
                    call,
                    0,
                    Meter {
                        target: file,
                        progress,
                        limit: it.max_bytes,
                    },
                )?;

                it.verify(call, file)
            })
        }
    };

    state
        .transfers
        .track(it.progress_name.clone(), work)
        .map(|()| true.into())
}

impl Download {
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

    /// Beside the part lies a note of the file's version and address, so that no two files are joined. A part with no
    /// such note is of use only if a checksum will show whether it was right.
    fn resume(&self, call: &Call, disk: &Disk, progress: &Mutex<Progress>) -> Result<(), Stop> {
        let [part, note] = ["part", "part.version"].map(|ending| self.file_name.with_added_extension(ending));
        // The address may hold a token.
        let origin = Algorithm::Sha256.of(call, &mut self.file_url.as_bytes())? + " ";
        let noted = disk.read_text(&note, 1 << 20).ok();
        let version = noted.as_ref().and_then(|it| it.strip_prefix(&origin));
        let is_usable = version.is_some() || self.expected_sha256.is_some();
        let mut headers = HeaderMap::new();
        let had = disk.metadata(&part)?.filter(|_| is_usable).map_or(0, |it| it.len());
        if had > 0 {
            headers.insert(RANGE, format!("bytes={had}-").parse()?);
            headers.extend(version.and_then(|version| Some((IF_RANGE, version.parse().ok()?))));
        }

        let mut answer = Answer::get(call, &self.file_url, &headers, self.timeout.0)?;

        // Not every server heeds If-Range.
        let goes_on = answer.response.status() == 206
            && answer.is_rest_from(had)
            && version.zip(answer.version()).is_none_or(|(old, new)| old == new);
        if had > 0 && !goes_on && [206, 416].contains(&answer.response.status().as_u16()) {
            answer = Answer::get(call, &self.file_url, &HeaderMap::new(), self.timeout.0)?;
        }

        let status = answer.response.status();
        let start = if goes_on { had } else { 0 };
        if !status.is_success() {
            fail!("{} answered {status}; check the address", http::server(&answer.url));
        }

        let mut file = disk.open_or_create(&part)?;
        if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            fail!(
                "{} is being downloaded already; wait for that",
                self.file_name.display()
            );
        }

        file.set_len(start).and_then(|()| file.seek(SeekFrom::End(0)))?;

        let forget = |path: &Path| drop(disk.remove(path));
        match answer.version() {
            Some(version) => disk.save(&note, format!("{origin}{version}").as_bytes())?,
            None => forget(&note),
        }

        answer.copy(
            call,
            start,
            Meter {
                target: &mut file,
                progress,
                limit: self.max_bytes,
            },
        )?;

        let verified = self.verify(call, &mut file);
        call.check()?;
        drop(file);
        forget(&note);
        if verified.is_err() && start > 0 {
            // The part may have been of another file.
            return disk.remove(&part).and_then(|()| self.resume(call, disk, progress));
        }

        verified.inspect_err(|_| forget(&part))?;
        disk.rename(&part, &self.file_name).map(drop)
    }
}
