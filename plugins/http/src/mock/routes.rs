//! The mock server's routes, and the answers that need no network. No I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use farhand_actions::template::{fill, map_texts, spliced};
use farhand_actions::{Stop, json_size};
use farhand_pack::fail;
use farhand_pack::types::Text;
use hyper::Response;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::proxy::Proxy;

const MAX_INSERTED_BYTES: usize = 8 << 20;

pub struct Route {
    /// A path in which `<name>` stands for one part, and `<path:name>` for the rest.
    pub rule: String,
    pub methods: Vec<String>,
    pub handler: Handler,
}

pub enum Handler {
    Answers(Vec<Answer>),
    Proxy(Arc<Proxy>),
}

/// One answer of a route. Its texts may hold `{{request.…}}` and `{{state.…}}`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Answer {
    /// The values that must hold, as in `{"request.json.user": "ann", "state.open": true}`.
    #[serde(default)]
    pub when: Map<String, Value>,
    #[serde(default)]
    pub body: Value,
    pub status: Option<u16>,
    #[serde(default)]
    pub headers: BTreeMap<String, Text>,
    /// Values to keep as the server's state.
    #[serde(default)]
    pub set: Map<String, Value>,
}

impl Route {
    /// Returns the values of the rule's names, still percent-encoded, if `path` fits it.
    pub fn match_path(&self, path: &str) -> Option<Map<String, Value>> {
        let mut values = Map::new();
        let mut parts = path.split('/');
        for wanted in self.rule.split('/') {
            let part = parts.next()?;
            let Some(name) = wanted.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) else {
                (decode(part) == wanted).then_some(())?;
                continue;
            };

            let (name, value) = match name.split_once(':') {
                Some(("path", name)) => (
                    name,
                    [part]
                        .into_iter()
                        .chain(&mut parts)
                        .collect::<Vec<_>>()
                        .join("/")
                        .into(),
                ),
                Some(("int", name)) => (name, part.parse::<u64>().ok()?.into()),
                Some((_, name)) => (name, part.into()),
                None => (name, Value::from(part)),
            };
            (value != "").then_some(())?;
            values.insert(name.to_owned(), value);
        }
        parts.next().is_none().then_some(values)
    }
}

/// Looks up a dotted name in `{request, state}`.
fn look_up<'v>(scope: &'v Value, name: &str) -> Option<&'v Value> {
    scope.pointer(&format!("/{}", name.replace('.', "/")))
}

/// Fills in a template. What it inserts is taken from `bytes_left`.
fn render(template: &Value, scope: &Value, bytes_left: &mut usize) -> Result<Value, Stop> {
    let mut is_too_large = false;
    let mut insert = |name: &str| {
        let value = look_up(scope, name).filter(|_| !is_too_large)?;
        match json_size(value).ok().and_then(|size| bytes_left.checked_sub(size)) {
            Some(rest) => *bytes_left = rest,
            None => is_too_large = true,
        }
        Some(value.clone())
    };

    let rendered = map_texts(template, &mut |text| fill(text, str::to_owned, &mut insert));
    if is_too_large {
        fail!(
            "the templates insert more than {} MiB; use fewer",
            MAX_INSERTED_BYTES >> 20
        );
    }
    Ok(rendered)
}

pub fn decode(part: &str) -> String {
    percent_encoding::percent_decode_str(part)
        .decode_utf8_lossy()
        .into_owned()
}

impl Answer {
    pub fn fits(&self, scope: &Value) -> bool {
        self.when
            .iter()
            .all(|(name, wanted)| look_up(scope, name).unwrap_or(&Value::Null) == wanted)
    }

    /// Changes the state in `scope`, and then makes the response.
    pub fn give(&self, scope: &mut Value) -> Result<Response<String>, Stop> {
        let bytes_left = &mut { MAX_INSERTED_BYTES };
        for (name, template) in &self.set {
            scope["state"][name] = render(template, scope, bytes_left)?;
        }

        let body = render(&self.body, scope, bytes_left)?;
        let mut response = Response::builder().status(self.status.unwrap_or(200));
        if !self
            .headers
            .keys()
            .any(|name| name.eq_ignore_ascii_case("content-type"))
        {
            let is_text = body.is_string() || body.is_null();
            response = response.header(
                "content-type",
                if is_text {
                    "text/plain; charset=utf-8"
                } else {
                    "application/json"
                },
            );
        }
        for (name, Text(value)) in &self.headers {
            response = response.header(name, spliced(&render(&value.as_str().into(), scope, bytes_left)?));
        }
        Ok(response.body(if body.is_null() { String::new() } else { spliced(&body) })?)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_rule_names_parts_of_a_path_as_flasks_do() {
        for (rule, path, expected) in [
            ("/a/<int:id>/<name>", "/a/7/x", json!({"id": 7, "name": "x"})),
            ("/a/<int:id>", "/a/x", json!(null)),
            ("/a/<name>", "/a/", json!(null)),
            ("/a", "/a/b", json!(null)),
            ("/a/<path:rest>", "/a/b/c", json!({"rest": "b/c"})),
        ] {
            let route = Route {
                rule: rule.to_owned(),
                methods: Vec::new(),
                handler: Handler::Answers(Vec::new()),
            };
            assert_eq!(json!(route.match_path(path)), expected, "{rule} {path}");
        }
    }
}
