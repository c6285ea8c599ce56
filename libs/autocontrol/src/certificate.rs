//! The TLS certificate that a host presents to AutoControl's viewers.

use std::io;
use std::path::Path;
use std::sync::Arc;

use farhand_system::read_text;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::{Deserialize, Serialize};

const MAX_PEM: usize = 1 << 20;

/// A certificate chain and its private key, in the form in which they are stored.
#[derive(Serialize, Deserialize)]
pub struct Certificate {
    chain: Vec<Der>,
    key: Der,
}

#[derive(Serialize, Deserialize)]
struct Der(#[serde(with = "hex")] Vec<u8>);

impl Certificate {
    /// Generates a self-signed certificate.
    pub fn generate() -> io::Result<Self> {
        let generated = rcgen::generate_simple_self_signed([String::from("farhand")]).map_err(io::Error::other)?;
        Ok(Self {
            chain: vec![Der(generated.cert.der().to_vec())],
            key: Der(generated.signing_key.serialize_der()),
        })
    }

    /// Reads a chain and a key from two PEM files.
    pub fn read(chain: &Path, key: &Path) -> Result<Self, String> {
        let text = |path| read_text(path, MAX_PEM).map_err(|error| error.to_string());
        let missing = |path: &Path, what| {
            format!(
                "{} holds no {what} in PEM form; check that it is the right file",
                path.display()
            )
        };

        let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text(chain)?.as_bytes()).collect();
        let certificates = certificates
            .ok()
            .filter(|certificates| !certificates.is_empty())
            .ok_or_else(|| missing(chain, "certificate"))?;
        let key = PrivateKeyDer::from_pem_slice(text(key)?.as_bytes()).map_err(|_| missing(key, "unencrypted key"))?;
        Ok(Self {
            chain: certificates.iter().map(|der| Der(der.to_vec())).collect(),
            key: Der(key.secret_der().to_vec()),
        })
    }

    /// Returns the SHA-256 of the host's own certificate, in hexadecimal.
    pub fn fingerprint(&self) -> String {
        self.chain.first().map(|own| fingerprint(&own.0)).unwrap_or_default()
    }

    pub(crate) fn into_config(self) -> io::Result<Arc<ServerConfig>> {
        #[allow(
            deprecated,
            reason = "the protocol has worse faults than the lack of a post-quantum key exchange"
        )]
        let builder = ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let chain = self.chain.into_iter().map(|der| der.0.into()).collect();
        let key = PrivateKeyDer::try_from(self.key.0).map_err(io::Error::other)?;
        let config = builder
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        config.map(Arc::new).map_err(io::Error::other)
    }
}

pub fn fingerprint(der: &[u8]) -> String {
    hex::encode(ring::digest::digest(&ring::digest::SHA256, der))
}
