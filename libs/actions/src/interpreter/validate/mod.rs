//! Checks every step against its command's declaration, before any of them runs.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::{Permission, Permissions};
use jsonc_parser::ast::{Array, Value as Node};
use jsonc_parser::common::Ranged;
use serde_json::{Map, Value, json};

use super::arguments::{check_names, check_values, nearest, usage};
use super::step::{Shape, Step, Steps};
use super::{PlanError, syntax};
use crate::declaration::{Arguments, Declaration, holds_steps};
use crate::size::footprint_of_fields;
use crate::{MemoryShare, Registry, Stop};

/// The most steps that a plan's text may hold.
const MAX_STEPS: usize = 1_000_000;
const SHAPES: &str = "a step is [\"command\"], [\"command\", {named arguments}] or [\"command\", [arguments]]";
const OPTIONS: [&str; 2] = ["save_as", "timeout"];

pub struct Validator<'r> {
    registry: &'r Registry,
    permissions: Permissions,
    /// A plan sees one version of each command, and asks for it once.
    pub found: HashMap<String, Declaration>,
    /// How the names of commands begin that are added as the plan runs.
    pub families: Vec<String>,
    line_ends: Vec<usize>,
    count: usize,
    /// Taken for the syntax tree, and handed on to the steps as they are made from it.
    memory: MemoryShare,
    /// If there is a list, faults are passed over, and it gathers the names that are no command's.
    pub unknown: Option<Vec<String>>,
}

/// What is wrong with a step, or with one nested in it.
enum Fault {
    Invalid(String),
    Forbidden(Permission),
    Nested(PlanError),
}

impl From<String> for Fault {
    fn from(problem: String) -> Self {
        Self::Invalid(problem)
    }
}

impl<'r> Validator<'r> {
    pub fn new(registry: &'r Registry, permissions: Permissions, memory: MemoryShare) -> Self {
        Self {
            registry,
            permissions,
            found: HashMap::new(),
            families: Vec::new(),
            line_ends: Vec::new(),
            count: 0,
            memory,
            unknown: None,
        }
    }

    /// The steps, whose paths begin with `prefix`, and whether they stand under AutoControl's key.
    pub fn plan(&mut self, source: &str, prefix: &str) -> Result<(Steps, bool), PlanError> {
        let source = syntax::unfenced(source)?;
        self.memory
            .grow(syntax::reading_cost(&source))
            .map_err(|stop| PlanError::Invalid(cause(stop)))?;
        let (nodes, is_autocontrol) = syntax::parse(&source)?;
        self.line_ends = source.match_indices('\n').map(|(at, _)| at).collect();
        Ok((self.steps(nodes, prefix)?, is_autocontrol))
    }

    /// One step whose arguments are data, in which nothing is a placeholder.
    pub fn call(&mut self, name: &str, arguments: &Value, path: String) -> Result<Step, String> {
        let source = if arguments.is_null() {
            json!([name])
        } else {
            json!([name, arguments])
        }
        .to_string();

        self.memory.grow(syntax::reading_cost(&source)).map_err(cause)?;

        let node = syntax::document(&source)
            .map_err(|error| error.to_string())?
            .ok_or(SHAPES)?;
        self.step(node, path, 1, false).map_err(|fault| match fault {
            Fault::Invalid(problem) => problem,
            Fault::Forbidden(permission) => PlanError::Forbidden {
                place: name.to_owned(),
                permission,
            }
            .to_string(),
            Fault::Nested(error) => error.to_string(),
        })
    }

    fn steps(&mut self, nodes: Vec<Node<'_>>, prefix: &str) -> Result<Steps, PlanError> {
        self.count += nodes.len();
        if self.count > MAX_STEPS {
            return Err(PlanError::Invalid(format!(
                "it has more than {MAX_STEPS} steps; use a loop, or split it"
            )));
        }

        let is_lenient = self.unknown.is_some();
        let step = |(index, node): (usize, Node<'_>)| {
            let line = 1 + self.line_ends.partition_point(|&end| end < node.start());
            self.step(node, format!("{prefix}{index}"), line, true)
                .map(Arc::new)
                .map_err(|fault| {
                    let place = format!("line {line}, step {prefix}{index}");
                    match fault {
                        Fault::Invalid(problem) => PlanError::Invalid(format!("{place}: {problem}")),
                        Fault::Forbidden(permission) => PlanError::Forbidden { place, permission },
                        Fault::Nested(error) => error,
                    }
                })
        };

        nodes
            .into_iter()
            .enumerate()
            .map(step)
            .filter(|step| step.is_ok() || !is_lenient)
            .collect()
    }

