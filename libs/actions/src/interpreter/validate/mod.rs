//! Checks every step against its command's declaration, before any of them runs.

mod arguments;

use std::collections::HashMap;
use std::sync::Arc;

use arguments::{StepOptions, WrittenArguments, check_names, check_values};
use farhand_protocol::{Permission, Permissions};
use jsonc_parser::ast::Value as Node;
use jsonc_parser::common::Ranged;
use serde_json::{Map, Value, json};

use super::declaration::{Arguments, Declaration};
use super::registry::Registry;
use super::step::{Step, Steps};
use crate::description::holds_steps;
use crate::error::PlanError;
use crate::syntax;
use crate::value::budget::MemoryShare;
use crate::value::size::heap_size_of_fields;

/// The most steps that a plan's text may hold.
const MAX_STEPS: usize = 1_000_000;
const MAX_UNKNOWN_COMMANDS: usize = 100;
const STEP_FORMS: &str = "a step is [\"command\"], [\"command\", {named arguments}] or [\"command\", [arguments]]";

/// Turns a plan's text into steps that can run.
pub struct Validator<'r> {
    registry: &'r Registry,
    permissions: Permissions,
    /// A plan sees one version of each command, and asks the registry for it once.
    pub command_cache: HashMap<String, Declaration>,
    /// The prefixes of the commands that are added as the plan runs.
    pub family_prefixes: Vec<String>,
    /// If this is set, invalid steps are skipped, and it collects the names of the commands that do not exist.
    pub unknown_commands: Option<Vec<String>>,
    /// The offset of each line break in the text.
    line_ends: Vec<usize>,
    step_count: usize,
    /// This is taken for the syntax tree, and handed on to the steps as they are made from it.
    memory: MemoryShare,
}

pub struct ValidatedPlan {
    pub steps: Steps,
    /// Whether the steps are under AutoControl's key.
    pub is_autocontrol: bool,
}

/// What is wrong with a step.
enum StepError {
    Invalid(String),
    Forbidden(Permission),
    Denied(String),
    /// A step within it is wrong. The error says where already.
    Nested(PlanError),
}

impl From<String> for StepError {
    fn from(problem: String) -> Self {
        Self::Invalid(problem)
    }
}

impl StepError {
    fn at(self, place: String) -> PlanError {
        match self {
            Self::Invalid(problem) => PlanError::Invalid(format!("{place}: {problem}")),
            Self::Forbidden(permission) => PlanError::Forbidden { place, permission },
            Self::Denied(command) => PlanError::Denied { place, command },
            Self::Nested(error) => error,
        }
    }
}

impl<'r> Validator<'r> {
    pub fn new(registry: &'r Registry, permissions: Permissions, memory: MemoryShare) -> Self {
        Self {
            registry,
            permissions,
            command_cache: HashMap::new(),
            family_prefixes: Vec::new(),
            unknown_commands: None,
            line_ends: Vec::new(),
            step_count: 0,
            memory,
        }
    }

    /// Validates a whole plan. The paths of its steps begin with `path_prefix`.
    pub fn validate_plan(&mut self, source: &str, path_prefix: &str) -> Result<ValidatedPlan, PlanError> {
        let source = syntax::strip_fence(source)?;
        self.reserve_for_parsing(&source)?;
        let parsed = syntax::parse_plan(&source)?;

        self.line_ends = source.match_indices('\n').map(|(offset, _)| offset).collect();
        Ok(ValidatedPlan {
            steps: self.validate_steps(parsed.steps, path_prefix)?,
            is_autocontrol: parsed.is_autocontrol,
        })
    }

    /// Validates one step whose arguments are data, in which nothing is a placeholder.
    pub fn validate_call(&mut self, name: &str, arguments: &Value, path: String) -> Result<Step, PlanError> {
        let source = if arguments.is_null() {
            json!([name]).to_string()
        } else {
            json!([name, arguments]).to_string()
        };
        self.reserve_for_parsing(&source)?;
        let Some(node) = syntax::parse_json(&source)? else {
            return Err(PlanError::Invalid(STEP_FORMS.to_owned()));
        };

        self.validate_step(node, path, 1, false).map_err(|error| match error {
            StepError::Invalid(problem) => PlanError::Invalid(problem),
            other => other.at(name.to_owned()),
        })
    }

