//! The dashboard, and the frame of the API's web pages. The pages have no scripts.

use base64::Engine;
use farhand_actions::markup::escape;
use farhand_http::header::{self, HeaderValue};
use ring::digest::{SHA256, digest};

use super::context::{Api, ApiRequest};
use super::response::{ApiError, ApiResult, respond};
use crate::ways_in::status::SessionStatus;

const STYLE: &str = include_str!("pages.css");
const REFRESH_SECONDS: u32 = 3;

/// Wraps `body` in a page. Its security policy lets it use its own style, and nothing else.
pub fn html(title: &str, body: &str) -> ApiResult {
    let title = escape(title);
    let hash = base64::prelude::BASE64_STANDARD.encode(digest(&SHA256, STYLE.as_bytes()));
    let page = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    );
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{hash}'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let mut response = respond("text/html; charset=utf-8", page);
    response.headers_mut().insert(
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::try_from(policy).map_err(ApiError::internal)?,
    );
    Ok(response)
}

/// The first row is the heading.
pub fn table<const N: usize>(rows: &[[String; N]]) -> String {
    let mut html = "<table>\n".to_owned();
    for (index, row) in rows.iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        html += "<tr>";
        for cell in row {
            html += &format!("<{tag}>{}</{tag}>", escape(cell));
        }
        html += "</tr>\n";
    }
    html + "</table>\n"
}

pub fn dashboard_link(_: &Api, request: &ApiRequest) -> ApiResult {
    // The link is relative, so that it works under a proxy's prefix too.
    let live = if request.path_suffix == "/" {
        "live"
    } else {
        "dashboard/live"
    };
    let advice = "Give any name, and the API's token as the password.";
    html(
        "Farhand",
        &format!("<p><a href=\"{live}\">Open the dashboard</a>. {advice}</p>"),
    )
}

pub fn dashboard(api: &Api, _: &ApiRequest) -> ApiResult {
    let status = api.host.status();
    let body = format!(
        "<p>{}</p>\n<main>\n{}</main>\n<footer>This page renews itself every {REFRESH_SECONDS} seconds. \
         Mean and 95th percentile are of each session's last ten minutes.</footer>",
        status.headline(),
        status.sessions.iter().map(session_card).collect::<String>(),
    );

    let mut response = html(&format!("Farhand host {:#}", api.host.id), &body)?;
    response.headers_mut().insert(header::REFRESH, REFRESH_SECONDS.into());
    Ok(response)
}

fn session_card(session: &SessionStatus) -> String {
    let title = session.title();
    let stats = table(&session.stats_rows());

    let mut facts = String::new();
    for [label, value] in session.facts() {
        facts += &format!("<dt>{label}</dt><dd>{}</dd>", escape(&value));
    }

    format!(
        "<section>\n<h2>{}</h2>\n<dl>{facts}</dl>\n{stats}</section>\n",
        escape(&title)
    )
}
