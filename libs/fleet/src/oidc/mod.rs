//! Signing in by OpenID Connect.
//!
//! A device puts the hash of its key into the nonce, as in OpenPubkey. So the ID token says that this person holds that
//! key, and is of no use without it. A host checks the token against keys that it has fetched from the provider itself.

mod http;
mod sign_in;

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use farhand_protocol::DeviceId;
use openidconnect::core::{
    CoreGenderClaim, CoreIdTokenVerifier, CoreJsonWebKeySet, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm,
};
use openidconnect::{AdditionalClaims, ClaimsVerificationError, ClientId, IdToken, IssuerUrl, Nonce};
use serde::{Deserialize, Serialize};
pub use sign_in::PendingSignIn;
use tokio::sync::{Mutex, watch};
use tokio::time::Instant;

use crate::access::SignedIn;
use crate::error::Error;
use crate::names;
use crate::policy::Provider;
use crate::signed::Digest;
use crate::time::HOUR;

/// A token must fit in one message of the handshake.
pub const MAX_TOKEN_BYTES: usize = 15_000;
/// Keys are fetched again after this time, so that one which the provider has withdrawn stops counting.
const KEY_LIFETIME: i64 = HOUR;
/// Tokens with unknown keys make a host ask the provider at most this often.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Groups {
    #[serde(default)]
    groups: Vec<String>,
}

impl AdditionalClaims for Groups {}

type Token = IdToken<Groups, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm>;

/// Checks that an issuer is reached with TLS, or is on this machine.
pub fn check_issuer(issuer: &str) -> Result<(), Error> {
    match url::Url::parse(issuer) {
        Ok(url) if http::is_safe(&url) && url.query().is_none() && url.fragment().is_none() => Ok(()),
        _ => Err(Error::usage(format_args!(
            "`{issuer:.200}` is no issuer; write it as in https://login.example.com"
        ))),
    }
}

/// Verifies ID tokens. It fetches the provider's keys when those that it has are old, or do not fit a token.
///
/// A token that fits the keys waits for no other, so a stranger's bad tokens hold nobody up.
#[derive(Default)]
pub struct Verifier {
    keys: watch::Sender<Arc<ProviderKeys>>,
    /// When the last fetch began, and why it has failed if it has.
    last_fetch: Mutex<Option<(Instant, Result<(), String>)>>,
}

impl Verifier {
    pub fn with_keys(keys: ProviderKeys) -> Self {
        Self {
            keys: watch::Sender::new(keys.into()),
            last_fetch: Mutex::default(),
        }
    }

    pub fn keys(&self) -> Arc<ProviderKeys> {
        self.keys.borrow().clone()
    }

    /// Verifies that `token` is for `key` in `fleet`.
    ///
    /// The token's own expiry is ignored. The policy says for how long a sign-in counts.
    pub async fn verify(
        &self,
        provider: &Provider,
        token: &str,
        fleet: Digest,
        key: DeviceId,
        now: i64,
    ) -> Result<SignedIn, String> {
        let keys = self.keys();
        let mut verdict = keys.verify(provider, token, fleet, key);
        let may_be_rotated = matches!(verdict, Err(ClaimsVerificationError::SignatureVerification(_)));
        let is_old = now.abs_diff(keys.fetched) > KEY_LIFETIME as u64;

        if may_be_rotated || (is_old && verdict.is_ok()) {
            match self.fetch(provider, now).await {
                Ok(()) => verdict = self.keys().verify(provider, token, fleet, key),
                Err(problem) if may_be_rotated => return Err(problem),
                Err(problem) => log::warn!("using the keys that were fetched before: {problem}"),
            }
        }
        verdict.map_err(|error| http::describe(&error))
    }

    /// Callers that wait meanwhile share the next fetch.
    async fn fetch(&self, provider: &Provider, now: i64) -> Result<(), String> {
        let asked_at = Instant::now();
        let mut last_fetch = self.last_fetch.lock().await;
        match &*last_fetch {
            Some((began, result)) if *began > asked_at => return result.clone(),
            Some((began, _)) => tokio::time::sleep_until(*began + MIN_FETCH_INTERVAL).await,
            None => {}
        }

        let began = Instant::now();
        let fetched = Box::pin(ProviderKeys::fetch(provider, now)).await;
        let result = fetched.map(|keys| drop(self.keys.send_replace(keys.into())));
        let result = result.map_err(|error| error.to_string());
        *last_fetch = Some((began, result.clone()));
        result
    }
}

/// A provider's public keys, as they were last fetched.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ProviderKeys {
    issuer: String,
    keys: CoreJsonWebKeySet,
    fetched: i64,
}

impl ProviderKeys {
    pub async fn fetch(provider: &Provider, now: i64) -> Result<Self, Error> {
        Ok(Self {
            issuer: provider.issuer.clone(),
            keys: http::discover(provider).await?.jwks().clone(),
            fetched: now,
        })
    }

    fn verify(
        &self,
        provider: &Provider,
        token: &str,
        fleet: Digest,
        key: DeviceId,
    ) -> Result<SignedIn, ClaimsVerificationError> {
        use CoreJwsSigningAlgorithm::{EcdsaP256Sha256, EcdsaP384Sha384, EdDsa, RsaSsaPkcs1V15Sha256, RsaSsaPssSha256};

        let unreadable = || ClaimsVerificationError::Other("it cannot be read".to_owned());
        let token: Token = token.parse().map_err(|_| unreadable())?;
        let issuer = IssuerUrl::new(provider.issuer.clone()).map_err(|_| unreadable())?;
        let keys = Some(self.keys.clone()).filter(|_| self.issuer == provider.issuer);

        let client_id = ClientId::new(provider.client_id.clone());
        let verifier = CoreIdTokenVerifier::new_public_client(client_id, issuer, keys.unwrap_or_default())
            .set_allowed_algs([
                RsaSsaPkcs1V15Sha256,
                RsaSsaPssSha256,
                EcdsaP256Sha256,
                EcdsaP384Sha384,
                EdDsa,
            ])
            .set_time_fn(Default::default);
        let check_nonce = |found: Option<&Nonce>| {
            let found = found.map_or("", |nonce| nonce.secret());
            let (salt, _) = found.split_once('.').unwrap_or_default();
            let is_bound = found == nonce(salt, fleet, key);
            is_bound.then_some(()).ok_or("it is for another device".to_owned())
        };

        let claims = token.claims(&verifier, check_nonce)?;

        Ok(SignedIn {
            issuer: provider.issuer.clone(),
            client_id: provider.client_id.clone(),
            subject: claims.subject().to_string(),
            email: claims.email().map(|address| address.to_ascii_lowercase()),
            is_email_verified: claims.email_verified() == Some(true),
            groups: claims.additional_claims().groups.clone(),
            issued: claims.issue_time().timestamp(),
        })
    }
}

fn nonce(salt: &str, fleet: Digest, key: DeviceId) -> String {
    let statement = format!("farhand sign-in {fleet} {} {salt}", names::key_text(key));
    format!(
        "{salt}.{}",
        BASE64_URL_SAFE_NO_PAD.encode(Digest::of(statement.as_bytes()).0)
    )
}
