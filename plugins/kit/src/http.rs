//! What the packs' HTTP clients have in common.

use farhand_actions::Stop;
use reqwest::{ClientBuilder, Url, redirect};

use crate::fail;

/// It trusts the system's certificates, uses the environment's proxy, and follows no redirect.
pub fn client() -> ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("farhand/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
}

/// Makes the client.
pub fn build(builder: ClientBuilder) -> Result<reqwest::Client, Stop> {
    let unusable = |error| {
        format!(
            "no client can be made ({}); check the system's certificates, and any that are given",
            root_cause(&error)
        )
    };
    builder.build().map_err(unusable).map_err(Stop::Failed)
}

/// One that begins with `http://` or `https://`.
pub fn parse_url(text: &str) -> Result<Url, Stop> {
    match Url::parse(text.trim()) {
        Ok(url) if ["http", "https"].contains(&url.scheme()) => Ok(url),
        _ => fail!("`{text:.200}` is no web address; write it as in https://example.com/path"),
    }
}

/// The server of a URL. The rest may be secret.
pub fn server(url: &Url) -> String {
    format!(
        "{}:{}",
        url.host_str().unwrap_or_default(),
        url.port_or_known_default().unwrap_or_default()
    )
}

/// The innermost cause, which says most.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |it| it.source())
        .last()
        .unwrap_or(error)
        .to_string()
}

/// The failure of a request to `url`.
pub fn failure(url: &Url, error: reqwest::Error) -> Stop {
    let is_late = error.is_timeout();
    let remedy = match root_cause(&error.without_url()) {
        _ if is_late => "it did not answer in time); check it, or raise `timeout`".to_owned(),
        cause if cause.to_lowercase().contains("certificate") => format!("{cause}); check the certificates"),
        cause => format!("{cause}); check the address, and that the server is running"),
    };
    Stop::Failed(format!("the request to {} failed ({remedy}", server(url)))
}

/// Where an answer to a request for `url` sends its client, if it does.
pub fn redirection(url: &Url, response: &reqwest::Response) -> Result<Option<Url>, Stop> {
    let is_one = [301, 302, 303, 307, 308].contains(&response.status().as_u16());
    let Some(location) = response.headers().get("location").filter(|_| is_one) else {
        return Ok(None);
    };
    let location = String::from_utf8_lossy(location.as_bytes());
    parse_url(url.join(&location).as_ref().map_or(&location, Url::as_str)).map(Some)
}
