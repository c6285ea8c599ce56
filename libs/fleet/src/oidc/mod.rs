//! Signing in by OpenID Connect.
//!
//! A device puts the hash of its key into the nonce, as in OpenPubkey. So the ID token says that this person holds that
//! key, and is of no use without it. A host checks the token against keys that it has fetched from the provider itself.

mod http;
mod sign_in;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use farhand_protocol::DeviceId;
use openidconnect::core::{
    CoreGenderClaim, CoreIdTokenVerifier, CoreJsonWebKeySet, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm,
};
use openidconnect::{AdditionalClaims, ClaimsVerificationError, ClientId, IdToken, IssuerUrl, Nonce};
use serde::{Deserialize, Serialize};
pub use sign_in::PendingSignIn;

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
/// Tokens with unknown keys make a host ask the provider at most this often, in seconds.
const MIN_FETCH_INTERVAL: i64 = 2;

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

/// A provider's public keys, as they were last fetched.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ProviderKeys {
    issuer: String,
    keys: CoreJsonWebKeySet,
    fetched: i64,
    #[serde(skip)]
    tried: i64,
}

impl ProviderKeys {
    pub async fn fetch(provider: &Provider, now: i64) -> Result<Self, Error> {
        Ok(Self {
            issuer: provider.issuer.clone(),
            keys: http::discover(provider).await?.jwks().clone(),
            fetched: now,
            tried: now,
        })
    }

    /// When the keys were fetched.
    pub fn fetched(&self) -> i64 {
        self.fetched
    }

    /// Verifies that `token` is for `key` in `fleet`. It fetches the keys first if they are old, or do not fit.
    ///
    /// The token's own expiry is ignored. The policy says for how long a sign-in counts.
    pub async fn verify(
        &mut self,
        provider: &Provider,
        token: &str,
        fleet: Digest,
        key: DeviceId,
        now: i64,
    ) -> Result<SignedIn, String> {
        let verdict = self.verify_offline(provider, token, fleet, key);
        let may_be_rotated = matches!(verdict, Err(ClaimsVerificationError::SignatureVerification(_)));
        let is_old = now.abs_diff(self.fetched) > KEY_LIFETIME as u64;
        if !may_be_rotated && !is_old {
            return verdict.map_err(|error| http::describe(&error));
        }

        if now.abs_diff(self.tried) < MIN_FETCH_INTERVAL as u64 {
            tokio::time::sleep(std::time::Duration::from_secs(MIN_FETCH_INTERVAL as u64)).await;
        }
        self.tried = now;
        match Self::fetch(provider, now).await {
            Ok(keys) => *self = keys,
            Err(error) if may_be_rotated => return Err(error.to_string()),
            Err(error) => log::warn!("using the keys that were fetched before: {error}"),
        }
        self.verify_offline(provider, token, fleet, key)
            .map_err(|error| http::describe(&error))
    }

    fn verify_offline(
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
        let email = claims.email().filter(|_| claims.email_verified() == Some(true));
        Ok(SignedIn {
            issuer: provider.issuer.clone(),
            client_id: provider.client_id.clone(),
            subject: claims.subject().to_string(),
            email: email.map(|address| address.to_ascii_lowercase()),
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
