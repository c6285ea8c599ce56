//! The commands that read and edit JSON files. An edit keeps the rest as it was: comments, layout, numbers and
//! encoding.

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
use crate::text_encoding::encode;
use crate::{FILES, Pack, State};

const MAX_KEY_PATH_BYTES: usize = 4096;

pub fn register(pack: &mut Pack) {
    pack.add("FA_json_get", FILES, get)
        .add("FA_json_set", FILES, set)
        .add("FA_json_delete", FILES, delete);
}

fn keys(path: &Text, root: &Value) -> Result<Vec<Key>, Stop> {
    if path.0.len() > MAX_KEY_PATH_BYTES {
        fail!("`key_path` is longer than {MAX_KEY_PATH_BYTES} bytes; correct it");
    }
    key_path::keys(&path.0, root).map_err(Stop::Failed)
}

struct JsonFile {
    bytes: Vec<u8>,
    text: String,
    value: Value,
}

impl JsonFile {
    fn read(call: &Call, path: &Path) -> Result<Self, Stop> {
        let bytes = call.disk()?.read(path, MAX_PLAN_BYTES)?;
        let text = farhand_system::decode_text(&bytes, path)?;
        call.reserve(reading_cost(&text))?;
        let value = read_json(&text).map_err(|reason| Stop::Failed(format!("{}: {reason}", path.display())))?;
        Ok(Self { bytes, text, value })
    }

    /// Encodes `text` with the encoding, byte order mark and line endings that this file has.
    fn encode_alike(&self, text: &str) -> Result<Vec<u8>, Stop> {
        let (bom, encoding) = match self.bytes[..] {
            [0xef, 0xbb, ..] => ("\u{feff}", "utf-8"),
            [0xff, 0xfe, ..] => ("\u{feff}", "utf-16le"),
            [0xfe, 0xff, ..] => ("\u{feff}", "utf-16be"),
            [_, 0, ..] => ("", "utf-16le"),
            [0, ..] => ("", "utf-16be"),
            _ => ("", "utf-8"),
        };

        let crlf = encode("\r\n", encoding)?;
        let has_crlf = self.bytes.windows(crlf.len()).any(|window| window == crlf);
        let line_ending = if has_crlf { "\r\n" } else { "\n" };
        encode(&format!("{bom}{text}").replace('\n', line_ending), encoding)
    }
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

fn get(args: Get, call: &Call, _: &State) -> Result<Value, Stop> {
    let root = JsonFile::read(call, &args.path)?.value;
    let found = keys(&args.key_path, &root)?
        .iter()
        .try_fold(&root, |value, key| key_path::child(value, &key.name));
    Ok(found.cloned().unwrap_or(args.default))
}

fn child(node: &CstNode, key: &str) -> Option<CstNode> {
    match node.as_array().map(|list| list.elements()) {
        Some(items) => items.get(index(key, items.len())?).cloned(),
        None => node.as_object()?.get(key)?.value(),
    }
}

/// Edits a file. `change` gets the deepest existing node on the way to the last key, and the keys that remain from
/// there. It returns whether it has changed anything, and only then is the file saved.
fn edit(
    call: &Call,
    path: &Path,
    key_path: &Text,
    change: impl FnOnce(CstNode, &[Key]) -> Result<bool, Stop>,
) -> Result<Value, Stop> {
    let file = JsonFile::read(call, path)?;
    let keys = keys(key_path, &file.value)?;
    if !(1..=32).contains(&keys.len()) {
        fail!("`key_path` must have from 1 to 32 keys; write it as in servers.0.port");
    }

    let root = CstRootNode::parse(&file.text, &Default::default())?;
    let mut node = root.value().ok_or_else(|| Stop::because("the file is empty"))?;
    let mut rest = &keys[..];
    while rest.len() > 1
        && let Some(inner) = child(&node, &rest[0].name)
    {
        node = inner;
        rest = &rest[1..];
    }

    let is_changed = change(node, rest)?;
    if is_changed {
        call.disk()?.save(path, &file.encode_alike(&root.to_string())?)?;
    }
    Ok(is_changed.into())
}

fn to_cst(value: Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(flag) => CstInputValue::Bool(flag),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text),
        Value::Array(items) => CstInputValue::Array(items.into_iter().map(to_cst).collect()),
        Value::Object(fields) => {
            CstInputValue::Object(fields.into_iter().map(|(key, field)| (key, to_cst(field))).collect())
        }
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

/// Returns a new object or list that has `inner` at the key.
fn wrap(inner: Value, Key { name, is_index }: &Key) -> Result<Value, Stop> {
    match (is_index, name.as_str()) {
        (false, _) => Ok(Value::from_iter([(name, inner)])),
        (true, "0") => Ok(vec![inner].into()),
        (true, _) => fail!("`{name}` is no place in a new list; begin with [0]"),
    }
}

fn set(args: Set, call: &Call, _: &State) -> Result<Value, Stop> {
    edit(call, &args.path, &args.key_path, |node, keys| {
        let key = &keys[0].name;
        let value = to_cst(keys[1..].iter().try_rfold(args.value, wrap)?);
        if let Some(object) = node.as_object() {
            match object.get(key) {
                Some(old) => old.set_value(value),
                None => drop(object.append(key, value)),
            }
        } else if let Some(list) = node.as_array() {
            let items = list.elements();
            let Some(at) = index(key, items.len()).filter(|&at| at <= items.len()) else {
                fail!("`{key}` is no place in a list of {}; correct `key_path`", items.len());
            };
            list.insert(at, value);
            if let Some(replaced) = items.into_iter().nth(at) {
                replaced.remove();
            }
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

fn delete(args: Delete, call: &Call, _: &State) -> Result<Value, Stop> {
    edit(call, &args.path, &args.key_path, |node, keys| {
        let removed = match (keys, node.as_object()) {
            ([key], Some(object)) => object.get(&key.name).map(|field| field.remove()),
            ([key], None) => child(&node, &key.name).map(CstNode::remove),
            _ => None,
        };
        Ok(removed.is_some())
    })
}
