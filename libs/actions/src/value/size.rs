//! The two measures of a value. Its weight follows its length as JSON, and decides whether it fits a message. Its
//! footprint is the memory that it takes, which is what a plan's budget counts.

use serde_json::{Map, Value};

use crate::Stop;

/// The most that one value may weigh.
pub const MAX_VALUE: usize = 16 << 20;
/// How deeply a value may be nested.
pub const MAX_DEPTH: usize = 64;
/// What any value weighs besides its text.
const NODE: usize = 32;
/// What the allocator adds to a block, at most.
const BLOCK_OVERHEAD: usize = 24;

/// No less than the value's length as JSON; or the failure for a value beyond the limits.
pub fn json_size(value: &Value) -> Result<usize, Stop> {
    let too_deep = || Stop::Failed(format!("a value is nested more than {MAX_DEPTH} deep; flatten it"));
    within_limit(weigh_within(value, MAX_DEPTH).ok_or_else(too_deep)?)
}

pub fn within_limit(weight: usize) -> Result<usize, Stop> {
    if weight > MAX_VALUE {
        return Err(Stop::Failed(format!(
            "a value exceeds the limit of {} MiB; use less, or a file",
            MAX_VALUE >> 20
        )));
    }
    Ok(weight)
}

fn weigh_within(value: &Value, depth: usize) -> Option<usize> {
    let inner = |item| weigh_within(item, depth.checked_sub(1)?);
    let content = match value {
        Value::String(text) => weigh_text(text),
        Value::Array(items) => items.iter().map(inner).sum::<Option<usize>>()?,
        Value::Object(fields) => fields
            .iter()
            .map(|(key, item)| Some(weigh_text(key) + inner(item)?))
            .sum::<Option<usize>>()?,
        _ => 0,
    };

    Some(NODE + content)
}

pub fn weigh_text(text: &str) -> usize {
    const ESCAPE: usize = 5;
    text.len()
        + ESCAPE
            * text
                .bytes()
                .filter(|&byte| byte < b' ' || byte == b'"' || byte == b'\\')
                .count()
}

/// About how many bytes of the heap `value` takes.
pub fn footprint(value: &Value) -> usize {
    match value {
        Value::String(text) => block(text.capacity()),
        Value::Array(items) => {
            // A command reads its arguments item by item, and a list that grows so has room to spare.
            let room = if items.is_empty() {
                0
            } else {
                items.len().next_power_of_two().max(4)
            };
            block(room * size_of::<Value>()) + items.iter().map(footprint).sum::<usize>()
        }
        Value::Object(fields) => footprint_of_fields(fields),
        _ => 0,
    }
}

/// An object is a hash table of indices, and a list of entries with room for as many as the table has.
pub fn footprint_of_fields(fields: &Map<String, Value>) -> usize {
    if fields.is_empty() {
        return 0;
    }

    let buckets = (fields.len() * 8 / 7 + 1).next_power_of_two().max(4);
    let table = block(buckets * (size_of::<usize>() + 1));
    let entries = block(buckets * 7 / 8 * size_of::<(usize, String, Value)>());
    table
        + entries
        + fields
            .iter()
            .map(|(key, item)| block(key.len()) + footprint(item))
            .sum::<usize>()
}

fn block(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { bytes + BLOCK_OVERHEAD }
}
