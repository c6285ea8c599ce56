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
use crate::types::Whole;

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
        context.variables().set(&self.name, self.value).map(|()| Value::Null)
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
        let mut keys = self
            .path
            .strip_prefix("$.")
            .unwrap_or(&self.path)
            .split(['.', '[', ']'])
            .filter(|key| !key.is_empty());

        let part = keys.try_fold(&self.response, |value, key| {
            value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?))
        });
        let part = part.cloned().unwrap_or_default();
        context.variables().set(&self.name, part.clone()).map(|()| part)
    }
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
        let mut held = context.hold(0)?;
        let mut failure = None;
        let variables = &*context.variables();
        let mut lookup = |name: &str| {
            let value = self
                .store
                .as_ref()
                .map_or_else(|| variables.lookup(name), |store| store.get(name));
            let text = value.filter(|_| failure.is_none()).map(python_text).unwrap_or_default();
            let unset = || Stop::Failed(format!("`{{{{{name}}}}}` has no value; set it first"));
            failure = failure
                .take()
                .or((self.strict && value.is_none()).then(unset))
                .or(held.grow(4 * text.len()).err());

            Some(text.into())
        };

        let rendered = template::map_texts(&self.payload, &mut |text| {
            template::fill(text, str::to_owned, &mut lookup)
        });
        failure.map_or(Ok(rendered), Err)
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

        let Value::Object(values) = read_json(&text).map_err(|why| Stop::Failed(format!("{path}: {why}")))? else {
            fail!("{path} holds no object; write it as in {{\"name\": \"value\"}}");
        };

        values
            .iter()
            .try_for_each(|(name, value)| context.variables().set(name, value.clone()))?;

        let name = self.file_path.file_stem().unwrap_or_default().to_string_lossy();
        Ok(json!({"name": name, "values": values, "source": path.to_string()}))
    }
}

fn word(length: usize) -> String {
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
    #[serde(default = "Whole::of::<8>")]
    length: Whole,
}

impl Command for FakeWord {
    const NAME: &str = "AT_fake_word";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        if self.length.count() > 1 << 20 {
            fail!("a word has at most 1,048,576 letters; ask for fewer");
        }
        Ok(word(self.length.count()).into())
    }
}

fn nowhere() -> String {
    "example.invalid".to_owned()
}

/// Returns a random email address.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FakeEmail {
    #[serde(default = "nowhere")]
    domain: String,
}

impl Command for FakeEmail {
    const NAME: &str = "AT_fake_email";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(format!("{}@{}", word(8), self.domain).into())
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
        const COLUMNS: [&str; 6] = ["time", "method", "url", "status", "seconds", "error"];

        let records = context.call("AT_list_records", &Value::Null)?;
        let row = |record: &Value| {
            let text = |name| {
                Some(&record[name])
                    .filter(|it| !it.is_null())
                    .map(template::spliced)
                    .unwrap_or_default()
            };

            let cells = COLUMNS.map(|name| format!("<td>{}", escape(&text(name)))).concat();
            format!(
                "<tr{}>{cells}\n",
                if record["error"].is_null() {
                    ""
                } else {
                    " class=\"failed\""
                }
            )
        };

        let rows: String = context
            .hide(records)
            .as_array()
            .into_iter()
            .flatten()
            .map(row)
            .collect();

        if rows.is_empty() {
            fail!("no request has been recorded; send one first");
        }

        let html = page(
            "Requests",
            &format!("<table>\n<tr><th>{}\n{rows}</table>", COLUMNS.join("<th>")),
        );
        let name = format!("{}.html", self.html_file_name.as_deref().unwrap_or("default_name"));
        FileAccess::of(context)?
            .write(name.as_ref(), html.as_bytes())
            .map(|()| Value::Null)
    }
}
