//! `--api`: REST and MCP on one port, behind a bearer token. Its callers may do what viewers may.

mod guard;
mod host;
mod http;
mod limits;
mod metrics;
mod openapi;
mod pages;
mod plans;
mod routes;
mod socket;
mod usb;

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Query;
use axum::http::{Method, StatusCode, header};
use farhand_actions::terminal::Failure;
use farhand_actions::{ALLOW_IT, Cancel};
use farhand_desktop::Home;
use farhand_plugins::FileAccess;
use farhand_protocol::{HostId, Permission, Permissions, Reason, Secret};
use guard::Guard;
use http::{Handler, Peer, Refusal, Request, Response, refuse};
use routes::{Access, Route};
use serde_json::Value;

use crate::admission::Admission;
use crate::audit::Witness;
use crate::automation::{Desk, LocalTools};
use crate::console::Console;
use crate::diagnosis::Setup;
use crate::jobs::Scheduler;
use crate::listening::Server;
use crate::session::Machine;
use crate::settings::Settings;
use crate::totp::SecondFactor;

const MAX_BODY: usize = 1_000_000;
const BODY_TIME: Duration = Duration::from_secs(30);

/// The running host, as its API and its own commands see it.
#[derive(Clone)]
pub struct Host {
    pub id: HostId,
    pub port: u16,
    pub machine: Arc<Machine>,
    pub admission: Arc<Admission>,
    pub home: Home,
    pub setup: Setup,
    pub jobs: Option<Arc<Scheduler>>,
}

struct Api {
    host: Host,
    /// One for all requests, so that one can stop a recording that another began.
    desk: Desk,
    permissions: Permissions,
    is_read_only: bool,
    metrics: metrics::Metrics,
    turns: tokio::sync::Semaphore,
    usb: usb::Events,
}

/// A request that has been admitted.
struct Call {
    /// What follows the route's own path.
    rest: String,
    query: HashMap<String, String>,
    body: Value,
    /// Cancelled if the caller hangs up.
    cancel: Cancel,
    witness: Witness,
}

pub fn own_token() -> Option<Secret> {
    std::env::var("FARHAND_API_TOKEN")
        .ok()
        .and_then(|token| Secret::new(&token))
}

/// Starts the API and the socket server, as far as there are listeners for them.
pub fn start(
    (listener, socket): (Option<TcpListener>, Option<TcpListener>),
    host: Host,
    settings: &Settings,
    out: &Console,
) -> Result<Vec<Server>, Failure> {
    let allowed = settings.policy.permissions;
    let permissions = if settings.is_api_read_only {
        farhand_actions::mcp::read_only(allowed)
    } else {
        allowed
    };
    let new_desk = || {
        host.machine
            .automation
            .desk(FileAccess::Under(settings.files_root.clone()))
    };
    let desk = new_desk();
    let tools = LocalTools::new(&new_desk().by("the API's MCP"), permissions);
    let metrics = metrics::Metrics::new();
    let turns = tokio::sync::Semaphore::new(plans::MAX_AT_ONCE);
    let is_read_only = settings.is_api_read_only;
    let api = Arc::new(Api {
        host,
        desk,
        permissions,
        is_read_only,
        metrics,
        turns,
        usb: usb::Events::default(),
    });

    let mut servers = Vec::new();
    if let Some(listener) = listener {
        let address = listener.local_addr()?;
        out.print(format!("API:        http://{address}\n"));

        let guard = choose_tokens(&api.host, settings, out);
        if !address.ip().is_loopback() {
            log::warn!("the API is plain HTTP, so its token can be read on the way; put a TLS proxy in front of it");
        }

        let api = api.clone();
        let ways = Arc::new((guard, http::mcp(tools)));
        let handler: Handler = Arc::new(move |request, peer| Box::pin(api.clone().answer(ways.clone(), request, peer)));
        let policy = settings.policy.clone();
        servers.push(http::serve(listener, move |peer| policy.admits(peer), handler)?);
    }

    if let Some(listener) = socket {
        out.print(format!(
            "API socket: {}  (open to every user of this machine)\n",
            listener.local_addr()?
        ));
        servers.push(socket::serve(listener, api)?);
    }
    Ok(servers)
}

/// Chooses the tokens that the API takes, and prints any that it has made up.
fn choose_tokens(host: &Host, settings: &Settings, out: &Console) -> Guard {
    let make_token = |remark: &str| {
        let token = Secret::new(&farhand_protocol::rendezvous::random_word()).expect("a word is not blank");
        out.print(format!(
            "API token:  {}  ({remark}until the host stops; see FARHAND_API_TOKEN)\n",
            token.reveal()
        ));
        token
    };

    let remark = if settings.is_api_read_only {
        "it can only look; "
    } else {
        ""
    };
    let second_factor = SecondFactor::new(&host.home);
    let overall = host.admission.overall_limit();
    match (own_token(), &settings.policy.token) {
        (Some(own), Some(hosts)) if own.reveal() == hosts.reveal() && second_factor.is_off() => {
            if settings.is_api_read_only {
                log::warn!("FARHAND_API_TOKEN is the host's own token, which is a full login; give it another");
            }
            Guard::of_host(hosts, second_factor, overall, None)
        }
        (Some(own), _) => Guard::new(&own),
        // The host's token is a full login, so it must not be the only one for a caller who may only look.
        (None, Some(hosts)) if second_factor.is_off() => {
            let looking = settings.is_api_read_only.then(|| make_token(remark));
            Guard::of_host(hosts, second_factor, overall, looking.as_ref())
        }
        (None, _) => Guard::new(&make_token(remark)),
    }
}

