//! Sends the requests of the `openidconnect` crate to a provider.

use std::io;
use std::time::Duration;

use openidconnect::core::CoreProviderMetadata;
use openidconnect::{HttpRequest, HttpResponse, IssuerUrl};
use url::{Host, Url};

use crate::error::Error;
use crate::policy::Provider;

/// A host waits for the provider during a handshake, which has its own limit.
const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_BODY_BYTES: usize = 1 << 20;

/// Whether nobody on the network can change what comes from `url`.
pub fn is_safe(url: &Url) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url))
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

/// Fetches the provider's settings and its keys.
pub async fn discover(provider: &Provider) -> Result<CoreProviderMetadata, Error> {
    super::check_issuer(&provider.issuer)?;
    let issuer = IssuerUrl::new(provider.issuer.clone()).map_err(|error| failure(&error))?;

    // A provider elsewhere must not be able to direct requests at this machine's own ports.
    let origin = issuer.url().origin();
    let client = |request: HttpRequest| {
        let url = Url::parse(&request.uri().to_string());
        let is_allowed = url.is_ok_and(|url| url.scheme() == "https" || url.origin() == origin);
        async move {
            if !is_allowed {
                return Err(io::Error::other("it names an address without TLS"));
            }
            send(request).await
        }
    };
    let metadata = CoreProviderMetadata::discover_async(issuer, &client).await;
    metadata.map_err(|error| failure(&error))
}

pub async fn send(request: HttpRequest) -> io::Result<HttpResponse> {
    let request = reqwest::Request::try_from(request).map_err(io::Error::other)?;
    if !is_safe(request.url()) {
        return Err(io::Error::other("it names an address without TLS"));
    }

    #[allow(deprecated, reason = "ring is the one provider of cryptography")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let mut builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(TIMEOUT);
    if is_loopback(request.url()) {
        builder = builder.no_proxy();
    }
    let client = builder.build().map_err(io::Error::other)?;
    let mut response = client.execute(request).await.map_err(io::Error::other)?;

    let mut answer = HttpResponse::new(Vec::new());
    *answer.status_mut() = response.status();
    *answer.headers_mut() = response.headers().clone();
    while let Some(chunk) = response.chunk().await.map_err(io::Error::other)? {
        if answer.body().len() + chunk.len() > MAX_BODY_BYTES {
            return Err(io::Error::other("its answer is too long"));
        }
        answer.body_mut().extend(chunk);
    }
    Ok(answer)
}

pub fn failure(error: &dyn std::error::Error) -> Error {
    Error::Provider(describe(error))
}

/// An error with its causes.
pub fn describe(error: &dyn std::error::Error) -> String {
    match error.source() {
        Some(cause) => format!("{error}: {}", describe(cause)),
        None => error.to_string(),
    }
}
