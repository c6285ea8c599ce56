//! The one model that every format of suite is read into. No I/O.

use farhand_pack::types::{OneOrMany, Text};
use serde::Deserialize;
use serde_json::{Map, Value, json};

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
    /// True, or why.
    skip: Value,
    pub only: bool,
    #[serde(alias = "retry")]
    pub retries: Option<u8>,
    /// In milliseconds.
    pub timeout: Option<f64>,
    pub serial: Option<bool>,
    /// The page in words, for a person to judge.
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

/// A file, or a suite within one.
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

fn read<'v, T: Deserialize<'v>>(value: &'v Value) -> Result<T, String> {
    serde_path_to_error::deserialize(value)
        .map_err(|error| format!("at `{}`, {}; correct that", error.path(), error.inner()))
}

/// `None` for a document that is something else, such as data. `stem` is the name of its file.
pub fn suites(document: &Value, stem: &str) -> Result<Option<Vec<Suite>>, String> {
    let is_test = |it: &Value| ["actions", "steps", "act"].iter().any(|key| it.get(key).is_some());
    let plan = ["steps", "auto_control", "api_testka"]
        .iter()
        .find_map(|key| document.get(key))
        .unwrap_or(document);
    let mut file: Group = match document {
        _ if document.get("$module").is_some() => return Ok(None),
        _ if ["tests", "testSuites", "scenarios"]
            .iter()
            .any(|key| document[key].is_array()) =>
        {
            read(document)?
        }
        Value::Array(all) if all.iter().any(is_test) => Group {
            tests: read(document)?,
            ..Group::default()
        },
        _ if plan[0][0].as_str().is_some_and(|command| command.contains('_')) => {
            read(&json!({"tests": [{"name": stem, "steps": plan}]}))?
        }
        _ => return typos::check_other(document).map(|()| None),
    };

    typos::check_group(document)?;

    // Hooks may stand at the top of the file.
    file.hooks = Some(file.hooks.map_or_else(
        || {
            if document.is_object() {
                read(document)
            } else {
                Ok(Hooks::default())
            }
        },
        Ok,
    )?);

    let inner = std::mem::take(&mut file.test_suites);
    let tests = std::mem::take(&mut file.tests);
    let own = (!tests.is_empty()).then(|| Group {
        name: Some(file.name.clone().unwrap_or(Text(stem.into()))),
        tests,
        ..Group::default()
    });
    let groups: Vec<Group> = own.into_iter().chain(inner).collect();
    groups
        .into_iter()
        .map(|group| group.into_suite(&file, stem))
        .collect::<Result<_, _>>()
        .map(Some)
}

impl Group {
    /// The file's hooks stand around those of each suite in it.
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
            for group in [&self, file] {
                test.tags
                    .extend(group.tags.clone().into_iter().flat_map(OneOrMany::all));
                (test.only, test.timeout) = (test.only || group.only, test.timeout.or(group.timeout));
                test.skip = if test.is_skipped() {
                    test.skip.take()
                } else {
                    group.skip.clone()
                };
            }

            test.name = test
                .name
                .take()
                .or(test.id.take())
                .or(Some(Text(format!("test {number}"))));

            test.settle()
                .map_err(|reason| format!("the test \"{}\" {reason}", test.name()))?;
        }

        let name = self.name.or(self.id).map_or(stem.to_owned(), |it| it.0);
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
        self.name.as_ref().map_or("", |it| &it.0)
    }

    pub fn is_skipped(&self) -> bool {
        self.skip == true || self.skip.is_string()
    }

    /// Makes steps of `act` and `assert`.
    fn settle(&mut self) -> Result<(), String> {
        self.fixtures.append(&mut self.arrange.fixtures);
        self.mocks.append(&mut self.arrange.mocks);
        if self.parameterized == Some(false) {
            self.parameters = Value::Null;
        }

        let is_of_error = |it: &Map<String, Value>| {
            it.get("type")
                .is_some_and(|kind| kind == "throws" || kind == "notThrows")
        };
        match self.act.take() {
            Value::Null => {}
            act if self.assert.expectations.iter().any(is_of_error) => self.steps.push(json!({"$catch": [act]})),
            act => self.steps.push(act),
        }

        if self.steps.is_empty() && !self.is_skipped() {
            return Err("has no steps; give it `steps`, `actions` or `act`".to_owned());
        }

        for mut expectation in std::mem::take(&mut self.assert.expectations) {
            let path = expectation.get("actual").filter(|_| !is_of_error(&expectation));
            let path = path.map(|path| path.as_str().map_or_else(|| path.clone(), |it| as_variable(it).into()));
            expectation.insert(
                "actual".into(),
                path.unwrap_or(if is_of_error(&expectation) { "error" } else { "result" }.into()),
            );

            expectation.shift_remove("description");
            self.steps.push(json!(["TEST_expect", expectation]));
        }
        Ok(())
    }
}
