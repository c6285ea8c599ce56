//! Imports Postman's collections, of format 2.0 and 2.1. Their scripts are not run, but a check of the status is read.

use std::collections::BTreeMap;

use farhand_actions::template::{fill, literal, spliced};
use serde_json::{Value, json};

use super::{StepBuilder, items};

/// The first steps set the collection's variables, each unless the plan has been given it.
pub fn steps(collection: &Value) -> Result<Vec<Value>, String> {
    let mut requests = Vec::new();
    collect_requests(collection, &Value::Null, &mut requests)?;
    if requests.is_empty() {
        return Ok(requests);
    }

    let variables: BTreeMap<_, _> = entries(&collection["variable"]).collect();
    let mut look_up = |name: &str| variables.get(name).map(|value| value.as_str().into());
    let mut steps = Vec::new();
    for (name, value) in &variables {
        let name = variable_name(name);
        let value = fill(value, str::to_owned, &mut look_up);
        steps.push(json!(["AC_get_var", [name, to_plan_text(&spliced(&value))], {"save_as": name}]));
    }

    steps.append(&mut requests);
    Ok(steps)
}

/// Converts a variable's name to one that a plan can use, and that is none of a plan's built-in ones.
fn variable_name(name: &str) -> String {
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

/// Converts Postman's `{{name}}` to a plan's `${name}`, and escapes the rest of the text.
fn to_plan_text(text: &str) -> Value {
    let placeholder = |name: &str| match name {
        "$guid" | "$randomUUID" => "${uuid:dashed}".to_owned(),
        "$timestamp" => "${date:%s}".to_owned(),
        "$isoTimestamp" => "${date:%FT%T%:z}".to_owned(),
        name => format!("${{{}}}", variable_name(name)),
    };
    fill(text, literal, &mut |name| Some(placeholder(name).into()))
}

fn is_enabled(entry: &&Value) -> bool {
    entry["disabled"] != true
}

/// Yields the key and the value of each enabled entry in a list.
fn entries(list: &Value) -> impl Iterator<Item = (String, String)> {
    let text = |value: &Value| if value.is_null() { String::new() } else { spliced(value) };
    items(list)
        .filter(is_enabled)
        .map(move |entry| (text(&entry["key"]), text(&entry["value"])))
        .filter(|(key, _)| !key.is_empty())
}

/// Adds a step for each request in `item`, at any depth. An item inherits `outer_auth` unless it has its own.
fn collect_requests(item: &Value, outer_auth: &Value, steps: &mut Vec<Value>) -> Result<(), String> {
    let is_own = |auth: &&Value| auth.is_object() && auth["type"] != "inherit";
    let auth = [&item["request"]["auth"], &item["auth"]]
        .into_iter()
        .find(is_own)
        .unwrap_or(outer_auth);
    if !item["request"].is_null() {
        steps.push(step(item, auth).map_err(|reason| format!("the request {}: {reason}", item["name"]))?);
    }

    for inner in items(&item["item"]) {
        collect_requests(inner, auth, steps)?;
    }
    Ok(())
}

/// Returns a request's URL, with its `:name` path variables filled in.
fn url(request: &Value) -> Option<String> {
    let url = &request["url"];
    let raw = match request.as_str().or(url.as_str()).or(url["raw"].as_str()) {
        Some(raw) => raw.to_owned(),
        None => assemble_url(url)?,
    };

    let (path, query) = raw.split_at(raw.find('?').unwrap_or(raw.len()));
    let variables: BTreeMap<_, _> = entries(&url["variable"]).collect();
    let mut segments = Vec::new();
    for segment in path.split('/') {
        let value = segment.strip_prefix(':').and_then(|name| variables.get(name));
        segments.push(value.map_or(segment, String::as_str));
    }

    let has_scheme = raw.contains("://") || raw.starts_with("{{");
    let scheme = if has_scheme { "" } else { "http://" };
    Some(format!("{scheme}{}{query}", segments.join("/")))
}

/// Joins a URL that is given only in parts.
fn assemble_url(url: &Value) -> Option<String> {
    let join = |parts: &Value, separator| match parts.as_str() {
        Some(text) => text.to_owned(),
        None => items(parts).map(spliced).collect::<Vec<_>>().join(separator),
    };

    let scheme = url["protocol"]
        .as_str()
        .map_or(String::new(), |protocol| format!("{protocol}://"));
    let host = join(url.get("host")?, ".");
    let port = url["port"].as_str().map_or(String::new(), |port| format!(":{port}"));
    let path = join(&url["path"], "/");
    let query: Vec<_> = entries(&url["query"])
        .map(|(name, value)| format!("{name}={value}"))
        .collect();

    let url = format!("{scheme}{host}{port}/{path}?{}", query.join("&"));
    Some(url.trim_end_matches('?').to_owned())
}

fn step(item: &Value, auth: &Value) -> Result<Value, String> {
    let request = &item["request"];
    let url = url(request).ok_or("it has no URL; give it one")?;
    let mut builder = StepBuilder::new(request["method"].as_str().unwrap_or("get"), &url);
    let follows_redirects = item["protocolProfileBehavior"]["followRedirects"] != false;
    builder.set("allow_redirects", follows_redirects);

    for (name, value) in entries(&request["header"]) {
        builder.header(&name, &value);
    }
    add_auth(&mut builder, auth)?;
    add_body(&mut builder, &request["body"])?;
    if let Some(status) = expected_status(item) {
        builder.set("expect_status", status);
    }

    Ok(builder.build_with(&mut to_plan_text))
}

fn add_auth(builder: &mut StepBuilder, auth: &Value) -> Result<(), String> {
    let kind = auth["type"].as_str().unwrap_or("noauth");
    // Format 2.1 has the settings as a list of entries, and 2.0 as an object.
    let setting = |wanted: &str| match entries(&auth[kind]).find(|(key, _)| key == wanted) {
        Some((_, value)) => value,
        None => auth[kind][wanted].as_str().unwrap_or_default().to_owned(),
    };

    match kind {
        "noauth" => {}
        "basic" => builder.set("auth", json!([setting("username"), setting("password")])),
        "bearer" => builder.header("authorization", &format!("Bearer {}", setting("token"))),
        "oauth2" => {
            let mut token = setting("accessToken");
            if token.is_empty() {
                token = "{{accessToken}}".to_owned();
            }
            builder.header("authorization", &format!("Bearer {token}"));
        }
        "apikey" if setting("in") == "query" => builder.add("params", &setting("key"), setting("value")),
        "apikey" => builder.header(&setting("key"), &setting("value")),
        other => {
            return Err(format!(
                "its authorization `{other}` has no equal here; change that to a header"
            ));
        }
    }
    Ok(())
}

fn add_body(builder: &mut StepBuilder, body: &Value) -> Result<(), String> {
    if !is_enabled(&body) {
        return Ok(());
    }

    match body["mode"].as_str() {
        Some("raw") if body["raw"].as_str().is_some_and(|raw| !raw.is_empty()) => {
            let content_type = match body["options"]["raw"]["language"].as_str() {
                Some("json") => "application/json",
                Some("xml") => "application/xml",
                _ => "text/plain",
            };
            builder.default_content_type(content_type);
            builder.set("data", body["raw"].clone());
        }
        Some("urlencoded") => {
            for (name, value) in entries(&body["urlencoded"]) {
                builder.add("data", &name, value);
            }
        }
        Some("formdata") => {
            builder.multipart();
            for field in items(&body["formdata"]).filter(is_enabled) {
                let (group, value) = if field["type"] == "file" {
                    ("files", field["src"].get(0).unwrap_or(&field["src"]))
                } else {
                    ("data", &field["value"])
                };
                let name = field["key"].as_str().unwrap_or_default();
                builder.add(group, name, value.as_str().unwrap_or_default());
            }
        }
        Some("graphql") => {
            let query = &body["graphql"]["query"];
            let variables = match body["graphql"]["variables"].as_str().unwrap_or_default().trim() {
                "" => "{}",
                given => given,
            };
            builder.default_content_type("application/json");
            builder.set("data", format!(r#"{{"query": {query}, "variables": {variables} }}"#));
        }
        Some("file") => return Err("its body is a file; put what that holds in its place".to_owned()),
        _ => {}
    }
    Ok(())
}

/// Finds the first `.to.have.status(…)` in the item's scripts that is not commented out.
fn expected_status(item: &Value) -> Option<u16> {
    let status_in = |line: &str| {
        let (_, arguments) = line.split_once(".to.have.status(")?;
        arguments.split(')').next()?.trim().parse().ok()
    };

    let lines = items(&item["event"]).flat_map(|event| items(&event["script"]["exec"]));
    lines
        .filter_map(Value::as_str)
        .filter(|line| !line.trim_start().starts_with("//"))
        .find_map(status_in)
}
