//! Makes one plan of the tests that are chosen, and remembers what each of its steps stands for.

use std::collections::HashMap;
use std::path::PathBuf;

use farhand_actions::MAX_PLAN_BYTES;
use farhand_actions::template::{literal, map_texts, spliced};
use farhand_actions::terminal::with_var_flag;
use serde_json::{Value, json};

use crate::TestArgs;
use crate::model::{Suite, Test};
use crate::placeholders::{self, Scope, Unknown, in_data};
use crate::sources::{self, Source};
use crate::translate::{Step, Translator};

#[derive(Default)]
pub struct Compiled {
    pub plan: String,
    pub cases: Vec<Case>,
    /// By their paths in the plan.
    pub roles: HashMap<String, Role>,
    pub has_only: bool,
}

/// A test with one row of its parameters.
#[derive(Clone)]
pub struct Case {
    pub file: PathBuf,
    pub suite: String,
    pub name: String,
    pub is_skipped: bool,
    /// What a person is to see on its screenshot.
    pub expect: Option<String>,
}

/// Each number is that of a case.
pub enum Role {
    Suite(std::ops::Range<usize>),
    Case(usize),
    Step {
        case: usize,
        label: String,
        picture: Option<String>,
    },
}

struct Compiler<'a> {
    args: &'a TestArgs,
    source: &'a Source,
    suite: &'a Suite,
    made: &'a mut Compiled,
}

pub fn compile(args: &TestArgs) -> Result<Compiled, String> {
    let sources = sources::find(&args.path)?;
    let all = || {
        sources
            .iter()
            .flat_map(|source| source.suites.iter().map(move |suite| (source, suite)))
    };
    let has_only = all().any(|(source, suite)| {
        suite
            .tests
            .iter()
            .any(|test| test.only && is_chosen(args, source, suite, test))
    });

    let mut made = Compiled {
        has_only,
        ..Compiled::default()
    };
    let mut steps = Vec::new();
    for (source, suite) in all() {
        let step = Compiler {
            args,
            source,
            suite,
            made: &mut made,
        }
        .suite(steps.len());

        steps.extend(step.map_err(|reason| format!("{}: {reason}", source.path.display()))?);
    }

    made.plan = Value::from(if steps.is_empty() {
        vec![json!(["TEST_suite"])]
    } else {
        steps
    })
    .to_string();

    match made.plan.len() {
        _ if made.cases.is_empty() => Err("no test fits; check --suite, --tag and --name".to_owned()),
        size if size > MAX_PLAN_BYTES => Err(format!(
            "the tests come to more than {} MiB; run fewer at a time",
            MAX_PLAN_BYTES >> 20
        )),
        _ => Ok(made),
    }
}

fn is_chosen(args: &TestArgs, source: &Source, suite: &Suite, test: &Test) -> bool {
    let stem = source.path.file_stem().unwrap_or_default().to_string_lossy();
    let bare = stem
        .trim_start_matches(|c: char| c.is_ascii_digit())
        .trim_start_matches(['-', '_']);
    let has_any = |tags: &[String]| tags.iter().any(|tag| test.tags.contains(tag));
    (args.suite.is_empty()
        || args
            .suite
            .iter()
            .any(|name| [&*stem, bare, &suite.name].contains(&name.as_str())))
        && (args.tag.is_empty() || has_any(&args.tag))
        && !has_any(&args.skip_tag)
        && args
            .name
            .as_ref()
            .is_none_or(|part| test.name().to_lowercase().contains(&part.to_lowercase()))
}

