//! Imports OpenAPI 3 and Swagger 2: makes a request for each operation, from its examples and schemas.

use std::cell::Cell;

use farhand_actions::template::spliced;
use serde_json::{Value, json};

use super::{StepBuilder, items};

const METHODS: [&str; 7] = ["get", "post", "put", "patch", "head", "options", "delete"];
/// The limit on the nesting of an example, since schemas refer to one another, also in cycles.
const MAX_DEPTH: usize = 6;
const MAX_VALUES: usize = 2000;

struct Document<'a> {
    root: &'a Value,
    /// How many more values the current request may have.
    remaining_values: Cell<usize>,
}

pub fn steps(root: &Value, base_url: Option<&str>) -> Result<Vec<Value>, String> {
    let base = base_url.map(str::to_owned).or_else(|| server_url(root));
    let Some(base) = base.filter(|url| url.contains("://")) else {
        return Err("it names no server; give a base URL".to_owned());
    };

    let document = Document {
        root,
        remaining_values: 0.into(),
    };
    let mut steps = Vec::new();
    for (path, item) in fields(&root["paths"]).filter(|(path, _)| path.starts_with('/')) {
        let item = document.resolve(item);
        for method in METHODS.into_iter().filter(|method| item[method].is_object()) {
            let url = format!("{}{path}", base.trim_end_matches('/'));
            steps.push(document.step(method, url, item));
        }
    }
    Ok(steps)
}

/// Returns the first server of OpenAPI 3, or else the host of Swagger 2.
fn server_url(root: &Value) -> Option<String> {
    let server = &root["servers"][0];
    if let Some(template) = server["url"].as_str() {
        let mut url = template.to_owned();
        for (name, variable) in fields(&server["variables"]) {
            url = url.replace(&format!("{{{name}}}"), &spliced(&variable["default"]));
        }
        return Some(url);
    }

    let host = root["host"].as_str()?;
    let scheme = root["schemes"][0].as_str().unwrap_or("https");
    let path = root["basePath"].as_str().unwrap_or_default();
    Some(format!("{scheme}://{host}{path}"))
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

impl<'a> Document<'a> {
    /// Follows `$ref` within the document. A chain is followed only so far, since it may be a cycle.
    fn resolve(&self, value: &'a Value) -> &'a Value {
        let referred = |value: &&'a Value| self.root.pointer(value["$ref"].as_str()?.strip_prefix('#')?);
        std::iter::successors(Some(value), referred)
            .take(16)
            .last()
            .unwrap_or(value)
    }

    /// `item` is the path item that has the operation.
    fn step(&self, method: &str, mut url: String, item: &'a Value) -> Value {
        let operation = &item[method];
        let mut builder = StepBuilder::new(method, "");
        self.remaining_values.set(MAX_VALUES);

        for parameter in self.required_parameters(operation, item) {
            let name = parameter["name"].as_str().unwrap_or_default();
            let value = self.example(parameter, 0);
            match parameter["in"].as_str() {
                Some("path") => {
                    let encoded: String = url::form_urlencoded::byte_serialize(spliced(&value).as_bytes()).collect();
                    url = url.replace(&format!("{{{name}}}"), &encoded.replace('+', "%20"));
                }
                Some("query") => builder.add("params", name, value),
                Some("header") => builder.header(name, &spliced(&value)),
                Some("cookie") => builder.add("cookies", name, spliced(&value)),
                Some("formData") => builder.add("data", name, value),
                _ => builder.set("json", value),
            }
        }

        // JSON is preferred, and otherwise the first media type is used.
        let media_types = fields(&self.resolve(&operation["requestBody"])["content"]);
        if let Some((content_type, media)) = media_types.min_by_key(|(name, _)| !name.contains("json")) {
            let argument = if content_type.contains("json") { "json" } else { "data" };
            builder.header("content-type", content_type);
            builder.set(argument, self.example(media, 0));
            if content_type.starts_with("multipart/") {
                builder.multipart();
            }
        }

        let statuses = fields(&operation["responses"]).filter_map(|(code, _)| code.parse::<u16>().ok());
        let successes: Vec<_> = statuses.filter(|status| (200..400).contains(status)).collect();
        if !successes.is_empty() {
            builder.set("expect_status", successes);
        }
        builder.set("test_url", url);
        builder.build()
    }

    /// An operation's own parameters override those of the same name that its path item has.
    fn required_parameters(&self, operation: &'a Value, item: &'a Value) -> Vec<&'a Value> {
        let resolve = |parameter| self.resolve(parameter);
        let mut parameters: Vec<_> = items(&operation["parameters"]).map(resolve).collect();
        let mut shared: Vec<_> = items(&item["parameters"]).map(resolve).collect();
        shared.retain(|shared| parameters.iter().all(|own| own["name"] != shared["name"]));

        parameters.append(&mut shared);
        parameters.retain(|parameter| {
            parameter["required"] == true || parameter["in"] == "path" || parameter["in"] == "body"
        });
        parameters
    }

    /// Returns an example for a parameter, a media type or a schema. If the document gives none, one is made up.
    fn example(&self, node: &'a Value, depth: usize) -> Value {
        let node = self.resolve(node);
        let remaining = self.remaining_values.get().saturating_sub(1);
        self.remaining_values.set(remaining);
        if depth > MAX_DEPTH || remaining == 0 {
            return Value::Null;
        }

        if let Some(given) = self.given_example(node) {
            return given.clone();
        }
        if let Some(inner) = node.get("schema").or(node["oneOf"].get(0)).or(node["anyOf"].get(0)) {
            return self.example(inner, depth + 1);
        }

        let kind = node["type"].as_str().or(node["type"][0].as_str());
        match (kind, node["format"].as_str()) {
            (Some("string"), Some("date")) => json!("2020-01-01"),
            (Some("string"), Some("date-time")) => json!("2020-01-01T00:00:00Z"),
            (Some("string"), Some("email")) => json!("user@example.com"),
            (Some("string"), Some("uuid")) => json!("00000000-0000-4000-8000-000000000000"),
            (Some("string"), _) => json!("text"),
            (Some("integer" | "number"), _) => node.get("minimum").cloned().unwrap_or(json!(1)),
            (Some("boolean"), _) => json!(true),
            (Some("array"), _) => match self.example(&node["items"], depth + 1) {
                Value::Null => json!([]),
                item => json!([item]),
            },
            _ => self.example_object(node, depth),
        }
    }

    fn given_example(&self, node: &'a Value) -> Option<&'a Value> {
        let first_named = fields(&node["examples"]).next();
        let first_named = first_named.and_then(|(_, example)| self.resolve(example).get("value"));
        node.get("example")
            .or(first_named)
            .or(node["examples"].get(0))
            .or(node.get("default"))
            .or(node.get("const"))
            .or(node["enum"].get(0))
    }

    /// Makes up an object from a schema's `allOf` and those of its properties that a client may write.
    fn example_object(&self, schema: &'a Value, depth: usize) -> Value {
        let mut properties = Vec::new();
        for part in items(&schema["allOf"]) {
            if let Value::Object(inherited) = self.example(part, depth + 1) {
                properties.extend(inherited);
            }
        }
        for (name, property) in fields(&schema["properties"]) {
            if self.resolve(property)["readOnly"] != true {
                properties.push((name.clone(), self.example(property, depth + 1)));
            }
        }

        properties.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }
}
