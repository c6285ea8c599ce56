//! The two measures of a value.
//!
//! Its JSON size bounds its length as text, and decides whether it fits in a message. Its heap size is the memory
//! that it takes, which is what a plan's budget counts.

use serde_json::{Map, Value};

use crate::error::Stop;

/// The largest JSON size of one value.
pub const MAX_VALUE_SIZE: usize = 16 << 20;
/// How deeply a value may be nested.
pub const MAX_VALUE_DEPTH: usize = 64;
/// The JSON size of any value, besides its text.
const NODE_SIZE: usize = 32;
/// The most that the allocator adds to a block.
const ALLOCATION_OVERHEAD: usize = 24;

/// An upper bound on the value's length as JSON. It fails if the value is too large or too deeply nested.
pub fn json_size(value: &Value) -> Result<usize, Stop> {
    match json_size_to_depth(value, MAX_VALUE_DEPTH) {
        Some(size) => check_size(size),
        None => Err(Stop::Failed(format!(
            "a value is nested more than {MAX_VALUE_DEPTH} deep; flatten it"
        ))),
    }
}

/// Returns `size` if one value may have that JSON size.
pub fn check_size(size: usize) -> Result<usize, Stop> {
    if size > MAX_VALUE_SIZE {
        return Err(Stop::Failed(format!(
            "a value exceeds the limit of {} MiB; use less, or a file",
            MAX_VALUE_SIZE >> 20
        )));
    }
    Ok(size)
}

/// Returns `None` if `value` is nested deeper than `depth`.
fn json_size_to_depth(value: &Value, depth: usize) -> Option<usize> {
    let mut size = NODE_SIZE;
    match value {
        Value::String(text) => size += json_size_of_text(text),
        Value::Array(items) => {
            for item in items {
                size += json_size_to_depth(item, depth.checked_sub(1)?)?;
            }
        }
        Value::Object(fields) => {
            for (key, item) in fields {
                size += json_size_of_text(key) + json_size_to_depth(item, depth.checked_sub(1)?)?;
            }
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
    Some(size)
}

pub fn json_size_of_text(text: &str) -> usize {
    const MAX_ADDED_BY_ESCAPE: usize = 5;

    let needs_escape = |byte: &u8| *byte < b' ' || *byte == b'"' || *byte == b'\\';
    let escapes = text.bytes().filter(needs_escape).count();
    text.len() + MAX_ADDED_BY_ESCAPE * escapes
}

/// About how many bytes of the heap `value` takes.
pub fn heap_size(value: &Value) -> usize {
    match value {
        Value::String(text) => allocation(text.capacity()),
        Value::Array(items) if !items.is_empty() => {
            // A command reads its arguments item by item, and a list that grows that way has spare capacity.
            let capacity = items.len().next_power_of_two().max(4);
            let contents: usize = items.iter().map(heap_size).sum();
            allocation(capacity * size_of::<Value>()) + contents
        }
        Value::Object(fields) => heap_size_of_fields(fields),
        _ => 0,
    }
}

/// An object is a hash table of indices, and a list of entries with room for as many as the table has.
pub fn heap_size_of_fields(fields: &Map<String, Value>) -> usize {
    if fields.is_empty() {
        return 0;
    }

    let buckets = (fields.len() * 8 / 7 + 1).next_power_of_two().max(4);
    let table = allocation(buckets * (size_of::<usize>() + 1));
    let entries = allocation(buckets * 7 / 8 * size_of::<(usize, String, Value)>());
    let contents: usize = fields
        .iter()
        .map(|(key, item)| allocation(key.len()) + heap_size(item))
        .sum();
    table + entries + contents
}

fn allocation(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { bytes + ALLOCATION_OVERHEAD }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_json_size_is_no_less_than_the_text() {
        for value in [json!("\u{1}\"\\".repeat(99)), json!({"a\n": [f64::MIN, null, {}]})] {
            assert!(json_size(&value).unwrap() >= value.to_string().len(), "{value}");
        }
    }
}
