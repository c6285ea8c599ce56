//! Takes one request to the API from its head to its response: authenticates it, reads it, and calls its handler.

use std::sync::Arc;
use std::time::Duration;

use farhand_actions::Cancel;
use farhand_http::header::{self, HeaderValue};
use farhand_http::{Incoming, Method, StatusCode};
use http_body_util::{BodyExt, Limited};
use serde_json::Value;

use super::auth::{self, Authenticator};
use super::context::{Api, ApiRequest};
use super::http::{Handler, Peer, Request};
use super::metrics;
use super::response::{ApiError, ApiResult, Response};
use super::routes::{self, Access, Route};
use crate::state::audit::AuditRecorder;
use crate::state::audit::Identity;

const MAX_BODY: usize = 1_000_000;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Dispatcher {
    pub api: Arc<Api>,
    pub authenticator: Authenticator,
    pub mcp: Handler,
}

impl Dispatcher {
    pub async fn answer(self: Arc<Self>, request: Request, peer: Arc<Peer>) -> Response {
        let method = request.method().clone();
        let route = routes::find(request.uri().path());
        let mut response = self.dispatch(route, request, peer).await.unwrap_or_else(Response::from);

        // This challenge makes a browser ask for the token as a password.
        let status = response.status();
        if status == StatusCode::UNAUTHORIZED && route.is_some_and(|route| route.access == Access::Page) {
            let challenge = HeaderValue::from_static("Basic realm=\"Farhand\"");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }

        let path = route.map_or("unknown", |route| route.path);
        metrics::count_request(&self.api, &method, path, status);
        response
    }

    async fn dispatch(&self, route: Option<&'static Route>, request: Request, peer: Arc<Peer>) -> ApiResult {
        let context = &self.api.host.context;
        let recorder = context.audit.recorder(peer.address, None).with_origin("the API");

        // An unknown path needs the token too, so that strangers learn nothing.
        let access = route.map_or(Access::Token(None), |route| route.access);
        match access {
            Access::Open => auth::refuse_foreign_page(request.headers())?,
            Access::Token(_) => self.authenticator.admit(request.headers(), &peer, false, &recorder)?,
            Access::Page => self.authenticator.admit(request.headers(), &peer, true, &recorder)?,
        }

        let recorder = match access {
            Access::Open => recorder,
            Access::Token(_) | Access::Page => recorder.with_identity(Identity::by_secret("api-token")),
        };

        let route = route.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "unknown path"))?;
        if request.method() != route.method {
            return Ok(method_not_allowed(route));
        }

        // Routes that need no permission get no audit row, as monitoring tools poll them all day.
        if let Access::Token(Some(needed)) = access {
            recorder.record("rest_api", format_args!("{} {}", route.method, request.uri().path()));
            self.api.require(needed, &recorder)?;
        }

        let Some(handler) = route.handler else {
            return Ok((self.mcp)(request, peer).await);
        };
        let request = read_request(route, request, recorder).await?;
        if matches!(access, Access::Token(Some(_))) {
            context.sessions.check_unpaused().map_err(ApiError::paused)?;
        }

        let _cancel_on_hang_up = request.cancel.on_drop();
        let api = self.api.clone();
        let answered = tokio::task::spawn_blocking(move || handler(&api, &request)).await;
        answered.map_err(ApiError::internal)?
    }
}

fn method_not_allowed(route: &'static Route) -> Response {
    let mut response: Response = ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("use {}", route.method)).into();
    let allowed = HeaderValue::from_static(route.method.as_str());
    response.headers_mut().insert(header::ALLOW, allowed);
    response
}

async fn read_request(route: &Route, request: Request, recorder: AuditRecorder) -> Result<ApiRequest, ApiError> {
    let uri = request.uri();
    let query = uri.query().unwrap_or_default();
    let query = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    let path_suffix = uri.path().strip_prefix(route.path).unwrap_or_default().to_owned();

    let mut body = Value::Null;
    if route.method == Method::POST {
        // A command that is named in the path may have no arguments.
        let may_be_empty = !path_suffix.is_empty();
        body = read_json_body(request.into_body(), may_be_empty).await?;
    }

    Ok(ApiRequest {
        path_suffix,
        query,
        body,
        cancel: Cancel::default(),
        recorder,
    })
}

async fn read_json_body(body: Incoming, may_be_empty: bool) -> Result<Value, ApiError> {
    let read = tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, MAX_BODY).collect()).await;
    let Ok(Ok(collected)) = read else {
        let message = format!("the body must come within 30 s, and have at most {MAX_BODY} bytes");
        return Err(ApiError::bad_request(message));
    };

    let text =
        farhand_system::decode_text(&collected.to_bytes(), "the body".as_ref()).map_err(ApiError::bad_request)?;
    let text = if text.is_empty() && may_be_empty { "{}" } else { &text };
    farhand_actions::read_json(text).map_err(|reason| ApiError::bad_request(format!("the body: {reason}")))
}