/// MCP alone, for a plan that asks for it.
pub fn serve_mcp(
    listener: TcpListener,
    desk: Desk,
    permissions: Permissions,
    token: &Secret,
) -> std::io::Result<Server> {
    let guard = Guard::new(token);
    let mcp = http::mcp(LocalTools::new(&desk, permissions));
    let audit = desk.automation.audit.clone();
    let handler: Handler = Arc::new(move |request, peer| {
        let witness = audit.witness(peer.address, None);
        match guard.admit(request.headers(), &peer, false, &witness) {
            Ok(()) => {
                witness.note("rest_api", "a request to a plan's MCP server");
                mcp(request, peer)
            }
            Err(refusal) => Box::pin(std::future::ready(refusal.into())),
        }
    });

    http::serve(listener, |_| true, handler)
}

impl Api {
    async fn answer(self: Arc<Self>, ways: Arc<(Guard, Handler)>, request: Request, peer: Arc<Peer>) -> Response {
        let method = request.method().clone();
        let route = routes::find(request.uri().path());
        let mut response = self
            .clone()
            .serve(&ways, route, request, peer)
            .await
            .unwrap_or_else(Response::from);
        let status = response.status();
        let path = route.map_or("unknown", |route| route.path);
        if status == StatusCode::UNAUTHORIZED && route.is_some_and(|route| route.access == Access::Page) {
            response.headers_mut().insert(
                header::WWW_AUTHENTICATE,
                header::HeaderValue::from_static("Basic realm=\"Farhand\""),
            );
        }

        self.metrics.count(&method, path, status);
        response
    }

    async fn serve(
        self: Arc<Self>,
        (guard, mcp): &(Guard, Handler),
        route: Option<&'static Route>,
        request: Request,
        peer: Arc<Peer>,
    ) -> Result<Response, Refusal> {
        let access = route.map_or(Access::Token(None), |route| route.access);
        let witness = self.desk.automation.audit.witness(peer.address, None).by("the API");
        match access {
            Access::Open => guard::refuse_foreign_page(request.headers())?,
            _ => guard.admit(request.headers(), &peer, access == Access::Page, &witness)?,
        }

        let route = route.ok_or_else(|| refuse(StatusCode::NOT_FOUND, "unknown path"))?;
        if request.method() != route.method {
            let mut response: Response = refuse(StatusCode::METHOD_NOT_ALLOWED, format!("use {}", route.method)).into();
            response
                .headers_mut()
                .extend(route.method.as_str().parse().ok().map(|it| (header::ALLOW, it)));
            return Ok(response);
        }

        // What a monitor asks for all day is not worth a row.
        if let Access::Token(Some(needed)) = access {
            witness.note("rest_api", format_args!("{} {}", route.method, request.uri().path()));
            self.require(needed, &witness)?;
        }

        let Some(answer) = route.answer else {
            return Ok(mcp(request, peer).await);
        };

        let call = read(route, request, witness).await?;
        if matches!(access, Access::Token(Some(_))) {
            self.host.machine.roster.check_unpaused().map_err(paused)?;
        }

        let _guard = call.cancel.on_drop();
        let answered = tokio::task::spawn_blocking(move || answer(&self, &call)).await;
        answered.map_err(internal)?
    }

    fn require(&self, permission: Permission, witness: &Witness) -> Result<(), Refusal> {
        if self.permissions.contains(permission) {
            return Ok(());
        }
        witness.note("refused", format_args!("a request to the API needs `{permission}`"));
        Err(self.forbid(&format!("this needs the `{permission}` permission; {ALLOW_IT}")))
    }

    /// Refuses for a missing permission, with the remedy that fits this API.
    fn forbid(&self, why: &str) -> Refusal {
        let remedy = if self.is_read_only {
            "the API is read-only; start the host without --api-read-only"
        } else {
            ALLOW_IT
        };
        refuse(StatusCode::FORBIDDEN, why.replace(ALLOW_IT, remedy))
    }
}

fn paused(why: Reason) -> Refusal {
    refuse(StatusCode::SERVICE_UNAVAILABLE, why)
}

fn internal(why: impl ToString) -> Refusal {
    refuse(StatusCode::INTERNAL_SERVER_ERROR, why)
}

fn bad(why: impl ToString) -> Refusal {
    refuse(StatusCode::BAD_REQUEST, why)
}

async fn read(route: &Route, request: Request, witness: Witness) -> Result<Call, Refusal> {
    let Query(query) = Query::try_from_uri(request.uri()).map_err(bad)?;
    let rest = request
        .uri()
        .path()
        .strip_prefix(route.path)
        .unwrap_or_default()
        .to_owned();

    let mut body = Value::Null;
    if route.method == Method::POST {
        let bytes = tokio::time::timeout(BODY_TIME, axum::body::to_bytes(request.into_body(), MAX_BODY)).await;
        let bytes = bytes.ok().and_then(Result::ok).ok_or_else(|| {
            bad(format!(
                "the body must come within 30 s, and have at most {MAX_BODY} bytes"
            ))
        })?;
        let text = farhand_desktop::decode_text(&bytes, "the body".as_ref()).map_err(bad)?;
        let text = if text.is_empty() && !rest.is_empty() {
            "{}"
        } else {
            &text
        };
        body = farhand_actions::read_json(text).map_err(|why| bad(format!("the body: {why}")))?;
    }

    Ok(Call {
        rest,
        query,
        body,
        cancel: Cancel::default(),
        witness,
    })
}

impl Call {
    fn text(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(String::as_str).filter(|text| !text.is_empty())
    }

    fn number(&self, name: &str, default: u32) -> Result<u32, Refusal> {
        self.text(name)
            .map_or(Ok(default), str::parse)
            .map_err(|_| bad(format!("`{name}` must be a whole number, from 0 up")))
    }
}
