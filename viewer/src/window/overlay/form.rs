//! Makes a form from a command's schema, and a plan from the filled form.

use farhand_actions::{Description, read_json};
use farhand_protocol::message::PlanRun;
use farhand_protocol::printable;
use farhand_ui::phrase;
use serde_json::{Map, Value, json};

/// The host writes the schema, and so must not be able to make the form endless.
const MAX_FIELDS: usize = 100;
const MAX_CHOICES: usize = 40;

pub struct Form {
    pub command: String,
    pub help: String,
    pub fields: Vec<Field>,
}

pub struct Field {
    pub name: String,
    pub help: String,
    pub kind: Kind,
    pub is_required: bool,
    /// The value that the host uses if the field is left empty.
    pub default: Value,
    /// What the user has typed, or the JSON of what they have chosen.
    pub text: String,
}

#[derive(Debug, PartialEq)]
pub enum Kind {
    Text,
    Number,
    Switch,
    Choice(Vec<Value>),
    /// A list, an object or steps.
    Json,
    /// JSON if it reads as that, and text otherwise.
    Any,
}

/// Shortens a host's text to one paragraph that is safe to show.
pub fn sanitise(text: &str) -> String {
    printable(&format!("{text:.600}").replace('\n', " ").replace('`', "")).into_owned()
}

/// A value as a person would write it.
pub fn display_value(value: &Value) -> String {
    match value {
        Value::String(text) => sanitise(text),
        other => sanitise(&other.to_string()),
    }
}

/// Chooses the kind of field that suits a parameter's schema.
fn kind_of(schema: &Value) -> Kind {
    let alternatives = schema.get("anyOf").or(schema.get("oneOf")).unwrap_or(schema);
    let mut alternatives = as_list(alternatives);
    alternatives.retain(|alternative| alternative["type"] != "null");

    let choices = fixed_choices(&alternatives).unwrap_or_default();
    let mut types = Vec::new();
    for alternative in &alternatives {
        types.extend(as_list(&alternative["type"]));
    }
    types.retain(|name| name != "null");
    let is_only =
        |names: &[&str]| !types.is_empty() && types.iter().all(|found| names.iter().any(|name| found == name));

    if (1..=MAX_CHOICES).contains(&choices.len()) {
        Kind::Choice(choices)
    } else if is_only(&["string"]) {
        Kind::Text
    } else if is_only(&["number", "integer"]) {
        Kind::Number
    } else if is_only(&["boolean"]) && schema["default"].is_boolean() {
        Kind::Switch
    } else if is_only(&["boolean"]) {
        Kind::Choice(vec![true.into(), false.into()])
    } else if is_only(&["array", "object"]) || schema.get("x-steps").is_some() {
        Kind::Json
    } else {
        Kind::Any
    }
}

/// The values that `alternatives` allow, if every one of them lists its values.
fn fixed_choices(alternatives: &[Value]) -> Option<Vec<Value>> {
    let mut choices = Vec::new();
    for alternative in alternatives {
        let values = alternative.get("enum").or(alternative.get("const"))?;
        choices.extend(as_list(values));
    }
    choices.retain(|choice| !choice.is_null());
    Some(choices)
}

/// The items of an array, or any other value alone.
fn as_list(value: &Value) -> Vec<Value> {
    match value {
        Value::Array(items) => items.clone(),
        other => vec![other.clone()],
    }
}

impl Field {
    /// The field's value, or `None` if it is left to the host's default. The error is an untranslated phrase.
    fn value(&self) -> Result<Option<Value>, &'static str> {
        let text = self.text.trim();
        let value = match self.kind {
            Kind::Text if !self.text.is_empty() => self.text.as_str().into(),
            _ if text.is_empty() && self.is_required => return Err(phrase("{name} is needed.")),
            _ if text.is_empty() => return Ok(None),
            Kind::Number => match read_json(text) {
                Ok(number @ Value::Number(_)) => number,
                _ => return Err(phrase("{name} must be a number.")),
            },
            // This is read as the value of `--var` is.
            Kind::Any => match farhand_actions::terminal::parse_var(&format!("_={}", self.text)) {
                Ok((_, value)) => value,
                Err(_) => Value::Null,
            },
            _ => read_json(text).map_err(|_| phrase("{name} must be JSON, as in [1, \"two\"]."))?,
        };
        Ok(Some(value))
    }
}

