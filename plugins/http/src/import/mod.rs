//! The commands that convert other tools' requests into steps. The text of a file is escaped, so that none of it can
//! become a placeholder for a secret.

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

const MAX_FILE_BYTES: usize = 256 << 20;

pub fn register(pack: &mut Pack) {
    pack.add("AT_import", FILES, import);
    pack.add("AT_curl_to_action", &[], |args: Curl, _, _| {
        Ok(curl::steps(&args.curl_command).map_err(Stop::Failed)?.swap_remove(0))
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

fn import(args: Import, call: &Call, _: &State) -> Result<Value, Stop> {
    let text = call.disk()?.read_text(&args.file_path, MAX_FILE_BYTES)?;
    match steps(&text, &args.file_path, args.base_url.as_deref()) {
        Ok(steps) if steps.is_empty() => {
            fail!(
                "{} has no request; check that it is the right file",
                args.file_path.display()
            )
        }
        Ok(steps) => Ok(steps.into()),
        Err(reason) => fail!("{}: {reason}", args.file_path.display()),
    }
}

fn steps(text: &str, path: &Path, base_url: Option<&str>) -> Result<Vec<Value>, String> {
    let text = &*farhand_actions::without_fence(text)?;
    let is_yaml = path
        .extension()
        .is_some_and(|extension| extension == "yaml" || extension == "yml");
    let document: Value = match serde_json::from_str(text) {
        Ok(document) => document,
        Err(_) if !is_yaml && text.lines().any(curl::starts_command) => return curl::steps(text),
        Err(_) if !is_yaml && text.trim_start().starts_with(['{', '[', '/']) => farhand_actions::read_json(text)?,
        Err(_) => serde_saphyr::from_str(text).map_err(|cause| {
            format!(
                "it is neither JSON nor YAML ({}); correct it",
                cause.to_string().lines().next().unwrap_or_default()
            )
        })?,
    };

    match document.get("collection").unwrap_or(&document) {
        root if root["log"]["entries"].is_array() => Ok(har::steps(root)),
        root if root["item"].is_array() => postman::steps(root),
        root if root["paths"].is_object() => openapi::steps(root, base_url),
        _ => Err(
            "it is no cURL command, HAR, Postman collection of version 2, or OpenAPI document; export it as one"
                .to_owned(),
        ),
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// Collects the arguments of an `AT_test_api_method` step.
struct StepBuilder(Map<String, Value>);

impl StepBuilder {
    fn new(method: &str, url: &str) -> Self {
        Self(Map::from_iter([
            ("http_method".to_owned(), method.to_lowercase().into()),
            ("test_url".to_owned(), url.into()),
        ]))
    }

    fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.to_owned(), value.into());
    }

    /// Adds a field to the argument `group`. The values of a name that is repeated become a list.
    fn add(&mut self, group: &str, name: &str, value: impl Into<Value>) {
        match &mut self.0.entry(group).or_insert(json!({}))[name] {
            Value::Array(all) => all.push(value.into()),
            empty @ Value::Null => *empty = value.into(),
            one => *one = json!([one, value.into()]),
        }
    }

    /// Adds a header, unless it is one that the client sets by itself. A repeated header's values are joined.
    fn header(&mut self, name: &str, value: &str) {
        const AUTOMATIC: [&str; 5] = [
            "accept-encoding",
            "connection",
            "content-length",
            "transfer-encoding",
            "te",
        ];

        if !name.starts_with(':') && !AUTOMATIC.iter().any(|automatic| name.eq_ignore_ascii_case(automatic)) {
            let slot = &mut self.0.entry("headers").or_insert(json!({}))[name.to_lowercase()];
            let separator = if name.eq_ignore_ascii_case("cookie") {
                "; "
            } else {
                ", "
            };
            *slot = match slot.as_str() {
                Some(earlier) => [earlier, value].join(separator).into(),
                None => value.into(),
            };
        }
    }

    /// Sets the content type, unless a header has given one.
    fn default_content_type(&mut self, kind: &str) {
        if self.0.get("headers").is_none_or(|all| all["content-type"].is_null()) {
            self.header("content-type", kind);
        }
    }

    /// Makes the body a multipart form. Its content type is left to the client, which alone knows the boundary.
    fn multipart(&mut self) {
        self.0.entry("files").or_insert(json!({}));
        if let Some(Value::Object(headers)) = self.0.get_mut("headers") {
            headers.shift_remove("content-type");
        }
    }

    /// Returns the step, with each text converted by `convert_text`.
    fn build_with(self, convert_text: &mut dyn FnMut(&str) -> Value) -> Value {
        json!(["AT_test_api_method", map_texts(&self.0.into(), convert_text)])
    }

    /// Returns the step, with each text escaped.
    fn build(self) -> Value {
        self.build_with(&mut |text| literal(text).into())
    }
}
