//! The trait that declares a command, and the types of the parameters that hold steps.

use std::borrow::Cow;

use farhand_protocol::Permission;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Context;
use crate::error::Stop;

/// A command, declared once: its fields are its parameters, in their positional order.
///
/// Parsing, validation and permissions all come from the declaration. A field marked
/// `#[schemars(extend("x-permission" = "files"))]` needs that permission too, whenever it is given; with
/// `"x-text-permission"`, only when it is given as text. The doc comments are its help.
pub trait Command: DeserializeOwned + JsonSchema + 'static {
    /// The name that plans call it by.
    const NAME: &'static str;
    /// The permission that a caller needs besides `plans`.
    const PERMISSION: Option<Permission>;

    /// Runs the command, and returns the step's value.
    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop>;
}

/// A parameter that holds steps. They are validated with the rest of the plan, and run by [`Context::run_body`].
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(transparent)]
pub struct Body(
    // The validator replaces the steps by their index among the bodies of the enclosing step.
    pub(super) Option<usize>,
);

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
pub struct Nested(pub(super) Value);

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