    fn step(&mut self, node: Node<'_>, path: String, line: usize, expands: bool) -> Result<Step, Fault> {
        let mut parts = if let Node::Array(list) = node {
            list.elements
        } else {
            Vec::new()
        }
        .into_iter();

        let (Some(Node::StringLit(name)), written, options, None) =
            (parts.next(), parts.next(), parts.next(), parts.next())
        else {
            return Err(SHAPES.to_owned().into());
        };

        let (command, (shape, named)) = match self.find(&name.value) {
            Some(command) => (command.clone(), name_arguments(&command, written)?),
            None if self.families.iter().any(|family| name.value.starts_with(family)) => (
                of_family(&name.value),
                (
                    Shape::Opaque,
                    written.map(|it| (String::new(), it)).into_iter().collect(),
                ),
            ),
            None => {
                let Some(unknown) = &mut self.unknown else {
                    return Err(self.registry.unknown_command_message(&name.value).into());
                };
                unknown.extend((!unknown.iter().any(|it| *it == name.value)).then(|| name.value.to_string()));
                return Err(String::new().into());
            }
        };

        let mut arguments = Arguments::new();
        let mut bodies = Vec::new();
        for (name, node) in named {
            let name = command.proper_name(name);
            let parameter = command.parameters().iter().find(|parameter| parameter.name == name);
            let value = match parameter.filter(|parameter| parameter.holds_steps) {
                Some(parameter) => self.lift(&parameter.schema, node, &format!("{path}.{name}"), &mut bodies)?,
                None => node.into(),
            };
            if let Some(family) = value.as_str().filter(|_| parameter.is_some_and(|it| it.names_family)) {
                self.families.push(format!("{family}_"));
            }

            arguments.insert(name, value);
        }

        check_names(&command, &arguments)?;
        check_values(&command, &arguments)?;

        let (save_as, timeout) = options.map_or(Ok((None, None)), |options| read_options(options.into()))?;
        let has_placeholder = |value: &Value| command.syntax().is_in(value);
        let has_placeholders = expands && arguments.values().any(has_placeholder);
        let reads_environment = has_placeholders
            && arguments
                .values()
                .any(|it| command.syntax().any(it, &|name| name.starts_with("env:")));
        let needs = command.needs(&arguments, |value| value.is_string() && !has_placeholder(value));
        let mut needed = needs.iter().chain(reads_environment.then_some(Permission::Shell));
        if let Some(permission) = needed.find(|&permission| !self.permissions.contains(permission)) {
            return Err(Fault::Forbidden(permission));
        }

        let texts = path.len() + save_as.as_ref().map_or(0, String::len);
        let share = self
            .memory
            .split_off(size_of::<Step>() + texts + footprint_of_fields(&arguments))
            .map_err(cause)?;
        Ok(Step {
            path,
            line,
            command,
            arguments,
            bodies,
            shape,
            has_placeholder: has_placeholders,
            needs,
            save_as,
            timeout,
            _share: share,
        })
    }

    fn find(&mut self, name: &str) -> Option<Declaration> {
        const MAX_UNKNOWN: usize = 100;
        if self.unknown.as_ref().is_some_and(|all| all.len() >= MAX_UNKNOWN) {
            return Some(of_family(name));
        }

        if !self.found.contains_key(name) && self.unknown.iter().flatten().all(|it| it != name) {
            self.found.insert(name.to_owned(), self.registry.find(name)?);
        }

        self.found.get(name).cloned()
    }

