//! Fills in a suite's `{{name}}` and `$arrange.fixtures.name`, and refuses those that have no value. No I/O.

use farhand_actions::template::{fill, literal, map_texts};
use serde_json::{Map, Value};

const FIXTURE_PREFIX: &str = "$arrange.fixtures.";

/// The prefixes of the commands that replace `{{name}}` themselves, and fail if it has no value.
const COMMANDS_THAT_RESOLVE_NAMES: [&str; 5] = [
    "AT_test_api_method",
    "AT_check_",
    "AT_assert_",
    "AT_extract_",
    "TEST_expect",
];
/// The prefixes of the commands that may be given a template, which must reach them unchanged.
const COMMANDS_THAT_TAKE_TEMPLATES: [&str; 5] = [
    "AT_render_template",
    "AT_set_variable",
    "AT_curl_",
    "AT_convert_",
    "AC_llm_",
];

/// What `{{name}}` stands for, as it is to be written in a plan.
pub type Scope = Map<String, Value>;

/// What happens to a `{{name}}` that is not in the scope.
#[derive(Clone, Copy, PartialEq)]
pub enum UnknownName {
    Refused,
    /// It stays, unless it is nearly a name in the scope. Scripts and data may hold templates of their own.
    KeptUnlessTypo,
    /// It stays, for the command to look up as it runs.
    Kept,
}

/// Fills in a plan's step, or a command's arguments. There, `${name}` is the plan's own placeholder, and stays one.
pub fn fill_step(step: &Value, scope: &Scope, unknown: UnknownName) -> Result<Value, String> {
    match step {
        Value::Array(items) => {
            let command = items.first().and_then(Value::as_str).unwrap_or_default();
            let unknown = if unknown == UnknownName::Refused {
                rule_for(command)
            } else {
                unknown
            };
            items.iter().map(|item| fill_step(item, scope, unknown)).collect()
        }
        Value::Object(fields) => fields
            .iter()
            .map(|(key, item)| Ok((key.clone(), fill_step(item, scope, unknown)?)))
            .collect(),
        Value::String(text) => fill_text(text, scope, unknown, str::to_owned),
        other => Ok(other.clone()),
    }
}

/// Fills in data, in which `${name}` is no placeholder and is escaped. So the `${x}` of a script stays the script's.
pub fn fill_data(value: &Value, scope: &Scope, unknown: UnknownName) -> Result<Value, String> {
    let mut failure = None;
    let filled = map_texts(value, &mut |text| {
        fill_text(text, scope, unknown, literal).unwrap_or_else(|reason| {
            failure.get_or_insert(reason);
            Value::Null
        })
    });

    match failure {
        Some(reason) => Err(reason),
        None => Ok(filled),
    }
}

/// Returns the rule for unknown names in the arguments of `command`.
pub fn rule_for(command: &str) -> UnknownName {
    let has_any_prefix = |prefixes: &[&str]| prefixes.iter().any(|prefix| command.starts_with(prefix));
    if has_any_prefix(&COMMANDS_THAT_RESOLVE_NAMES) {
        UnknownName::Kept
    } else if has_any_prefix(&COMMANDS_THAT_TAKE_TEMPLATES) {
        UnknownName::KeptUnlessTypo
    } else {
        UnknownName::Refused
    }
}

/// Whether `value` may refer to a fixture or a row.
pub fn has_placeholder(value: &Value) -> bool {
    let text = value.to_string();
    text.contains("{{") || text.contains(FIXTURE_PREFIX)
}

/// The variable that a path such as `$arrange.fixtures.user.name` leads into, since each fixture is a variable too.
pub fn as_variable(path: &str) -> &str {
    path.strip_prefix(FIXTURE_PREFIX).unwrap_or(path)
}

/// Fills in one string. `escape` turns what lies between the placeholders into a plan's text.
fn fill_text(text: &str, scope: &Scope, unknown: UnknownName, escape: fn(&str) -> String) -> Result<Value, String> {
    let text = fixtures_as_names(&expand_sections(text, scope)?, scope)?;
    let mut failure = None;
    let filled = fill(&text, escape, &mut |name| {
        let value = look_up(name, scope);
        if value.is_none() && failure.is_none() {
            failure = unknown_name_error(name, scope, unknown);
        }
        value
    });

    match failure {
        Some(reason) => Err(reason),
        None => Ok(filled),
    }
}

/// Looks up a name, or a path such as `user.tags[0]`.
fn value_at<'s>(path: &str, scope: &'s Scope) -> Option<&'s Value> {
    if let Some(value) = scope.get(path) {
        return Some(value);
    }

    let dotted = path.replace('[', ".").replace(']', "");
    let mut keys = dotted.split('.');
    let mut value = scope.get(keys.next()?)?;
    for key in keys {
        value = match value {
            Value::Array(items) => items.get(key.parse::<usize>().ok()?)?,
            other => other.get(key)?,
        };
    }
    Some(value)
}

