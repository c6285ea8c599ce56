//! Checks a response against a step's expectations, and has the commands that check any value.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use farhand_actions::Stop;
use farhand_pack::types::{Integer, Seconds, Text, brief, is_same};
use farhand_pack::{Call, fail, rows};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};
use serde_json_path::JsonPath;

use crate::body::MAX_RESPONSE_BYTES;
use crate::{FILES, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("AT_check_json_schema", &[], |args: CheckSchema, _, _| {
        check_schema(&args.payload, &args.schema).map(|()| Value::Null)
    });
    pack.add("AT_check_jsonpath", &[], check_path)
        .add("AT_assert_snapshot", FILES, snapshot)
        .add("AT_read_rows", FILES, read_rows);
}

#[derive(Deserialize, JsonSchema)]
pub struct Expectations {
    /// A status, a class such as `4xx`, `any`, or a list of them.
    #[schemars(with = "Option<Value>")]
    expect_status: Option<Statuses>,
    /// The value that each JSONPath must have, as in `{"$.user.id": 7}`.
    expect_json: Option<Map<String, Value>>,
    /// A JSON Schema for the answer.
    expect_schema: Option<Value>,
    /// Text that the answer must have.
    expect_text: Option<Text>,
    /// Fail if the answer has taken longer.
    max_seconds: Option<Seconds>,
}

#[derive(Deserialize)]
#[serde(try_from = "Value")]
struct Statuses {
    ranges: Vec<RangeInclusive<i64>>,
    written: Value,
}

impl TryFrom<Value> for Statuses {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let statuses = match value {
            Value::Array(statuses) => statuses,
            one => vec![one],
        };
        Ok(Self {
            ranges: statuses.iter().map(status_range).collect::<Result<_, _>>()?,
            written: statuses.into(),
        })
    }
}

/// Reads a status such as 404, a class such as `4xx`, or `any`.
fn status_range(status: &Value) -> Result<RangeInclusive<i64>, String> {
    match status.as_str().unwrap_or_default().to_lowercase().as_bytes() {
        b"any" => Ok(0..=999),
        [digit @ b'1'..=b'5', b'x', b'x'] => {
            let first = i64::from(digit - b'0') * 100;
            Ok(first..=first + 99)
        }
        _ => match Integer::try_from(status.clone()) {
            Ok(Integer(code)) => Ok(code.into()..=code.into()),
            Err(_) => Err(format!(
                "expected a status such as 404, \"4xx\" or \"any\", not {}",
                brief(status)
            )),
        },
    }
}

impl Expectations {
    pub fn has_status(&self) -> bool {
        self.expect_status.is_some()
    }

    /// Checks a response's `data`. A status from 400 up fails, unless it is expected here or `is_status_checked`.
    pub fn check(self, data: &Value, is_status_checked: bool) -> Result<(), Stop> {
        let status = data["status_code"].as_i64().unwrap_or_default();
        let text = brief(&data["text"]);
        match self.expect_status {
            Some(Statuses { ranges, written }) if !ranges.iter().any(|range| range.contains(&status)) => {
                fail!(
                    "the status is {status}, and was to be one of {}; the answer: {text}",
                    brief(&written)
                )
            }
            None if status >= 400 && !is_status_checked => {
                fail!("the status is {status} ({text}); if that is right, give it as `expect_status`")
            }
            _ => {}
        }

        let is_json = !data["json"].is_null() || data["text"].as_str().is_some_and(|text| text.trim() == "null");
        if !is_json && (self.expect_json.is_some() || self.expect_schema.is_some()) {
            fail!("the answer is no JSON: {text}");
        }

        for (path, expected) in self.expect_json.iter().flatten() {
            require_all_among(path, &query(&data["json"], path)?, std::slice::from_ref(expected))?;
        }

        if let Some(schema) = &self.expect_schema {
            check_schema(&data["json"], schema)?;
        }

        if let Some(Text(wanted)) = &self.expect_text
            && !data["text"].as_str().is_some_and(|text| text.contains(wanted))
        {
            fail!("the answer lacks {wanted:?}: {text}");
        }

        match (
            self.max_seconds.map(|limit| limit.0.as_secs_f64()),
            data["elapsed"].as_f64(),
        ) {
            (Some(limit), Some(took)) if took > limit => {
                fail!("the answer took {took:.3} s, and `max_seconds` is {limit}")
            }
            _ => Ok(()),
        }
    }
}

