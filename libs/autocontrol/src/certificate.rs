//! What a host shows to viewers who come by TLS.

use std::io;
use std::path::Path;
use std::sync::Arc;

use farhand_desktop::read_text;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::{Deserialize, Serialize};

const MAX_PEM: usize = 1 << 20;

/// A chain and its private key, in the form in which they are stored.
#[derive(Serialize, Deserialize)]
pub struct Certificate {
    chain: Vec<Der>,
    key: Der,
}

#[derive(Serialize, Deserialize)]
struct Der(#[serde(with = "hex")] Vec<u8>);

impl Certificate {
    /// One that nobody vouches for.
    pub fn generate() -> io::Result<Self> {
        let made = rcgen::generate_simple_self_signed([String::from("farhand")]).map_err(io::Error::other)?;
        Ok(Self {
            chain: vec![Der(made.cert.der().to_vec())],
            key: Der(made.signing_key.serialize_der()),
        })
    }

    /// From two PEM files.
    pub fn read(chain: &Path, key: &Path) -> Result<Self, String> {
        let text = |path| read_text(path, MAX_PEM).map_err(|error| error.to_string());
        let lacks = |path: &Path, what| {
            format!(
                "{} holds no {what} in PEM form; check that it is the right file",
                path.display()
            )
        };

        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text(chain)?.as_bytes()).collect();
        let all = all
            .ok()
            .filter(|all| !all.is_empty())
            .ok_or_else(|| lacks(chain, "certificate"))?;
        let key = PrivateKeyDer::from_pem_slice(text(key)?.as_bytes()).map_err(|_| lacks(key, "unencrypted key"))?;
        Ok(Self {
            chain: all.iter().map(|it| Der(it.to_vec())).collect(),
            key: Der(key.secret_der().to_vec()),
        })
    }

    /// Its SHA-256, in hexadecimal.
    pub fn fingerprint(&self) -> String {
        self.chain.first().map(|own| fingerprint(&own.0)).unwrap_or_default()
    }

    pub(crate) fn into_config(self) -> io::Result<Arc<ServerConfig>> {
        #[allow(
            deprecated,
            reason = "the protocol has worse faults than the lack of a post-quantum key exchange"
        )]
        let builder = ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let chain = self.chain.into_iter().map(|it| it.0.into()).collect();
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
