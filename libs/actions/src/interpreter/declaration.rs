//! What the engine knows of a command: its schema, and how to check and run it.

use std::sync::Arc;

use farhand_protocol::{Permission, Permissions};
use schemars::generate::SchemaSettings;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::interpolate::Syntax;
use crate::size::footprint_of_fields;
use crate::{Command, Context, Stop};

pub(crate) type Arguments = Map<String, Value>;
type Checker = fn(Arguments) -> Result<(), BadArgument>;
type Runner = dyn Fn(Arguments, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync;

/// A command, as its users see it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// The name that plans call it by.
    pub name: String,
    /// What it does and returns.
    pub help: String,
    /// The JSON Schema of its named arguments, which are in their positional order.
    pub schema: Map<String, Value>,
    /// What a caller needs besides `plans`, whatever the arguments.
    pub needs: Permissions,
}

/// A command that can be run. Clones are cheap.
#[derive(Clone)]
pub struct Declaration(Arc<Inner>);

struct Inner {
    description: Description,
    parameters: Vec<Parameter>,
    /// For a command that has a Rust type. Any other is checked by its schema.
    check: Option<Checker>,
    run: Box<Runner>,
}

pub(crate) struct Parameter {
    pub name: String,
    pub is_required: bool,
    /// Whether there are steps in it, at any depth.
    pub holds_steps: bool,
    /// Whether its value and an underscore begin the names of commands that the step adds.
    pub names_family: bool,
    pub permission: Option<Permission>,
    pub text_permission: Option<Permission>,
    pub schema: Value,
}

#[derive(Debug, thiserror::Error)]
#[error("argument `{name}`: {problem}")]
pub(crate) struct BadArgument {
    pub name: String,
    problem: String,
}

impl Declaration {
    /// A command that is known only at run time, such as a plugin's. `schema` is that of its named arguments.
    pub fn new(
        name: &str,
        help: &str,
        mut schema: Map<String, Value>,
        needs: Permissions,
        run: impl Fn(&Map<String, Value>, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync + 'static,
    ) -> Self {
        schema.insert("type".into(), "object".into());

        // Such a command cannot reach the steps that the engine would take out of its arguments.
        let properties = schema.get_mut("properties").and_then(Value::as_object_mut);
        properties
            .into_iter()
            .flat_map(Map::values_mut)
            .for_each(forget_extensions);

        let run = move |arguments: Arguments, context: &mut Context<'_>| {
            // Such a command passes its arguments on to a process, as a copy and as text.
            context.reserve(2 * footprint_of_fields(&arguments))?;
            run(&arguments, context)
        };
        Self::assemble(
            Description {
                name: name.into(),
                help: help.into(),
                schema,
                needs,
            },
            None,
            Box::new(run),
        )
    }

    pub(crate) fn of<C: Command>() -> Self {
        Self::assemble(
            Description::of::<C>(C::NAME, C::PERMISSION),
            Some(|arguments| read::<C>(arguments).map(drop)),
            Box::new(|arguments, context| read::<C>(arguments)?.run(context)),
        )
    }

    fn assemble(description: Description, check: Option<Checker>, run: Box<Runner>) -> Self {
        let required = description.schema.get("required").and_then(Value::as_array);
        let parameter = |(name, schema): (&String, &Value)| {
            let permission = |key| schema[key].as_str().map(|name| name.parse().expect("a permission"));
            Parameter {
                name: name.clone(),
                is_required: required.is_some_and(|names| names.iter().any(|required| required == name)),
                holds_steps: holds_steps(schema),
                names_family: schema["x-family"] == true,
                permission: permission("x-permission"),
                text_permission: permission("x-text-permission"),
                schema: schema.clone(),
            }
        };

        let parameters = description.parameters().map(parameter).collect();
        Self(Arc::new(Inner {
            description,
            parameters,
            check,
            run,
        }))
    }

    /// The command, as its users see it.
    pub fn description(&self) -> &Description {
        &self.0.description
    }

    pub(crate) fn name(&self) -> &str {
        &self.0.description.name
    }

    pub(crate) fn parameters(&self) -> &[Parameter] {
        &self.0.parameters
    }

    pub(crate) fn syntax(&self) -> Syntax {
        if self.0.description.schema.contains_key("x-templates") {
            Syntax::DollarsAndBraces
        } else {
            Syntax::Dollars
        }
    }

    /// For a command that is marked `x-check` and whose `value` says no: what that answer means.
    pub(crate) fn failed_check(&self, value: &Value) -> Option<&str> {
        self.0
            .description
            .schema
            .get("x-check")?
            .as_str()
            .filter(|_| value == false || value["ok"] == false)
    }

    /// The name of the parameter that has `name` as its `x-alias`; or else `name`.
    pub(crate) fn proper_name(&self, name: String) -> String {
        self.parameters()
            .iter()
            .find(|it| it.schema["x-alias"] == *name)
            .map_or(name, |it| it.name.clone())
    }

    /// Whether any unknown argument is an error. Otherwise only one that looks like a slip is.
    pub(crate) fn is_strict(&self) -> bool {
        self.0.description.schema.get("additionalProperties") == Some(&Value::Bool(false))
    }

