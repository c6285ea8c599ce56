//! The command that copies a file between any two of the host's disk, the web and remote storage.

use std::io::{Seek, Write};
use std::path::Path;

use farhand_actions::Stop;
use farhand_pack::{Call, fail};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{Storage, TRANSFER_TIMEOUT};
use crate::download::PendingDownload;
use crate::progress::ProgressWriter;
use crate::{Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("FA_copy_between", &[], copy);
}

/// Copy a file between two places: a path, `s3://BUCKET/KEY`, `azure://CONTAINER/BLOB`, or `dropbox:`, `gdrive:`, `sftp:`,
/// `ftp:`, `webdav:` or `smb:` with a path on the server that the plan has logged in to. The source may be on the web. A
/// path needs files, and the others network. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Copy {
    source: String,
    target: String,
    /// If it is not given, 20 MiB from the web, and no limit otherwise.
    max_bytes: Option<u64>,
    progress_name: Option<String>,
}

enum Location<'a> {
    Local(&'a Path),
    Web(&'a str),
    Remote(Storage<'a>, &'a str),
}

fn locate<'a>(call: &'a Call, state: &State, uri: &'a str) -> Result<Location<'a>, Stop> {
    // A single letter is a drive of Windows.
    let is_scheme = |text: &str| text.len() > 1 && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let Some((scheme, rest)) = uri.split_once(':').filter(|(scheme, _)| is_scheme(scheme)) else {
        return Ok(Location::Local(uri.as_ref()));
    };

    let scheme = scheme.to_lowercase();
    let path = rest.strip_prefix("//").unwrap_or(rest);
    if scheme == "local" || scheme == "file" {
        return Ok(Location::Local(path.as_ref()));
    }
    call.require(Permission::Network, &format!("{scheme}:"))?;

    let in_bucket = |kind| {
        let Some((bucket, key)) = path.trim_start_matches('/').split_once('/') else {
            fail!("`{uri}` names no object; write it as in {scheme}://bucket/key");
        };
        Ok(Location::Remote(state.logins.open(call, kind, bucket)?, key))
    };
    let on_server = |kind| {
        // Dropbox and Drive have no server to name, so there the path may follow `//` directly.
        let has_slashes = rest.starts_with("//");
        if has_slashes && !path.starts_with('/') && !["dropbox", "drive"].contains(&kind) {
            fail!("`{uri}` names a server; write {scheme}:PATH, for the one that the plan has logged in to");
        }
        let path = if has_slashes {
            path
        } else {
            path.trim_start_matches('/')
        };
        Ok(Location::Remote(state.logins.open(call, kind, "")?, path))
    };

    match scheme.as_str() {
        "http" | "https" => Ok(Location::Web(uri)),
        "s3" => in_bucket("s3"),
        "azure" | "az" => in_bucket("azure_blob"),
        "gdrive" | "drive" => on_server("drive"),
        "dropbox" => on_server("dropbox"),
        "sftp" => on_server("sftp"),
        "ftp" => on_server("ftp"),
        "webdav" => on_server("webdav"),
        "smb" => on_server("smb"),
        _ => fail!("`{scheme}:` is no kind of storage; for a file of that name, write ./{uri}"),
    }
}

fn copy(args: Copy, call: &Call, state: &State) -> Result<Value, Stop> {
    let source = locate(call, state, &args.source)?;
    let target = locate(call, state, &args.target)?;
    let default_limit = match source {
        Location::Web(_) => 20 << 20,
        Location::Local(_) | Location::Remote(..) => u64::MAX,
    };
    let limit = args.max_bytes.unwrap_or(default_limit);

    state.transfers.track(args.progress_name.clone(), |progress| {
        let fetch = |target: &mut dyn Write| {
            let mut writer = ProgressWriter {
                target,
                progress,
                limit,
            };
            match &source {
                Location::Local(path) => Ok(call.copy(&mut call.disk()?.open(path)?, &mut writer).map(drop)?),
                Location::Web(url) => {
                    PendingDownload::get(call, url, &Default::default(), TRANSFER_TIMEOUT)?.copy(call, 0, writer)
                }
                Location::Remote(storage, path) => storage.get(path, &mut writer),
            }
        };

        match &target {
            Location::Local(path) => match source {
                Location::Local(model) => call.disk()?.write_from(model, path, |file| fetch(file)),
                _ => call.disk()?.write(path, |file| fetch(file)),
            },
            Location::Web(_) => fail!("a web address cannot be written to; use webdav:, or AT_test_api_method"),
            Location::Remote(storage, path) => {
                // The file is fetched in full first, so that a source that fails leaves the target as it was.
                let mut staged = tempfile::tempfile()?;
                fetch(&mut staged)?;
                staged.rewind()?;
                storage.put(path, &mut staged)
            }
        }
    })?;

    Ok(true.into())
}
