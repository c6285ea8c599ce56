//! A command's form, made from its schema; and the plan that a filled one stands for.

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
    /// What the host takes if it is left empty.
    pub default: Value,
    /// What the user has typed, or as JSON, what they have chosen.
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

/// A host's text, fit to be shown.
pub fn prose(text: &str) -> String {
    printable(&format!("{text:.600}").replace('\n', " ").replace('`', "")).into_owned()
}

/// A value as a person would write it.
pub fn plain(value: &Value) -> String {
    prose(&value.as_str().map_or_else(|| value.to_string(), str::to_owned))
}

fn kind_of(schema: &Value) -> Kind {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_else(|| vec![value.clone()]);
    let options = list(
        ["anyOf", "oneOf"]
            .into_iter()
            .find_map(|key| schema.get(key))
            .unwrap_or(schema),
    );

    let options = options.iter().filter(|option| option["type"] != "null");
    let choices: Option<Vec<_>> = options
        .clone()
        .map(|it| it.get("enum").or(it.get("const")).map(list))
        .collect();
    let choices: Vec<Value> = choices
        .into_iter()
        .flatten()
        .flatten()
        .filter(|it| !it.is_null())
        .collect();

    let types: Vec<Value> = options
        .flat_map(|option| list(&option["type"]))
        .filter(|it| it != "null")
        .collect();
    let are = |names: &[&str]| !types.is_empty() && types.iter().all(|it| names.iter().any(|name| it == name));
    match () {
        () if (1..=MAX_CHOICES).contains(&choices.len()) => Kind::Choice(choices),
        () if are(&["string"]) => Kind::Text,
        () if are(&["number", "integer"]) => Kind::Number,
        () if are(&["boolean"]) && schema["default"].is_boolean() => Kind::Switch,
        () if are(&["boolean"]) => Kind::Choice(vec![true.into(), false.into()]),
        () if are(&["array", "object"]) || schema.get("x-steps").is_some() => Kind::Json,
        () => Kind::Any,
    }
}

impl Field {
    /// `None` if it is left to the host. The error is a phrase.
    fn value(&self) -> Result<Option<Value>, &'static str> {
        let text = self.text.trim();
        Ok(Some(match self.kind {
            Kind::Text if !self.text.is_empty() => self.text.as_str().into(),
            _ if text.is_empty() && self.is_required => return Err(phrase("{name} is needed.")),
            _ if text.is_empty() => return Ok(None),
            Kind::Number => read_json(text)
                .ok()
                .filter(Value::is_number)
                .ok_or(phrase("{name} must be a number."))?,
            Kind::Any => {
                farhand_actions::terminal::parse_var(&format!("_={}", self.text)).map_or(Value::Null, |it| it.1)
            }
            _ => read_json(text).map_err(|_| phrase("{name} must be JSON, as in [1, \"two\"]."))?,
        }))
    }
}

impl Form {
    pub fn new(command: &Description) -> Self {
        let required = command.schema.get("required").and_then(Value::as_array);
        let field = |(name, schema): (&String, &Value)| Field {
            name: name.clone(),
            help: prose(schema["description"].as_str().unwrap_or_default()),
            kind: kind_of(schema),
            is_required: required.is_some_and(|all| all.iter().any(|it| it == name)),
            default: schema["default"].clone(),
            text: String::new(),
        };

        let fields = command.parameters().take(MAX_FIELDS).map(field).collect();
        Self {
            command: command.name.clone(),
            help: prose(&command.help),
            fields,
        }
    }

    /// The error is a phrase, and the name of the field that it is about.
    pub fn plan(&self) -> Result<PlanRun, (&'static str, &str)> {
        let mut arguments = Map::new();
        let mut vars = Map::new();
        for field in &self.fields {
            let Some(mut value) = field.value().map_err(|why| (why, field.name.as_str()))? else {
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
        (plan.source, plan.vars) = (
            json!([[self.command, arguments]]).to_string(),
            Value::from(vars).to_string(),
        );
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
        form.fields
            .iter_mut()
            .zip(["007", "${env:HOME}", "two", "[1]"])
            .for_each(|(field, text)| field.text = text.into());

        assert_eq!(form.plan(), Err(("{name} must be a number.", "c")));
        form.fields[2].text = " 2.5".into();

        let PlanRun { source, vars, .. } = form.plan().unwrap();
        assert_eq!(source, r#"[["AC_it",{"a":"007","b":"${field0}","c":2.5,"d":[1]}]]"#);
        assert_eq!(vars, r#"{"field0":"${env:HOME}"}"#);
    }
}
