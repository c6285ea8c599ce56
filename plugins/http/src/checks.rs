//! What is expected of an answer, or of any value.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use farhand_actions::Stop;
use farhand_pack::types::{Integer, Seconds, Text, brief, is_same};
use farhand_pack::{Call, fail, rows};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};
use serde_json_path::JsonPath;

use crate::body::MAX_ANSWER;
use crate::{FILES, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("AT_check_json_schema", &[], |it: CheckSchema, _, _| {
        check_schema(&it.payload, &it.schema).map(|()| Value::Null)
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
        let range = |it: &Value| match it.as_str().unwrap_or_default().to_lowercase().as_bytes() {
            b"any" => Ok(0..=999),
            [digit @ b'1'..=b'5', b'x', b'x'] => Ok(i64::from(digit - b'0') * 100).map(|first| first..=first + 99),
            _ => Integer::try_from(it.clone())
                .map(|Integer(one)| one.into()..=one.into())
                .map_err(|_| format!("expected a status such as 404, \"4xx\" or \"any\", not {}", brief(it))),
        };

        let all = value.as_array().cloned().unwrap_or(vec![value]);
        Ok(Self {
            ranges: all.iter().map(range).collect::<Result<_, _>>()?,
            written: all.into(),
        })
    }
}

impl Expectations {
    pub fn has_status(&self) -> bool {
        self.expect_status.is_some()
    }

    pub fn check(self, data: &Value, is_status_checked: bool) -> Result<(), Stop> {
        let status = data["status_code"].as_i64().unwrap_or_default();
        let text = brief(&data["text"]);
        match self.expect_status {
            Some(Statuses { ranges, written }) if !ranges.iter().any(|it| it.contains(&status)) => {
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

        let is_json = !data["json"].is_null() || data["text"].as_str().is_some_and(|it| it.trim() == "null");
        if !is_json && (self.expect_json.is_some() || self.expect_schema.is_some()) {
            fail!("the answer is no JSON: {text}");
        }

        for (path, expected) in self.expect_json.iter().flatten() {
            all_among(path, &query(&data["json"], path)?, std::slice::from_ref(expected))?;
        }

        self.expect_schema
            .iter()
            .try_for_each(|schema| check_schema(&data["json"], schema))?;

        if let Some(Text(wanted)) = self
            .expect_text
            .filter(|it| !data["text"].as_str().is_some_and(|text| text.contains(&it.0)))
        {
            fail!("the answer lacks {wanted:?}: {text}");
        }

        match (self.max_seconds.map(|it| it.0.as_secs_f64()), data["elapsed"].as_f64()) {
            (Some(most), Some(took)) if took > most => {
                fail!("the answer took {took:.3} s, and `max_seconds` is {most}")
            }
            _ => Ok(()),
        }
    }
}

/// Of the headers, only those that are named count.
pub fn check_fields(data: &Value, fields: &Map<String, Value>) -> Result<(), Stop> {
    let differ = |name: &str, found: &Value, expected: &Value| {
        // A row of CSV gives a status as text.
        let is_spelt = found.is_number() && *expected == *found.to_string();
        if is_same(found, expected) || is_spelt {
            Ok(())
        } else {
            fail!("`{name}` is {}, and was to be {}", brief(found), brief(expected))
        }
    };

    fields
        .iter()
        .try_for_each(|(name, expected)| match (name.as_str(), expected, data.get(name)) {
            ("headers", Value::Object(all), Some(found)) => all
                .iter()
                .try_for_each(|(name, it)| differ(name, &found[name.to_lowercase()], it)),
            (.., Some(found)) => differ(name, found, expected),
            _ => fail!("an answer has no field `{name}`; for a part of its JSON, use `expect_json`"),
        })
}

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

fn all_among(path: &str, found: &[&Value], allowed: &[Value]) -> Result<(), Stop> {
    match found.iter().find(|value| !allowed.iter().any(|it| is_same(value, it))) {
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
    #[serde(default, deserialize_with = "even_null")]
    expected: Option<Value>,
    /// What each must be among.
    expected_in: Option<Vec<Value>>,
}

fn even_null<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(from).map(Some)
}

fn check_path(it: CheckPath, _: &Call, _: &State) -> Result<Value, Stop> {
    let found = query(&it.payload, &it.expression)?;
    // Before `expected_in`, a null may only hold its place.
    let expected = it.expected.filter(|one| !one.is_null() || it.expected_in.is_none());
    [expected.map(|one| vec![one]), it.expected_in]
        .iter()
        .flatten()
        .try_for_each(|all| all_among(&it.expression, &found, all))?;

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
    let told: Vec<_> = validator
        .iter_errors(value)
        .take(3)
        .map(|it| format!("at `${}`, {:.200}", it.instance_path(), it.to_string()))
        .collect();
    if told.is_empty() {
        Ok(())
    } else {
        fail!("it does not fit the schema: {}", told.join("; "))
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

fn tidy(value: &mut Value, ignored: &[String]) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| tidy(item, ignored)),
        Value::Object(fields) => {
            fields.retain(|key, _| !ignored.contains(key));
            fields.sort_keys();
            fields.values_mut().for_each(|item| tidy(item, ignored));
        }
        _ => {}
    }
}

/// Where two values first differ, and how.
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

fn snapshot(mut it: Snapshot, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let ignored = it.ignore_keys.unwrap_or_default();
    let path = it
        .snapshot_dir
        .unwrap_or("__snapshots__".into())
        .join(format!("{}.json", it.name.0));
    tidy(&mut it.payload, &ignored);
    if it.update || disk.metadata(&path)?.is_none() {
        return disk
            .save(&path, format!("{:#}", it.payload).as_bytes())
            .map(|()| "saved".into());
    }

    let text = disk.read_text(&path, 8 * MAX_ANSWER)?;
    call.reserve(farhand_actions::reading_cost(&text))?;

    let mut old = serde_json::from_str(&text).map_err(|cause| {
        Stop::Failed(format!(
            "{} is damaged ({cause}); restore it, or set `update`",
            path.display()
        ))
    })?;

    tidy(&mut old, &ignored);
    match difference("$".to_owned(), Some(&old), Some(&it.payload)) {
        Some(how) => fail!(
            "it differs from {}: {how}; if that is right, set `update` once",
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

fn read_rows(it: ReadRows, call: &Call, _: &State) -> Result<Value, Stop> {
    let bytes = call.disk()?.read(&it.file_path, rows::MAX_BYTES)?;
    // Rows as objects take many times the length of their file.
    call.reserve(24 * bytes.len())?;

    let rows = rows::read_with(
        &bytes,
        &it.file_path,
        it.encoding.as_deref(),
        it.extra_rows.unwrap_or_default(),
    );

    rows.map(Value::from).map_err(Stop::Failed)
}
