//! The commands of APITestka that work on a plan's variables. Those that send requests are in the HTTP pack.

use std::path::PathBuf;

use farhand_actions::markup::{escape, page};
use farhand_actions::{
    Command, Context, MAX_PLAN_BYTES, Registry, Stop, python_text, read_json, reading_cost, template,
};
use farhand_pack::fail;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::FileAccess;
use crate::types::Integer;

pub fn register(registry: &mut Registry) {
    registry
        .add::<Set>()
        .add::<Get>()
        .add::<Clear>()
        .add::<Extract>()
        .add::<Render>()
        .add::<LoadProfile>();

    registry
        .add::<FakeUuid>()
        .add::<FakeWord>()
        .add::<FakeEmail>()
        .add::<Report>();
}

/// Set a variable.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Set {
    name: String,
    value: Value,
}

impl Command for Set {
    const NAME: &str = "AT_set_variable";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.set_variable(&self.name, self.value)?;
        Ok(Value::Null)
    }
}

/// Read a variable. Returns its value, or the default if it is not set.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Get {
    name: String,
    #[serde(default)]
    default: Value,
}

impl Command for Get {
    const NAME: &str = "AT_get_variable";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(context.copy_of_variable(&self.name)?.unwrap_or(self.default))
    }
}

/// Unset all variables.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Clear {}

impl Command for Clear {
    const NAME: &str = "AT_clear_variables";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.variables().clear();
        Ok(Value::Null)
    }
}

/// Set a variable to a part of a value. Returns that part, or null if there is none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct Extract {
    response: Value,
    /// As in `data.items[0].id`.
    path: String,
    name: String,
}

impl Command for Extract {
    const NAME: &str = "AT_extract_and_store";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let part = follow_path(&self.response, &self.path).cloned().unwrap_or_default();
        context.set_variable(&self.name, part.clone())?;
        Ok(part)
    }
}

fn follow_path<'v>(mut value: &'v Value, path: &str) -> Option<&'v Value> {
    let path = path.strip_prefix("$.").unwrap_or(path);
    for key in path.split(['.', '[', ']']).filter(|key| !key.is_empty()) {
        value = match value {
            Value::Array(items) => items.get(key.parse::<usize>().ok()?)?,
            other => other.get(key)?,
        };
    }
    Some(value)
}

/// Replace each `{{name}}` in a value's texts. Returns the value.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Render {
    payload: Value,
    /// Values to use in place of the variables.
    store: Option<Map<String, Value>>,
    /// Fail for a name that is not set, which otherwise gives no text.
    #[serde(default)]
    strict: bool,
}

impl Command for Render {
    const NAME: &str = "AT_render_template";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut share = context.hold(0)?;
        let variables = &*context.variables();
        let mut render_name = |name: &str| {
            let value = match &self.store {
                Some(store) => store.get(name),
                None => variables.lookup(name),
            };
            if self.strict && value.is_none() {
                fail!("`{{{{{name}}}}}` has no value; set it first");
            }

            let text = value.map(python_text).unwrap_or_default();
            share.grow(4 * text.len())?;
            Ok(Value::from(text))
        };

        // A lookup cannot end the rendering, so after the first failure every name gives empty text.
        let mut failure = None;
        let mut lookup = |name: &str| {
            if failure.is_none() {
                match render_name(name) {
                    Ok(text) => return Some(text),
                    Err(stop) => failure = Some(stop),
                }
            }
            Some("".into())
        };
        let rendered = template::map_texts(&self.payload, &mut |text| {
            template::fill(text, str::to_owned, &mut lookup)
        });

        match failure {
            Some(stop) => Err(stop),
            None => Ok(rendered),
        }
    }
}

/// Set variables from a file that holds a JSON object. Returns `{name, values, source}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LoadProfile {
    file_path: PathBuf,
    /// Accepted for the sake of existing plans.
    #[serde(default, rename = "store")]
    _store: Value,
}

impl Command for LoadProfile {
    const NAME: &str = "AT_load_env_profile";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let text = FileAccess::of(context)?
            .disk()?
            .read_text(&self.file_path, MAX_PLAN_BYTES)?;
        let path = self.file_path.display();
        context.reserve(reading_cost(&text))?;

        let profile = read_json(&text).map_err(|problem| Stop::Failed(format!("{path}: {problem}")))?;
        let Value::Object(values) = profile else {
            fail!("{path} holds no object; write it as in {{\"name\": \"value\"}}");
        };
        for (name, value) in &values {
            context.set_variable(name, value.clone())?;
        }

        let name = self.file_path.file_stem().unwrap_or_default().to_string_lossy();
        Ok(json!({"name": name, "values": values, "source": path.to_string()}))
    }
}

fn random_word(length: usize) -> String {
    std::iter::repeat_with(fastrand::lowercase).take(length).collect()
}

/// Returns a random UUID.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FakeUuid {}

impl Command for FakeUuid {
    const NAME: &str = "AT_fake_uuid";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(uuid::Uuid::new_v4().to_string().into())
    }
}

/// Returns random small letters. They are not fit for a secret.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FakeWord {
    #[serde(default = "Integer::of::<8>")]
    length: Integer,
}

impl Command for FakeWord {
    const NAME: &str = "AT_fake_word";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        if self.length.count() > 1 << 20 {
            fail!("a word has at most 1,048,576 letters; ask for fewer");
        }
        Ok(random_word(self.length.count()).into())
    }
}

fn default_domain() -> String {
    "example.invalid".to_owned()
}

/// Returns a random email address.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FakeEmail {
    #[serde(default = "default_domain")]
    domain: String,
}

impl Command for FakeEmail {
    const NAME: &str = "AT_fake_email";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(format!("{}@{}", random_word(8), self.domain).into())
    }
}

/// Write the requests so far as a web page, to `NAME.html`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Report {
    /// `default_name` if it is not given.
    html_file_name: Option<String>,
}

impl Command for Report {
    const NAME: &str = "AT_generate_html_report";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let records = context.call("AT_list_records", &Value::Null)?;
        let rows: String = match context.hide(records) {
            Value::Array(records) => records.iter().map(report_row).collect(),
            _ => String::new(),
        };
        if rows.is_empty() {
            fail!("no request has been recorded; send one first");
        }

        let table = format!("<table>\n<tr><th>{}\n{rows}</table>", REPORT_COLUMNS.join("<th>"));
        let html = page("Requests", &table);
        let name = format!("{}.html", self.html_file_name.as_deref().unwrap_or("default_name"));
        FileAccess::of(context)?.write(name.as_ref(), html.as_bytes())?;
        Ok(Value::Null)
    }
}

const REPORT_COLUMNS: [&str; 6] = ["time", "method", "url", "status", "seconds", "error"];

fn report_row(record: &Value) -> String {
    let has_failed = !record["error"].is_null();
    let mut row = String::from(if has_failed { "<tr class=\"failed\">" } else { "<tr>" });
    for column in REPORT_COLUMNS {
        row += "<td>";
        if !record[column].is_null() {
            row += &escape(&template::spliced(&record[column]));
        }
    }
    row + "\n"
}
