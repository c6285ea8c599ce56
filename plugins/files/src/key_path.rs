//! Parses paths into JSON, such as `servers.0.port`, `$.servers[0].port` or `["editor.fontSize"]`. No I/O.

use serde_json::Value;

pub struct Key {
    pub name: String,
    /// Whether it is written as `[0]`.
    pub is_index: bool,
}

/// Returns the keys that `path` names in `root`. An existing key is taken as it is, even if it has dots or brackets.
pub fn keys(path: &str, root: &Value) -> Result<Vec<Key>, String> {
    let mut keys = Vec::new();
    let mut value = Some(root);
    let mut rest = without_root_sign(path, root).trim_start_matches('.');
    while !rest.is_empty() {
        let existing = value.and_then(|value| existing_key(value, rest));
        let (key, after) = match existing.or_else(|| bracketed_key(rest)) {
            Some(split) => split,
            None => bare_key(rest)?,
        };
        keys.push(Key {
            name: key.to_owned(),
            is_index: rest.starts_with(&format!("[{key}]")),
        });

        value = value.and_then(|value| child(value, key));
        rest = after.trim_start_matches('.');
    }
    Ok(keys)
}

/// Removes a `$` that stands for the root, but not one that begins a key.
fn without_root_sign<'p>(path: &'p str, root: &Value) -> &'p str {
    match path.strip_prefix('$') {
        Some(rest) if (rest.is_empty() || rest.starts_with(['.', '['])) && existing_key(root, path).is_none() => rest,
        _ => path,
    }
}

pub fn child<'v>(value: &'v Value, key: &str) -> Option<&'v Value> {
    match value {
        Value::Array(items) => items.get(index(key, items.len())?),
        other => other.get(key),
    }
}

/// Reads `key` as an index into a list of `length` items. A negative one counts from the end.
pub fn index(key: &str, length: usize) -> Option<usize> {
    let Some(digits) = key.strip_prefix('-') else {
        return key.parse().ok();
    };

    match digits.parse().ok()? {
        0 => None,
        from_end => length.checked_sub(from_end),
    }
}

/// Returns the shortest key of `value` that `path` begins with, and the rest of the path.
fn existing_key<'p>(value: &Value, path: &'p str) -> Option<(&'p str, &'p str)> {
    let is_whole_key = |key: &str| {
        path.strip_prefix(key)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.') || bracketed_key(rest).is_some())
    };
    let lengths = value
        .as_object()?
        .keys()
        .filter(|key| !key.is_empty() && is_whole_key(key))
        .map(String::len);
    lengths.min().map(|length| path.split_at(length))
}

/// Splits off a leading `["key"]`, `['key']` or `[0]`. Returns the key and the rest of the path.
fn bracketed_key(path: &str) -> Option<(&str, &str)> {
    let inside = path.strip_prefix('[')?;
    for (open, close) in [("\"", "\"]"), ("'", "']")] {
        if let Some(quoted) = inside.strip_prefix(open) {
            return quoted.split_once(close);
        }
    }

    let (number, rest) = inside.split_once(']')?;
    let is_number = !number.is_empty() && number.chars().all(|c| c == '-' || c.is_ascii_digit());
    is_number.then_some((number, rest))
}

/// Splits off what stands before the first dot or bracketed key. Returns that and the rest of the path.
fn bare_key(path: &str) -> Result<(&str, &str), String> {
    let mut separators = path.match_indices(['.', '[']);
    let separator = separators.find(|&(at, sign)| sign == "." || bracketed_key(&path[at..]).is_some());
    let (key, rest) = path.split_at(separator.map_or(path.len(), |(at, _)| at));

    if key.rfind('[').is_some_and(|at| at > 0) {
        return Err(format!(
            "`{key:.80}` is no key; put a number in the brackets, or write the key as [\"…\"]"
        ));
    }
    Ok((key, rest))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_notation_is_split_into_keys() {
        let root = json!({"editor.fontSize": 1, "$": {"a": 1}});
        let names = |path| -> Vec<String> { keys(path, &root).unwrap().into_iter().map(|key| key.name).collect() };

        assert_eq!(names("servers.0.port"), ["servers", "0", "port"]);
        assert_eq!(names("servers[-1]['a.b']"), ["servers", "-1", "a.b"]);
        assert_eq!(names("editor.fontSize"), ["editor.fontSize"]);
        assert_eq!(names("$.a"), ["$", "a"]);
        assert!(keys("servers[first]", &root).is_err());
    }

    #[test]
    fn a_negative_index_counts_from_the_end() {
        assert_eq!(
            ["1", "-1", "-0", "-4"].map(|key| index(key, 3)),
            [Some(1), Some(2), None, None]
        );
    }
}
