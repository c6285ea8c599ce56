//! The commands on storage that has folders.

use std::path::PathBuf;

use farhand_pack::lock;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{BOTH, NETWORK, Pack};

pub fn register(pack: &mut Pack) {
    for kind in ["dropbox", "ftp", "sftp", "smb", "webdav"] {
        let name = |verb| format!("FA_{kind}_{verb}");
        pack.add(&name("upload_file"), BOTH, move |it: Upload, call, state| {
            state
                .logins
                .open(call, kind, "")?
                .upload(&it.file_path, &it.remote_path)
        });

        pack.add(&name("upload_dir"), BOTH, move |it: UploadDir, call, state| {
            state
                .logins
                .open(call, kind, "")?
                .upload_folder(&it.dir_path, &it.remote_prefix)
        });

        pack.add(&name("download_file"), BOTH, move |it: Download, call, state| {
            state
                .logins
                .open(call, kind, "")?
                .download(&it.remote_path, &it.target_path)
        });

        pack.add(&name("delete_path"), NETWORK, move |it: Delete, call, state| {
            state.logins.open(call, kind, "")?.delete(&it.remote_path)
        });

        if kind != "dropbox" {
            pack.add(&name("list_dir"), NETWORK, move |it: List, call, state| {
                state
                    .logins
                    .open(call, kind, "")?
                    .list(it.remote_path.as_deref().unwrap_or("."), false)
                    .map(Value::from)
            });
        }
    }

    for kind in ["ftp", "sftp"] {
        pack.add(&format!("FA_{kind}_close"), NETWORK, move |_: Close, _, state| {
            Ok(lock(&state.logins.0).remove(kind).is_some().into())
        });
    }

    pack.add("FA_dropbox_list_folder", NETWORK, |it: ListFolder, call, state| {
        let folder = format!("/{}/", it.remote_path.trim_matches('/')).replace("//", "/");
        let names = state.logins.open(call, "dropbox", "")?.list(&folder, it.recursive)?;
        Ok(names
            .iter()
            .map(|name| format!("{}{name}", if it.recursive { "/" } else { &folder }))
            .collect())
    });

    pack.add("FA_drive_upload_to_drive", BOTH, |it: DriveUpload, call, state| {
        let name = it
            .file_name
            .unwrap_or_else(|| it.file_path.file_name().unwrap_or_default().display().to_string());
        state
            .logins
            .open(call, "drive", "")?
            .upload(&it.file_path, &name)
            .map(|_| json!({"name": name}))
    });

    pack.add("FA_drive_search_all_file", NETWORK, |_: DriveSearch, call, state| {
        let paths = state.logins.open(call, "drive", "")?.list("/", true)?;
        Ok(paths
            .iter()
            .map(|path| (path.as_str(), format!("gdrive://{path}")))
            .collect())
    });
}

/// Upload a file, and make the folders around it. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Upload {
    file_path: PathBuf,
    remote_path: String,
}

/// Upload the files below a folder. Returns their paths there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct UploadDir {
    dir_path: PathBuf,
    remote_prefix: String,
}

/// Download a file. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Download {
    remote_path: String,
    target_path: PathBuf,
}

/// Delete a file, or a folder that is empty. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Delete {
    remote_path: String,
}

/// Returns the names in a folder.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {
    remote_path: Option<String>,
}

/// Log out. Returns whether there was a login.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Close {}

/// Returns the paths in a folder of Dropbox.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListFolder {
    #[serde(default)]
    remote_path: String,
    #[serde(default)]
    recursive: bool,
}

/// Upload a file to Google Drive, in place of any of its name. Returns `{name}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DriveUpload {
    file_path: PathBuf,
    file_name: Option<String>,
}

/// Returns each file of Google Drive by its path, with the URI by which FA_copy_between reaches it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DriveSearch {}
