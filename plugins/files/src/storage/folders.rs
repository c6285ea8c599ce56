//! The commands on the kinds of storage that have folders: FTP, SFTP, SMB, WebDAV, Dropbox and Google Drive.

use std::path::PathBuf;

use farhand_pack::lock;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{FILES_AND_NETWORK, NETWORK, Pack};

pub fn register(pack: &mut Pack) {
    register_shared(pack);
    register_specific(pack);
}

/// Adds the commands that most kinds have, each under the kind's own name.
fn register_shared(pack: &mut Pack) {
    for kind in ["dropbox", "ftp", "sftp", "smb", "webdav"] {
        let name = |verb| format!("FA_{kind}_{verb}");
        pack.add(
            &name("upload_file"),
            FILES_AND_NETWORK,
            move |args: Upload, call, state| {
                let server = state.logins.open(call, kind, "")?;
                server.upload(&args.file_path, &args.remote_path)
            },
        );

        pack.add(
            &name("upload_dir"),
            FILES_AND_NETWORK,
            move |args: UploadDir, call, state| {
                let server = state.logins.open(call, kind, "")?;
                server.upload_folder(&args.dir_path, &args.remote_prefix)
            },
        );

        pack.add(
            &name("download_file"),
            FILES_AND_NETWORK,
            move |args: Download, call, state| {
                let server = state.logins.open(call, kind, "")?;
                server.download(&args.remote_path, &args.target_path)
            },
        );

        pack.add(&name("delete_path"), NETWORK, move |args: Delete, call, state| {
            state.logins.open(call, kind, "")?.delete(&args.remote_path)
        });

        if kind != "dropbox" {
            pack.add(&name("list_dir"), NETWORK, move |args: List, call, state| {
                state
                    .logins
                    .open(call, kind, "")?
                    .list(args.remote_path.as_deref().unwrap_or("."), false)
                    .map(Value::from)
            });
        }
    }
}

/// Adds the commands that only one or two kinds have.
fn register_specific(pack: &mut Pack) {
    for kind in ["ftp", "sftp"] {
        pack.add(&format!("FA_{kind}_close"), NETWORK, move |_: Close, _, state| {
            Ok(lock(&state.logins.0).remove(kind).is_some().into())
        });
    }

    pack.add("FA_dropbox_list_folder", NETWORK, |args: ListFolder, call, state| {
        let folder = format!("/{}/", args.remote_path.trim_matches('/')).replace("//", "/");
        let names = state.logins.open(call, "dropbox", "")?.list(&folder, args.recursive)?;
        Ok(names
            .iter()
            .map(|name| format!("{}{name}", if args.recursive { "/" } else { &folder }))
            .collect())
    });

    pack.add(
        "FA_drive_upload_to_drive",
        FILES_AND_NETWORK,
        |args: DriveUpload, call, state| {
            let name = args
                .file_name
                .unwrap_or_else(|| args.file_path.file_name().unwrap_or_default().display().to_string());
            state
                .logins
                .open(call, "drive", "")?
                .upload(&args.file_path, &name)
                .map(|_| json!({"name": name}))
        },
    );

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