impl Compiler<'_> {
    fn base_url(&self) -> Option<&str> {
        self.args.base_url.as_deref().or(self.suite.base_url.as_deref())
    }

    /// `scope` with the texts and numbers of `--var` that it lacks, and their names.
    fn with_given_variables(&self, scope: &Scope) -> (Scope, Vec<String>) {
        // They are looked up as the step runs, since a step may set them anew.
        let is_plain = |(name, value): &&(String, Value)| {
            let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            is_word && !scope.contains_key(name) && (value.is_string() || value.is_number())
        };
        let given: Vec<_> = self.args.vars.iter().filter(is_plain).map(|it| it.0.clone()).collect();
        let mut scope = scope.clone();
        scope.extend(given.iter().map(|name| (name.clone(), format!("${{{name}}}").into())));
        (scope, given)
    }

    fn translate(&self, steps: &[Value], scope: &Scope, place: &str) -> Result<Vec<Step>, String> {
        let (scope, given) = self.with_given_variables(scope);
        let mut translator = Translator {
            modules: &self.source.modules,
            base_url: self.base_url(),
            using: Vec::new(),
            assumed: given,
            done: Vec::new(),
        };

        translator.add_all(steps, &scope, place).map(|()| translator.done)
    }

    /// `steps` as the body at `path`.
    fn place(&mut self, steps: Vec<Step>, path: &str, case: usize) -> Value {
        let place = |(
            index,
            Step {
                written,
                label,
                picture,
                ..
            },
        )| {
            self.made
                .roles
                .insert(format!("{path}.{index}"), Role::Step { case, label, picture });
            written
        };

        steps.into_iter().enumerate().map(place).collect()
    }

    /// `None` if it has nothing to run.
    fn suite(mut self, index: usize) -> Result<Option<Value>, String> {
        let Self {
            args, source, suite, ..
        } = &self;
        let first = self.made.cases.len();
        let args = *args;
        let source = *source;
        let suite = *suite;
        let mut lanes = [Vec::new(), Vec::new()];
        for test in suite.tests.iter().filter(|test| is_chosen(args, source, suite, test)) {
            let within = |reason| format!("the test \"{}\", {reason}", test.name());
            let is_skipped = test.is_skipped() || self.made.has_only && !test.only;
            let has_rows = !test.parameters.is_null() && !is_skipped;
            let rows = if has_rows {
                sources::rows(&test.parameters, &source.path).map_err(within)?
            } else {
                vec![Scope::new()]
            };
            for (row, number) in rows.iter().zip(1..) {
                let label = || format!(" [{}]", row.get("case").map_or(number.to_string(), spliced));
                let name = test.name().to_owned() + &has_rows.then(label).unwrap_or_default();
                let expect = Some(&test.expect).filter(|it| !it.is_null()).map(spliced);
                self.made.cases.push(Case {
                    file: source.path.clone(),
                    suite: suite.name.clone(),
                    name,
                    is_skipped,
                    expect,
                });

                (!is_skipped)
                    .then(|| self.case(test, row, index, &mut lanes))
                    .transpose()
                    .map_err(within)?;
            }
        }

        if lanes.iter().all(Vec::is_empty) {
            return Ok(None);
        }

        self.made
            .roles
            .insert(index.to_string(), Role::Suite(first..self.made.cases.len()));

        let mut hook = |steps, name, key| {
            self.translate(steps, &Scope::new(), name)
                .map(|steps| self.place(steps, &format!("{index}.{key}"), first))
        };
        let before = hook(&suite.hooks.before_all, "beforeAll ", "before_all")?;
        let after = hook(&suite.hooks.after_all, "afterAll ", "after_all")?;
        let [parallel, serial] = lanes;
        Ok(Some(
            json!(["TEST_suite", {"before_all": before, "parallel": parallel, "serial": serial, "after_all": after, "workers": args.concurrency}]),
        ))
    }

    /// Adds the latest case to the parallel or the serial lane.
    fn case(
        &mut self,
        test: &Test,
        row: &Scope,
        suite: usize,
        [parallel, serial]: &mut [Vec<Value>; 2],
    ) -> Result<(), String> {
        let mut scope: Scope = row
            .iter()
            .map(|(name, it)| (name.clone(), map_texts(it, &mut |text| literal(text).into())))
            .collect();
        // Plain fixtures come first, so that the others can refer to them wherever they stand.
        let mut fixtures: Vec<_> = test
            .fixtures
            .iter()
            .filter(|(name, _)| !row.contains_key(*name))
            .collect();
        fixtures.sort_by_key(|(_, fixture)| placeholders::is_in(fixture));
        for (name, fixture) in fixtures {
            let filled = in_data(fixture, &self.with_given_variables(&scope).0, Unknown::KeptUnlessSlip);
            scope.insert(
                name.clone(),
                filled.map_err(|reason| format!("the fixture `{name}`: {reason}"))?,
            );
        }

        let mocks = in_data(
            &test.mocks.clone().into(),
            &self.with_given_variables(&scope).0,
            Unknown::KeptUnlessSlip,
        );
        let mocks = mocks.map_err(|reason| format!("its mocks: {reason}"))?;
        let hooks = &self.suite.hooks;
        let mut before = self.translate(&hooks.before_each, &scope, "beforeEach ")?;
        let steps = self.translate(&test.steps, &scope, "step ")?;
        let after = self.translate(&hooks.after_each, &scope, "afterEach ")?;

        // A scenario of playwright-json-runner begins at its host.
        let opening = before
            .iter()
            .chain(&steps)
            .find_map(|step| step.written[0].as_str().filter(|it| it.starts_with("WEB_")));
        if opening.is_some_and(|it| it != "WEB_goto") && self.suite.base_url.is_some() {
            before.splice(
                ..0,
                self.translate(&[json!(["WEB_goto", [self.base_url()]])], &scope, "opening page ")?,
            );
        }

        // Other steps share a desktop, files or a service.
        let is_of_browser = [&before, &steps, &after]
            .into_iter()
            .flatten()
            .all(|step| step.is_of_browser);
        let is_serial = test.serial.unwrap_or(!is_of_browser);
        let case = self.made.cases.len() - 1;
        let path = if is_serial {
            format!("{suite}.serial.{}", serial.len())
        } else {
            format!("{suite}.parallel.{}.0.body.0", parallel.len())
        };
        let [before, steps, after] = [(before, "before"), (steps, "steps"), (after, "after")]
            .map(|(all, key)| self.place(all, &format!("{path}.{key}"), case));
        let step = json!(["TEST_case", {
            "before": before, "steps": steps, "after": after, "mocks": mocks, "vars": scope,
            "retries": test.retries.unwrap_or(self.args.retries), "screenshot": !test.expect.is_null(),
            "timeout": test.timeout.map_or(self.args.timeout.as_secs_f64(), |ms| ms / 1000.0),
        }]);
        self.made.roles.insert(path, Role::Case(case));

        // A branch would keep its step's value, with the picture, until the suite has ended. A loop keeps none.
        if is_serial {
            serial.push(step)
        } else {
            parallel.push(json!(["AC_loop", {"times": 1, "body": [step]}]))
        }
        Ok(())
    }
}

impl Compiled {
    /// The innermost step of the user's that is at or around `path`.
    pub fn role_around(&self, path: &str) -> Option<&Role> {
        [path]
            .into_iter()
            .chain(path.rmatch_indices('.').map(|(at, _)| &path[..at]))
            .find_map(|path| self.roles.get(path))
    }

    /// `why` with the steps of the plan called as the suite's author knows them; and the case that it is about.
    pub fn explain(&self, reason: &str) -> (String, Option<&Case>) {
        let reason = with_var_flag(reason.strip_prefix("line 1, ").unwrap_or(reason)).replace(" (line 1)", "");
        let mut parts = reason.split("step ");
        let mut about = None;
        let start = parts.next().unwrap_or_default().to_owned();
        let told = parts.fold(start, |told, part| {
            let (path, rest) = part.split_at(part.find([' ', ':']).unwrap_or(part.len()));
            let (case, label) = match self.role_around(path).filter(|_| path.contains('.')) {
                Some(Role::Step { case, label, .. }) => (case, label.as_str()),
                Some(Role::Case(case)) => (case, "its settings"),
                _ => return told + "step " + part,
            };
            about = about.or(self.cases.get(*case));
            told + label + rest
        });
        (told, about)
    }
}
