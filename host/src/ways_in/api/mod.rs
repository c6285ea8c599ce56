//! The API (`--api`): REST and MCP on one port, behind a bearer token. Its callers may do what viewers may.
//!
//! A request passes through `http` (the server), `dispatch` (which asks `auth`), and the handler that `routes` names.
//! `socket` serves AutoControl's older protocol on a port of its own.

mod auth;
mod context;
mod dispatch;
mod host;
mod http;
mod limits;
mod metrics;
mod pages;
mod plans;
mod response;
mod routes;
mod socket;
mod usb;

use std::net::TcpListener;
use std::sync::Arc;

use auth::Authenticator;
use context::Api;
use dispatch::Dispatcher;
use farhand_cli::Failure;
use farhand_plugins::FileAccess;
use farhand_protocol::rendezvous::random_token;
use farhand_protocol::{Permissions, Secret};
use http::Handler;

use super::mcp::LocalTools;
use super::running_host::RunningHost;
use crate::automation::CallerContext;
use crate::state::audit::Identity;
use crate::state::settings::{Settings, api_token};
use crate::state::totp::TotpStore;
use crate::support::Console;
use crate::support::server::{BackgroundServer, listen};

/// The ports of the API and of AutoControl's socket protocol, as far as the settings ask for them.
pub struct ApiListeners {
    http: Option<TcpListener>,
    socket: Option<TcpListener>,
}

impl ApiListeners {
    pub fn bind(settings: &Settings) -> Result<Self, Failure> {
        let bind = |address: Option<_>, flag| address.map(|address| listen(address, flag)).transpose();
        Ok(Self {
            http: bind(settings.api, "--api")?,
            socket: bind(settings.api_socket, "--api-socket")?,
        })
    }
}

/// Starts a server on each of the `listeners`. They serve until the result is dropped.
pub fn start(
    listeners: ApiListeners,
    host: RunningHost,
    settings: &Settings,
    console: &Console,
) -> Result<Vec<BackgroundServer>, Failure> {
    let api = Arc::new(Api::new(host, settings));
    let mut servers = Vec::new();

    if let Some(listener) = listeners.http {
        servers.push(start_http(listener, api.clone(), settings, console)?);
    }

    if let Some(listener) = listeners.socket {
        let address = listener.local_addr()?;
        console.print(format!("API socket: {address}  (open to every user of this machine)\n"));
        servers.push(socket::serve(listener, api)?);
    }
    Ok(servers)
}

fn start_http(
    listener: TcpListener,
    api: Arc<Api>,
    settings: &Settings,
    console: &Console,
) -> std::io::Result<BackgroundServer> {
    let address = listener.local_addr()?;
    console.print(format!("API:        http://{address}\n"));

    let authenticator = choose_tokens(&api.host, settings, console);
    if !address.ip().is_loopback() {
        log::warn!("the API is plain HTTP, so its token can be read on the way; put a TLS proxy in front of it");
    }

    let mcp_caller = api
        .caller
        .automation
        .new_caller(FileAccess::Under(settings.files_root.clone()));
    let tools = LocalTools::new(&mcp_caller.with_origin("the API's MCP"), api.permissions);
    let dispatcher = Arc::new(Dispatcher {
        api,
        authenticator,
        mcp: http::mcp_handler(tools),
    });

    let handler: Handler = Arc::new(move |request, peer| Box::pin(dispatcher.clone().answer(request, peer)));
    let policy = settings.policy.clone();
    http::serve(listener, move |peer| policy.allows_address(peer), handler)
}

/// Chooses the tokens that the API accepts, and prints any that it generates.
fn choose_tokens(host: &RunningHost, settings: &Settings, console: &Console) -> Authenticator {
    let is_read_only = settings.is_api_read_only;
    let generate_token = || {
        let token = Secret::new(&random_token()).expect("a random token is not blank");
        let remark = if is_read_only { "it can only look; " } else { "" };
        console.print(format!(
            "API token:  {}  ({remark}until the host stops; see FARHAND_API_TOKEN)\n",
            token.reveal()
        ));
        token
    };

    let totp_store = TotpStore::new(&host.home);
    let global_limit = host.admission.global_guess_limit();
    match (api_token(), &settings.policy.token) {
        (Some(own_token), Some(host_token)) if own_token.reveal() == host_token.reveal() && totp_store.is_off() => {
            if is_read_only {
                log::warn!("FARHAND_API_TOKEN is the host's own token, which is a full login; give it another");
            }
            Authenticator::for_host_token(host_token, totp_store, global_limit, None)
        }
        (Some(own_token), _) => Authenticator::new(&own_token),
        // The host's token is a full login, so a caller who may only look must not need it.
        (None, Some(host_token)) if totp_store.is_off() => {
            let read_only_token = is_read_only.then(generate_token);
            Authenticator::for_host_token(host_token, totp_store, global_limit, read_only_token.as_ref())
        }
        (None, _) => Authenticator::new(&generate_token()),
    }
}

/// Serves only MCP, for a plan that starts such a server.
pub fn serve_mcp(
    listener: TcpListener,
    caller: CallerContext,
    permissions: Permissions,
    token: &Secret,
) -> std::io::Result<BackgroundServer> {
    let authenticator = Authenticator::new(token);
    let mcp = http::mcp_handler(LocalTools::new(&caller, permissions));
    let audit = caller.automation.audit.clone();

    let handler: Handler = Arc::new(move |request, peer| {
        let recorder = audit
            .recorder(peer.address, None)
            .with_identity(Identity::by_secret("api-token"));
        match authenticator.admit(request.headers(), &peer, false, &recorder) {
            Ok(()) => {
                recorder.record("rest_api", "a request to a plan's MCP server");
                mcp(request, peer)
            }
            Err(error) => Box::pin(std::future::ready(error.into())),
        }
    });
    http::serve(listener, |_| true, handler)
}
