//! The HTTP client settings and error messages that the packs share.

use farhand_actions::Stop;
use reqwest::{ClientBuilder, Url, redirect};

use crate::fail;

/// Returns a builder whose client trusts the system's certificates and uses the environment's proxy.
/// The client follows no redirect, and speaks only HTTP/1.
pub fn client() -> ClientBuilder {
    client_with_http2().http1_only()
}

/// The same for a client that speaks HTTP/2 with an HTTPS server that offers it. The pack must turn on that feature of
/// `reqwest`.
pub fn client_with_http2() -> ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("farhand/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
}

/// Builds the client, and explains a failure.
pub fn build(builder: ClientBuilder) -> Result<reqwest::Client, Stop> {
    match builder.build() {
        Ok(client) => Ok(client),
        Err(error) => fail!(
            "no client can be made ({}); check the system's certificates, and any that are given",
            root_cause(&error)
        ),
    }
}

/// Parses a URL, which must begin with `http://` or `https://`.
pub fn parse_url(text: &str) -> Result<Url, Stop> {
    match Url::parse(text.trim()) {
        Ok(url) if ["http", "https"].contains(&url.scheme()) => Ok(url),
        _ => fail!("`{text:.200}` is no web address; write it as in https://example.com/path"),
    }
}

/// Returns a URL's `host:port`, for messages. The rest of a URL may hold a secret.
pub fn server(url: &Url) -> String {
    format!(
        "{}:{}",
        url.host_str().unwrap_or_default(),
        url.port_or_known_default().unwrap_or_default()
    )
}

/// Returns the message of the innermost error, which is the most specific.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let mut innermost = error;
    while let Some(source) = innermost.source() {
        innermost = source;
    }
    innermost.to_string()
}

/// Describes a failed request to `url`, with a remedy.
pub fn failure(url: &Url, error: reqwest::Error) -> Stop {
    let server = server(url);
    if error.is_timeout() {
        return Stop::Failed(format!(
            "the request to {server} failed (it did not answer in time); check it, or raise `timeout`"
        ));
    }

    let cause = root_cause(&error.without_url());
    let remedy = if cause.to_lowercase().contains("certificate") {
        "check the certificates"
    } else {
        "check the address, and that the server is running"
    };
    Stop::Failed(format!("the request to {server} failed ({cause}); {remedy}"))
}

/// Returns the URL that `response` redirects to, if it is a redirect. `url` is that of the request.
pub fn redirection(url: &Url, response: &reqwest::Response) -> Result<Option<Url>, Stop> {
    if ![301, 302, 303, 307, 308].contains(&response.status().as_u16()) {
        return Ok(None);
    }
    let Some(location) = response.headers().get("location") else {
        return Ok(None);
    };

    let location = String::from_utf8_lossy(location.as_bytes());
    let target = match url.join(&location) {
        Ok(joined) => parse_url(joined.as_str())?,
        Err(_) => parse_url(&location)?,
    };
    Ok(Some(target))
}
