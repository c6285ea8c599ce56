//! The machine that an assistant controls, and the calls of its commands.

use std::sync::Arc;

use farhand_protocol::{Permission, Permissions};
use serde_json::{Map, Value, json};

use super::verbatim;
use crate::cancel::Cancel;
use crate::description::{Description, holds_steps};
use crate::error::ErrorKind;
use crate::report::Outcome;
use crate::syntax::placeholder::PlaceholderSyntax;

/// The machine that an assistant controls.
pub trait Tools: Send + Sync + 'static {
    /// Whether it has been limited to the permissions of [`read_only`].
    fn is_read_only(&self) -> bool;

    /// The commands that the assistant may use.
    fn list(&self) -> impl Future<Output = Result<Vec<Description>, String>> + Send;

    /// Runs a plan, going on from the last one. Returns its outcome and the value of the step that ended last, or why
    /// it did not run. The client sees an `error_kind` only for an outcome, so return a plan that was rejected as
    /// `Ok((Outcome::from(error), Value::Null))`.
    fn run(&self, source: String, cancel: Cancel) -> impl Future<Output = Result<(Outcome, Value), String>> + Send;

    /// The names of the variables that earlier calls have left. If they are not known, every `${name}` in a call is a
    /// placeholder.
    fn variables(&self) -> impl Future<Output = Option<Vec<String>>> + Send {
        std::future::ready(None)
    }
}

/// Limits `permissions` to read-only mode, in which a caller sees the screen, changes nothing and reads no files.
pub fn read_only(permissions: Permissions) -> Permissions {
    permissions
        .iter()
        .filter(|permission| matches!(permission, Permission::View | Permission::Plans))
        .collect()
}

/// Why a tool call has failed.
#[derive(Debug)]
pub struct ToolError {
    pub message: String,
    pub kind: Option<ErrorKind>,
}

impl From<String> for ToolError {
    fn from(message: String) -> Self {
        Self { message, kind: None }
    }
}

/// Runs the commands of one tool call.
pub struct Caller<T> {
    pub tools: Arc<T>,
    pub cancel: Cancel,
}

impl<T: Tools> Caller<T> {
    /// Runs steps that this server has written, and returns the last one's value.
    pub async fn steps(&self, steps: Value) -> Result<Value, ToolError> {
        let (outcome, value) = self.tools.run(steps.to_string(), self.cancel.clone()).await?;
        match outcome.error {
            Some(message) => Err(ToolError {
                message,
                kind: outcome.error_kind,
            }),
            None => Ok(value),
        }
    }

    /// Runs a command with an assistant's arguments, in which `${…}` may be meant as text. Returns its value, and a
    /// note for the assistant if one is due.
    pub async fn command(
        &self,
        name: &str,
        mut arguments: Map<String, Value>,
    ) -> Result<(Value, Option<String>), ToolError> {
        let mut note = None;
        if arguments
            .values()
            .any(|value| PlaceholderSyntax::Dollars.occurs_in(value))
            && let Some(variables) = self.tools.variables().await
        {
            let commands = self.tools.list().await?;
            let command = commands.iter().find(|command| command.name == name);
            note = verbatim::escape_unknown_names(&mut arguments, command, &variables);
        }
        Ok((self.steps(json!([[name, arguments]])).await?, note))
    }
}

/// What a call can do, as MCP's hints and `--confirm` see it.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    ReadOnly,
    /// It changes something, but nothing can be lost by it.
    Harmless,
    Destructive,
}

impl Effect {
    /// A command counts as destructive unless it is known not to be. Any click or key may delete something, and a
    /// variable may change what a later call does.
    pub fn of(command: &Description) -> Self {
        const HARMLESS: [&str; 5] = [
            "AC_set_mouse_position",
            "AC_focus_window",
            "AC_sleep",
            "AC_get_var",
            "AC_clipboard_get",
        ];

        // A client may call a read-only tool without asking, so one that can do more through its arguments is not marked.
        let can_do_more = command
            .parameters()
            .any(|(_, schema)| holds_steps(schema) || schema.get("x-permission").is_some());
        if command.needs == Permissions::from_iter([Permission::View]) && !can_do_more {
            Self::ReadOnly
        } else if HARMLESS.contains(&command.name.as_str()) {
            Self::Harmless
        } else {
            Self::Destructive
        }
    }

    /// The same for one call, which may leave out the arguments through which its command can do more.
    pub fn of_call(command: &Description, arguments: &Map<String, Value>) -> Self {
        let mut without_them = command.clone();
        if arguments.is_empty() {
            without_them.schema.shift_remove("properties");
        }
        Self::of(&without_them)
    }
}
