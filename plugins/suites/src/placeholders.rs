//! Fills in a suite's `{{name}}` and `$arrange.fixtures.name`, and refuses those that have no value. No I/O.

use farhand_actions::template::{fill, literal, map_texts};
use serde_json::{Map, Value};

const FIXTURES: &str = "$arrange.fixtures.";

/// How the names of the commands begin that replace `{{name}}` themselves, and fail if it has no value.
const LOOK_UP_NAMES: [&str; 5] = [
    "AT_test_api_method",
    "AT_check_",
    "AT_assert_",
    "AT_extract_",
    "TEST_expect",
];
/// The same for those that may be given a template to keep.
const TAKE_TEMPLATES: [&str; 5] = [
    "AT_render_template",
    "AT_set_variable",
    "AT_curl_",
    "AT_convert_",
    "AC_llm_",
];

/// What `{{name}}` stands for, as it is to be written in a plan.
pub type Scope = Map<String, Value>;

/// What becomes of a `{{name}}` that is not in the scope.
#[derive(Clone, Copy, PartialEq)]
pub enum Unknown {
    Refused,
    /// It stays, unless it is nearly a name in the scope. Scripts and data may hold templates of their own.
    KeptUnlessSlip,
    /// It stays, for the command to look up as it runs.
    Kept,
}

/// A plan's step, or a command's arguments, in which `${name}` is the plan's own placeholder.
pub fn in_step(step: &Value, scope: &Scope, unknown: Unknown) -> Result<Value, String> {
    match step {
        Value::Array(items) => {
            let command = items.first().and_then(Value::as_str).unwrap_or_default();
            let unknown = if unknown == Unknown::Refused {
                rule_for(command)
            } else {
                unknown
            };
            items.iter().map(|item| in_step(item, scope, unknown)).collect()
        }
        Value::Object(fields) => fields
            .iter()
            .map(|(key, item)| Ok((key.clone(), in_step(item, scope, unknown)?)))
            .collect(),
        Value::String(text) => in_text(text, scope, unknown, str::to_owned),
        other => Ok(other.clone()),
    }
}

/// Data, in which `${name}` is no placeholder. So the `${x}` of a script stays the script's.
pub fn in_data(value: &Value, scope: &Scope, unknown: Unknown) -> Result<Value, String> {
    let mut failure = None;
    let filled = map_texts(value, &mut |text| {
        in_text(text, scope, unknown, literal).unwrap_or_else(|reason| {
            failure.get_or_insert(reason);
            Value::Null
        })
    });

    failure.map_or(Ok(filled), Err)
}

/// The rule for the arguments of this command.
pub fn rule_for(command: &str) -> Unknown {
    let is_among = |starts: &[&str]| starts.iter().any(|start| command.starts_with(start));
    if is_among(&LOOK_UP_NAMES) {
        Unknown::Kept
    } else if is_among(&TAKE_TEMPLATES) {
        Unknown::KeptUnlessSlip
    } else {
        Unknown::Refused
    }
}

/// Whether `value` may refer to a fixture or a row.
pub fn is_in(value: &Value) -> bool {
    let text = value.to_string();
    text.contains("{{") || text.contains(FIXTURES)
}

/// The variable that a path such as `$arrange.fixtures.user.name` leads into, since each fixture is a variable too.
pub fn as_variable(path: &str) -> &str {
    path.strip_prefix(FIXTURES).unwrap_or(path)
}

/// `plain` makes a plan's text of what lies between the placeholders.
fn in_text(text: &str, scope: &Scope, unknown: Unknown, plain: fn(&str) -> String) -> Result<Value, String> {
    let text = fixtures_as_names(&sections(text, scope)?, scope)?;
    let mut failure = None;
    let filled = fill(&text, plain, &mut |name| {
        let value = look_up(name, scope);
        if value.is_none() && failure.is_none() {
            failure = complaint(name, scope, unknown);
        }
        value
    });

    failure.map_or(Ok(filled), Err)
}

fn in_scope<'s>(path: &str, scope: &'s Scope) -> Option<&'s Value> {
    let follow = || {
        let dotted = path.replace('[', ".").replace(']', "");
        let mut keys = dotted.split('.');
        let root = scope.get(keys.next()?)?;
        keys.try_fold(root, |value, key| {
            value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?))
        })
    };

    scope.get(path).or_else(follow)
}

