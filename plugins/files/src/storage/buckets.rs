//! The commands on S3 and Azure Blob Storage.

use std::path::PathBuf;

use farhand_pack::fail;
use farhand_pack::types::default_true;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::{FILES_AND_NETWORK, NETWORK, Pack};

pub fn register(pack: &mut Pack) {
    register_s3(pack);
    register_azure(pack);
}

fn register_s3(pack: &mut Pack) {
    pack.add("FA_s3_upload_file", FILES_AND_NETWORK, |args: S3Upload, call, state| {
        let bucket = state.logins.open(call, "s3", &args.bucket)?;
        bucket.upload(&args.file_path, &args.key)
    });

    pack.add(
        "FA_s3_upload_dir",
        FILES_AND_NETWORK,
        |args: S3UploadDir, call, state| {
            let bucket = state.logins.open(call, "s3", &args.bucket)?;
            bucket.upload_folder(&args.dir_path, &args.key_prefix)
        },
    );

    pack.add(
        "FA_s3_download_file",
        FILES_AND_NETWORK,
        |args: S3Download, call, state| {
            let bucket = state.logins.open(call, "s3", &args.bucket)?;
            bucket.download(&args.key, &args.target_path)
        },
    );

    pack.add("FA_s3_delete_object", NETWORK, |args: S3Delete, call, state| {
        state.logins.open(call, "s3", &args.bucket)?.delete(&args.key)
    });

    pack.add("FA_s3_list_bucket", NETWORK, |args: S3List, call, state| {
        let bucket = state.logins.open(call, "s3", &args.bucket)?;
        bucket.list(&args.prefix, true).map(Value::from)
    });
}

fn register_azure(pack: &mut Pack) {
    const AZURE: &str = "azure_blob";
    pack.add(
        "FA_azure_blob_upload_file",
        FILES_AND_NETWORK,
        |args: BlobUpload, call, state| {
            let container = state.logins.open(call, AZURE, &args.container)?;
            if !args.overwrite && container.list(&args.blob_name, true)?.contains(&args.blob_name) {
                fail!(
                    "`{}` is there already; set `overwrite`, or choose another name",
                    args.blob_name
                );
            }

            container.upload(&args.file_path, &args.blob_name)
        },
    );

    pack.add(
        "FA_azure_blob_upload_dir",
        FILES_AND_NETWORK,
        |args: BlobUploadDir, call, state| {
            let container = state.logins.open(call, AZURE, &args.container)?;
            container.upload_folder(&args.dir_path, &args.name_prefix)
        },
    );

    pack.add(
        "FA_azure_blob_download_file",
        FILES_AND_NETWORK,
        |args: BlobDownload, call, state| {
            let container = state.logins.open(call, AZURE, &args.container)?;
            container.download(&args.blob_name, &args.target_path)
        },
    );

    pack.add("FA_azure_blob_delete_blob", NETWORK, |args: BlobDelete, call, state| {
        state.logins.open(call, AZURE, &args.container)?.delete(&args.blob_name)
    });

    pack.add(
        "FA_azure_blob_list_container",
        NETWORK,
        |args: BlobList, call, state| {
            let container = state.logins.open(call, AZURE, &args.container)?;
            container.list(&args.name_prefix, true).map(Value::from)
        },
    );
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
