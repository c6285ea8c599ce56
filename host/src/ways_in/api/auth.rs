//! Decides whether a request to the API is served: by the page that sent it, its token, and the limits.

use std::sync::Mutex;
use std::time::Instant;

use axum::http::{HeaderMap, StatusCode, header};
use base64::Engine;
use farhand_protocol::Secret;
use farhand_protocol::transport::Sender;
use ring::digest::{Digest, SHA256, digest};

use super::http::{Peer, Refusal, refuse};
use super::limits::{Denial, Limits, Token};
use crate::audit::Witness;
use crate::guesses::OverallLimit;
use crate::lock;
use crate::totp::SecondFactor;

pub struct Guard {
    /// Comparing digests tells nothing of a token, however long it takes.
    token: Digest,
    /// Set if `token` is the host's own. It is then refused while the host wants a time-based code with it.
    second_factor: Option<SecondFactor>,
    /// The random token of a read-only API that takes the host's own too.
    looking_token: Option<Digest>,
    overall: OverallLimit,
    /// A stranger's page can point a name of its own at this port, and guess from the owner's browser. So requests
    /// that come by a name are counted apart from those that come by an address.
    by_name: Mutex<Limits>,
    by_address: Mutex<Limits>,
}

impl Guard {
    /// For a token that opens nothing else.
    pub fn new(token: &Secret) -> Self {
        Self {
            token: digest_of(token),
            second_factor: None,
            looking_token: None,
            overall: OverallLimit::new(Instant::now()),
            by_name: Mutex::default(),
            by_address: Mutex::default(),
        }
    }

    /// For the host's own token. Guesses here and in the handshake count together, in `overall`.
    pub fn of_host(
        token: &Secret,
        second_factor: SecondFactor,
        overall: OverallLimit,
        looking: Option<&Secret>,
    ) -> Self {
        Self {
            second_factor: Some(second_factor),
            looking_token: looking.map(digest_of),
            overall,
            ..Self::new(token)
        }
    }

    /// With `takes_password`, the token may be the password that a browser asks for. That is only for a page that
    /// changes nothing, as a browser sends it on with any site's requests.
    pub fn admit(
        &self,
        headers: &HeaderMap,
        peer: &Peer,
        takes_password: bool,
        witness: &Witness,
    ) -> Result<(), Refusal> {
        refuse_foreign_page(headers)?;
        // A browser sends a password that another site has put in a link or an image, and sends no `Origin` with it.
        if matches!(text(headers, "sec-fetch-site"), Some("cross-site" | "same-site")) {
            return Err(refuse(
                StatusCode::FORBIDDEN,
                "another site has sent you here; type the address yourself",
            ));
        }

        let unauthorized = || refuse(StatusCode::UNAUTHORIZED, "unauthorized");

        // No token is no guess.
        let token = self.judge(&given_token(headers, takes_password).ok_or_else(unauthorized)?);

        let limits = if is_by_name(headers) {
            &self.by_name
        } else {
            &self.by_address
        };
        let admitted = lock(limits).admit(Instant::now(), peer.address.into(), token, &self.overall);
        match admitted {
            Ok(()) => peer.leave_lobby(),
            Err(Denial::TooOften(time)) => Err(Refusal::wait("rate limited", time)),
            Err(Denial::TooManyGuesses(time)) => Err(Refusal::wait("too many failed auth attempts", time)),
            Err(Denial::Unauthorized) => {
                witness.note("auth_fail", "a wrong token for the API");
                Err(unauthorized())
            }
        }
    }

    fn judge(&self, given: &Secret) -> Token {
        let given = digest_of(given);
        let is_given = |token: &Digest| token.as_ref() == given.as_ref();
        let works_alone = self.second_factor.as_ref().is_none_or(SecondFactor::is_off);
        if is_given(&self.token) && works_alone {
            Token::Right
        } else if self.looking_token.as_ref().is_some_and(is_given) {
            Token::ForLooking
        } else {
            Token::Wrong
        }
    }
}

/// Refuses a request that a web page has made, unless the API has served that page. This counts against no limit.
pub fn refuse_foreign_page(headers: &HeaderMap) -> Result<(), Refusal> {
    let origin = headers
        .get(header::ORIGIN)
        .map(|origin| origin.to_str().unwrap_or_default());
    match Sender::of(origin, text(headers, "host").unwrap_or_default()) {
        Sender::Program | Sender::OwnPage => Ok(()),
        Sender::NamedPage | Sender::ForeignPage => Err(refuse(
            StatusCode::FORBIDDEN,
            "web pages may not use this API; send the request with no `Origin` header",
        )),
    }
}

fn is_by_name(headers: &HeaderMap) -> bool {
    text(headers, "host").is_some_and(|host| Sender::of(Some(&format!("http://{host}")), host) == Sender::NamedPage)
}

fn given_token(headers: &HeaderMap, takes_password: bool) -> Option<Secret> {
    let (scheme, rest) = text(headers, "authorization")?.split_once(' ')?;
    match scheme.to_lowercase().as_str() {
        "bearer" => Secret::new(rest),
        "basic" if takes_password => {
            let pair = base64::engine::general_purpose::STANDARD.decode(rest).ok()?;
            Secret::new(std::str::from_utf8(&pair).ok()?.split_once(':')?.1)
        }
        _ => None,
    }
}

fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

fn digest_of(token: &Secret) -> Digest {
    digest(&SHA256, token.reveal().as_bytes())
}
