//! Matches a step's arguments to its command's parameters, and checks them and the step's options.

use std::time::Duration;

use jsonc_parser::ast::{Array, Value as Node};
use serde_json::Value;

use super::STEP_FORMS;
use crate::error::hints::{did_you_mean, nearest};
use crate::interpreter::declaration::{Arguments, Declaration, Parameter};
use crate::interpreter::step::ArgumentStyle;

const OPTION_NAMES: [&str; 2] = ["save_as", "timeout"];

/// A step's arguments as syntax trees, each with the name of its parameter.
pub struct WrittenArguments<'t> {
    pub style: ArgumentStyle,
    pub nodes: Vec<(String, Node<'t>)>,
}

impl<'t> WrittenArguments<'t> {
    /// Names the arguments in a step's second item.
    pub fn new(command: &Declaration, item: Option<Node<'t>>) -> Result<Self, String> {
        match item {
            None => Ok(Self {
                style: ArgumentStyle::Absent,
                nodes: Vec::new(),
            }),
            Some(Node::Object(object)) => {
                let fields = object.properties.into_iter();
                Ok(Self {
                    style: ArgumentStyle::Named,
                    nodes: fields.map(|field| (field.name.into_string(), field.value)).collect(),
                })
            }
            Some(Node::Array(list)) => Self::positional(command, list),
            Some(_) => Err(STEP_FORMS.to_owned()),
        }
    }

    fn positional(command: &Declaration, list: Array<'t>) -> Result<Self, String> {
        let parameters = command.parameters();
        let mut values = list.elements;

        // A parameter that is marked `x-rest` takes all remaining arguments as a list.
        let rest_position = parameters
            .iter()
            .position(|parameter| parameter.schema["x-rest"] == true);
        if let Some(position) = rest_position
            && position < values.len()
        {
            let elements = values.split_off(position);
            values.push(Node::Array(Array {
                range: list.range,
                elements,
            }));
        }

        if values.len() > parameters.len() {
            return Err(format!("there are too many arguments; {}", usage(command)));
        }

        let names = parameters.iter().map(|parameter| parameter.name.clone());
        Ok(Self {
            style: ArgumentStyle::Positional,
            nodes: names.zip(values).collect(),
        })
    }

    /// Keeps a step's second item whole, as one argument with an empty name.
    pub fn opaque(item: Option<Node<'t>>) -> Self {
        let nodes = match item {
            Some(node) => vec![(String::new(), node)],
            None => Vec::new(),
        };
        Self {
            style: ArgumentStyle::Opaque,
            nodes,
        }
    }
}

/// Fails for an argument that is unknown, or required and missing.
pub fn check_names(command: &Declaration, arguments: &Arguments) -> Result<(), String> {
    if !command.takes_any_name() {
        for name in arguments.keys() {
            if command.parameter(name).is_none() {
                check_unknown_name(command, arguments, name)?;
            }
        }
    }

    match absent_parameters(command, arguments).find(|parameter| parameter.is_required) {
        Some(parameter) => Err(format!("argument `{}` is missing; {}", parameter.name, usage(command))),
        None => Ok(()),
    }
}

/// Even where extra keys are allowed, one that is nearly a parameter is a mistake, and so is one that holds steps.
fn check_unknown_name(command: &Declaration, arguments: &Arguments, name: &str) -> Result<(), String> {
    let absent_names = || absent_parameters(command, arguments).map(|parameter| parameter.name.as_str());
    let max_edits = if command.is_strict() { 3 } else { 1 };

    let misspelt = nearest(name, absent_names(), max_edits);
    let abbreviated = absent_names().find(|full| name.len() >= 3 && full.starts_with(name));
    if let Some(suggestion) = misspelt.or(abbreviated) {
        return Err(format!(
            "there is no argument `{name:.80}`; did you mean `{suggestion}`?"
        ));
    }

    let looks_like_steps = arguments[name][0][0].is_string();
    if command.is_strict() || looks_like_steps {
        return Err(format!("there is no argument `{name:.80}`; {}", usage(command)));
    }
    Ok(())
}

fn absent_parameters<'a>(command: &'a Declaration, arguments: &'a Arguments) -> impl Iterator<Item = &'a Parameter> {
    let parameters = command.parameters().iter();
    parameters.filter(|parameter| !arguments.contains_key(&parameter.name))
}

/// Checks the types of the arguments.
///
/// An argument with a placeholder can be checked only when its step runs. The others are read first, so that it does
/// not hide their errors.
pub fn check_values(command: &Declaration, arguments: &Arguments) -> Result<(), String> {
    let has_placeholder = |value: &Value| command.placeholder_syntax().occurs_in(value);
    let literal = arguments.iter().filter(|(_, value)| !has_placeholder(value));
    let deferred = arguments.iter().filter(|(_, value)| has_placeholder(value));
    let reordered = literal
        .chain(deferred)
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect();

    match command.check(reordered) {
        Ok(()) => Ok(()),
        Err(error) if arguments.get(&error.name).is_some_and(has_placeholder) => Ok(()),
        Err(error) => Err(error.to_string()),
    }
}

fn usage(command: &Declaration) -> String {
    let parameters = command.parameters().iter();
    let names: Vec<&str> = parameters.map(|parameter| parameter.name.as_str()).collect();
    if names.is_empty() {
        return format!("{} takes none", command.name());
    }
    format!("{} takes {}", command.name(), names.join(", "))
}

/// A step's third item.
#[derive(Default)]
pub struct StepOptions {
    /// The variable that takes the step's value.
    pub save_as: Option<String>,
    pub timeout: Option<Duration>,
}

impl StepOptions {
    pub fn parse(item: Option<Node<'_>>) -> Result<Self, String> {
        let mut options = Self::default();
        let Some(node) = item else {
            return Ok(options);
        };
        let Value::Object(fields) = Value::from(node) else {
            return Err(format!(
                "{STEP_FORMS}, and then perhaps {{\"save_as\": …, \"timeout\": …}}"
            ));
        };

        if let Some(name) = fields.keys().find(|name| !OPTION_NAMES.contains(&name.as_str())) {
            let suggestion = nearest(name, OPTION_NAMES.into_iter(), 4);
            let remedy = did_you_mean(suggestion, "a step has `save_as` and `timeout`");
            return Err(format!("there is no option `{name:.80}`; {remedy}"));
        }

        if let Some(name) = fields.get("save_as") {
            let name = name.as_str().ok_or("`save_as` must be a variable's name, in quotes")?;
            options.save_as = Some(name.to_owned());
        }
        if let Some(seconds) = fields.get("timeout") {
            let timeout = seconds
                .as_f64()
                .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
            options.timeout = Some(timeout.ok_or("`timeout` must be a number of seconds")?);
        }
        Ok(options)
    }
}