    fn reserve_for_parsing(&mut self, source: &str) -> Result<(), PlanError> {
        let grown = self.memory.grow(syntax::reading_cost(source));
        grown.map_err(|stop| PlanError::Invalid(stop.into_message()))
    }

    fn validate_steps(&mut self, nodes: Vec<Node<'_>>, path_prefix: &str) -> Result<Steps, PlanError> {
        self.step_count += nodes.len();
        if self.step_count > MAX_STEPS {
            return Err(PlanError::Invalid(format!(
                "it has more than {MAX_STEPS} steps; use a loop, or split it"
            )));
        }

        let mut steps = Vec::new();
        for (index, node) in nodes.into_iter().enumerate() {
            let line = 1 + self.line_ends.partition_point(|&end| end < node.start());
            match self.validate_step(node, format!("{path_prefix}{index}"), line, true) {
                Ok(step) => steps.push(Arc::new(step)),
                Err(_) if self.unknown_commands.is_some() => {}
                Err(error) => return Err(error.at(format!("line {line}, step {path_prefix}{index}"))),
            }
        }
        Ok(steps.into())
    }

    fn validate_step(
        &mut self,
        node: Node<'_>,
        path: String,
        line: usize,
        allows_placeholders: bool,
    ) -> Result<Step, StepError> {
        let mut items = match node {
            Node::Array(list) if list.elements.len() <= 3 => list.elements.into_iter(),
            _ => return Err(STEP_FORMS.to_owned().into()),
        };
        let Some(Node::StringLit(name)) = items.next() else {
            return Err(STEP_FORMS.to_owned().into());
        };

        let (command, written) = self.match_command(&name.value, items.next())?;
        if !self.registry.is_allowed(command.description()) {
            return Err(StepError::Denied(format!("{:.80}", name.value)));
        }

        let mut bodies = Vec::new();
        let arguments = self.read_arguments(&command, written.nodes, &path, &mut bodies)?;
        check_names(&command, &arguments)?;
        check_values(&command, &arguments)?;
        let options = StepOptions::parse(items.next())?;

        let syntax = command.placeholder_syntax();
        let has_placeholder = allows_placeholders && arguments.values().any(|value| syntax.occurs_in(value));
        let needs = command.needs(&arguments, |value| value.is_string() && !syntax.occurs_in(value));
        for permission in needs.iter() {
            self.require(permission)?;
        }
        let reads_environment = |value| syntax.has_name_matching(value, &|name| name.starts_with("env:"));
        if has_placeholder && arguments.values().any(reads_environment) {
            self.require(Permission::Shell)?;
        }

        let text_size = path.len() + options.save_as.as_ref().map_or(0, String::len);
        let size = size_of::<Step>() + text_size + heap_size_of_fields(&arguments);
        let share = self.memory.split_off(size).map_err(|stop| stop.into_message())?;
        Ok(Step {
            path,
            line,
            command,
            arguments,
            bodies,
            style: written.style,
            has_placeholder,
            needs,
            save_as: options.save_as,
            timeout: options.timeout,
            _share: share,
        })
    }

    fn require(&self, permission: Permission) -> Result<(), StepError> {
        if !self.permissions.contains(permission) {
            return Err(StepError::Forbidden(permission));
        }
        Ok(())
    }

