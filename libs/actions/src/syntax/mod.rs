//! From a plan's text to the list of its steps, each with its place in the text.

use std::borrow::Cow;

use jsonc_parser::ast::{Object, Value as Node};
use jsonc_parser::tokens::Token;
use jsonc_parser::{CollectOptions, ParseOptions, Scanner, ScannerOptions, parse_to_ast};

use super::{MAX_PLAN_BYTES, PlanError};
use crate::size::MAX_DEPTH;

/// Keys under which an object may hold the steps.
const WRAPPERS: [&str; 3] = ["steps", AUTOCONTROL, "api_testka"];
const AUTOCONTROL: &str = "auto_control";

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

/// The steps, and whether they stand under AutoControl's key.
pub fn parse(source: &str) -> Result<(Vec<Node<'_>>, bool), PlanError> {
    let root = document(source)?;
    let is_autocontrol = matches!(&root, Some(Node::Object(object)) if wrapper(object) == Some(AUTOCONTROL));
    match root.and_then(unwrap) {
        Some(list) if !list.is_empty() => Ok((list, is_autocontrol)),
        _ => Err(PlanError::Invalid(
            "it has no steps; write a list such as [[\"command\", {\"argument\": 1}]], alone or under the key \"steps\"".into(),
        )),
    }
}

fn wrapper<'o>(object: &'o Object<'_>) -> Option<&'o str> {
    object
        .properties
        .iter()
        .map(|field| field.name.as_str())
        .find(|name| WRAPPERS.contains(name))
}

/// The list that `node` is, or holds under a wrapper key.
pub fn unwrap(node: Node<'_>) -> Option<Vec<Node<'_>>> {
    let list = match node {
        Node::Object(object) => {
            object
                .properties
                .into_iter()
                .find(|field| WRAPPERS.contains(&field.name.as_str()))?
                .value
        }
        other => other,
    };

    if let Node::Array(list) = list {
        Some(list.elements)
    } else {
        None
    }
}

/// About how many bytes of memory it takes to read `source` as JSON. That can be a hundred times its length.
pub fn reading_cost(source: &str) -> usize {
    const CONTAINER: usize = 320;
    const SCALAR: usize = 128;

    let mut scanner = Scanner::new(source, &ScannerOptions::default());
    let mut cost = 2 * source.len();
    while let Ok(Some(token)) = scanner.scan() {
        cost += match token {
            Token::OpenBrace | Token::OpenBracket => CONTAINER,
            Token::String(_) | Token::Word(_) | Token::Boolean(_) | Token::Number(_) | Token::Null => SCALAR,
            _ => 0,
        };
    }
    cost
}

/// The JSON in `source`, which may have a Markdown fence around it.
pub fn unfenced(source: &str) -> Result<Cow<'_, str>, PlanError> {
    check_length(source)?;
    crate::without_fence(source).map_err(PlanError::Invalid)
}

fn check_length(source: &str) -> Result<(), PlanError> {
    if source.len() > MAX_PLAN_BYTES {
        return Err(PlanError::Invalid(format!(
            "it is larger than the limit of {} MiB; split it",
            MAX_PLAN_BYTES >> 20
        )));
    }
    Ok(())
}

pub fn document(source: &str) -> Result<Option<Node<'_>>, PlanError> {
    check_length(source)?;

    let parsed = parse_to_ast(source, &CollectOptions::default(), &DIALECT).map_err(|error| {
        let line = error.line_display();
        let column = error.column_display();
        let remedy = remedy_for(source, line);
        PlanError::Invalid(format!(
            "line {line}, column {column}: {}; {remedy}",
            error.kind().to_string().to_lowercase()
        ))
    })?;

    if parsed
        .value
        .as_ref()
        .is_some_and(|root| is_deeper_than(root, MAX_DEPTH))
    {
        return Err(PlanError::Invalid(format!(
            "it is nested more than {MAX_DEPTH} brackets deep; flatten it"
        )));
    }

    Ok(parsed.value)
}

/// What to do about a syntax error on the line with this number.
fn remedy_for(source: &str, line: usize) -> &'static str {
    let line = source.lines().nth(line - 1).unwrap_or_default();
    if line.contains(['“', '”', '„', '‘', '’']) {
        "replace curly quotes with straight ones (\")"
    } else if source.lines().any(|line| line.trim_start().starts_with("```")) {
        "keep only the JSON that is inside the code fence"
    } else {
        "it must be JSON"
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
