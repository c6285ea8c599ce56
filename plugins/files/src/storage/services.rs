//! The logins to services on the web. What the host's own environment can log in to is only for a caller with `shell`.

use std::path::PathBuf;
use std::sync::Arc;

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, fail, http};
use farhand_protocol::Permission;
use opendal::services::{Azblob, Dropbox, Gdrive, S3, Webdav};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::opendal_remote::{Dal, web_client};
use super::{Remote, login_failure};
use crate::{BOTH, NETWORK, Pack, State};

const AMBIENT: &str = "a login from the host's environment";

pub fn register(pack: &mut Pack) {
    pack.add("FA_s3_later_init", NETWORK, s3)
        .add("FA_azure_blob_later_init", NETWORK, azure);
    pack.add("FA_dropbox_later_init", NETWORK, dropbox)
        .add("FA_drive_later_init", BOTH, drive);
    pack.add("FA_webdav_later_init", NETWORK, webdav);
}

/// Log in to S3, or to a server like it. Without keys, those of the host's environment or profile are used, which needs
/// shell.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct S3Login {
    aws_access_key_id: Option<String>,
    aws_secret_access_key: Option<String>,
    /// `AWS_REGION` or `us-east-1` if it is not given.
    region_name: Option<String>,
    endpoint_url: Option<String>,
    aws_session_token: Option<String>,
}

fn s3(it: S3Login, call: &Call, state: &State) -> Result<Value, Stop> {
    let keys = it
        .aws_access_key_id
        .zip(it.aws_secret_access_key)
        .filter(|(id, secret)| !id.is_empty() && !secret.is_empty());
    keys.is_none()
        .then(|| call.require(Permission::Shell, AMBIENT))
        .transpose()?;

    it.endpoint_url.as_deref().map(http::parse_url).transpose()?;

    let usual = || {
        ["AWS_REGION", "AWS_DEFAULT_REGION"]
            .iter()
            .find_map(|name| std::env::var(name).ok())
    };
    let region = it.region_name.or_else(usual).unwrap_or("us-east-1".to_owned());
    let client = web_client()?;
    let open = move |bucket: &str| {
        let mut service = S3::default()
            .bucket(bucket)
            .region(&region)
            .endpoint(it.endpoint_url.as_deref().unwrap_or_default());
        if let Some((id, secret)) = &keys {
            service = service
                .access_key_id(id)
                .secret_access_key(secret)
                .disable_config_load()
                .disable_ec2_metadata();
            service = service.session_token(it.aws_session_token.as_deref().unwrap_or_default());
        }

        Ok(Arc::new(Dal::new(service, &client, false)?) as Arc<dyn Remote>)
    };

    state.logins.add("s3", Arc::new(open))
}

/// Log in to Azure Blob Storage, by a connection string or by an account's URL. Without a key or a signature, the host's
/// own identity is used, which needs shell.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AzureLogin {
    #[schemars(extend("x-secret" = true))]
    connection_string: Option<String>,
    account_url: Option<String>,
    /// The account's key, or a shared access signature.
    credential: Option<String>,
}

fn azure(it: AzureLogin, call: &Call, state: &State) -> Result<Value, Stop> {
    let text = match (
        it.connection_string,
        it.account_url.as_deref().map(http::parse_url).transpose()?,
        it.credential,
    ) {
        (Some(text), ..) => text,
        (_, Some(url), Some(signature)) if signature.contains("sig=") => {
            format!(
                "BlobEndpoint={url};SharedAccessSignature={}",
                signature.trim_start_matches('?')
            )
        }
        (_, Some(url), key) => {
            // An emulator has the account in its path.
            let account = Some(url.path().trim_matches('/'))
                .filter(|it| !it.is_empty())
                .or(url.host_str().and_then(|it| it.split('.').next()));
            let key = key.map_or(String::new(), |key| format!(";AccountKey={key}"));
            format!("BlobEndpoint={url};AccountName={}{key}", account.unwrap_or_default())
        }
        _ => fail!("give `connection_string` or `account_url`"),
    };

    let part = |name: &str| {
        text.split(';')
            .find_map(|it| it.trim().strip_prefix(name)?.strip_prefix('='))
            .filter(|it| !it.is_empty())
            .map(str::to_owned)
    };

    let account = part("AccountName");
    let key = part("AccountKey");
    let signature = part("SharedAccessSignature");
    if signature.is_none() && (key.is_none() || account.is_none()) {
        call.require(Permission::Shell, AMBIENT)?;
    }

    let scheme = part("DefaultEndpointsProtocol").unwrap_or("https".into());
    let suffix = part("EndpointSuffix").unwrap_or("core.windows.net".into());
    let Some(endpoint) = part("BlobEndpoint").or(account
        .as_ref()
        .map(|account| format!("{scheme}://{account}.blob.{suffix}")))
    else {
        fail!("the connection string has neither `AccountName` nor `BlobEndpoint`; copy it again");
    };

    let client = web_client()?;
    let open = move |container: &str| {
        let [account, key, signature] = [&account, &key, &signature].map(|it| it.as_deref().unwrap_or_default());
        let service = Azblob::default()
            .endpoint(&endpoint)
            .container(container)
            .account_name(account)
            .account_key(key)
            .sas_token(signature);

        Ok(Arc::new(Dal::new(service, &client, false)?) as Arc<dyn Remote>)
    };

    state.logins.add("azure_blob", Arc::new(open))
}

/// Log in to Dropbox.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DropboxLogin {
    oauth2_access_token: String,
}

fn dropbox(it: DropboxLogin, _: &Call, state: &State) -> Result<Value, Stop> {
    let service = Dropbox::default().access_token(&it.oauth2_access_token);
    state
        .logins
        .add_server("dropbox", Dal::new(service, &web_client()?, true)?)
}

/// Log in to Google Drive, by the `token.json` that Google's own libraries save once you have consented.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DriveLogin {
    token_path: PathBuf,
    /// Accepted for the sake of existing plans; the token's file has all that is needed.
    #[serde(rename = "credentials_path")]
    _credentials_path: Option<PathBuf>,
}

fn drive(it: DriveLogin, call: &Call, state: &State) -> Result<Value, Stop> {
    let saved = farhand_actions::read_json(&call.disk()?.read_text(&it.token_path, 1 << 20)?).unwrap_or_default();
    let service = match ["refresh_token", "client_id", "client_secret", "token"].map(|key| saved[key].as_str()) {
        [Some(token), Some(id), Some(secret), _] => Gdrive::default()
            .refresh_token(token)
            .client_id(id)
            .client_secret(secret),
        [.., Some(token)] => Gdrive::default().access_token(token),
        _ => fail!(
            "{} has no token; make it with Google's quickstart for Drive",
            it.token_path.display()
        ),
    };

    state
        .logins
        .add_server("drive", Dal::new(service, &web_client()?, true)?)
}

/// Log in to a WebDAV server.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WebdavLogin {
    base_url: String,
    #[serde(default)]
    username: Text,
    #[serde(default)]
    password: Text,
    /// Upload straight to a file's name, for a server that allows no renaming. A failure then leaves part of the file.
    #[serde(default)]
    in_place: bool,
}

fn webdav(it: WebdavLogin, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = http::parse_url(&it.base_url)?;
    let service = Webdav::default()
        .endpoint(url.as_str().trim_end_matches('/'))
        .username(&it.username.0)
        .password(&it.password.0);
    let mut server = Dal::new(service, &web_client()?, true)?;
    server.renames = !it.in_place;
    server.list(call, ".").map_err(login_failure(&http::server(&url)))?;
    state.logins.add_server("webdav", server)
}
