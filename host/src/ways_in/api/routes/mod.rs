//! The table of routes. Dispatch, the OpenAPI document and the page `/docs` all come from it.

mod docs;
mod openapi;

use farhand_http::Method;
use farhand_protocol::Permission::{self, Plans, Shell, Usb, View};

use super::context::{Api, ApiRequest};
use super::response::ApiResult;
use super::{host, metrics, pages, plans, usb};

/// A handler runs on a thread where it may block.
type RouteHandler = fn(&Api, &ApiRequest) -> ApiResult;

/// What a caller needs for a route.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Open,
    /// The bearer token, and perhaps a permission.
    Token(Option<Permission>),
    /// The token, which a browser may give as a password.
    Page,
}

pub struct Route {
    pub method: Method,
    /// A path that ends in a slash takes a name after it.
    pub path: &'static str,
    pub query: &'static [&'static str],
    pub access: Access,
    pub summary: &'static str,
    /// MCP's route has no handler, because its server reads the request itself.
    pub handler: Option<RouteHandler>,
}

const TOKEN: Access = Access::Token(None);

const fn needs(permission: Permission) -> Access {
    Access::Token(Some(permission))
}

const fn get(
    path: &'static str,
    query: &'static [&'static str],
    access: Access,
    handler: RouteHandler,
    summary: &'static str,
) -> Route {
    Route {
        method: Method::GET,
        path,
        query,
        access,
        summary,
        handler: Some(handler),
    }
}

const fn post(path: &'static str, permission: Permission, handler: RouteHandler, summary: &'static str) -> Route {
    Route {
        method: Method::POST,
        path,
        query: &[],
        access: needs(permission),
        summary,
        handler: Some(handler),
    }
}

#[rustfmt::skip]
static ROUTES: [Route; 32] = [
    get("/health", &[], Access::Open, host::health, "{status}"),
    get("/healthz", &[], Access::Open, host::health, "The same as /health"),
    get("/readyz", &[], Access::Open, host::readiness, "{status, reason}: 503 while the host takes no plans"),
    get("/screen_size", &[], needs(View), plans::screen_size, "{width, height}"),
    get("/screenshot", &[], needs(View), plans::screenshot, "{format, encoding, data}: a PNG in base 64"),
    get("/mouse_position", &[], needs(View), plans::mouse_position, "{x, y}"),
    get("/windows", &[], needs(View), plans::windows, "{windows: [{hwnd, title}]}"),
    get("/commands", &[], TOKEN, plans::commands, "{commands, count}: those that the caller may use"),
    post("/commands/", Plans, plans::one_command, "Runs one command with the body as its arguments: {ok, value} or {ok, error}"),
    post("/execute", Plans, plans::execute, "Runs {actions}, going on after a failure unless raise_on_error is true: {ok, result}"),
    post("/actions", Plans, plans::actions, "Runs the plan that is the body, going on after a failure: its record"),
    post("/execute_file", Plans, plans::execute_file, "The same for {path}, a plan under the files root"),
    Route { method: Method::POST, path: "/mcp", query: &[], access: needs(Plans), handler: None, summary: "MCP over streamable HTTP" },
    get("/sessions", &[], TOKEN, host::sessions, "{host, viewer}: this host, and the connection of AC_remote_connect"),
    get("/status", &[], TOKEN, host::status, "{host_id, port, is_paused, sessions}: as `farhand-host status --json`"),
    get("/jobs", &[], TOKEN, host::jobs, "{jobs}"),
    get("/history", &["limit", "source_type"], needs(View), host::history, "{runs}: those of jobs, the newest first"),
    get("/audit/list", &["event_type", "host_id", "limit"], TOKEN, host::audit_list, "{rows, count}: the newest first"),
    get("/audit/verify", &[], TOKEN, host::audit_verify, "{ok, broken_at_id, total_rows, detail}"),
    get("/inspector/recent", &["n"], TOKEN, host::samples, "{samples, count}: each session's figures, second by second"),
    get("/inspector/summary", &[], TOKEN, host::summary, "{metrics}: the last, mean and 95th percentile of those"),
    get("/usb/devices", &[], needs(Usb), usb::devices, "{backend, error, devices, count}"),
    get("/usb/events", &["since", "limit"], needs(Usb), usb::events, "{events, count, watcher_running}: since this was first asked"),
    get("/diagnose", &[], TOKEN, host::diagnose, "{ok, checks, count, failed}: as `farhand-host doctor --json`"),
    post("/config/export", Plans, host::export, "{manifest, files}: the settings, without secrets; with jobs if the caller has shell"),
    post("/config/import", Shell, host::import, "Takes such a bundle: {written, skipped, backups, notes}"),
    get("/metrics", &[], TOKEN, metrics::page, "Prometheus text"),
    get("/openapi.json", &[], TOKEN, openapi::document, "This API, with each command's schema, as OpenAPI 3.1"),
    get("/docs", &[], Access::Open, docs::page, "This list, as a web page"),
    get("/dashboard", &[], Access::Open, pages::dashboard_link, "The way to the dashboard"),
    get("/dashboard/live", &[], Access::Page, pages::dashboard, "Sessions and their figures, as a web page; the token is its password"),
    get("/", &[], Access::Open, docs::page, "The same as /docs"),
];

/// Finds the route for `path`. A slash at the end of `path` makes no difference.
pub fn find(path: &str) -> Option<&'static Route> {
    let takes_name = |route: &Route| route.path.len() > 1 && route.path.ends_with('/');
    let find = |path: &str| {
        ROUTES
            .iter()
            .find(|route| route.path == path || takes_name(route) && path.starts_with(route.path))
    };
    find(path).or_else(|| find(path.strip_suffix('/')?))
}
