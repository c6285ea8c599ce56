//! Parses a plan's text into a list of steps, each with its position in the text. It knows nothing of commands.

mod fence;
pub mod placeholder;

use std::borrow::Cow;

pub use fence::without_fence;
use jsonc_parser::ast::{Object, Value as Node};
use jsonc_parser::tokens::Token;
use jsonc_parser::{CollectOptions, ParseOptions, Scanner, ScannerOptions, parse_to_ast};
use serde_json::Value;

use crate::error::PlanError;
use crate::value::size::MAX_VALUE_DEPTH;

/// The largest plan, as UTF-8.
pub const MAX_PLAN_BYTES: usize = 8 << 20;

/// The keys under which an object may hold the steps.
const WRAPPER_KEYS: [&str; 3] = ["steps", AUTOCONTROL_KEY, "api_testka"];
const AUTOCONTROL_KEY: &str = "auto_control";

/// JSON, with the comments and trailing commas that editors allow, and nothing that could be read in two ways.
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

/// A plan whose steps have not been checked yet.
pub struct ParsedPlan<'t> {
    pub steps: Vec<Node<'t>>,
    /// Whether the steps are under AutoControl's key.
    pub is_autocontrol: bool,
}

/// Parses a plan that has no code fence.
pub fn parse_plan(source: &str) -> Result<ParsedPlan<'_>, PlanError> {
    let root = parse_json(source)?;
    let is_autocontrol = matches!(&root, Some(Node::Object(object)) if wrapper_key(object) == Some(AUTOCONTROL_KEY));

    let steps = root.and_then(step_list).unwrap_or_default();
    if steps.is_empty() {
        let message = "it has no steps; write a list such as [[\"command\", {\"argument\": 1}]], alone or under the \
                       key \"steps\"";
        return Err(PlanError::Invalid(message.to_owned()));
    }
    Ok(ParsedPlan { steps, is_autocontrol })
}

/// Checks what can be checked without knowing the commands: that `source` is JSON that holds a list of steps.
pub fn check_syntax(source: &str) -> Result<(), PlanError> {
    parse_plan(&strip_fence(source)?)?;
    Ok(())
}

/// Reads any JSON as plans are read: comments, trailing commas and a Markdown fence are allowed, and an error gives the
/// line and a remedy.
pub fn read_json(source: &str) -> Result<Value, String> {
    let source = strip_fence(source).map_err(|error| error.to_string())?;
    let root = parse_json(&source).map_err(|error| error.to_string())?;
    match root {
        Some(node) => Ok(node.into()),
        None => Err("it is empty; it must be JSON".to_owned()),
    }
}

/// About how many bytes of memory it takes to read `source` as JSON. That can be a hundred times its length.
pub fn reading_cost(source: &str) -> usize {
    const CONTAINER_COST: usize = 320;
    const SCALAR_COST: usize = 128;

    let mut scanner = Scanner::new(source, &ScannerOptions::default());
    let mut cost = 2 * source.len();
    while let Ok(Some(token)) = scanner.scan() {
        cost += match token {
            Token::OpenBrace | Token::OpenBracket => CONTAINER_COST,
            Token::String(_) | Token::Word(_) | Token::Boolean(_) | Token::Number(_) | Token::Null => SCALAR_COST,
            _ => 0,
        };
    }
    cost
}

/// The list that `node` is, or that it holds under a wrapper key.
pub fn step_list(node: Node<'_>) -> Option<Vec<Node<'_>>> {
    let list = match node {
        Node::Object(object) => {
            let mut fields = object.properties.into_iter();
            let wrapper = fields.find(|field| WRAPPER_KEYS.contains(&field.name.as_str()))?;
            wrapper.value
        }
        other => other,
    };

    match list {
        Node::Array(list) => Some(list.elements),
        _ => None,
    }
}

fn wrapper_key<'o>(object: &'o Object<'_>) -> Option<&'o str> {
    object
        .properties
        .iter()
        .map(|field| field.name.as_str())
        .find(|name| WRAPPER_KEYS.contains(name))
}

/// Returns the JSON in `source`, which may have a Markdown fence around it.
pub fn strip_fence(source: &str) -> Result<Cow<'_, str>, PlanError> {
    check_length(source)?;
    without_fence(source).map_err(PlanError::Invalid)
}

/// Returns the syntax tree, or `None` if `source` holds no value.
pub fn parse_json(source: &str) -> Result<Option<Node<'_>>, PlanError> {
    check_length(source)?;

    let parsed = parse_to_ast(source, &CollectOptions::default(), &DIALECT).map_err(|error| {
        let line = error.line_display();
        let column = error.column_display();
        let problem = error.kind().to_string().to_lowercase();
        let remedy = remedy_for(source, line);
        PlanError::Invalid(format!("line {line}, column {column}: {problem}; {remedy}"))
    })?;

    if let Some(root) = &parsed.value
        && is_deeper_than(root, MAX_VALUE_DEPTH)
    {
        return Err(PlanError::Invalid(format!(
            "it is nested more than {MAX_VALUE_DEPTH} brackets deep; flatten it"
        )));
    }
    Ok(parsed.value)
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

/// The remedy for a syntax error on the line with this number.
fn remedy_for(source: &str, line_number: usize) -> &'static str {
    let line = source.lines().nth(line_number - 1).unwrap_or_default();
    if line.contains(['“', '”', '„', '‘', '’']) {
        "replace curly quotes with straight ones (\")"
    } else if source.lines().any(|line| line.trim_start().starts_with("```")) {
        "keep only the JSON that is inside the code fence"
    } else {
        "it must be JSON"
    }
}

fn is_deeper_than(node: &Node<'_>, depth: usize) -> bool {
    let is_too_deep = |child| depth == 0 || is_deeper_than(child, depth - 1);
    match node {
        Node::Array(list) => list.elements.iter().any(is_too_deep),
        Node::Object(object) => object.properties.iter().map(|field| &field.value).any(is_too_deep),
        _ => false,
    }
}
