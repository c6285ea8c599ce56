//! A command with its Rust type erased: its description, and how to check its arguments and run it.

use std::sync::Arc;

use farhand_protocol::{Permission, Permissions};
use serde_json::{Map, Value};

use super::Context;
use super::command::Command;
use crate::description::{Description, holds_steps};
use crate::error::{ErrorKind, Stop};
use crate::syntax::placeholder::PlaceholderSyntax;
use crate::value::size::heap_size_of_fields;

pub type Arguments = Map<String, Value>;
type CheckFn = fn(Arguments) -> Result<(), BadArgument>;
type RunFn = dyn Fn(Arguments, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync;

/// A command that can be run. Clones are cheap.
#[derive(Clone)]
pub struct Declaration(Arc<Inner>);

struct Inner {
    description: Description,
    parameters: Vec<Parameter>,
    /// Present if the command has a Rust type. Any other command is checked by its schema.
    typed_check: Option<CheckFn>,
    run: Box<RunFn>,
}

pub struct Parameter {
    pub name: String,
    pub is_required: bool,
    /// Whether there are steps in it, at any depth.
    pub holds_steps: bool,
    /// Whether its value names a family of commands that the step adds.
    pub names_family: bool,
    /// The permission that the caller needs if the argument is given.
    pub permission: Option<Permission>,
    /// The permission that the caller needs if the argument is given as text.
    pub text_permission: Option<Permission>,
    pub schema: Value,
}

#[derive(Debug, thiserror::Error)]
#[error("argument `{name}`: {problem}")]
pub struct BadArgument {
    pub name: String,
    problem: String,
}

impl Declaration {
    /// Declares a command that is known only at run time, such as a plugin's. `schema` describes its named arguments.
    pub fn new(
        name: &str,
        help: &str,
        mut schema: Map<String, Value>,
        needs: Permissions,
        run: impl Fn(&Map<String, Value>, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync + 'static,
    ) -> Self {
        schema.insert("type".into(), "object".into());

        // Such a command could not reach the steps that the engine would take out of its arguments.
        if let Some(Value::Object(parameters)) = schema.get_mut("properties") {
            for parameter in parameters.values_mut() {
                remove_engine_extensions(parameter);
            }
        }

        let description = Description {
            name: name.into(),
            help: help.into(),
            schema,
            needs,
        };
        let run = move |arguments: Arguments, context: &mut Context<'_>| {
            // Such a command passes its arguments on to a process, as a copy and as text.
            context.reserve(2 * heap_size_of_fields(&arguments))?;
            run(&arguments, context)
        };
        Self::from_parts(description, None, Box::new(run))
    }

    pub(super) fn of<C: Command>() -> Self {
        let description = Description::of::<C>(C::NAME, C::PERMISSION);
        let check: CheckFn = |arguments| deserialize::<C>(arguments).map(drop);
        let run = |arguments: Arguments, context: &mut Context<'_>| match deserialize::<C>(arguments) {
            Ok(command) => command.run(context),
            Err(error) => Err(context.fail(ErrorKind::InvalidPlan, error)),
        };
        Self::from_parts(description, Some(check), Box::new(run))
    }

    fn from_parts(description: Description, typed_check: Option<CheckFn>, run: Box<RunFn>) -> Self {
        let mut parameters = Vec::new();
        for (name, schema) in description.parameters() {
            let permission_at = |key| schema[key].as_str().map(|name| name.parse().expect("a permission"));
            parameters.push(Parameter {
                name: name.clone(),
                is_required: description.is_required(name),
                holds_steps: holds_steps(schema),
                names_family: schema["x-family"] == true,
                permission: permission_at("x-permission"),
                text_permission: permission_at("x-text-permission"),
                schema: schema.clone(),
            });
        }

        Self(Arc::new(Inner {
            description,
            parameters,
            typed_check,
            run,
        }))
    }

    /// The command, as its users see it.
    pub fn description(&self) -> &Description {
        &self.0.description
    }

    pub(super) fn name(&self) -> &str {
        &self.0.description.name
    }

    pub(super) fn parameters(&self) -> &[Parameter] {
        &self.0.parameters
    }

    pub(super) fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.parameters().iter().find(|parameter| parameter.name == name)
    }

    fn schema_field(&self, key: &str) -> Option<&Value> {
        self.0.description.schema.get(key)
    }

    pub(super) fn placeholder_syntax(&self) -> PlaceholderSyntax {
        match self.schema_field("x-templates") {
            Some(_) => PlaceholderSyntax::DollarsAndBraces,
            None => PlaceholderSyntax::Dollars,
        }
    }

    /// If the command is marked `x-check` and its `value` says no, returns the text that explains that answer.
    pub(super) fn failed_check(&self, value: &Value) -> Option<&str> {
        let explanation = self.schema_field("x-check")?.as_str()?;
        let says_no = value == false || value["ok"] == false;
        says_no.then_some(explanation)
    }

    /// Returns the name of the parameter whose `x-alias` is `name`, or else `name` itself.
    pub(super) fn resolve_alias(&self, name: String) -> String {
        let has_alias = |parameter: &&Parameter| parameter.schema["x-alias"] == *name;
        match self.parameters().iter().find(has_alias) {
            Some(parameter) => parameter.name.clone(),
            None => name,
        }
    }

    /// Whether any unknown argument is an error. Otherwise only one that looks like a typo is.
    pub(super) fn is_strict(&self) -> bool {
        self.schema_field("additionalProperties") == Some(&Value::Bool(false))
    }

    pub(super) fn takes_any_name(&self) -> bool {
        self.schema_field("additionalProperties").is_some() && !self.is_strict()
    }

    /// The permissions that a step with these arguments needs.
    pub(super) fn needs(&self, arguments: &Arguments, is_text: impl Fn(&Value) -> bool) -> Permissions {
        let need_of_argument = |parameter: &Parameter| {
            let value = arguments.get(&parameter.name).filter(|value| !value.is_null())?;
            match (parameter.permission, parameter.text_permission) {
                (Some(permission), _) => Some(permission),
                (None, Some(permission)) if is_text(value) => Some(permission),
                (None, _) => None,
            }
        };

        let needs_of_arguments = self.parameters().iter().filter_map(need_of_argument);
        self.description().needs.iter().chain(needs_of_arguments).collect()
    }

    pub(super) fn check(&self, arguments: Arguments) -> Result<(), BadArgument> {
        match self.0.typed_check {
            Some(check) => check(arguments),
            None => self.check_by_schema(&arguments),
        }
    }

    fn check_by_schema(&self, arguments: &Arguments) -> Result<(), BadArgument> {
        for (name, value) in arguments {
            if let Some(parameter) = self.parameter(name)
                && let Some(problem) = find_mismatch(&parameter.schema, value)
            {
                let name = name.clone();
                return Err(BadArgument { name, problem });
            }
        }
        Ok(())
    }

    pub(super) fn run(&self, arguments: Arguments, context: &mut Context<'_>) -> Result<Value, Stop> {
        // A command with a Rust type checks its arguments as it deserializes them.
        if self.0.typed_check.is_none()
            && let Err(error) = self.check_by_schema(&arguments)
        {
            return Err(context.fail(ErrorKind::InvalidPlan, error));
        }
        (self.0.run)(arguments, context)
    }
}

