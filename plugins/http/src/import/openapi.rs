//! A request for each operation of OpenAPI 3 or Swagger 2, from its examples.

use std::cell::Cell;

use farhand_actions::template::spliced;
use serde_json::{Value, json};

use super::{Draft, items};

const METHODS: [&str; 7] = ["get", "post", "put", "patch", "head", "options", "delete"];
/// Schemas refer to one another, in circles too.
const MAX_DEPTH: usize = 6;
const MAX_VALUES: usize = 2000;

struct Document<'a> {
    root: &'a Value,
    /// How many more values the present request may have.
    left: Cell<usize>,
}

pub fn steps(root: &Value, base_url: Option<&str>) -> Result<Vec<Value>, String> {
    let server = &root["servers"][0];
    let fill =
        |url: String, (name, it): (&String, &Value)| url.replace(&format!("{{{name}}}"), &spliced(&it["default"]));
    let of_three = server["url"].as_str().map(|url| {
        server["variables"]
            .as_object()
            .into_iter()
            .flatten()
            .fold(url.to_owned(), fill)
    });

    let of_two = root["host"].as_str().map(|host| {
        format!(
            "{}://{host}{}",
            root["schemes"][0].as_str().unwrap_or("https"),
            root["basePath"].as_str().unwrap_or_default()
        )
    });

    let base = base_url
        .map(str::to_owned)
        .or(of_three)
        .or(of_two)
        .filter(|url| url.contains("://"));
    let base = base.ok_or("it names no server; give a base URL")?;
    let document = Document { root, left: 0.into() };
    let mut steps = Vec::new();
    for (path, item) in root["paths"]
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(path, _)| path.starts_with('/'))
    {
        let item = document.follow(item);
        let methods = METHODS.into_iter().filter(|method| item[method].is_object());
        steps
            .extend(methods.map(|method| document.step(method, format!("{}{path}", base.trim_end_matches('/')), item)));
    }
    Ok(steps)
}

impl<'a> Document<'a> {
    fn follow(&self, value: &'a Value) -> &'a Value {
        let referred = |it: &&'a Value| self.root.pointer(it["$ref"].as_str()?.strip_prefix('#')?);
        std::iter::successors(Some(value), referred)
            .take(16)
            .last()
            .unwrap_or(value)
    }

    fn step(&self, method: &str, mut url: String, item: &'a Value) -> Value {
        let operation = &item[method];
        let mut draft = Draft::new(method, "");
        self.left.set(MAX_VALUES);

        let own: Vec<_> = items(&operation["parameters"]).map(|it| self.follow(it)).collect();
        let shared = items(&item["parameters"])
            .map(|it| self.follow(it))
            .filter(|it| own.iter().all(|other| other["name"] != it["name"]));
        for parameter in own
            .iter()
            .copied()
            .chain(shared)
            .filter(|it| it["required"] == true || it["in"] == "path" || it["in"] == "body")
        {
            let name = parameter["name"].as_str().unwrap_or_default();
            let value = self.example(parameter, 0);
            match parameter["in"].as_str() {
                Some("path") => {
                    let encoded: String = url::form_urlencoded::byte_serialize(spliced(&value).as_bytes()).collect();
                    url = url.replace(&format!("{{{name}}}"), &encoded.replace('+', "%20"));
                }
                Some("query") => draft.add("params", name, value),
                Some("header") => draft.header(name, &spliced(&value)),
                Some("cookie") => draft.add("cookies", name, spliced(&value)),
                Some("formData") => draft.add("data", name, value),
                _ => draft.set("json", value),
            }
        }

        let kinds = self.follow(&operation["requestBody"])["content"].as_object();
        if let Some((kind, media)) = kinds
            .into_iter()
            .flatten()
            .min_by_key(|(kind, _)| !kind.contains("json"))
        {
            draft.header("content-type", kind);
            draft.set(
                if kind.contains("json") { "json" } else { "data" },
                self.example(media, 0),
            );
            kind.starts_with("multipart/").then(|| draft.multipart());
        }

        let statuses = operation["responses"]
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(code, _)| code.parse::<u16>().ok());
        let good: Vec<_> = statuses.filter(|status| (200..400).contains(status)).collect();
        (!good.is_empty()).then(|| draft.set("expect_status", good));
        draft.set("test_url", url);
        draft.step()
    }

    /// Of a parameter, a media type or a schema.
    fn example(&self, of: &'a Value, depth: usize) -> Value {
        let it = self.follow(of);
        let named = it["examples"]
            .as_object()
            .and_then(|all| self.follow(all.values().next()?).get("value"));
        let given = it
            .get("example")
            .or(named)
            .or(it["examples"].get(0))
            .or(it.get("default"))
            .or(it.get("const"))
            .or(it["enum"].get(0));

        self.left.set(self.left.get().saturating_sub(1));
        if depth > MAX_DEPTH || self.left.get() == 0 {
            return Value::Null;
        } else if let Some(given) = given {
            return given.clone();
        } else if let Some(inner) = it.get("schema").or(it["oneOf"].get(0)).or(it["anyOf"].get(0)) {
            return self.example(inner, depth + 1);
        }

        let kind = it["type"].as_str().or(it["type"][0].as_str());
        match (kind, it["format"].as_str()) {
            (Some("string"), Some("date")) => json!("2020-01-01"),
            (Some("string"), Some("date-time")) => json!("2020-01-01T00:00:00Z"),
            (Some("string"), Some("email")) => json!("user@example.com"),
            (Some("string"), Some("uuid")) => json!("00000000-0000-4000-8000-000000000000"),
            (Some("string"), _) => json!("text"),
            (Some("integer" | "number"), _) => it.get("minimum").cloned().unwrap_or(json!(1)),
            (Some("boolean"), _) => json!(true),
            (Some("array"), _) => Some(self.example(&it["items"], depth + 1))
                .into_iter()
                .filter(|it| !it.is_null())
                .collect(),
            _ => {
                let inherited = items(&it["allOf"])
                    .filter_map(|part| self.example(part, depth + 1).as_object().cloned())
                    .flatten();
                let own = it["properties"]
                    .as_object()
                    .into_iter()
                    .flatten()
                    .filter(|(_, field)| self.follow(field)["readOnly"] != true);
                inherited
                    .chain(own.map(|(name, field)| (name.clone(), self.example(field, depth + 1))))
                    .filter(|it| !it.1.is_null())
                    .collect()
            }
        }
    }
}