    /// Finds the command `name`, and matches the step's second item to its parameters.
    fn match_command<'t>(
        &mut self,
        name: &str,
        item: Option<Node<'t>>,
    ) -> Result<(Declaration, WrittenArguments<'t>), String> {
        if let Some(command) = self.find_command(name) {
            let written = WrittenArguments::new(&command, item)?;
            return Ok((command, written));
        }
        if self.family_prefixes.iter().any(|prefix| name.starts_with(prefix)) {
            return Ok((family_command(name), WrittenArguments::opaque(item)));
        }

        let Some(unknown) = &mut self.unknown_commands else {
            return Err(self.registry.unknown_command_message(name));
        };
        if !unknown.iter().any(|listed| listed == name) {
            unknown.push(name.to_owned());
        }
        // Errors are ignored while unknown commands are collected, so this one needs no message.
        Err(String::new())
    }

    fn find_command(&mut self, name: &str) -> Option<Declaration> {
        if let Some(unknown) = &self.unknown_commands {
            // Once the list is full, the registry is not asked again.
            if unknown.len() >= MAX_UNKNOWN_COMMANDS {
                return Some(family_command(name));
            }
            if unknown.iter().any(|listed| listed == name) {
                return None;
            }
        }

        if let Some(command) = self.command_cache.get(name) {
            return Some(command.clone());
        }
        let command = self.registry.find(name)?;
        self.command_cache.insert(name.to_owned(), command.clone());
        Some(command)
    }

    /// Converts the arguments to values, and moves the steps in them to `bodies`.
    fn read_arguments(
        &mut self,
        command: &Declaration,
        nodes: Vec<(String, Node<'_>)>,
        path: &str,
        bodies: &mut Vec<Steps>,
    ) -> Result<Arguments, StepError> {
        let mut arguments = Arguments::new();
        for (name, node) in nodes {
            let name = command.resolve_alias(name);
            let parameter = command.parameter(&name);
            let value = match parameter {
                Some(parameter) if parameter.holds_steps => {
                    self.extract_bodies(&parameter.schema, node, &format!("{path}.{name}"), bodies)?
                }
                _ => node.into(),
            };

            if parameter.is_some_and(|parameter| parameter.names_family)
                && let Some(family) = value.as_str()
            {
                self.family_prefixes.push(format!("{family}_"));
            }
            arguments.insert(name, value);
        }
        Ok(arguments)
    }

    /// Converts `node` to a value. Each list of steps in it is validated, moved to `bodies`, and replaced by its index.
    fn extract_bodies(
        &mut self,
        schema: &Value,
        node: Node<'_>,
        path: &str,
        bodies: &mut Vec<Steps>,
    ) -> Result<Value, StepError> {
        // This is null if the steps are further down, "plan" for a nested plan, and "step" if one step may stand alone.
        let kind = &schema["x-steps"];
        let step_nodes = match node {
            Node::NullKeyword(_) => return Ok(Value::Null),
            _ if !holds_steps(schema) => return Ok(node.into()),
            Node::Array(list) if kind.is_null() => {
                let mut items = Vec::new();
                for (index, item) in list.elements.into_iter().enumerate() {
                    items.push(self.extract_bodies(&schema["items"], item, &format!("{path}.{index}"), bodies)?);
                }
                return Ok(items.into());
            }
            Node::Object(object) if kind.is_null() => {
                let mut fields = Map::new();
                for field in object.properties {
                    let name = field.name.into_string();
                    let field_schema = &schema["properties"][&name];
                    let value = self.extract_bodies(field_schema, field.value, &format!("{path}.{name}"), bodies)?;
                    fields.insert(name, value);
                }
                return Ok(fields.into());
            }
            Node::StringLit(_) if kind == "plan" => return Ok(node.into()),
            Node::Object(_) if kind == "plan" => syntax::step_list(node).ok_or_else(|| not_steps_error(path))?,
            Node::Array(ref list) if kind == "step" && matches!(list.elements.first(), Some(Node::StringLit(_))) => {
                vec![node]
            }
            Node::Array(list) => list.elements,
            _ => return Err(not_steps_error(path)),
        };

        let steps = self.validate_steps(step_nodes, &format!("{path}."));
        bodies.push(steps.map_err(StepError::Nested)?);
        Ok(Value::from(bodies.len() - 1))
    }
}

fn not_steps_error(path: &str) -> StepError {
    let is_name = |part: &&str| part.parse::<usize>().is_err();
    let name = path.rsplit('.').find(is_name).unwrap_or(path);
    StepError::Invalid(format!("argument `{name}` must be a list of steps"))
}

/// Declares a command that does not exist yet. It is looked up among the families when its step runs.
fn family_command(name: &str) -> Declaration {
    let schema = Map::from_iter([("additionalProperties".to_owned(), true.into())]);
    let needs = Permissions::from_iter([]);
    let full_name = name.to_owned();
    Declaration::new(name, "", schema, needs, move |arguments, context| {
        let written = arguments.get("").unwrap_or(&Value::Null);
        context.call_family(&full_name, written)
    })
}