/// Checks the fields of `result_check_dict` against a response's `data`. Of the headers, only the named ones count.
pub fn check_fields(data: &Value, fields: &Map<String, Value>) -> Result<(), Stop> {
    for (name, expected) in fields {
        let Some(found) = data.get(name) else {
            fail!("an answer has no field `{name}`; for a part of its JSON, use `expect_json`");
        };

        if name == "headers"
            && let Value::Object(headers) = expected
        {
            for (header, expected) in headers {
                require_equal(header, &found[header.to_lowercase()], expected)?;
            }
        } else {
            require_equal(name, found, expected)?;
        }
    }
    Ok(())
}

fn require_equal(name: &str, found: &Value, expected: &Value) -> Result<(), Stop> {
    // A row of CSV gives a status as text.
    let is_number_as_text = found.is_number() && *expected == *found.to_string();
    if !is_same(found, expected) && !is_number_as_text {
        fail!("`{name}` is {}, and was to be {}", brief(found), brief(expected));
    }
    Ok(())
}

/// Returns all that the JSONPath `path` finds in `value`, and fails if that is nothing. The `$` may be left out.
fn query<'v>(value: &'v Value, path: &str) -> Result<Vec<&'v Value>, Stop> {
    let whole = if path.starts_with('$') {
        path.to_owned()
    } else {
        format!("${}{path}", if path.starts_with('[') { "" } else { "." })
    };
    let parsed = JsonPath::parse(&whole).map_err(|cause| {
        Stop::Failed(format!(
            "`{path}` is no JSONPath ({cause}); write it as in $.items[0].id"
        ))
    })?;
    let found = parsed.query(value).all();
    if found.is_empty() {
        fail!("there is nothing at `{path}` in {}", brief(value))
    } else {
        Ok(found)
    }
}

fn require_all_among(path: &str, found: &[&Value], allowed: &[Value]) -> Result<(), Stop> {
    match found
        .iter()
        .find(|value| !allowed.iter().any(|one| is_same(value, one)))
    {
        Some(odd) => fail!(
            "`{path}` is {}, and was to be {}",
            brief(odd),
            allowed.iter().map(brief).collect::<Vec<_>>().join(" or ")
        ),
        None => Ok(()),
    }
}

/// Fail unless a JSONPath finds something in a value. Returns all that it finds.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct CheckPath {
    payload: Value,
    expression: String,
    /// What each must be.
    #[serde(default, deserialize_with = "keep_null")]
    expected: Option<Value>,
    /// What each must be among.
    expected_in: Option<Vec<Value>>,
}

/// Deserializes a `null` as `Some(Value::Null)`, so that it differs from a missing argument.
fn keep_null<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(from).map(Some)
}

fn check_path(args: CheckPath, _: &Call, _: &State) -> Result<Value, Stop> {
    let found = query(&args.payload, &args.expression)?;
    // In a list of arguments, a null before `expected_in` only holds the place of `expected`.
    let expected = args.expected.filter(|one| !one.is_null() || args.expected_in.is_none());
    if let Some(expected) = expected {
        require_all_among(&args.expression, &found, &[expected])?;
    }
    if let Some(allowed) = &args.expected_in {
        require_all_among(&args.expression, &found, allowed)?;
    }

    Ok(found.into_iter().cloned().collect())
}

/// Fail unless a value fits a JSON Schema. A `$ref` is followed only within the schema. From draft 2019-09 on, and so
/// by default, `format` is not checked.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct CheckSchema {
    payload: Value,
    schema: Value,
}

