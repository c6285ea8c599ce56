//! `/docs`, which lists the routes as a web page.

use super::{Access, ROUTES, Route};
use crate::ways_in::api::context::{Api, ApiRequest};
use crate::ways_in::api::pages::{html, table};
use crate::ways_in::api::response::ApiResult;

pub fn page(_: &Api, _: &ApiRequest) -> ApiResult {
    let mut rows = vec![["Route", "Query", "Needs", "Answer"].map(String::from)];
    rows.extend(ROUTES.iter().map(row));

    let opening =
        "<p>Send the token as <code>Authorization: Bearer TOKEN</code>, and JSON as the body of a POST.</p>\n";
    let body = format!("{opening}<section class=\"routes\">{}</section>", table(&rows));
    html("Farhand's API", &body)
}

fn row(route: &Route) -> [String; 4] {
    let needs = match route.access {
        Access::Open => String::new(),
        Access::Token(Some(permission)) => format!("token, {permission}"),
        Access::Token(None) | Access::Page => "token".to_owned(),
    };
    let name = if route.path == "/commands/" { "NAME" } else { "" };

    [
        format!("{} {}{name}", route.method, route.path),
        route.query.join(", "),
        needs,
        route.summary.to_owned(),
    ]
}
