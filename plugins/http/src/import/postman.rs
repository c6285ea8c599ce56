//! Postman's collections, of format 2.0 and 2.1. Their scripts are not run, but a check of the status is understood.

use std::collections::BTreeMap;

use farhand_actions::template::{fill, literal, spliced};
use serde_json::{Value, json};

use super::{Draft, items};

/// The collection's variables are set first, each unless the plan is given it.
pub fn steps(collection: &Value) -> Result<Vec<Value>, String> {
    let known: BTreeMap<_, _> = entries(&collection["variable"]).collect();
    let resolve = |text: &str| {
        fill(text, str::to_owned, &mut |name| {
            known.get(name).map(|it| it.as_str().into())
        })
    };
    let preset = |(name, value): (&String, &String)| {
        let name = variable(name);
        json!(["AC_get_var", [name, written(&spliced(&resolve(value)))], {"save_as": name}])
    };
    let mut requests = Vec::new();
    gather(collection, &Value::Null, &mut requests)?;
    Ok(known
        .iter()
        .filter(|_| !requests.is_empty())
        .map(preset)
        .collect::<Vec<_>>()
        .into_iter()
        .chain(requests)
        .collect())
}

/// A name that a plan can use, and that is none of its built-in ones.
fn variable(name: &str) -> String {
    let plain: String = name
        .chars()
        .map(|c| if c.is_alphanumeric() { c } else { '_' })
        .collect();
    if plain.starts_with(char::is_alphabetic) && plain != "cwd" {
        plain
    } else {
        format!("var_{plain}")
    }
}

fn written(text: &str) -> Value {
    let placeholder = |name: &str| match name {
        "$guid" | "$randomUUID" => "${uuid:dashed}".to_owned(),
        "$timestamp" => "${date:%s}".to_owned(),
        "$isoTimestamp" => "${date:%FT%T%:z}".to_owned(),
        name => format!("${{{}}}", variable(name)),
    };
    fill(text, literal, &mut |name| Some(placeholder(name).into()))
}

fn is_on(entry: &&Value) -> bool {
    entry["disabled"] != true
}

fn entries(list: &Value) -> impl Iterator<Item = (String, String)> {
    let text = |value: &Value| if value.is_null() { String::new() } else { spliced(value) };
    items(list)
        .filter(is_on)
        .map(move |it| (text(&it["key"]), text(&it["value"])))
        .filter(|it| !it.0.is_empty())
}

fn gather(item: &Value, outer_auth: &Value, steps: &mut Vec<Value>) -> Result<(), String> {
    let is_own = |auth: &&Value| auth.is_object() && auth["type"] != "inherit";
    let auth = [&item["request"]["auth"], &item["auth"]]
        .into_iter()
        .find(is_own)
        .unwrap_or(outer_auth);
    if !item["request"].is_null() {
        steps.push(step(item, auth).map_err(|reason| format!("the request {}: {reason}", item["name"]))?);
    }

    items(&item["item"]).try_for_each(|inner| gather(inner, auth, steps))
}

fn url(request: &Value) -> Option<String> {
    let url = &request["url"];
    let joined = |parts: &Value, by| {
        parts
            .as_str()
            .map_or_else(|| items(parts).map(spliced).collect::<Vec<_>>().join(by), str::to_owned)
    };
    let assembled = || {
        let port = url["port"].as_str().map_or(String::new(), |port| format!(":{port}"));
        let query = entries(&url["query"])
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("&");
        let scheme = url["protocol"].as_str().map_or(String::new(), |it| format!("{it}://"));
        Some(
            format!(
                "{scheme}{}{port}/{}?{query}",
                joined(url.get("host")?, "."),
                joined(&url["path"], "/")
            )
            .trim_end_matches('?')
            .to_owned(),
        )
    };

    let raw = request
        .as_str()
        .or(url.as_str())
        .or(url["raw"].as_str())
        .map(str::to_owned)
        .or_else(assembled)?;

    let (path, query) = raw.split_at(raw.find('?').unwrap_or(raw.len()));
    let values: BTreeMap<_, _> = entries(&url["variable"]).collect();
    let parts: Vec<_> = path
        .split('/')
        .map(|part| {
            part.strip_prefix(':')
                .and_then(|name| values.get(name))
                .map_or(part, |it| it)
        })
        .collect();

    Some(format!(
        "{}{}{query}",
        if raw.contains("://") || raw.starts_with("{{") {
            ""
        } else {
            "http://"
        },
        parts.join("/")
    ))
}