fn remove_engine_extensions(schema: &mut Value) {
    const EXTENSIONS: [&str; 4] = ["x-steps", "x-family", "x-permission", "x-text-permission"];

    if let Value::Object(fields) = schema {
        fields.retain(|key, _| !EXTENSIONS.contains(&key.as_str()));
        for field in fields.values_mut() {
            remove_engine_extensions(field);
        }
    }
}

/// This consumes the arguments as it goes, so that a step does not hold them twice.
fn deserialize<C: Command>(arguments: Arguments) -> Result<C, BadArgument> {
    serde_path_to_error::deserialize(arguments).map_err(|error| {
        let name = error.path().iter().next().map(ToString::to_string).unwrap_or_default();
        let problem = error.inner().to_string();
        let problem = problem.replace("expected a sequence", "expected a list in brackets of its own");
        BadArgument { name, problem }
    })
}

/// Says how `value` violates the `type` or `enum` of `schema`. The plugin itself checks the rest of its schema.
fn find_mismatch(schema: &Value, value: &Value) -> Option<String> {
    let is_scalar = value.is_string() || value.is_number() || value.is_boolean();
    if is_scalar && schema["x-any-scalar"] == true {
        return None;
    }

    let types = &schema["type"];
    let has_allowed_type = match types {
        Value::Array(names) => names.iter().any(|name| has_type(value, name)),
        name => has_type(value, name),
    };
    if !has_allowed_type {
        return Some(format!("expected the type {types}, not {value}"));
    }

    let choices = &schema["enum"];
    if choices.as_array().is_some_and(|choices| !choices.contains(value)) {
        return Some(format!("expected one of {choices}, not {value}"));
    }
    None
}

fn has_type(value: &Value, type_name: &Value) -> bool {
    match type_name.as_str() {
        Some("string") => value.is_string(),
        Some("number") => value.is_number(),
        Some("integer") => value.as_f64().is_some_and(|number| number.fract() == 0.0),
        Some("boolean") => value.is_boolean(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        Some("null") => value.is_null(),
        _ => true,
    }
}
