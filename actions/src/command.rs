//! How a command is declared, and the registry that holds the declarations.

use std::borrow::Cow;
use std::collections::BTreeMap;

use farhand_protocol::Permission;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::Context;

/// A command, declared once: its fields are its parameters, in their positional order.
///
/// Parsing, validation and permissions all come from the declaration. A field marked
/// `#[schemars(extend("x-permission" = "files"))]` needs that permission too, whenever it is given.
pub trait Command: DeserializeOwned + JsonSchema + 'static {
    /// The name that plans call it by.
    const NAME: &'static str;
    /// What a caller needs besides `plans`.
    const PERMISSION: Option<Permission>;

    /// Does it, and returns the step's value.
    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop>;
}

/// Why a step has no value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It failed, for this cause and with this remedy.
    Failed(String),
    /// The plan was cancelled.
    Cancelled,
    /// The innermost loop is to end.
    Break,
    /// The innermost loop is to start its next pass.
    Continue,
}

impl<E: std::error::Error> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.to_string())
    }
}

/// A parameter that holds steps. They are validated with the rest of the plan, and run by [`Context::run_body`].
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(transparent)]
pub struct Body(pub(crate) Option<usize>);

impl JsonSchema for Body {
    fn schema_name() -> Cow<'static, str> {
        "Body".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["array", "null"], "x-steps": true})
    }
}

/// The commands that plans can use.
#[derive(Default)]
pub struct Registry {
    commands: BTreeMap<&'static str, Declaration>,
}

impl Registry {
    /// Adds a command.
    ///
    /// # Panics
    /// If its name is taken, or a parameter names an unknown permission.
    pub fn add<C: Command>(&mut self) -> &mut Self {
        let schema = SchemaSettings::default()
            .with(|settings| settings.inline_subschemas = true)
            .into_generator()
            .into_root_schema_for::<C>();
        let required = schema.get("required").and_then(Value::as_array);
        let parameter = |(name, schema): (&String, &Value)| Parameter {
            name: name.clone(),
            is_required: required.is_some_and(|names| names.iter().any(|required| required == name)),
            holds_steps: schema.get("x-steps").is_some(),
            permission: schema
                .get("x-permission")
                .and_then(Value::as_str)
                .map(|name| name.parse().expect("a permission")),
        };
        let declaration = Declaration {
            name: C::NAME,
            permission: C::PERMISSION,
            parameters: schema
                .get("properties")
                .and_then(Value::as_object)
                .into_iter()
                .flatten()
                .map(parameter)
                .collect(),
            is_strict: schema.get("additionalProperties") == Some(&Value::Bool(false)),
            check: |arguments| read::<C>(arguments).map(drop),
            run: |arguments, context| read::<C>(arguments)?.run(context),
        };
        assert!(self.commands.insert(C::NAME, declaration).is_none(), "{} is declared twice", C::NAME);
        self
    }

    /// The names of the commands, in alphabetical order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.commands.keys().copied()
    }

    pub(crate) fn find(&self, name: &str) -> Option<&Declaration> {
        self.commands.get(name)
    }
}

pub(crate) type Arguments = Map<String, Value>;

pub(crate) struct Declaration {
    pub name: &'static str,
    pub permission: Option<Permission>,
    pub parameters: Vec<Parameter>,
    /// Whether an unknown argument is an error.
    pub is_strict: bool,
    pub check: fn(&Arguments) -> Result<(), BadArgument>,
    pub run: fn(&Arguments, &mut Context<'_>) -> Result<Value, Stop>,
}

pub(crate) struct Parameter {
    pub name: String,
    pub is_required: bool,
    pub holds_steps: bool,
    pub permission: Option<Permission>,
}

#[derive(Debug, thiserror::Error)]
#[error("argument `{name}`: {problem:.300}")]
pub(crate) struct BadArgument {
    pub name: String,
    problem: String,
}

fn read<C: Command>(arguments: &Arguments) -> Result<C, BadArgument> {
    serde_path_to_error::deserialize(arguments).map_err(|error| BadArgument {
        name: error.path().iter().next().map(ToString::to_string).unwrap_or_default(),
        problem: error.inner().to_string().replace("expected a sequence", "expected a list in brackets of its own"),
    })
}