fn step(item: &Value, auth: &Value) -> Result<Value, String> {
    let request = &item["request"];
    let body = &item["request"]["body"];
    let mut draft = Draft::new(
        request["method"].as_str().unwrap_or("get"),
        &url(request).ok_or("it has no URL; give it one")?,
    );
    draft.set(
        "allow_redirects",
        item["protocolProfileBehavior"]["followRedirects"] != false,
    );

    entries(&request["header"]).for_each(|(name, value)| draft.header(&name, &value));

    let kind = auth["type"].as_str().unwrap_or("noauth");
    let setting = |key: &str| {
        entries(&auth[kind])
            .find(|it| it.0 == key)
            .map(|it| it.1)
            .or(auth[kind][key].as_str().map(str::to_owned))
            .unwrap_or_default()
    };

    match kind {
        "noauth" => {}
        "basic" => draft.set("auth", json!([setting("username"), setting("password")])),
        "bearer" => draft.header("authorization", &format!("Bearer {}", setting("token"))),
        "oauth2" => draft.header(
            "authorization",
            &format!(
                "Bearer {}",
                Some(setting("accessToken"))
                    .filter(|it| !it.is_empty())
                    .unwrap_or("{{accessToken}}".into())
            ),
        ),
        "apikey" if setting("in") == "query" => draft.add("params", &setting("key"), setting("value")),
        "apikey" => draft.header(&setting("key"), &setting("value")),
        other => {
            return Err(format!(
                "its authorization `{other}` has no equal here; change that to a header"
            ));
        }
    }

    match body["mode"].as_str().filter(|_| is_on(&body)) {
        Some("raw") if body["raw"].as_str().is_some_and(|it| !it.is_empty()) => {
            draft.default_type(
                &body["options"]["raw"]["language"]
                    .as_str()
                    .filter(|it| ["json", "xml"].contains(it))
                    .map_or("text/plain".into(), |it| format!("application/{it}")),
            );
            draft.set("data", body["raw"].clone());
        }
        Some("urlencoded") => entries(&body["urlencoded"]).for_each(|(name, value)| draft.add("data", &name, value)),
        Some("formdata") => {
            draft.multipart();
            for field in items(&body["formdata"]).filter(is_on) {
                let (group, value) = if field["type"] == "file" {
                    ("files", field["src"].get(0).unwrap_or(&field["src"]))
                } else {
                    ("data", &field["value"])
                };
                draft.add(
                    group,
                    field["key"].as_str().unwrap_or_default(),
                    value.as_str().unwrap_or_default(),
                );
            }
        }
        Some("graphql") => {
            let variables = body["graphql"]["variables"]
                .as_str()
                .map(str::trim)
                .filter(|it| !it.is_empty())
                .unwrap_or("{}");
            draft.default_type("application/json");
            draft.set(
                "data",
                format!(
                    r#"{{"query": {}, "variables": {variables} }}"#,
                    body["graphql"]["query"]
                ),
            );
        }
        Some("file") => return Err("its body is a file; put what that holds in its place".to_owned()),
        _ => {}
    }

    let lines = items(&item["event"])
        .flat_map(|event| items(&event["script"]["exec"]))
        .filter_map(Value::as_str);
    let status = |line: &str| {
        line.split_once(".to.have.status(")?
            .1
            .split(')')
            .next()?
            .trim()
            .parse::<u16>()
            .ok()
    };

    lines
        .filter(|line| !line.trim_start().starts_with("//"))
        .filter_map(status)
        .take(1)
        .for_each(|it| draft.set("expect_status", it));

    Ok(draft.step_with(&mut written))
}
