//! Decides whether a request to the API is served: by the page that has sent it, its token, and the rate limits.

use std::sync::Mutex;
use std::time::Instant;

use base64::Engine;
use farhand_http::StatusCode;
use farhand_http::header::{self, HeaderMap};
use farhand_protocol::Secret;
use farhand_protocol::transport::RequestOrigin;
use ring::digest::{Digest, SHA256, digest};

use super::http::Peer;
use super::limits::{Denial, RequestLimits, Token};
use super::response::ApiError;
use crate::access::GlobalGuessLimit;
use crate::state::audit::AuditRecorder;
use crate::state::totp::TotpStore;
use crate::support::lock;

pub struct Authenticator {
    /// Tokens are compared by their digests, so the time that a comparison takes reveals nothing about the token.
    token: Digest,
    /// Set if `token` is the host's own. That token is refused while the host requires a time-based code with it.
    totp_store: Option<TotpStore>,
    /// The generated token of a read-only API that also accepts the host's token.
    read_only_token: Option<Digest>,
    global_limit: GlobalGuessLimit,
    /// A hostile page can point a DNS name of its own at this port, and guess from the owner's browser. So requests
    /// that come by a name are counted apart from those that come by an address.
    by_name: Mutex<RequestLimits>,
    by_address: Mutex<RequestLimits>,
}

impl Authenticator {
    /// Accepts a token that is valid nowhere else.
    pub fn new(token: &Secret) -> Self {
        Self {
            token: digest_of(token),
            totp_store: None,
            read_only_token: None,
            global_limit: GlobalGuessLimit::new(Instant::now()),
            by_name: Mutex::default(),
            by_address: Mutex::default(),
        }
    }

    /// Accepts the host's own token. Wrong guesses here and in the handshake count against the same `global_limit`.
    pub fn for_host_token(
        token: &Secret,
        totp_store: TotpStore,
        global_limit: GlobalGuessLimit,
        read_only_token: Option<&Secret>,
    ) -> Self {
        Self {
            totp_store: Some(totp_store),
            read_only_token: read_only_token.map(digest_of),
            global_limit,
            ..Self::new(token)
        }
    }

    /// Authenticates a request.
    ///
    /// With `takes_password`, the token may come as the password that a browser asks for. Use that only for a page that
    /// changes nothing, because the browser then sends the password with any site's requests.
    pub fn admit(
        &self,
        headers: &HeaderMap,
        peer: &Peer,
        takes_password: bool,
        recorder: &AuditRecorder,
    ) -> Result<(), ApiError> {
        refuse_foreign_page(headers)?;
        // A browser sends a password that another site has put in a link or an image, and sends no `Origin` with it.
        if matches!(header_text(headers, "sec-fetch-site"), Some("cross-site" | "same-site")) {
            return Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "another site has sent you here; type the address yourself",
            ));
        }

        let unauthorized = || ApiError::new(StatusCode::UNAUTHORIZED, "unauthorized");

        // A request without a token does not count as a guess.
        let given = given_token(headers, takes_password).ok_or_else(unauthorized)?;
        let token = self.classify(&given);

        let limits = if is_by_name(headers) {
            &self.by_name
        } else {
            &self.by_address
        };
        let admitted = lock(limits).admit(Instant::now(), peer.address.into(), token, &self.global_limit);
        match admitted {
            Ok(()) => peer.mark_authenticated(),
            Err(Denial::TooOften(wait)) => Err(ApiError::retry_after("rate limited", wait)),
            Err(Denial::TooManyGuesses(wait)) => Err(ApiError::retry_after("too many failed auth attempts", wait)),
            Err(Denial::Unauthorized) => {
                recorder.record("auth_fail", "a wrong token for the API");
                Err(unauthorized())
            }
        }
    }

    fn classify(&self, given: &Secret) -> Token {
        let given = digest_of(given);
        let is_given = |token: &Digest| token.as_ref() == given.as_ref();
        let works_alone = self.totp_store.as_ref().is_none_or(TotpStore::is_off);
        if is_given(&self.token) && works_alone {
            Token::Right
        } else if self.read_only_token.as_ref().is_some_and(is_given) {
            Token::ReadOnly
        } else {
            Token::Wrong
        }
    }
}

/// Refuses a request that a web page has made, unless the API has served that page. This counts against no limit.
pub fn refuse_foreign_page(headers: &HeaderMap) -> Result<(), ApiError> {
    let origin = headers
        .get(header::ORIGIN)
        .map(|origin| origin.to_str().unwrap_or_default());
    match RequestOrigin::of(origin, header_text(headers, "host").unwrap_or_default()) {
        RequestOrigin::Program | RequestOrigin::OwnPage => Ok(()),
        RequestOrigin::NamedPage | RequestOrigin::ForeignPage => Err(ApiError::new(
            StatusCode::FORBIDDEN,
            "web pages may not use this API; send the request with no `Origin` header",
        )),
    }
}

fn is_by_name(headers: &HeaderMap) -> bool {
    let Some(host) = header_text(headers, "host") else {
        return false;
    };
    RequestOrigin::of(Some(&format!("http://{host}")), host) == RequestOrigin::NamedPage
}

fn given_token(headers: &HeaderMap, takes_password: bool) -> Option<Secret> {
    let (scheme, rest) = header_text(headers, "authorization")?.split_once(' ')?;
    match scheme.to_lowercase().as_str() {
        "bearer" => Secret::new(rest),
        "basic" if takes_password => {
            let pair = base64::engine::general_purpose::STANDARD.decode(rest).ok()?;
            let (_user, password) = std::str::from_utf8(&pair).ok()?.split_once(':')?;
            Secret::new(password)
        }
        _ => None,
    }
}

fn header_text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

fn digest_of(token: &Secret) -> Digest {
    digest(&SHA256, token.reveal().as_bytes())
}
