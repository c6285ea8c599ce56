//! The HTTP client, for language models and for fetching plugins.

use std::sync::Arc;
use std::time::Duration;

use ureq::Agent;
use ureq::tls::{RootCerts, TlsConfig};

/// It trusts the system's certificates, and leaves any status for its caller to judge.
pub fn agent(patience: Duration, redirects: u32, is_https_only: bool) -> Agent {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, and is the one provider that is built"
    )]
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(RootCerts::PlatformVerifier);
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .timeout_global(Some(patience))
        .https_only(is_https_only);
    let name = concat!("farhand/", env!("CARGO_PKG_VERSION"));
    config
        .max_redirects(redirects)
        .http_status_as_error(false)
        .user_agent(name)
        .build()
        .into()
}
