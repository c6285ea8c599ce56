//! `farhand-viewer login`: signs in at the fleet's identity provider, in the user's browser.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::Duration;

use farhand_cli::{Exit, Failure};
use farhand_fleet::oidc::{PendingSignIn, Verifier};
use farhand_fleet::time;
use farhand_http::{StatusCode, receive_request, response};
use farhand_protocol::printable;
use farhand_system::Home;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::net::{TcpListener, TcpStream};

use super::local_page::{self, HEAD_LIMITS, MAX_CONNECTIONS};
use super::setup;
use crate::connect::ConnectOptions;
use crate::fleet::{FleetStore, failure};

const TIMEOUT: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
pub struct LoginArgs {
    /// The fleet's link for colleagues, the first time
    pub link: Option<String>,
    /// The port to which the browser returns, if the provider demands a fixed one
    #[arg(long)]
    port: Option<u16>,
}

pub async fn login(args: LoginArgs, options: &ConnectOptions) -> Result<(), Failure> {
    let mut member = match &args.link {
        Some(link) => setup::pin(link).await?,
        None => setup::load_member(options)?,
    };
    // Direct connections go on without the server, and so must a sign-in.
    if let Err(failure) = member.sync().await {
        log::warn!("using the stored policy: {failure}");
    }
    let fleet = member.fleet();
    let provider =
        fleet.policy.provider.as_ref().ok_or(Exit::Failed.because(
            "the fleet has no identity provider; have an administrator run `farhand-viewer fleet provider`",
        ))?;

    let listener = local_page::listen(args.port).await?;
    let redirect = format!("http://{}/callback", listener.local_addr()?);
    let key = member.key.id();
    let pending = PendingSignIn::start(provider, fleet.id, key, redirect)
        .await
        .map_err(failure)?;
    writeln!(io::stderr(), "Sign in at {}", pending.url)?;
    local_page::open_in_browser(&pending.url, &member.store.0);

    let code = tokio::time::timeout(TIMEOUT, receive_code(&listener, &pending.state)).await;
    let code = code.map_err(|_| Exit::Failed.because("nobody has signed in within ten minutes; try again"))??;
    let token = pending.finish(code).await.map_err(failure)?;

    let verifier = Verifier::default();
    let signed_in = verifier.verify(provider, &token, fleet.id, key, time::now()).await;
    let signed_in = signed_in.map_err(|problem| {
        Exit::Refused.because(format_args!(
            "the provider's ID token is not accepted ({problem}); check its client"
        ))
    })?;
    member.store.save_id_token(Some(token))?;

    if signed_in.verified_email().is_none() {
        log::warn!("the ID token has no verified e-mail address, so only grants to groups apply");
    }
    let until = time::local(signed_in.issued.saturating_add(provider.session));
    let mut summary = format!("Signed in as {} until {until}.", signed_in.name());
    if !signed_in.groups.is_empty() {
        summary += &format!(" Groups: {}.", signed_in.groups.join(", "));
    }
    Ok(writeln!(io::stdout(), "{}", printable(&summary))?)
}

pub fn logout() -> Result<(), Failure> {
    let store = FleetStore(Home::find()?);
    if store.load()?.is_none_or(|membership| membership.id_token.is_none()) {
        return Err(Exit::Failed.because("nobody is signed in, so there is nothing to forget"));
    }
    Ok(store.save_id_token(None)?)
}

/// Waits for the browser. A browser also opens connections that it never uses, so several are served at once.
async fn receive_code(listener: &TcpListener, state: &str) -> Result<String, Failure> {
    let mut connections = FuturesUnordered::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => {
                connections.push(serve_callback(accepted?.0, state));
            }
            Some(outcome) = connections.next() => {
                if let Some(result) = outcome {
                    return result;
                }
            }
        }
    }
}

/// Returns `None` for a request that is not this sign-in's.
async fn serve_callback(tcp: TcpStream, state: &str) -> Option<Result<String, Failure>> {
    let (request, responder) = receive_request(tcp, HEAD_LIMITS).await.ok()?;
    let query = request.uri().query().unwrap_or_default();
    let mut fields: HashMap<_, _> = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    if fields.get("state").is_none_or(|given| given != state) {
        let _ = responder
            .respond(response::text(StatusCode::NOT_FOUND, "This is not the sign-in.\n"))
            .await;
        return None;
    }

    let result = fields.remove("code").ok_or_else(|| {
        let cause = fields.get("error_description").or(fields.get("error"));
        let cause = cause.map_or("it gives no reason", String::as_str);
        Exit::Refused.because(format_args!(
            "the provider has refused the sign-in ({cause:.300}); try again"
        ))
    });
    let page = response::uncached("text/plain", "You can close this page, and go back to Farhand.\n");
    let _ = responder.respond(page).await;
    Some(result)
}