/// `{{var.name}}` and `{{env.NAME}}` are left for the plan to look up, and `{{=name}}` is the text `{{name}}`.
fn look_up(name: &str, scope: &Scope) -> Option<Value> {
    if let Some(value) = in_scope(name, scope) {
        return Some(value.clone());
    }

    if let Some(text) = name.strip_prefix('=') {
        return Some(literal(&format!("{{{{{text}}}}}")).into());
    }

    let (source, name) = name.split_once('.')?;
    match source {
        _ if !name.chars().all(|c| c.is_alphanumeric() || "_.".contains(c)) => None,
        "var" => Some(format!("${{{name}}}").into()),
        "env" => Some(format!("${{env:{name}}}").into()),
        _ => None,
    }
}

/// Why `{{name}}`, which has no value, must not stay as text.
fn complaint(name: &str, scope: &Scope, unknown: Unknown) -> Option<String> {
    let is_name = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || "_.-[] ".contains(c));
    let root = name.split(['.', '[']).next().unwrap_or(name);
    let remedy = match nearest(root, scope) {
        _ if !is_name || unknown == Unknown::Kept => return None,
        Some(near) if near == root => format!("`{root}` has no such part"),
        Some(near) => format!("did you mean `{{{{{near}}}}}`?"),
        None if unknown == Unknown::KeptUnlessSlip => return None,
        None => format!(
            "give it in a row, a fixture or --var; for a variable write `{{{{var.{name}}}}}`, and for this very text \
             `{{{{={name}}}}}`"
        ),
    };

    Some(format!("`{{{{{name}}}}}` has no value; {remedy}"))
}

/// The name in the scope that `name` is, or is likely a slip for.
fn nearest<'s>(name: &str, scope: &'s Scope) -> Option<&'s str> {
    let bare = |text: &str| text.replace(['_', '-', ' '], "").to_lowercase();
    let allowed = (name.chars().count() / 3).min(2);
    let distances = scope
        .keys()
        .map(|known| (strsim::osa_distance(&bare(name), &bare(known)), known != name, known));
    distances
        .min()
        .filter(|(distance, ..)| *distance <= allowed)
        .map(|(.., known)| known.as_str())
}

/// Rewrites each `$arrange.fixtures.name` as `{{name}}`.
fn fixtures_as_names(text: &str, scope: &Scope) -> Result<String, String> {
    let mut rewritten = String::new();
    let mut rest = text;
    while let Some(start) = rest.find("$arrange.") {
        let (before, reference) = rest.split_at(start);
        let is_of_path = |c: char| c.is_alphanumeric() || "_-.[]".contains(c);
        let written = &reference[..reference[1..]
            .find(|c| !is_of_path(c))
            .map_or(reference.len(), |end| end + 1)];
        let Some(path) = written.strip_prefix(FIXTURES).and_then(|path| known_part(path, scope)) else {
            let name = written
                .strip_prefix(FIXTURES)
                .and_then(|path| path.split(['.', '[']).next());
            let remedy = match name.and_then(|name| Some((name, nearest(name, scope)?))) {
                Some((name, near)) if name == near => format!("`{name}` has no such part"),
                Some((_, near)) => format!("did you mean `{FIXTURES}{near}`?"),
                None => format!("add it to the test's `fixtures`, and write it as in `{FIXTURES}name`"),
            };
            return Err(format!("`{written}` has no value; {remedy}"));
        };

        rewritten += &format!("{before}{{{{{path}}}}}");
        rest = &reference[FIXTURES.len() + path.len()..];
    }

    Ok(rewritten + rest)
}

/// All of `path` if it leads to a value. Otherwise its longest start that leads to text or a number, as the `name` in
/// `name.txt`.
fn known_part<'p>(path: &'p str, scope: &Scope) -> Option<&'p str> {
    if in_scope(path, scope).is_some() {
        return Some(path);
    }
    let mut starts = path.rmatch_indices(['.', '-']).map(|(end, _)| &path[..end]);
    starts.find(|start| in_scope(start, scope).is_some_and(|value| value.is_string() || value.is_number()))
}

/// Keeps what stands between `{{#name}}` and `{{/name}}` only if `name` has a value.
fn sections(text: &str, scope: &Scope) -> Result<String, String> {
    let mut kept = String::new();
    let mut rest = text.to_owned();
    while let Some((before, opened)) = rest.split_once("{{#")
        && let Some((name, inside)) = opened.split_once("}}")
        && let Some((within, after)) = inside.split_once(&format!("{{{{/{name}}}}}"))
    {
        if let Some(near) = nearest(name, scope).filter(|near| *near != name) {
            return Err(format!("`{{{{#{name}}}}}` has no value; did you mean `{near}`?"));
        }

        let is_given = scope
            .get(name)
            .is_some_and(|it| !(it.is_null() || it == false || it == ""));
        kept += before;
        rest = format!("{}{after}", if is_given { within } else { "" });
    }

    Ok(kept + &rest)
}
