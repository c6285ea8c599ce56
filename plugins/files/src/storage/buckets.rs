//! The commands on S3 and Azure Blob Storage.

use std::path::PathBuf;

use farhand_pack::fail;
use farhand_pack::types::default_true;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::{BOTH, NETWORK, Pack};

pub fn register(pack: &mut Pack) {
    pack.add("FA_s3_upload_file", BOTH, |it: S3Upload, call, state| {
        state
            .logins
            .open(call, "s3", &it.bucket)?
            .upload(&it.file_path, &it.key)
    });

    pack.add("FA_s3_upload_dir", BOTH, |it: S3UploadDir, call, state| {
        state
            .logins
            .open(call, "s3", &it.bucket)?
            .upload_folder(&it.dir_path, &it.key_prefix)
    });

    pack.add("FA_s3_download_file", BOTH, |it: S3Download, call, state| {
        state
            .logins
            .open(call, "s3", &it.bucket)?
            .download(&it.key, &it.target_path)
    });

    pack.add("FA_s3_delete_object", NETWORK, |it: S3Delete, call, state| {
        state.logins.open(call, "s3", &it.bucket)?.delete(&it.key)
    });

    pack.add("FA_s3_list_bucket", NETWORK, |it: S3List, call, state| {
        state
            .logins
            .open(call, "s3", &it.bucket)?
            .list(&it.prefix, true)
            .map(Value::from)
    });

    const AZURE: &str = "azure_blob";
    pack.add("FA_azure_blob_upload_file", BOTH, |it: BlobUpload, call, state| {
        let container = state.logins.open(call, AZURE, &it.container)?;
        if !it.overwrite && container.list(&it.blob_name, true)?.contains(&it.blob_name) {
            fail!(
                "`{}` is there already; set `overwrite`, or choose another name",
                it.blob_name
            );
        }

        container.upload(&it.file_path, &it.blob_name)
    });

    pack.add("FA_azure_blob_upload_dir", BOTH, |it: BlobUploadDir, call, state| {
        state
            .logins
            .open(call, AZURE, &it.container)?
            .upload_folder(&it.dir_path, &it.name_prefix)
    });

    pack.add("FA_azure_blob_download_file", BOTH, |it: BlobDownload, call, state| {
        state
            .logins
            .open(call, AZURE, &it.container)?
            .download(&it.blob_name, &it.target_path)
    });

    pack.add("FA_azure_blob_delete_blob", NETWORK, |it: BlobDelete, call, state| {
        state.logins.open(call, AZURE, &it.container)?.delete(&it.blob_name)
    });

    pack.add("FA_azure_blob_list_container", NETWORK, |it: BlobList, call, state| {
        state
            .logins
            .open(call, AZURE, &it.container)?
            .list(&it.name_prefix, true)
            .map(Value::from)
    });
}

/// Upload a file as an object. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct S3Upload {
    #[schemars(extend("x-alias" = "local_path"))]
    file_path: PathBuf,
    bucket: String,
    key: String,
}

/// Upload the files below a folder. Returns their names there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct S3UploadDir {
    dir_path: PathBuf,
    bucket: String,
    #[serde(default)]
    key_prefix: String,
}

/// Download an object. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct S3Download {
    bucket: String,
    key: String,
    target_path: PathBuf,
}

/// Delete an object. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct S3Delete {
    bucket: String,
    key: String,
}

/// Returns the names in a bucket that begin with a prefix.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct S3List {
    bucket: String,
    #[serde(default)]
    prefix: String,
}

/// Upload a file as a blob. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BlobUpload {
    file_path: PathBuf,
    container: String,
    blob_name: String,
    /// Otherwise one that is there fails the step.
    #[serde(default = "default_true")]
    overwrite: bool,
}

/// Upload the files below a folder. Returns their names there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BlobUploadDir {
    dir_path: PathBuf,
    container: String,
    #[serde(default)]
    name_prefix: String,
}

/// Download a blob. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BlobDownload {
    container: String,
    blob_name: String,
    target_path: PathBuf,
}

/// Delete a blob. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BlobDelete {
    container: String,
    blob_name: String,
}

/// Returns the names in a container that begin with a prefix.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BlobList {
    container: String,
    #[serde(default)]
    name_prefix: String,
}
