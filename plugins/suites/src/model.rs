//! Parses every supported format of suite into one model. No I/O.

use farhand_pack::types::{OneOrMany, Text};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::page_expectations;
use crate::placeholders::as_variable;
use crate::typos;

pub struct Suite {
    pub name: String,
    pub base_url: Option<String>,
    pub hooks: Hooks,
    pub tests: Vec<Test>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Hooks {
    pub before_all: Vec<Value>,
    pub before_each: Vec<Value>,
    pub after_each: Vec<Value>,
    pub after_all: Vec<Value>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Test {
    id: Option<Text>,
    name: Option<Text>,
    pub tags: Vec<String>,
    /// `true`, or the reason for skipping the test.
    skip: Value,
    pub only: bool,
    #[serde(alias = "retry")]
    pub retries: Option<u8>,
    /// In milliseconds.
    pub timeout: Option<f64>,
    pub serial: Option<bool>,
    /// A description of the page, which a person checks against the screenshot.
    pub expect: Value,
    pub parameters: Value,
    parameterized: Option<bool>,
    #[serde(alias = "actions")]
    pub steps: Vec<Value>,
    pub fixtures: Map<String, Value>,
    pub mocks: Vec<Value>,
    arrange: Arrange,
    act: Value,
    assert: Assert,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Arrange {
    fixtures: Map<String, Value>,
    mocks: Vec<Value>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Assert {
    expectations: Vec<Map<String, Value>>,
}

/// A file of tests, or one of the suites within a file.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Group {
    id: Option<Text>,
    name: Option<Text>,
    tags: Option<OneOrMany<String>>,
    skip: Value,
    only: bool,
    timeout: Option<f64>,
    #[serde(alias = "host")]
    base_url: Option<String>,
    #[serde(alias = "setup")]
    hooks: Option<Hooks>,
    #[serde(alias = "scenarios")]
    tests: Vec<Test>,
    test_suites: Vec<Group>,
}

fn deserialize<'v, T: Deserialize<'v>>(value: &'v Value) -> Result<T, String> {
    serde_path_to_error::deserialize(value)
        .map_err(|error| format!("at `{}`, {}; correct that", error.path(), error.inner()))
}

/// Returns the suites in a file, or `None` for a document that is something else, such as data. `stem` is the name of
/// the file.
pub fn suites(document: &Value, stem: &str) -> Result<Option<Vec<Suite>>, String> {
    let Some(mut file) = parse_file(document, stem)? else {
        return Ok(None);
    };
    typos::check_group(document)?;

    // Hooks may stand at the top level of the file.
    if file.hooks.is_none() && document.is_object() {
        file.hooks = Some(deserialize(document)?);
    }

    // The tests that are in no inner suite make up a suite of their own, which comes first.
    let mut groups = std::mem::take(&mut file.test_suites);
    if !file.tests.is_empty() {
        let top_level = Group {
            name: Some(file.name.clone().unwrap_or(Text(stem.into()))),
            tests: std::mem::take(&mut file.tests),
            ..Group::default()
        };
        groups.insert(0, top_level);
    }

    let mut suites = Vec::new();
    for group in groups {
        suites.push(group.into_suite(&file, stem)?);
    }
    Ok(Some(suites))
}

/// Recognises the form of a file: an object with tests, a list of tests, or a plan, which counts as one test.
fn parse_file(document: &Value, stem: &str) -> Result<Option<Group>, String> {
    if document.get("$module").is_some() {
        return Ok(None);
    }

    if ["tests", "testSuites", "scenarios"]
        .iter()
        .any(|key| document[key].is_array())
    {
        return deserialize(document).map(Some);
    }

    let is_test = |item: &Value| ["actions", "steps", "act"].iter().any(|key| item.get(key).is_some());
    if document.as_array().is_some_and(|items| items.iter().any(is_test)) {
        return Ok(Some(Group {
            tests: deserialize(document)?,
            ..Group::default()
        }));
    }

    let wrapped_plan = ["steps", "auto_control", "api_testka"]
        .iter()
        .find_map(|key| document.get(key));
    let plan = wrapped_plan.unwrap_or(document);
    if plan[0][0].as_str().is_some_and(|command| command.contains('_')) {
        return deserialize(&json!({"tests": [{"name": stem, "steps": plan}]})).map(Some);
    }

    typos::check_non_suite(document)?;
    Ok(None)
}

impl Group {
    /// Merges this suite with the settings of its `file`, whose hooks run around the suite's own.
    fn into_suite(mut self, file: &Self, stem: &str) -> Result<Suite, String> {
        let outer = file.hooks.clone().unwrap_or_default();
        let own = self.hooks.take().unwrap_or_default();
        let hooks = Hooks {
            before_all: [outer.before_all, own.before_all].concat(),
            before_each: [outer.before_each, own.before_each].concat(),
            after_each: [own.after_each, outer.after_each].concat(),
            after_all: [own.after_all, outer.after_all].concat(),
        };

        let mut tests = std::mem::take(&mut self.tests);
        for (test, number) in tests.iter_mut().zip(1..) {
            test.inherit(&self);
            test.inherit(file);
            if test.name.is_none() {
                test.name = Some(test.id.take().unwrap_or(Text(format!("test {number}"))));
            }

            test.normalize()
                .map_err(|reason| format!("the test \"{}\" {reason}", test.name()))?;
        }

        let name = self.name.or(self.id).map_or(stem.to_owned(), |name| name.0);
        Ok(Suite {
            name,
            base_url: self.base_url.or(file.base_url.clone()),
            hooks,
            tests,
        })
    }
}

impl Test {
    pub fn name(&self) -> &str {
        self.name.as_ref().map_or("", |name| &name.0)
    }

    pub fn is_skipped(&self) -> bool {
        self.skip == true || self.skip.is_string()
    }

    /// Takes over the settings of a suite or file that the test is in.
    fn inherit(&mut self, group: &Group) {
        if let Some(tags) = &group.tags {
            self.tags.extend(tags.clone().all());
        }
        self.only |= group.only;
        self.timeout = self.timeout.or(group.timeout);
        if !self.is_skipped() {
            self.skip = group.skip.clone();
        }
    }

    /// Rewrites `arrange`, `act` and `assert` as fixtures, mocks and steps.
    fn normalize(&mut self) -> Result<(), String> {
        self.fixtures.append(&mut self.arrange.fixtures);
        self.mocks.append(&mut self.arrange.mocks);
        if self.parameterized == Some(false) {
            self.parameters = Value::Null;
        }

        match self.act.take() {
            Value::Null => {}
            act if self.assert.expectations.iter().any(is_about_error) => self.steps.push(json!({"$catch": [act]})),
            act => self.steps.push(act),
        }
        if self.steps.is_empty() && !self.is_skipped() {
            return Err("has no steps; give it `steps`, `actions` or `act`".to_owned());
        }

        for expectation in std::mem::take(&mut self.assert.expectations) {
            let page_step = page_expectations::to_step(&expectation)?;
            self.steps
                .push(page_step.unwrap_or_else(|| expectation_step(expectation)));
        }
        Ok(())
    }
}

fn is_about_error(expectation: &Map<String, Value>) -> bool {
    expectation
        .get("type")
        .is_some_and(|kind| kind == "throws" || kind == "notThrows")
}

/// Makes the `TEST_expect` step for an expectation. Its `actual` names the variable to check.
fn expectation_step(mut expectation: Map<String, Value>) -> Value {
    let actual = match expectation.get("actual") {
        _ if is_about_error(&expectation) => "error".into(),
        Some(Value::String(path)) => as_variable(path).into(),
        Some(other) => other.clone(),
        None => "result".into(),
    };

    expectation.insert("actual".into(), actual);
    expectation.shift_remove("description");
    json!(["TEST_expect", expectation])
}
