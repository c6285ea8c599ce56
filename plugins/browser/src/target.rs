//! The parameter by which a step names an element: a selector, or a description.

use farhand_pack::types::Text;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "expected a selector, or an object with some of selector, text, pattern, role, name, label, placeholder, test_id, alt, title, icon, exact, nth, within, near, custom and value"
)]
pub enum Target {
    Selector(String),
    Described(Box<Description>),
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Description {
    selector: Option<String>,
    text: Option<Text>,
    pattern: Option<String>,
    role: Option<String>,
    name: Option<Text>,
    label: Option<Text>,
    placeholder: Option<Text>,
    test_id: Option<Text>,
    alt: Option<Text>,
    title: Option<Text>,
    icon: Option<Text>,
    exact: Option<bool>,
    nth: Option<i32>,
    #[schemars(with = "Option<Value>")]
    within: Option<Target>,
    #[schemars(with = "Option<Value>")]
    near: Option<Target>,
    /// The name of a locator from WEB_define, which is given `value`.
    custom: Option<String>,
    value: Option<Value>,
}

impl Target {
    /// Describes a target for a message. `None` stands for the whole page.
    pub fn describe(target: Option<&Self>) -> String {
        match json!(target) {
            Value::String(selector) => format!("`{selector}`"),
            Value::Object(mut fields) => {
                fields.retain(|_, value| !value.is_null());
                Value::from(fields).to_string()
            }
            _ => "the page".to_owned(),
        }
    }
}
