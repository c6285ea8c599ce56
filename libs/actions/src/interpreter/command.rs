//! How a command is declared.

use std::borrow::Cow;

use farhand_protocol::Permission;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Context;

/// A command, declared once: its fields are its parameters, in their positional order.
///
/// Parsing, validation and permissions all come from the declaration. A field marked
/// `#[schemars(extend("x-permission" = "files"))]` needs that permission too, whenever it is given; with
/// `"x-text-permission"`, only when it is given as text. The doc comments are its help.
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

impl Stop {
    /// The failure with this cause and remedy.
    pub fn because(why: impl std::fmt::Display) -> Self {
        Self::Failed(why.to_string())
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
        json_schema!({"type": ["array", "null"], "items": {}, "x-steps": true})
    }
}

/// A parameter that holds a plan: written in place, or given by a placeholder and checked when its step runs.
#[derive(Clone, Debug, Deserialize)]
#[serde(transparent)]
pub struct Nested(pub(crate) Value);

impl From<Body> for Nested {
    fn from(body: Body) -> Self {
        Self(body.0.unwrap_or(usize::MAX).into())
    }
}

impl JsonSchema for Nested {
    fn schema_name() -> Cow<'static, str> {
        "Nested".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["array", "object", "string"], "items": {}, "x-steps": "plan"})
    }
}
