//! Reads and edits JSON files. An edit leaves the rest as it was: comments, layout, numbers and encoding.

use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_actions::{MAX_PLAN_BYTES, read_json, reading_cost};
use farhand_pack::types::Text;
use farhand_pack::{Call, fail};
use jsonc_parser::cst::{CstInputValue, CstNode, CstRootNode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::key_path::{self, Key, index};
use crate::local::encode;
use crate::{FILES, Pack, State};

const MAX_PATH: usize = 4096;

pub fn register(pack: &mut Pack) {
    pack.add("FA_json_get", FILES, get)
        .add("FA_json_set", FILES, set)
        .add("FA_json_delete", FILES, delete);
}

fn keys(path: &Text, root: &Value) -> Result<Vec<Key>, Stop> {
    if path.0.len() > MAX_PATH {
        fail!("`key_path` is longer than {MAX_PATH} bytes; correct it");
    }
    key_path::keys(&path.0, root).map_err(Stop::Failed)
}

/// The bytes, their text, and its value.
fn read(call: &Call, path: &Path) -> Result<(Vec<u8>, String, Value), Stop> {
    let bytes = call.disk()?.read(path, MAX_PLAN_BYTES)?;
    let text = farhand_system::decode_text(&bytes, path)?;
    call.reserve(reading_cost(&text))?;
    let value = read_json(&text).map_err(|reason| Stop::Failed(format!("{}: {reason}", path.display())))?;
    Ok((bytes, text, value))
}

/// Returns a value from a JSON file, or the default if it has none there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Get {
    path: PathBuf,
    /// As in `servers.0.port` or `servers[0].port`. A key with dots is found if it is there; a new one is `["a.b"]`.
    key_path: Text,
    #[serde(default)]
    default: Value,
}

fn get(it: Get, call: &Call, _: &State) -> Result<Value, Stop> {
    let (.., root) = read(call, &it.path)?;
    let found = keys(&it.key_path, &root)?
        .iter()
        .try_fold(&root, |value, key| key_path::child(value, &key.name));
    Ok(found.cloned().unwrap_or(it.default))
}

fn child(node: &CstNode, key: &str) -> Option<CstNode> {
    match node.as_array().map(|list| list.elements()) {
        Some(items) => items.get(index(key, items.len())?).cloned(),
        None => node.as_object()?.get(key)?.value(),
    }
}

/// `change` gets the deepest node that is there short of the last key, and the keys from there. It returns whether it
/// has changed anything.
fn edit(
    call: &Call,
    path: &Path,
    key_path: &Text,
    change: impl FnOnce(CstNode, &[Key]) -> Result<bool, Stop>,
) -> Result<Value, Stop> {
    let (bytes, text, value) = read(call, path)?;
    let keys = keys(key_path, &value)?;
    if !(1..=32).contains(&keys.len()) {
        fail!("`key_path` must have from 1 to 32 keys; write it as in servers.0.port");
    }

    let root = CstRootNode::parse(&text, &Default::default())?;
    let mut node = root.value().ok_or_else(|| Stop::because("the file is empty"))?;
    let mut rest = &keys[..];
    while let [key, further @ ..] = rest
        && !further.is_empty()
        && let Some(inner) = child(&node, &key.name)
    {
        (node, rest) = (inner, further);
    }

    if !change(node, rest)? {
        return Ok(false.into());
    }

    let (mark, encoding) = match bytes[..] {
        [0xef, 0xbb, ..] => ("\u{feff}", "utf-8"),
        [0xff, 0xfe, ..] => ("\u{feff}", "utf-16le"),
        [0xfe, 0xff, ..] => ("\u{feff}", "utf-16be"),
        [_, 0, ..] => ("", "utf-16le"),
        [0, ..] => ("", "utf-16be"),
        _ => ("", "utf-8"),
    };

    let crlf = encode("\r\n", encoding)?;
    let ending = if bytes.windows(crlf.len()).any(|it| it == crlf) {
        "\r\n"
    } else {
        "\n"
    };
    call.disk()?
        .save(path, &encode(&format!("{mark}{root}").replace('\n', ending), encoding)?)
        .map(|()| true.into())
}

fn input(value: Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(truth) => CstInputValue::Bool(truth),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text),
        Value::Array(items) => CstInputValue::Array(items.into_iter().map(input).collect()),
        Value::Object(fields) => CstInputValue::Object(fields.into_iter().map(|(key, it)| (key, input(it))).collect()),
    }
}

/// Set a value in a JSON file, making the objects and lists that lead to it. The rest of the file stays as it is. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Set {
    path: PathBuf,
    key_path: Text,
    value: Value,
}

/// The new object or list that has `inner` at `key`.
fn wrap(inner: Value, Key { name, is_index }: &Key) -> Result<Value, Stop> {
    match (is_index, name.as_str()) {
        (false, _) => Ok(Value::from_iter([(name, inner)])),
        (true, "0") => Ok(vec![inner].into()),
        (true, _) => fail!("`{name}` is no place in a new list; begin with [0]"),
    }
}

fn set(it: Set, call: &Call, _: &State) -> Result<Value, Stop> {
    edit(call, &it.path, &it.key_path, |node, keys| {
        let key = &keys[0].name;
        let value = input(keys[1..].iter().try_rfold(it.value, wrap)?);
        if let Some(object) = node.as_object() {
            match object.get(key) {
                Some(old) => old.set_value(value),
                None => drop(object.append(key, value)),
            }
        } else if let Some((list, items)) = node.as_array().map(|list| (list.clone(), list.elements())) {
            let Some(at) = index(key, items.len()).filter(|&at| at <= items.len()) else {
                fail!("`{key}` is no place in a list of {}; correct `key_path`", items.len());
            };
            list.insert(at, value);
            items.into_iter().nth(at).into_iter().for_each(CstNode::remove);
        } else {
            fail!(
                "{:.80} is in the way of `{key}`; delete it first, or correct `key_path`",
                node.to_string()
            );
        }
        Ok(true)
    })
}

/// Remove a value from a JSON file. Returns whether it was there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Delete {
    path: PathBuf,
    key_path: Text,
}

fn delete(it: Delete, call: &Call, _: &State) -> Result<Value, Stop> {
    edit(call, &it.path, &it.key_path, |node, keys| {
        let removed = match (keys, node.as_object()) {
            ([key], Some(object)) => object.get(&key.name).map(|field| field.remove()),
            ([key], None) => child(&node, &key.name).map(CstNode::remove),
            _ => None,
        };
        Ok(removed.is_some())
    })
}
