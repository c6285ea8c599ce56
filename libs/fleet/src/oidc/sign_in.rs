//! The viewer's side of a sign-in: the authorization code flow with PKCE (RFC 8252).

use farhand_protocol::DeviceId;
use farhand_protocol::rendezvous::random_token;
use openidconnect::core::{CoreAuthenticationFlow, CoreClient};
use openidconnect::{
    AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointMaybeSet, EndpointNotSet, EndpointSet, Nonce,
    PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope, TokenResponse,
};

use super::{MAX_TOKEN_BYTES, http, nonce};
use crate::error::Error;
use crate::policy::Provider;
use crate::signed::Digest;

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;

/// A sign-in that waits for the user's browser to come back.
pub struct PendingSignIn {
    /// The page that the user must open.
    pub url: String,
    /// What the browser must bring back as `state`.
    pub state: String,
    client: Client,
    verifier: PkceCodeVerifier,
}

impl PendingSignIn {
    pub async fn start(provider: &Provider, fleet: Digest, key: DeviceId, redirect: String) -> Result<Self, Error> {
        let metadata = http::discover(provider).await?;
        if !http::is_safe(metadata.authorization_endpoint().url()) {
            return Err(Error::Provider("its sign-in page has no TLS".to_owned()));
        }

        let client_id = ClientId::new(provider.client_id.clone());
        let secret = provider.client_secret.clone().map(ClientSecret::new);
        let redirect = RedirectUrl::new(redirect).map_err(|error| http::failure(&error))?;
        let client = CoreClient::from_provider_metadata(metadata, client_id, secret).set_redirect_uri(redirect);

        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let bound_nonce = move || Nonce::new(nonce(&random_token(), fleet, key));
        let (url, state, _) = client
            .authorize_url(
                CoreAuthenticationFlow::AuthorizationCode,
                CsrfToken::new_random,
                bound_nonce,
            )
            .add_scope(Scope::new("email".to_owned()))
            .add_scopes(provider.scopes.iter().cloned().map(Scope::new))
            .set_pkce_challenge(challenge)
            .url();
        Ok(Self {
            url: url.into(),
            state: state.into_secret(),
            client,
            verifier,
        })
    }

    /// Exchanges the code that the browser has brought for an ID token, which the caller must still verify.
    pub async fn finish(self, code: String) -> Result<String, Error> {
        let request = self.client.exchange_code(AuthorizationCode::new(code));
        let request = request.map_err(|error| http::failure(&error))?;
        let response = request
            .set_pkce_verifier(self.verifier)
            .request_async(&http::send)
            .await;
        let response = response.map_err(|error| http::failure(&error))?;

        match response.id_token().map(ToString::to_string) {
            Some(token) if token.len() <= MAX_TOKEN_BYTES => Ok(token),
            Some(_) => Err(Error::Provider(format!(
                "its ID token has more than {MAX_TOKEN_BYTES} bytes, perhaps for its many groups"
            ))),
            None => Err(Error::Provider("it has sent no ID token".to_owned())),
        }
    }
}
