//! Copies a file from any place to any other.

use std::io::{Seek, Write};
use std::path::Path;

use farhand_actions::Stop;
use farhand_pack::{Call, fail};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{PATIENCE, Place};
use crate::download::Answer;
use crate::progress::Meter;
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

enum End<'a> {
    Here(&'a Path),
    Web(&'a str),
    Afar(Place<'a>, &'a str),
}

fn locate<'a>(call: &'a Call, state: &State, uri: &'a str) -> Result<End<'a>, Stop> {
    // One letter is a drive of Windows.
    let is_scheme = |(it, _): &(&str, &str)| it.len() > 1 && it.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let Some((scheme, rest)) = uri.split_once(':').filter(is_scheme) else {
        return Ok(End::Here(uri.as_ref()));
    };

    let scheme = scheme.to_lowercase();
    let path = rest.strip_prefix("//").unwrap_or(rest);
    if scheme == "local" || scheme == "file" {
        return Ok(End::Here(path.as_ref()));
    }

    call.require(Permission::Network, &format!("{scheme}:"))?;

    let in_bucket = |kind| match path.trim_start_matches('/').split_once('/') {
        Some((bucket, key)) => Ok(End::Afar(state.logins.open(call, kind, bucket)?, key)),
        None => fail!("`{uri}` names no object; write it as in {scheme}://bucket/key"),
    };
    let on_server = |kind| match rest
        .strip_prefix("//")
        .filter(|it| !it.starts_with('/') && !["dropbox", "drive"].contains(&kind))
    {
        Some(_) => fail!("`{uri}` names a server; write {scheme}:PATH, for the one that the plan has logged in to"),
        None => Ok(End::Afar(
            state.logins.open(call, kind, "")?,
            if path == rest {
                path.trim_start_matches('/')
            } else {
                path
            },
        )),
    };

    match scheme.as_str() {
        "http" | "https" => Ok(End::Web(uri)),
        "s3" => in_bucket("s3"),
        "azure" | "az" => in_bucket("azure_blob"),
        "gdrive" | "drive" => on_server("drive"),
        _ => match ["dropbox", "sftp", "ftp", "webdav", "smb"]
            .into_iter()
            .find(|kind| *kind == scheme)
        {
            Some(kind) => on_server(kind),
            None => fail!("`{scheme}:` is no kind of storage; for a file of that name, write ./{uri}"),
        },
    }
}

fn copy(it: Copy, call: &Call, state: &State) -> Result<Value, Stop> {
    let source = locate(call, state, &it.source)?;
    let target = locate(call, state, &it.target)?;
    let limit = it.max_bytes.unwrap_or(if matches!(source, End::Web(_)) {
        20 << 20
    } else {
        u64::MAX
    });
    let copied = state.transfers.track(it.progress_name.clone(), |progress| {
        let fetch = |target: &mut dyn Write| {
            let mut meter = Meter {
                target,
                progress,
                limit,
            };
            match &source {
                End::Here(path) => Ok(call.copy(&mut call.disk()?.open(path)?, &mut meter).map(drop)?),
                End::Web(url) => Answer::get(call, url, &Default::default(), PATIENCE)?.copy(call, 0, meter),
                End::Afar(place, path) => place.get(path, &mut meter),
            }
        };

        match &target {
            End::Here(path) => match source {
                End::Here(model) => call.disk()?.write_from(model, path, |file| fetch(file)),
                _ => call.disk()?.write(path, |file| fetch(file)),
            },
            End::Web(_) => fail!("a web address cannot be written to; use webdav:, or AT_test_api_method"),
            End::Afar(place, path) => {
                // So a source that fails leaves the target as it was.
                let mut staged = tempfile::tempfile()?;
                fetch(&mut staged)?;
                staged.rewind()?;
                place.put(path, &mut staged)
            }
        }
    });

    copied.map(|()| true.into())
}
