//! Paths into JSON, such as `servers.0.port`, `$.servers[0].port` or `["editor.fontSize"]`. No I/O.

use serde_json::Value;

pub struct Key {
    pub name: String,
    /// Whether it is written as `[0]`.
    pub is_index: bool,
}

/// The keys that `path` names in `root`. A key that is there goes as it is, even if it has dots or brackets.
pub fn keys(path: &str, root: &Value) -> Result<Vec<Key>, String> {
    let mut keys = Vec::new();
    let mut value = Some(root);
    let is_rooted = |rest: &&str| (rest.is_empty() || rest.starts_with(['.', '['])) && present(root, path).is_none();
    let mut rest = path
        .strip_prefix('$')
        .filter(is_rooted)
        .unwrap_or(path)
        .trim_start_matches('.');
    while !rest.is_empty() {
        let (key, after) = value
            .and_then(|it| present(it, rest))
            .or_else(|| bracketed(rest))
            .map_or_else(|| plain(rest), Ok)?;
        keys.push(Key {
            name: key.to_owned(),
            is_index: rest.starts_with(&format!("[{key}]")),
        });

        (value, rest) = (value.and_then(|it| child(it, key)), after.trim_start_matches('.'));
    }
    Ok(keys)
}

pub fn child<'v>(value: &'v Value, key: &str) -> Option<&'v Value> {
    match value {
        Value::Array(items) => items.get(index(key, items.len())?),
        other => other.get(key),
    }
}

/// One below zero counts from the end.
pub fn index(key: &str, length: usize) -> Option<usize> {
    key.strip_prefix('-').map_or_else(
        || key.parse().ok(),
        |back| length.checked_sub(back.parse().ok().filter(|&it| it > 0)?),
    )
}

/// The shortest key of `value` that `path` begins with, and what follows it.
fn present<'p>(value: &Value, path: &'p str) -> Option<(&'p str, &'p str)> {
    let ends = |key: &str| {
        path.strip_prefix(key)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.') || bracketed(rest).is_some())
    };
    let lengths = value
        .as_object()?
        .keys()
        .filter(|key| !key.is_empty() && ends(key))
        .map(String::len);
    lengths.min().map(|length| path.split_at(length))
}

fn bracketed(path: &str) -> Option<(&str, &str)> {
    let inside = path.strip_prefix('[')?;
    let quoted = |(open, close)| inside.strip_prefix(open)?.split_once(close);
    let digits = inside.len()
        - inside
            .trim_start_matches(|c: char| c == '-' || c.is_ascii_digit())
            .len();
    let number = || {
        Some((
            &inside[..digits],
            inside[digits..].strip_prefix(']').filter(|_| digits > 0)?,
        ))
    };

    [("\"", "\"]"), ("'", "']")]
        .into_iter()
        .find_map(quoted)
        .or_else(number)
}

fn plain(path: &str) -> Result<(&str, &str), String> {
    let is_end = |&(at, sign): &(usize, &str)| sign == "." || bracketed(&path[at..]).is_some();
    match path.split_at(
        path.match_indices(['.', '['])
            .find(is_end)
            .map_or(path.len(), |it| it.0),
    ) {
        (key, _) if key.rfind('[').is_some_and(|at| at > 0) => Err(format!(
            "`{key:.80}` is no key; put a number in the brackets, or write the key as [\"…\"]"
        )),
        parts => Ok(parts),
    }
}