impl Form {
    pub fn new(command: &Description) -> Self {
        let required = command.schema.get("required").and_then(Value::as_array);
        let field = |(name, schema): (&String, &Value)| Field {
            name: name.clone(),
            help: sanitise(schema["description"].as_str().unwrap_or_default()),
            kind: kind_of(schema),
            is_required: required.is_some_and(|all| all.iter().any(|required| required == name)),
            default: schema["default"].clone(),
            text: String::new(),
        };

        let fields = command.parameters().take(MAX_FIELDS).map(field).collect();
        Self {
            command: command.name.clone(),
            help: sanitise(&command.help),
            fields,
        }
    }

    /// A plan of this one command. The error is an untranslated phrase, and the name of the field that it is about.
    pub fn plan(&self) -> Result<PlanRun, (&'static str, &str)> {
        let mut arguments = Map::new();
        let mut vars = Map::new();
        for field in &self.fields {
            let Some(mut value) = field.value().map_err(|phrase| (phrase, field.name.as_str()))? else {
                continue;
            };

            // What a variable puts in is not searched for placeholders, so text stays as it was typed.
            if value.as_str().is_some_and(|text| text.contains("${")) {
                let name = format!("field{}", vars.len());
                let text = std::mem::replace(&mut value, format!("${{{name}}}").into());
                vars.insert(name, text);
            }

            arguments.insert(field.name.clone(), value);
        }

        let mut plan = PlanRun::default();
        plan.source = json!([[self.command, arguments]]).to_string();
        plan.vars = Value::from(vars).to_string();
        Ok(plan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn form(properties: Value, required: &[&str]) -> Form {
        let schema = json!({"properties": properties, "required": required});
        let needs = farhand_protocol::Permissions::all();
        Form::new(
            &serde_json::from_value(json!({"name": "AC_it", "help": "", "schema": schema, "needs": needs})).unwrap(),
        )
    }

    #[test]
    fn each_schema_gets_the_field_that_suits_it() {
        for (schema, kind) in [
            (json!({"type": ["string", "null"]}), Kind::Text),
            (json!({"anyOf": [{"type": "integer"}, {"type": "null"}]}), Kind::Number),
            (json!({"type": "boolean", "default": true}), Kind::Switch),
            (
                json!({"type": "boolean"}),
                Kind::Choice(vec![true.into(), false.into()]),
            ),
            (
                json!({"type": ["string", "null"], "enum": ["a", null]}),
                Kind::Choice(vec!["a".into()]),
            ),
            (
                json!({"oneOf": [{"const": 1}, {"enum": [2]}]}),
                Kind::Choice(vec![1.into(), 2.into()]),
            ),
            (json!({"type": "array"}), Kind::Json),
            (json!({"anyOf": [{"type": "string"}, {"type": "array"}]}), Kind::Any),
            (json!({"anyOf": 7, "enum": [], "type": {}}), Kind::Any),
            (json!(true), Kind::Any),
        ] {
            assert_eq!(kind_of(&schema), kind, "{schema}");
        }
    }

    #[test]
    fn text_stays_text_and_what_is_left_empty_is_left_out() {
        let [text, number] = ["string", "number"].map(|kind| json!({"type": kind}));
        let mut form = form(json!({"a": text, "b": text, "c": number, "d": {}, "e": text}), &["a"]);
        assert_eq!(form.plan(), Err(("{name} is needed.", "a")));
        for (field, text) in form.fields.iter_mut().zip(["007", "${env:HOME}", "two", "[1]"]) {
            field.text = text.into();
        }
        assert_eq!(form.plan(), Err(("{name} must be a number.", "c")));
        form.fields[2].text = " 2.5".into();

        let PlanRun { source, vars, .. } = form.plan().unwrap();
        assert_eq!(source, r#"[["AC_it",{"a":"007","b":"${field0}","c":2.5,"d":[1]}]]"#);
        assert_eq!(vars, r#"{"field0":"${env:HOME}"}"#);
    }
}
