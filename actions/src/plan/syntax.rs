//! From a plan's text to the list of its steps, each with its place in the text.

use jsonc_parser::ast::Value as Node;
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};

use super::{MAX_PLAN_BYTES, PlanError};
use crate::variables::MAX_DEPTH;

/// Keys under which an object may hold the steps.
const WRAPPERS: [&str; 3] = ["steps", "auto_control", "api_testka"];

/// JSON, with the comments and trailing commas that editors allow, and nothing that could be read two ways.
const DIALECT: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub fn parse(source: &str) -> Result<Vec<Node<'_>>, PlanError> {
    if source.len() > MAX_PLAN_BYTES {
        return Err(PlanError::Invalid(format!(
            "it is larger than the limit of {} MiB; split it",
            MAX_PLAN_BYTES >> 20
        )));
    }
    let parsed = parse_to_ast(source, &CollectOptions::default(), &DIALECT).map_err(|error| {
        let (line, column) = (error.line_display(), error.column_display());
        let has_curly_quotes =
            source.lines().nth(line - 1).is_some_and(|line| line.contains(['“', '”', '„', '‘', '’']));
        let remedy =
            if has_curly_quotes { "replace curly quotes with straight ones (\")" } else { "a plan must be JSON" };
        PlanError::Invalid(format!(
            "line {line}, column {column}: {}; {remedy}",
            error.kind().to_string().to_lowercase()
        ))
    })?;
    if parsed.value.as_ref().is_some_and(|root| is_deeper_than(root, MAX_DEPTH)) {
        return Err(PlanError::Invalid(format!("it is nested more than {MAX_DEPTH} brackets deep; flatten it")));
    }
    let list = match parsed.value {
        Some(Node::Object(object)) => {
            object.properties.into_iter().find(|field| WRAPPERS.contains(&field.name.as_str())).map(|field| field.value)
        }
        other => other,
    };
    match list {
        Some(Node::Array(list)) if !list.elements.is_empty() => Ok(list.elements),
        _ => Err(PlanError::Invalid(
            "it has no steps; write a list such as [[\"command\", {\"argument\": 1}]], alone or under the key \"steps\"".into(),
        )),
    }
}

fn is_deeper_than(node: &Node<'_>, depth: usize) -> bool {
    let inner = |child| depth.checked_sub(1).is_none_or(|depth| is_deeper_than(child, depth));
    match node {
        Node::Array(list) => list.elements.iter().any(inner),
        Node::Object(object) => object.properties.iter().map(|field| &field.value).any(inner),
        _ => false,
    }
}
