//! Checks every step against its command's declaration, before any of them runs.

use farhand_protocol::{Permission, Permissions};
use jsonc_parser::ast::Value as Node;
use jsonc_parser::common::Ranged;
use serde_json::Value;

use super::{PlanError, Shape, Step};
use crate::Registry;
use crate::command::{Arguments, Declaration};
use crate::interpolate::{any_placeholder, has_placeholder, is_reserved};

pub struct Validator<'s, 'r> {
    source: &'s str,
    registry: &'r Registry,
    permissions: Permissions,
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

const SHAPES: &str = "a step is [\"command\"], [\"command\", {named arguments}] or [\"command\", [arguments]]";

impl<'s, 'r> Validator<'s, 'r> {
    pub fn new(source: &'s str, registry: &'r Registry, permissions: Permissions) -> Self {
        Self { source, registry, permissions }
    }

    pub fn plan(&self, nodes: Vec<Node<'_>>) -> Result<Vec<Step<'r>>, PlanError> {
        self.steps(nodes, "")
    }

    fn steps(&self, nodes: Vec<Node<'_>>, prefix: &str) -> Result<Vec<Step<'r>>, PlanError> {
        let step = |(index, node): (usize, Node<'_>)| {
            let start = node.start();
            self.step(node, format!("{prefix}{index}")).map_err(|fault| {
                let place = format!("line {}, step {prefix}{index}", 1 + self.source[..start].matches('\n').count());
                match fault {
                    Fault::Invalid(problem) => PlanError::Invalid(format!("{place}: {problem}")),
                    Fault::Forbidden(permission) => PlanError::Forbidden { place, permission },
                    Fault::Nested(error) => error,
                }
            })
        };
        nodes.into_iter().enumerate().map(step).collect()
    }

    fn step(&self, node: Node<'_>, path: String) -> Result<Step<'r>, Fault> {
        let mut parts = if let Node::Array(list) = node { list.elements } else { Vec::new() }.into_iter();
        let (Some(Node::StringLit(name)), written, None) = (parts.next(), parts.next(), parts.next()) else {
            return Err(SHAPES.to_owned().into());
        };
        let command = self.registry.find(&name.value).ok_or_else(|| {
            let remedy = nearest(&name.value, self.registry.names(), name.value.len() / 2)
                .map(|near| format!("did you mean `{near}`?"));
            format!("there is no command `{:.80}`; {}", name.value, remedy.as_deref().unwrap_or("see docs/plans.md"))
        })?;
        let (shape, named) = name_arguments(command, written)?;
        let mut step =
            Step { path, command, arguments: Arguments::new(), bodies: Vec::new(), shape, has_placeholder: false };
        for (name, node) in named {
            let holds_steps =
                command.parameters.iter().any(|parameter| parameter.holds_steps && parameter.name == name);
            let value = match node {
                Node::Array(list) if holds_steps => {
                    step.bodies
                        .push(self.steps(list.elements, &format!("{}.{name}.", step.path)).map_err(Fault::Nested)?);
                    Value::from(step.bodies.len() - 1)
                }
                Node::NullKeyword(_) => Value::Null,
                _ if holds_steps => return Err(format!("argument `{name}` must be a list of steps").into()),
                other => other.into(),
            };
            if any_placeholder(&value, &is_reserved) {
                return Err("`${env:…}` and `${date:…}` are not supported; pass the value with --var"
                    .to_owned()
                    .into());
            }
            step.has_placeholder |= has_placeholder(&value);
            step.arguments.insert(name, value);
        }
        check_names(command, &step.arguments)?;
        check_values(command, &step.arguments)?;
        let given =
            command.parameters.iter().filter(|p| step.arguments.get(&p.name).is_some_and(|value| !value.is_null()));
        let mut needed = command.permission.into_iter().chain(given.filter_map(|parameter| parameter.permission));
        match needed.find(|&permission| !self.permissions.contains(permission)) {
            Some(permission) => Err(Fault::Forbidden(permission)),
            None => Ok(step),
        }
    }
}

fn name_arguments<'t>(
    command: &Declaration,
    written: Option<Node<'t>>,
) -> Result<(Shape, Vec<(String, Node<'t>)>), String> {
    match written {
        None => Ok((Shape::Bare, Vec::new())),
        Some(Node::Object(object)) => Ok((
            Shape::Named,
            object.properties.into_iter().map(|field| (field.name.into_string(), field.value)).collect(),
        )),
        Some(Node::Array(list)) if list.elements.len() <= command.parameters.len() => {
            Ok((Shape::Positional, command.parameters.iter().map(|p| p.name.clone()).zip(list.elements).collect()))
        }
        Some(Node::Array(_)) => Err(format!("there are too many arguments; {}", usage(command))),
        Some(_) => Err(SHAPES.to_owned()),
    }
}

fn check_names(command: &Declaration, arguments: &Arguments) -> Result<(), String> {
    let absent = || command.parameters.iter().filter(|parameter| !arguments.contains_key(&parameter.name));
    for name in arguments.keys().filter(|name| command.parameters.iter().all(|parameter| parameter.name != **name)) {
        // Even where extra keys are allowed, one that is nearly a parameter is a slip, and so is one that holds steps.
        let shortened = absent()
            .map(|parameter| parameter.name.as_str())
            .find(|full| name.len() >= 3 && full.starts_with(name.as_str()));
        let near =
            nearest(name, absent().map(|parameter| parameter.name.as_str()), if command.is_strict { 3 } else { 1 });
        match near.or(shortened) {
            Some(near) => return Err(format!("there is no argument `{name:.80}`; did you mean `{near}`?")),
            None if command.is_strict || arguments[name][0][0].is_string() => {
                return Err(format!("there is no argument `{name:.80}`; {}", usage(command)));
            }
            None => {}
        }
    }
    match absent().find(|parameter| parameter.is_required) {
        Some(parameter) => Err(format!("argument `{}` is missing; {}", parameter.name, usage(command))),
        None => Ok(()),
    }
}

/// An argument with a placeholder can be judged only when its step runs. The others are read first, so that it does
/// not hide their faults.
fn check_values(command: &Declaration, arguments: &Arguments) -> Result<(), String> {
    let of_kind = |is_open| arguments.iter().filter(move |(_, value)| has_placeholder(value) == is_open);
    let ordered = of_kind(false).chain(of_kind(true)).map(|(name, value)| (name.clone(), value.clone())).collect();
    match (command.check)(&ordered) {
        Err(fault) if !arguments.get(&fault.name).is_some_and(has_placeholder) => Err(fault.to_string()),
        _ => Ok(()),
    }
}

fn usage(command: &Declaration) -> String {
    let names: Vec<&str> = command.parameters.iter().map(|parameter| parameter.name.as_str()).collect();
    format!("{} takes {}", command.name, if names.is_empty() { "none".to_owned() } else { names.join(", ") })
}

/// The candidate that is fewest edits from `name`, if no more than `most`.
fn nearest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>, most: usize) -> Option<&'a str> {
    let name = Some(name).filter(|name| name.len() <= 80)?.to_lowercase();
    let (edits, near) = candidates.map(|near| (strsim::osa_distance(&name, &near.to_lowercase()), near)).min()?;
    (edits <= most && edits < near.len()).then_some(near)
}
