//! Turns other tools' requests into steps. What a file says stays text: none of it becomes a placeholder for a secret.

mod curl;
mod har;
mod openapi;
mod postman;

use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_actions::template::{literal, map_texts};
use farhand_pack::{Call, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{FILES, Pack, State};

const MAX_FILE: usize = 256 << 20;

pub fn register(pack: &mut Pack) {
    pack.add("AT_import", FILES, import);
    pack.add("AT_curl_to_action", &[], |it: Curl, _, _| {
        Ok(curl::steps(&it.curl_command).map_err(Stop::Failed)?.swap_remove(0))
    });
    pack.add("AT_convert_har", FILES, import)
        .same_as("AT_convert_har", "AT_import");
}

/// Returns the step that does what a cURL command does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Curl {
    curl_command: String,
}

/// Returns the steps for the requests in a file: cURL commands, HAR, a Postman collection, or OpenAPI as JSON or YAML.
/// AC_execute_action runs them.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Import {
    file_path: PathBuf,
    /// For OpenAPI: the server, in place of the document's.
    base_url: Option<String>,
}

fn import(it: Import, call: &Call, _: &State) -> Result<Value, Stop> {
    let text = call.disk()?.read_text(&it.file_path, MAX_FILE)?;
    match steps(&text, &it.file_path, it.base_url.as_deref()) {
        Ok(steps) if steps.is_empty() => {
            fail!(
                "{} has no request; check that it is the right file",
                it.file_path.display()
            )
        }
        Ok(steps) => Ok(steps.into()),
        Err(reason) => fail!("{}: {reason}", it.file_path.display()),
    }
}

fn steps(text: &str, path: &Path, base_url: Option<&str>) -> Result<Vec<Value>, String> {
    let text = &*farhand_actions::without_fence(text)?;
    let is_yaml = path.extension().is_some_and(|it| it == "yaml" || it == "yml");
    let document: Value = match serde_json::from_str(text) {
        Ok(document) => document,
        Err(_) if !is_yaml && text.lines().any(curl::begins) => return curl::steps(text),
        Err(_) if !is_yaml && text.trim_start().starts_with(['{', '[', '/']) => farhand_actions::read_json(text)?,
        Err(_) => serde_saphyr::from_str(text).map_err(|cause| {
            format!(
                "it is neither JSON nor YAML ({}); correct it",
                cause.to_string().lines().next().unwrap_or_default()
            )
        })?,
    };

    match document.get("collection").unwrap_or(&document) {
        it if it["log"]["entries"].is_array() => Ok(har::steps(it)),
        it if it["item"].is_array() => postman::steps(it),
        it if it["paths"].is_object() => openapi::steps(it, base_url),
        _ => Err(
            "it is no cURL command, HAR, Postman collection of version 2, or OpenAPI document; export it as one"
                .to_owned(),
        ),
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// The arguments of a step.
struct Draft(Map<String, Value>);

impl Draft {
    fn new(method: &str, url: &str) -> Self {
        Self(Map::from_iter([
            ("http_method".to_owned(), method.to_lowercase().into()),
            ("test_url".to_owned(), url.into()),
        ]))
    }

    fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.to_owned(), value.into());
    }

    /// A name that comes again gets a list.
    fn add(&mut self, group: &str, name: &str, value: impl Into<Value>) {
        match &mut self.0.entry(group).or_insert(json!({}))[name] {
            Value::Array(all) => all.push(value.into()),
            empty @ Value::Null => *empty = value.into(),
            one => *one = json!([one, value.into()]),
        }
    }

    /// Those that the client sets by itself are left out.
    fn header(&mut self, name: &str, value: &str) {
        const OWN: [&str; 5] = [
            "accept-encoding",
            "connection",
            "content-length",
            "transfer-encoding",
            "te",
        ];

        if !name.starts_with(':') && !OWN.iter().any(|own| name.eq_ignore_ascii_case(own)) {
            let slot = &mut self.0.entry("headers").or_insert(json!({}))[name.to_lowercase()];
            let separator = if name.eq_ignore_ascii_case("cookie") {
                "; "
            } else {
                ", "
            };
            *slot = slot
                .as_str()
                .map_or(value.to_owned(), |first| [first, value].join(separator))
                .into();
        }
    }

    /// Unless a header has said otherwise.
    fn default_type(&mut self, kind: &str) {
        if self.0.get("headers").is_none_or(|all| all["content-type"].is_null()) {
            self.header("content-type", kind);
        }
    }

    /// Makes it a form in parts, whose boundary only the client knows.
    fn multipart(&mut self) {
        self.0.entry("files").or_insert(json!({}));
        self.0
            .get_mut("headers")
            .and_then(Value::as_object_mut)
            .map(|all| all.shift_remove("content-type"));
    }

    fn step_with(self, write: &mut dyn FnMut(&str) -> Value) -> Value {
        json!(["AT_test_api_method", map_texts(&self.0.into(), write)])
    }

    fn step(self) -> Value {
        self.step_with(&mut |text| literal(text).into())
    }
}
