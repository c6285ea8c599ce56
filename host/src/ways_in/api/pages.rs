//! The API's web pages. They have no script.

use axum::http::{HeaderValue, header};
use base64::Engine;
use farhand_actions::markup::escape;
use ring::digest::{SHA256, digest};

use super::http::respond;
use super::routes::{Access, Answer, ROUTES, Route};
use super::{Api, Call, internal};
use crate::status::{Session, Status};

const STYLE: &str = include_str!("pages.css");
const REFRESH_SECONDS: u32 = 3;

/// The page may use its own style, and nothing else.
fn html(title: &str, body: &str) -> Answer {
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
        HeaderValue::try_from(policy).map_err(internal)?,
    );
    Ok(response)
}

/// The first row is the heading.
fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let row = |(at, row): (usize, [String; N])| {
        let tag = if at == 0 { "th" } else { "td" };
        format!(
            "<tr>{}</tr>\n",
            row.map(|cell| format!("<{tag}>{}</{tag}>", escape(&cell))).concat()
        )
    };

    format!(
        "<table>\n{}</table>\n",
        rows.into_iter().enumerate().map(row).collect::<String>()
    )
}

pub fn docs(_: &Api, _: &Call) -> Answer {
    let row = |route: &Route| {
        let needs = match route.access {
            Access::Open => String::new(),
            Access::Token(Some(permission)) => format!("token, {permission}"),
            _ => "token".to_owned(),
        };
        let name = if route.path == "/commands/" { "NAME" } else { "" };
        [
            format!("{} {}{name}", route.method, route.path),
            route.query.join(", "),
            needs,
            route.summary.to_owned(),
        ]
    };

    let opening =
        "<p>Send the token as <code>Authorization: Bearer TOKEN</code>, and JSON as the body of a POST.</p>\n";
    let rows = [["Route", "Query", "Needs", "Answer"].map(String::from)]
        .into_iter()
        .chain(ROUTES.iter().map(row));
    html(
        "Farhand's API",
        &format!("{opening}<section class=\"routes\">{}</section>", table(rows)),
    )
}

pub fn entrance(_: &Api, call: &Call) -> Answer {
    // The link is relative, so that it works under a proxy's prefix too.
    let live = if call.rest == "/" { "live" } else { "dashboard/live" };
    let advice = "Give any name, and the API's token as the password.";
    html(
        "Farhand",
        &format!("<p><a href=\"{live}\">Open the dashboard</a>. {advice}</p>"),
    )
}

pub fn dashboard(Api { host, .. }: &Api, _: &Call) -> Answer {
    let card = |session: &Session| {
        let facts = session
            .facts()
            .map(|[label, value]| format!("<dt>{label}</dt><dd>{}</dd>", escape(&value)))
            .concat();
        format!(
            "<section>\n<h2>{}</h2>\n<dl>{facts}</dl>\n{}</section>\n",
            escape(&session.title()),
            table(session.rows())
        )
    };

    let status = Status::of(host);
    let body = format!(
        "<p>{}</p>\n<main>\n{}</main>\n<footer>This page renews itself every {REFRESH_SECONDS} seconds. \
         Mean and 95th percentile are of each session's last ten minutes.</footer>",
        status.headline(),
        status.sessions.iter().map(card).collect::<String>(),
    );

    let mut response = html(&format!("Farhand host {:#}", host.id), &body)?;
    response.headers_mut().insert(header::REFRESH, REFRESH_SECONDS.into());
    Ok(response)
}