/// `{{var.name}}` and `{{env.NAME}}` are left for the plan to look up, and `{{=name}}` is the text `{{name}}`.
fn look_up(name: &str, scope: &Scope) -> Option<Value> {
    if let Some(value) = value_at(name, scope) {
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

/// Returns the error for a `{{name}}` that has no value, or `None` if it may stay as text.
fn unknown_name_error(name: &str, scope: &Scope, unknown: UnknownName) -> Option<String> {
    let is_name = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || "_.-[] ".contains(c));
    let root = name.split(['.', '[']).next().unwrap_or(name);
    let remedy = match nearest(root, scope) {
        _ if !is_name || unknown == UnknownName::Kept => return None,
        Some(near) if near == root => format!("`{root}` has no such part"),
        Some(near) => format!("did you mean `{{{{{near}}}}}`?"),
        None if unknown == UnknownName::KeptUnlessTypo => return None,
        None => format!(
            "give it in a row, a fixture or --var; for a variable write `{{{{var.{name}}}}}`, and for this very text \
             `{{{{={name}}}}}`"
        ),
    };

    Some(format!("`{{{{{name}}}}}` has no value; {remedy}"))
}

/// Returns the name in the scope that `name` is, or is likely a typo for.
fn nearest<'s>(name: &str, scope: &'s Scope) -> Option<&'s str> {
    let normalize = |text: &str| text.replace(['_', '-', ' '], "").to_lowercase();
    let allowed = (name.chars().count() / 3).min(2);
    let distances = scope.keys().map(|known| {
        (
            strsim::osa_distance(&normalize(name), &normalize(known)),
            known != name,
            known,
        )
    });
    distances
        .min()
        .filter(|(distance, ..)| *distance <= allowed)
        .map(|(.., known)| known.as_str())
}

/// Rewrites each `$arrange.fixtures.name` as `{{name}}`.
fn fixtures_as_names(text: &str, scope: &Scope) -> Result<String, String> {
    let is_path_char = |c: char| c.is_alphanumeric() || "_-.[]".contains(c);
    let mut rewritten = String::new();
    let mut rest = text;
    while let Some(start) = rest.find("$arrange.") {
        let (before, from_dollar) = rest.split_at(start);
        let after = from_dollar[1..].trim_start_matches(is_path_char);
        let reference = &from_dollar[..from_dollar.len() - after.len()];
        let Some(path) = reference
            .strip_prefix(FIXTURE_PREFIX)
            .and_then(|path| known_part(path, scope))
        else {
            return Err(unknown_fixture_error(reference, scope));
        };

        rewritten += &format!("{before}{{{{{path}}}}}");
        rest = &from_dollar[FIXTURE_PREFIX.len() + path.len()..];
    }

    Ok(rewritten + rest)
}

fn unknown_fixture_error(reference: &str, scope: &Scope) -> String {
    let path = reference.strip_prefix(FIXTURE_PREFIX);
    let name = path.and_then(|path| path.split(['.', '[']).next());
    let remedy = match name.and_then(|name| nearest(name, scope)) {
        Some(near) if Some(near) == name => format!("`{near}` has no such part"),
        Some(near) => format!("did you mean `{FIXTURE_PREFIX}{near}`?"),
        None => format!("add it to the test's `fixtures`, and write it as in `{FIXTURE_PREFIX}name`"),
    };
    format!("`{reference}` has no value; {remedy}")
}

/// Returns all of `path` if it leads to a value. Otherwise returns its longest prefix that leads to text or a number,
/// such as the `name` in `name.txt`.
fn known_part<'p>(path: &'p str, scope: &Scope) -> Option<&'p str> {
    if value_at(path, scope).is_some() {
        return Some(path);
    }
    let mut prefixes = path.rmatch_indices(['.', '-']).map(|(end, _)| &path[..end]);
    prefixes.find(|prefix| value_at(prefix, scope).is_some_and(|value| value.is_string() || value.is_number()))
}

/// Keeps what stands between `{{#name}}` and `{{/name}}` only if `name` has a value.
fn expand_sections(text: &str, scope: &Scope) -> Result<String, String> {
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
            .is_some_and(|value| !(value.is_null() || value == false || value == ""));
        kept += before;
        rest = format!("{}{after}", if is_given { within } else { "" });
    }

    Ok(kept + &rest)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn filled(text: &str, unknown: UnknownName) -> Result<Value, String> {
        let scope = json!({"user": {"name": "Ann", "tags": ["a", "b"]}, "stem": "report"});
        fill_data(&text.into(), scope.as_object().unwrap(), unknown)
    }

    #[test]
    fn names_paths_and_sections_are_filled_in() {
        for (text, expected) in [
            ("{{user.name}} has {{user.tags[1]}}", "Ann has b"),
            ("$arrange.fixtures.stem.txt", "report.txt"),
            ("{{#stem}}kept{{/stem}}{{#absent}}dropped{{/absent}}", "kept"),
        ] {
            assert_eq!(filled(text, UnknownName::Refused).unwrap(), expected);
        }
    }

    #[test]
    fn a_typo_is_refused_even_where_unknown_names_are_kept() {
        let kept = filled("{{other}}", UnknownName::KeptUnlessTypo).unwrap();
        assert_eq!(kept, literal("{{other}}"));
        assert!(filled("{{other}}", UnknownName::Refused).is_err());

        let refusal = filled("{{setm}}", UnknownName::KeptUnlessTypo).unwrap_err();
        assert_eq!(refusal, "`{{setm}}` has no value; did you mean `{{stem}}`?");
    }
}