fn check_schema(value: &Value, schema: &Value) -> Result<(), Stop> {
    let validator = jsonschema::validator_for(schema)
        .map_err(|cause| Stop::Failed(format!("the schema cannot be used ({cause}); correct it")))?;
    let errors: Vec<_> = validator
        .iter_errors(value)
        .take(3)
        .map(|error| format!("at `${}`, {:.200}", error.instance_path(), error.to_string()))
        .collect();
    if errors.is_empty() {
        Ok(())
    } else {
        fail!("it does not fit the schema: {}", errors.join("; "))
    }
}

/// Fail unless a value is as it was the first time, when it was saved as `NAME.json`. Returns `saved` or `same`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct Snapshot {
    name: Text,
    payload: Value,
    /// `__snapshots__` if it is not given.
    snapshot_dir: Option<PathBuf>,
    /// Keys to leave out, at any depth.
    ignore_keys: Option<Vec<String>>,
    /// Save it anew.
    #[serde(default)]
    update: bool,
}

/// Sorts the keys of each object, and removes the `ignored` ones, at any depth.
fn normalize(value: &mut Value, ignored: &[String]) {
    match value {
        Value::Array(items) => {
            for item in items {
                normalize(item, ignored);
            }
        }
        Value::Object(fields) => {
            fields.retain(|key, _| !ignored.contains(key));
            fields.sort_keys();
            for field in fields.values_mut() {
                normalize(field, ignored);
            }
        }
        _ => {}
    }
}

/// Describes the first place where two values differ. `path` is that of the values themselves.
fn difference(path: String, old: Option<&Value>, new: Option<&Value>) -> Option<String> {
    match (old, new) {
        (Some(Value::Object(old)), Some(Value::Object(new))) => old
            .keys()
            .chain(new.keys())
            .find_map(|key| difference(format!("{path}.{key}"), old.get(key), new.get(key))),
        (Some(Value::Array(old)), Some(Value::Array(new))) => {
            (0..old.len().max(new.len())).find_map(|at| difference(format!("{path}[{at}]"), old.get(at), new.get(at)))
        }
        (Some(old), Some(new)) if is_same(old, new) => None,
        _ => Some(format!(
            "`{path}` is {}, and was {}",
            new.map_or("gone".into(), brief),
            old.map_or("not there".into(), brief)
        )),
    }
}

fn snapshot(mut args: Snapshot, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let ignored = args.ignore_keys.unwrap_or_default();
    let path = args
        .snapshot_dir
        .unwrap_or("__snapshots__".into())
        .join(format!("{}.json", args.name.0));
    normalize(&mut args.payload, &ignored);
    if args.update || disk.metadata(&path)?.is_none() {
        return disk
            .save(&path, format!("{:#}", args.payload).as_bytes())
            .map(|()| "saved".into());
    }

    let text = disk.read_text(&path, 8 * MAX_RESPONSE_BYTES)?;
    call.reserve(farhand_actions::reading_cost(&text))?;

    let mut old = serde_json::from_str(&text).map_err(|cause| {
        Stop::Failed(format!(
            "{} is damaged ({cause}); restore it, or set `update`",
            path.display()
        ))
    })?;

    normalize(&mut old, &ignored);
    match difference("$".to_owned(), Some(&old), Some(&args.payload)) {
        Some(change) => fail!(
            "it differs from {}: {change}; if that is right, set `update` once",
            path.display()
        ),
        None => Ok("same".into()),
    }
}

/// Returns the rows of a CSV or JSON file, each an object, for AC_for_each. A cell of CSV is always text.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ReadRows {
    file_path: PathBuf,
    /// For a file that is not Unicode, as in `cp1252`.
    encoding: Option<String>,
    /// For a row of CSV that looks like totals, units, the heading again or a footnote; `refuse` if it is not given.
    extra_rows: Option<rows::ExtraRows>,
}

fn read_rows(args: ReadRows, call: &Call, _: &State) -> Result<Value, Stop> {
    let bytes = call.disk()?.read(&args.file_path, rows::MAX_BYTES)?;
    // Rows as objects take many times the length of their file.
    call.reserve(24 * bytes.len())?;

    let rows = rows::read_with(
        &bytes,
        &args.file_path,
        args.encoding.as_deref(),
        args.extra_rows.unwrap_or_default(),
    );

    rows.map(Value::from).map_err(Stop::Failed)
}