    /// The value of `node`, with each list of steps in it checked, moved to `bodies`, and replaced by its index there.
    fn lift(&mut self, schema: &Value, node: Node<'_>, path: &str, bodies: &mut Vec<Steps>) -> Result<Value, Fault> {
        let name = path
            .rsplit('.')
            .find(|part| part.parse::<usize>().is_err())
            .unwrap_or(path);
        let no_steps = || Fault::Invalid(format!("argument `{name}` must be a list of steps"));
        let kind = &schema["x-steps"];
        let nodes = match node {
            Node::NullKeyword(_) => return Ok(Value::Null),
            _ if !holds_steps(schema) => return Ok(node.into()),
            Node::Array(list) if kind.is_null() => {
                let item = |(index, item)| self.lift(&schema["items"], item, &format!("{path}.{index}"), bodies);
                return list.elements.into_iter().enumerate().map(item).collect();
            }
            Node::Object(object) if kind.is_null() => {
                let mut fields = Map::new();
                for field in object.properties {
                    let name = field.name.into_string();
                    let value = self.lift(
                        &schema["properties"][&name],
                        field.value,
                        &format!("{path}.{name}"),
                        bodies,
                    )?;

                    fields.insert(name, value);
                }

                return Ok(fields.into());
            }
            Node::StringLit(_) if kind == "plan" => return Ok(node.into()),
            Node::Object(_) if kind == "plan" => syntax::unwrap(node).ok_or_else(no_steps)?,
            Node::Array(ref list) if kind == "step" && matches!(list.elements.first(), Some(Node::StringLit(_))) => {
                vec![node]
            }
            Node::Array(list) => list.elements,
            _ => return Err(no_steps()),
        };

        bodies.push(self.steps(nodes, &format!("{path}.")).map_err(Fault::Nested)?);
        Ok(Value::from(bodies.len() - 1))
    }
}

fn cause(stop: Stop) -> String {
    if let Stop::Failed(why) = stop {
        why
    } else {
        "it was cancelled".to_owned()
    }
}

/// Stands for a command that does not exist yet.
fn of_family(name: &str) -> Declaration {
    let full = name.to_owned();
    let schema = Map::from_iter([("additionalProperties".to_owned(), true.into())]);
    Declaration::new(
        name,
        "",
        schema,
        Permissions::from_iter([]),
        move |arguments, context| context.call_family(&full, arguments.get("").unwrap_or(&Value::Null)),
    )
}

fn name_arguments<'t>(
    command: &Declaration,
    written: Option<Node<'t>>,
) -> Result<(Shape, Vec<(String, Node<'t>)>), String> {
    match written {
        None => Ok((Shape::Bare, Vec::new())),
        Some(Node::Object(object)) => Ok((
            Shape::Named,
            object
                .properties
                .into_iter()
                .map(|field| (field.name.into_string(), field.value))
                .collect(),
        )),
        Some(Node::Array(mut list))
            if let Some(at) = command.parameters().iter().position(|it| it.schema["x-rest"] == true) =>
        {
            let rest = list.elements.split_off(at.min(list.elements.len()));
            let rest = (!rest.is_empty()).then_some(Node::Array(Array {
                range: list.range,
                elements: rest,
            }));
            let names = command.parameters().iter().map(|it| it.name.clone());
            Ok((
                Shape::Positional,
                names.zip(list.elements.into_iter().chain(rest)).collect(),
            ))
        }
        Some(Node::Array(list)) if list.elements.len() <= command.parameters().len() => Ok((
            Shape::Positional,
            command
                .parameters()
                .iter()
                .map(|p| p.name.clone())
                .zip(list.elements)
                .collect(),
        )),
        Some(Node::Array(_)) => Err(format!("there are too many arguments; {}", usage(command))),
        Some(_) => Err(SHAPES.to_owned()),
    }
}

/// A step's third item: the variable for its value, and its time limit.
fn read_options(options: Value) -> Result<(Option<String>, Option<Duration>), String> {
    let names = options
        .as_object()
        .ok_or(format!("{SHAPES}, and then perhaps {{\"save_as\": …, \"timeout\": …}}"))?;
    if let Some(name) = names.keys().find(|name| !OPTIONS.contains(&name.as_str())) {
        let remedy = nearest(name, OPTIONS.into_iter(), 4)
            .map_or("a step has `save_as` and `timeout`".to_owned(), |near| {
                format!("did you mean `{near}`?")
            });
        return Err(format!("there is no option `{name:.80}`; {remedy}"));
    }

    let name = |it: &Value| {
        it.as_str()
            .map(str::to_owned)
            .ok_or("`save_as` must be a variable's name, in quotes")
    };
    let time = |it: &Value| {
        it.as_f64()
            .and_then(|it| Duration::try_from_secs_f64(it).ok())
            .ok_or("`timeout` must be a number of seconds")
    };
    Ok((
        options.get("save_as").map(name).transpose()?,
        options.get("timeout").map(time).transpose()?,
    ))
}