    pub(crate) fn takes_any_name(&self) -> bool {
        self.0
            .description
            .schema
            .get("additionalProperties")
            .is_some_and(|extra| extra != false)
    }

    /// What a step with these arguments needs.
    pub(crate) fn needs(&self, arguments: &Arguments, is_text: impl Fn(&Value) -> bool) -> Permissions {
        let of_argument = |parameter: &Parameter| {
            let value = arguments.get(&parameter.name).filter(|value| !value.is_null())?;
            parameter
                .permission
                .or(parameter.text_permission.filter(|_| is_text(value)))
        };

        self.0
            .description
            .needs
            .iter()
            .chain(self.parameters().iter().filter_map(of_argument))
            .collect()
    }

    pub(crate) fn check(&self, arguments: Arguments) -> Result<(), BadArgument> {
        match self.0.check {
            Some(check) => check(arguments),
            None => self.check_by_schema(&arguments),
        }
    }

    fn check_by_schema(&self, arguments: &Arguments) -> Result<(), BadArgument> {
        let fault = |(name, value): (&String, &Value)| {
            let parameter = self.parameters().iter().find(|parameter| parameter.name == *name)?;
            mismatch(&parameter.schema, value).map(|problem| BadArgument {
                name: name.clone(),
                problem,
            })
        };

        arguments.iter().find_map(fault).map_or(Ok(()), Err)
    }

    pub(crate) fn run(&self, arguments: Arguments, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.0.check.is_none() {
            self.check_by_schema(&arguments)?;
        }
        (self.0.run)(arguments, context)
    }
}

impl Description {
    /// That of a command whose parameters are the fields of `A`, and whose help is its doc comment.
    pub fn of<A: schemars::JsonSchema>(name: &str, needs: impl IntoIterator<Item = Permission>) -> Self {
        let settings = SchemaSettings::default().with(|it| (it.inline_subschemas, it.meta_schema) = (true, None));
        let mut schema = std::mem::take(settings.into_generator().into_root_schema_for::<A>().ensure_object());
        schema.shift_remove("title");
        for parameter in schema
            .get_mut("properties")
            .and_then(Value::as_object_mut)
            .into_iter()
            .flat_map(Map::values_mut)
        {
            // Some MCP clients take only an object for a schema, and not `true`.
            let mut fields = parameter.as_object().cloned().unwrap_or_default();
            fields.retain(|key, text| key != "description" || text != "");
            *parameter = fields.into();
        }

        let help = schema
            .shift_remove("description")
            .unwrap_or_default()
            .as_str()
            .unwrap_or("")
            .replace('\n', " ");

        let more = schema.shift_remove("x-needs").unwrap_or_default();
        let more: Permissions = more.as_str().unwrap_or("").parse().expect("permissions");
        Self {
            name: name.into(),
            help,
            schema,
            needs: more.iter().chain(needs).collect(),
        }
    }

    /// Whether a caller with these permissions may use it, with some arguments at least.
    pub fn is_allowed_by(&self, permissions: Permissions) -> bool {
        self.needs.iter().all(|permission| permissions.contains(permission))
    }

    /// Each parameter's name and schema.
    pub fn parameters(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.schema
            .get("properties")
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
    }
}

pub(crate) fn holds_steps(schema: &Value) -> bool {
    schema.get("x-steps").is_some()
        || schema.get("items").is_some_and(holds_steps)
        || schema["properties"]
            .as_object()
            .is_some_and(|fields| fields.values().any(holds_steps))
}

fn forget_extensions(schema: &mut Value) {
    let Some(fields) = schema.as_object_mut() else { return };
    fields.retain(|key, _| !["x-steps", "x-family", "x-permission", "x-text-permission"].contains(&key.as_str()));
    fields.values_mut().for_each(forget_extensions);
}

/// It takes the arguments apart as it goes, so that a step does not hold them twice.
fn read<C: Command>(arguments: Arguments) -> Result<C, BadArgument> {
    serde_path_to_error::deserialize(arguments).map_err(|error| BadArgument {
        name: error.path().iter().next().map(ToString::to_string).unwrap_or_default(),
        problem: error
            .inner()
            .to_string()
            .replace("expected a sequence", "expected a list in brackets of its own"),
    })
}

/// How `value` goes against the `type` or `enum` of `schema`. What else a schema says is for its plugin to check.
fn mismatch(schema: &Value, value: &Value) -> Option<String> {
    let is_of = |kind: &Value| match kind.as_str() {
        Some("string") => value.is_string(),
        Some("number") => value.is_number(),
        Some("integer") => value.as_f64().is_some_and(|number| number.fract() == 0.0),
        Some("boolean") => value.is_boolean(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        Some("null") => value.is_null(),
        _ => true,
    };

    if schema["x-any-scalar"] == true && (value.is_string() || value.is_number() || value.is_boolean()) {
        return None;
    }

    let kinds = &schema["type"];
    let choices = &schema["enum"];
    if !kinds
        .as_array()
        .map_or_else(|| is_of(kinds), |kinds| kinds.iter().any(is_of))
    {
        return Some(format!("expected the type {kinds}, not {value}"));
    }

    choices
        .as_array()
        .filter(|all| !all.contains(value))
        .map(|_| format!("expected one of {choices}, not {value}"))
}
