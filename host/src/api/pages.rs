//! The API's web pages. They have no script.

use axum::http::HeaderValue;
use farhand_actions::markup::{escape, page};

use super::http::respond;
use super::routes::{Access, Answer, ROUTES, Route};
use super::{Api, Call};

fn html(title: &str, body: &str) -> Answer {
    Ok(respond("text/html; charset=utf-8", page(title, body)))
}

fn table<const N: usize>(heading: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: String =
        rows.map(|row| format!("<tr>{}</tr>\n", row.map(|it| format!("<td>{}</td>", escape(&it))).concat())).collect();
    format!("<table>\n<tr>{}</tr>\n{rows}</table>\n", heading.map(|it| format!("<th>{it}</th>")).concat())
}

pub fn docs(_: &Api, _: &Call) -> Answer {
    let row = |route: &Route| {
        let needs = match route.access {
            Access::Open => String::new(),
            Access::Token(Some(permission)) => format!("token, {permission}"),
            _ => "token".to_owned(),
        };
        let name = if route.path == "/commands/" { "NAME" } else { "" };
        [format!("{} {}{name}", route.method, route.path), route.query.join(", "), needs, route.summary.to_owned()]
    };
    let opening =
        "<p>Send the token as <code>Authorization: Bearer TOKEN</code>, and JSON as the body of a POST.</p>\n";
    html("Farhand's API", &(opening.to_owned() + &table(["Route", "Query", "Needs", "Answer"], ROUTES.iter().map(row))))
}

pub fn entrance(_: &Api, _: &Call) -> Answer {
    html(
        "Farhand",
        "<p><a href=\"dashboard/live\">Open the dashboard</a>. Give any name, and the API's token as the password.</p>",
    )
}

pub fn dashboard(Api { host, .. }: &Api, _: &Call) -> Answer {
    let viewers = host.machine.roster.list();
    let viewers = if viewers.is_empty() {
        "<p>Nobody is connected.</p>".to_owned()
    } else {
        format!("<pre>{}</pre>", escape(&viewers))
    };
    let row = |(name, [last, mean, p95]): (&str, [f64; 3])| {
        [name.to_owned(), last.to_string(), mean.to_string(), p95.to_string()]
    };
    let figures =
        table(["Figure", "Last", "Mean", "95th percentile"], host.machine.figures.summary().into_iter().map(row));
    let mut response = html(&format!("Host {:#}", host.id), &format!("{viewers}\n{figures}"))?;
    response.headers_mut().insert("refresh", HeaderValue::from_static("5"));
    Ok(response)
}
