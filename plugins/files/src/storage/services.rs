//! The commands that log in to S3, Azure, Google Drive and WebDAV. Only a caller with `shell` may use the
//! credentials of the host's own environment.

use std::path::PathBuf;
use std::sync::Arc;

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, fail, http};
use farhand_protocol::Permission;
use opendal::services::{Azblob, Gdrive, S3, Webdav};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::opendal_remote::{OpenDalRemote, web_transport};
use super::{Remote, login_failure, slot};
use crate::{FILES_AND_NETWORK, NETWORK, Pack, State};

const AMBIENT_LOGIN: &str = "a login from the host's environment";

pub fn register(pack: &mut Pack) {
    pack.add("FA_s3_later_init", NETWORK, s3)
        .add("FA_azure_blob_later_init", NETWORK, azure);
    pack.add("FA_drive_later_init", FILES_AND_NETWORK, drive);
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

fn s3(args: S3Login, call: &Call, state: &State) -> Result<Value, Stop> {
    let keys = args
        .aws_access_key_id
        .zip(args.aws_secret_access_key)
        .filter(|(id, secret)| !id.is_empty() && !secret.is_empty());
    if keys.is_none() {
        call.require(Permission::Shell, AMBIENT_LOGIN)?;
    }
    if let Some(url) = &args.endpoint_url {
        http::parse_url(url)?;
    }

    let region_from_environment = || {
        ["AWS_REGION", "AWS_DEFAULT_REGION"]
            .iter()
            .find_map(|name| std::env::var(name).ok())
    };
    let region = args
        .region_name
        .or_else(region_from_environment)
        .unwrap_or("us-east-1".to_owned());
    let transport = web_transport()?;
    let open = move |bucket: &str| {
        let mut service = S3::default()
            .bucket(bucket)
            .region(&region)
            .endpoint(args.endpoint_url.as_deref().unwrap_or_default());
        if let Some((id, secret)) = &keys {
            service = service
                .access_key_id(id)
                .secret_access_key(secret)
                .disable_config_load()
                .disable_ec2_metadata();
            service = service.session_token(args.aws_session_token.as_deref().unwrap_or_default());
        }

        OpenDalRemote::new(service, transport.clone(), false).map(slot)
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

impl AzureLogin {
    /// Returns the connection string that is given, or makes one of the other parameters.
    fn into_connection_string(self) -> Result<String, Stop> {
        let url = self.account_url.as_deref().map(http::parse_url).transpose()?;
        if let Some(text) = self.connection_string {
            return Ok(text);
        }
        let Some(url) = url else {
            fail!("give `connection_string` or `account_url`");
        };

        if let Some(signature) = &self.credential
            && signature.contains("sig=")
        {
            let signature = signature.trim_start_matches('?');
            return Ok(format!("BlobEndpoint={url};SharedAccessSignature={signature}"));
        }

        // An emulator has the account in its path, and the real service in its host name.
        let account = match url.path().trim_matches('/') {
            "" => url.host_str().unwrap_or_default().split('.').next().unwrap_or_default(),
            path => path,
        };
        let mut text = format!("BlobEndpoint={url};AccountName={account}");
        if let Some(key) = self.credential {
            text += &format!(";AccountKey={key}");
        }
        Ok(text)
    }
}

/// Returns the value of `name` in a connection string, unless it is missing or empty.
fn connection_setting(connection_string: &str, name: &str) -> Option<String> {
    let mut settings = connection_string.split(';');
    let value = settings.find_map(|setting| setting.trim().strip_prefix(name)?.strip_prefix('='))?;
    (!value.is_empty()).then(|| value.to_owned())
}

fn azure(args: AzureLogin, call: &Call, state: &State) -> Result<Value, Stop> {
    let connection_string = args.into_connection_string()?;
    let setting = |name| connection_setting(&connection_string, name);
    let account = setting("AccountName");
    let key = setting("AccountKey");
    let signature = setting("SharedAccessSignature");
    if signature.is_none() && (key.is_none() || account.is_none()) {
        call.require(Permission::Shell, AMBIENT_LOGIN)?;
    }

    let scheme = setting("DefaultEndpointsProtocol").unwrap_or("https".into());
    let suffix = setting("EndpointSuffix").unwrap_or("core.windows.net".into());
    let endpoint = match (setting("BlobEndpoint"), &account) {
        (Some(endpoint), _) => endpoint,
        (None, Some(account)) => format!("{scheme}://{account}.blob.{suffix}"),
        (None, None) => fail!("the connection string has neither `AccountName` nor `BlobEndpoint`; copy it again"),
    };

    let transport = web_transport()?;
    let open = move |container: &str| {
        let service = Azblob::default()
            .endpoint(&endpoint)
            .container(container)
            .account_name(account.as_deref().unwrap_or_default())
            .account_key(key.as_deref().unwrap_or_default())
            .sas_token(signature.as_deref().unwrap_or_default());

        OpenDalRemote::new(service, transport.clone(), false).map(slot)
    };

    state.logins.add("azure_blob", Arc::new(open))
}

/// Log in to Google Drive, by the `token.json` that Google's own libraries save once you have consented. It needs
/// the scope `https://www.googleapis.com/auth/drive`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DriveLogin {
    token_path: PathBuf,
    /// Accepted for the sake of existing plans; the token's file has all that is needed.
    #[serde(rename = "credentials_path")]
    _credentials_path: Option<PathBuf>,
}

fn drive(args: DriveLogin, call: &Call, state: &State) -> Result<Value, Stop> {
    let saved = farhand_actions::read_json(&call.disk()?.read_text(&args.token_path, 1 << 20)?).unwrap_or_default();
    let service = match ["refresh_token", "client_id", "client_secret", "token"].map(|key| saved[key].as_str()) {
        [Some(token), Some(id), Some(secret), _] => Gdrive::default()
            .refresh_token(token)
            .client_id(id)
            .client_secret(secret),
        [.., Some(token)] => Gdrive::default().access_token(token),
        _ => fail!(
            "{} has no token; make one with the scope https://www.googleapis.com/auth/drive",
            args.token_path.display()
        ),
    };

    state
        .logins
        .add_server("drive", OpenDalRemote::new(service, web_transport()?, true)?)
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

fn webdav(args: WebdavLogin, call: &Call, state: &State) -> Result<Value, Stop> {
    let url = http::parse_url(&args.base_url)?;
    let service = Webdav::default()
        .endpoint(url.as_str().trim_end_matches('/'))
        .username(&args.username.0)
        .password(&args.password.0);
    let mut server = OpenDalRemote::new(service, web_transport()?, true)?;
    server.uploads_atomically = !args.in_place;
    server.list(call, ".").map_err(login_failure(&http::server(&url)))?;
    state.logins.add_server("webdav", server)
}
