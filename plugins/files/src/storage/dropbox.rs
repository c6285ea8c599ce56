//! The login to Dropbox, and corrections to the requests that OpenDAL makes for it.

use farhand_actions::Stop;
use farhand_pack::{Call, fail};
use http::{HeaderValue, Request, Response, StatusCode, header};
use opendal::services::Dropbox;
use opendal::{Buffer, ErrorKind, HttpBody, HttpTransport};
use opendal_http_transport_reqwest::ReqwestTransport;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::opendal_remote::{OpenDalRemote, web_transport};
use crate::{NETWORK, Pack, State};

const ARGUMENT_HEADER: &str = "dropbox-api-arg";

pub fn register(pack: &mut Pack) {
    pack.add("FA_dropbox_later_init", NETWORK, log_in);
}

/// Log in to Dropbox. An access token lasts four hours. With a refresh token and its app's key, the login is renewed.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Login {
    oauth2_access_token: Option<String>,
    oauth2_refresh_token: Option<String>,
    app_key: Option<String>,
    /// A refresh token that was made with PKCE needs none.
    app_secret: Option<String>,
}

fn log_in(login: Login, _: &Call, state: &State) -> Result<Value, Stop> {
    let service = match (&login.oauth2_refresh_token, &login.app_key, &login.oauth2_access_token) {
        (Some(token), Some(key), _) => {
            let secret = login.app_secret.as_deref().unwrap_or_default();
            Dropbox::default()
                .refresh_token(token.trim())
                .client_id(key.trim())
                .client_secret(secret.trim())
        }
        (None, _, Some(token)) => Dropbox::default().access_token(token.trim()),
        _ => fail!("give `oauth2_refresh_token` and `app_key`, or else `oauth2_access_token`"),
    };

    let mut server = OpenDalRemote::new(service, Transport(web_transport()?), true)?;
    server.escape_path = escape_path;
    state.logins.add_server("dropbox", server)
}

struct Transport(ReqwestTransport);

impl HttpTransport for Transport {
    async fn fetch(&self, mut request: Request<Buffer>) -> opendal::Result<Response<HttpBody>> {
        let restore_escapes = |json: &[u8]| String::from_utf8_lossy(json).replace(r"\\u", r"\u");
        let is_renewal = request.uri().path() == "/oauth2/token";
        if let Some(argument) = request.headers_mut().get_mut(ARGUMENT_HEADER) {
            *argument = HeaderValue::try_from(restore_escapes(argument.as_bytes())).unwrap_or(argument.clone());
        } else {
            // The body is JSON, or the form of a renewal. That must leave out a secret that there is not.
            let body = restore_escapes(&request.body().to_vec());
            let body = body.strip_suffix("&client_secret=").unwrap_or(&body).to_owned();
            request.headers_mut().insert(header::CONTENT_LENGTH, body.len().into());
            *request.body_mut() = body.into();
        }

        let is_listing = request.uri().path().starts_with("/2/files/list_folder");
        let response = self.0.fetch(request).await?;
        let refusal = |message| Err(opendal::Error::new(ErrorKind::PermissionDenied, message));
        match response.status() {
            StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED if is_renewal => {
                refusal("Dropbox refuses the refresh token or the app's key")
            }
            StatusCode::UNAUTHORIZED => refusal(
                "Dropbox refuses the token, which may lack a scope or be over four hours old; log in with `oauth2_refresh_token`",
            ),
            status if is_renewal && !status.is_success() => {
                Err(opendal::Error::new(ErrorKind::Unexpected, format!("Dropbox answered {status}")).set_temporary())
            }
            StatusCode::OK if is_listing => with_whole_paths(response).await,
            _ => Ok(response),
        }
    }
}

/// OpenDAL takes an entry's name for its path, so this puts the path in the name's place.
async fn with_whole_paths(mut response: Response<HttpBody>) -> opendal::Result<Response<HttpBody>> {
    let body = response.body_mut().to_buffer().await?.to_vec();
    let mut listing: Value = serde_json::from_slice(&body).unwrap_or_default();
    let entries = listing.get_mut("entries").and_then(Value::as_array_mut);
    for entry in entries.into_iter().flatten() {
        if let Some(path) = entry["path_display"].as_str() {
            entry["name"] = path.trim_start_matches('/').into();
        }
    }

    let body = futures_util::stream::iter([Ok(Buffer::from(listing.to_string()))]);
    Ok(response.map(|_| HttpBody::new(body, None)))
}

/// Dropbox takes JSON in a header only if all else than ASCII is escaped, and OpenDAL does not do that. So the path gets
/// JSON's escapes here. OpenDAL then doubles their backslashes, which [`Transport`] undoes.
fn escape_path(path: &str) -> Result<String, Stop> {
    if path.contains('\\') {
        fail!("Dropbox allows no backslash in a name");
    }

    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ ..0x7f) => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    Ok(path.encode_utf16().map(escape).collect())
}
