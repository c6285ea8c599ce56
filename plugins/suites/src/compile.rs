//! Compiles the selected tests into one plan, and records what each step of that plan stands for.

use std::collections::HashMap;
use std::path::PathBuf;

use farhand_actions::MAX_PLAN_BYTES;
use farhand_actions::template::{literal, map_texts, spliced};
use farhand_actions::terminal::with_var_flag;
use serde_json::{Value, json};

use crate::TestArgs;
use crate::model::{Suite, Test};
use crate::placeholders::{self, Scope, UnknownName, fill_data};
use crate::sources::{self, Source};
use crate::translate::{Step, Translator};

#[derive(Default)]
pub struct Compiled {
    pub plan: String,
    pub cases: Vec<Case>,
    /// What the steps of the plan stand for, by their paths.
    pub roles: HashMap<String, Role>,
    /// Whether a selected test is marked `only`, so that the others are skipped.
    pub has_only: bool,
}

/// A test with one row of its parameters.
#[derive(Clone)]
pub struct Case {
    pub file: PathBuf,
    pub suite: String,
    pub name: String,
    pub is_skipped: bool,
    /// What a person should see on the test's screenshot.
    pub expect: Option<String>,
}

/// What a step of the plan stands for. Each number is an index into [`Compiled::cases`].
pub enum Role {
    Suite(std::ops::Range<usize>),
    Case(usize),
    Step {
        case: usize,
        label: String,
        screenshot: Option<String>,
    },
}

pub fn compile(args: &TestArgs) -> Result<Compiled, String> {
    let sources = sources::find(&args.path)?;
    let mut compiled = Compiled::default();
    for source in &sources {
        for suite in &source.suites {
            compiled.has_only |= suite
                .tests
                .iter()
                .any(|test| test.only && is_selected(args, source, suite, test));
        }
    }

    let mut steps = Vec::new();
    for source in &sources {
        for suite in &source.suites {
            let compiler = SuiteCompiler {
                args,
                source,
                suite,
                index: steps.len(),
                parallel: Vec::new(),
                serial: Vec::new(),
                compiled: &mut compiled,
            };
            let step = compiler
                .compile()
                .map_err(|reason| format!("{}: {reason}", source.path.display()))?;
            if let Some(step) = step {
                steps.push(step);
            }
        }
    }

    if compiled.cases.is_empty() {
        return Err("no test fits; check --suite, --tag and --name".to_owned());
    }

    // Even if every test is skipped, the plan needs a step.
    if steps.is_empty() {
        steps.push(json!(["TEST_suite"]));
    }
    compiled.plan = Value::from(steps).to_string();
    if compiled.plan.len() > MAX_PLAN_BYTES {
        return Err(format!(
            "the tests come to more than {} MiB; run fewer at a time",
            MAX_PLAN_BYTES >> 20
        ));
    }
    Ok(compiled)
}

/// Whether a test passes `--suite`, `--tag`, `--skip-tag` and `--name`.
fn is_selected(args: &TestArgs, source: &Source, suite: &Suite, test: &Test) -> bool {
    let stem = source.path.file_stem().unwrap_or_default().to_string_lossy();
    let unnumbered_stem = stem
        .trim_start_matches(|c: char| c.is_ascii_digit())
        .trim_start_matches(['-', '_']);
    let suite_names = [&*stem, unnumbered_stem, &suite.name];
    let matches_suite = args.suite.is_empty() || args.suite.iter().any(|name| suite_names.contains(&name.as_str()));

    let has_any = |tags: &[String]| tags.iter().any(|tag| test.tags.contains(tag));
    let matches_tags = (args.tag.is_empty() || has_any(&args.tag)) && !has_any(&args.skip_tag);

    let test_name = test.name().to_lowercase();
    let matches_name = args
        .name
        .as_ref()
        .is_none_or(|part| test_name.contains(&part.to_lowercase()));

    matches_suite && matches_tags && matches_name
}

/// Compiles one suite into one `TEST_suite` step.
struct SuiteCompiler<'a> {
    args: &'a TestArgs,
    source: &'a Source,
    suite: &'a Suite,
    /// The position of the suite's step in the plan.
    index: usize,
    /// The steps of the cases that may run at the same time.
    parallel: Vec<Value>,
    /// The steps of the cases that must run one after another.
    serial: Vec<Value>,
    compiled: &'a mut Compiled,
}

impl SuiteCompiler<'_> {
    /// Returns `None` if the suite has nothing to run.
    fn compile(mut self) -> Result<Option<Value>, String> {
        let suite = self.suite;
        let first_case = self.compiled.cases.len();
        for test in &suite.tests {
            if is_selected(self.args, self.source, suite, test) {
                self.add_test(test)
                    .map_err(|reason| format!("the test \"{}\", {reason}", test.name()))?;
            }
        }
        if self.parallel.is_empty() && self.serial.is_empty() {
            return Ok(None);
        }

        let index = self.index;
        let cases = first_case..self.compiled.cases.len();
        self.compiled.roles.insert(index.to_string(), Role::Suite(cases));

        let before = self.translate(&suite.hooks.before_all, &Scope::new(), "beforeAll ")?;
        let after = self.translate(&suite.hooks.after_all, &Scope::new(), "afterAll ")?;
        let before = self.register_body(before, &format!("{index}.before_all"), first_case);
        let after = self.register_body(after, &format!("{index}.after_all"), first_case);
        Ok(Some(json!(["TEST_suite", {
            "before_all": before,
            "parallel": self.parallel,
            "serial": self.serial,
            "after_all": after,
            "workers": self.args.concurrency,
        }])))
    }

    /// Adds a case for each row of the test's parameters, or one case if it has none.
    fn add_test(&mut self, test: &Test) -> Result<(), String> {
        let is_skipped = test.is_skipped() || self.compiled.has_only && !test.only;
        let has_rows = !test.parameters.is_null() && !is_skipped;
        let rows = if has_rows {
            sources::rows(&test.parameters, &self.source.path)?
        } else {
            vec![Scope::new()]
        };

        for (row, number) in rows.iter().zip(1..) {
            let mut name = test.name().to_owned();
            if has_rows {
                let row_name = row.get("case").map_or(number.to_string(), spliced);
                name += &format!(" [{row_name}]");
            }

            self.compiled.cases.push(Case {
                file: self.source.path.clone(),
                suite: self.suite.name.clone(),
                name,
                is_skipped,
                expect: (!test.expect.is_null()).then(|| spliced(&test.expect)),
            });
            if !is_skipped {
                self.add_case_step(test, row)?;
            }
        }
        Ok(())
    }

    /// Adds the `TEST_case` step of the latest case to the parallel or the serial ones.
    fn add_case_step(&mut self, test: &Test, row: &Scope) -> Result<(), String> {
        let scope = self.case_scope(test, row)?;
        let mocks = self
            .fill(&test.mocks.clone().into(), &scope)
            .map_err(|reason| format!("its mocks: {reason}"))?;

        let hooks = &self.suite.hooks;
        let mut before = self.translate(&hooks.before_each, &scope, "beforeEach ")?;
        let steps = self.translate(&test.steps, &scope, "step ")?;
        let after = self.translate(&hooks.after_each, &scope, "afterEach ")?;

        // A scenario of playwright-json-runner begins at its host, without a step that opens it.
        if self.suite.base_url.is_some() && uses_page_before_opening_one(before.iter().chain(&steps)) {
            let opening = self.translate(&[json!(["WEB_goto", [self.base_url()]])], &scope, "opening page ")?;
            before.splice(..0, opening);
        }

        // Steps outside the browser share a desktop, files or a service.
        let is_browser_only = before
            .iter()
            .chain(&steps)
            .chain(&after)
            .all(|step| step.is_browser_step);
        let is_serial = test.serial.unwrap_or(!is_browser_only);
        let path = if is_serial {
            format!("{}.serial.{}", self.index, self.serial.len())
        } else {
            format!("{}.parallel.{}.0.body.0", self.index, self.parallel.len())
        };

        let case = self.compiled.cases.len() - 1;
        let step = json!(["TEST_case", {
            "before": self.register_body(before, &format!("{path}.before"), case),
            "steps": self.register_body(steps, &format!("{path}.steps"), case),
            "after": self.register_body(after, &format!("{path}.after"), case),
            "mocks": mocks,
            "vars": scope,
            "retries": test.retries.unwrap_or(self.args.retries),
            "screenshot": !test.expect.is_null(),
            "timeout": test.timeout.map_or(self.args.timeout.as_secs_f64(), |ms| ms / 1000.0),
        }]);
        self.compiled.roles.insert(path, Role::Case(case));

        if is_serial {
            self.serial.push(step);
        } else {
            // A branch would keep its step's value, with the screenshot, until the suite has ended. A loop keeps none.
            self.parallel.push(json!(["AC_loop", {"times": 1, "body": [step]}]));
        }
        Ok(())
    }

    /// Returns the names that a case can use: the cells of its row, and the fixtures that those do not override.
    fn case_scope(&self, test: &Test, row: &Scope) -> Result<Scope, String> {
        let mut scope = Scope::new();
        for (name, value) in row {
            scope.insert(name.clone(), map_texts(value, &mut |text| literal(text).into()));
        }

        // Fixtures without placeholders come first, so that the others can refer to them wherever they stand.
        let mut fixtures: Vec<_> = test
            .fixtures
            .iter()
            .filter(|(name, _)| !row.contains_key(*name))
            .collect();
        fixtures.sort_by_key(|(_, fixture)| placeholders::has_placeholder(fixture));
        for (name, fixture) in fixtures {
            let filled = self
                .fill(fixture, &scope)
                .map_err(|reason| format!("the fixture `{name}`: {reason}"))?;
            scope.insert(name.clone(), filled);
        }
        Ok(scope)
    }

    /// Fills in the placeholders of a fixture or of mocks.
    fn fill(&self, data: &Value, scope: &Scope) -> Result<Value, String> {
        let (scope, _) = self.with_command_line_vars(scope);
        fill_data(data, &scope, UnknownName::KeptUnlessTypo)
    }

    fn base_url(&self) -> Option<&str> {
        self.args.base_url.as_deref().or(self.suite.base_url.as_deref())
    }

    /// Returns `scope` with the texts and numbers of `--var` that it lacks, and the names that were added.
    fn with_command_line_vars(&self, scope: &Scope) -> (Scope, Vec<String>) {
        let mut extended = scope.clone();
        let mut added = Vec::new();
        for (name, value) in &self.args.vars {
            let is_identifier = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            if is_identifier && !scope.contains_key(name) && (value.is_string() || value.is_number()) {
                // The plan looks the variable up as the step runs, since an earlier step may have set it anew.
                extended.insert(name.clone(), format!("${{{name}}}").into());
                added.push(name.clone());
            }
        }
        (extended, added)
    }

    fn translate(&self, steps: &[Value], scope: &Scope, label_prefix: &str) -> Result<Vec<Step>, String> {
        let (scope, command_line_names) = self.with_command_line_vars(scope);
        let mut translator = Translator {
            modules: &self.source.modules,
            base_url: self.base_url(),
            module_stack: Vec::new(),
            implicit_names: command_line_names,
            output: Vec::new(),
        };

        translator.add_all(steps, &scope, label_prefix)?;
        Ok(translator.output)
    }

    /// Records the role of each step of the body at `path`, and returns that body.
    fn register_body(&mut self, steps: Vec<Step>, path: &str, case: usize) -> Value {
        let mut body = Vec::new();
        for (index, step) in steps.into_iter().enumerate() {
            let role = Role::Step {
                case,
                label: step.label,
                screenshot: step.screenshot,
            };
            self.compiled.roles.insert(format!("{path}.{index}"), role);
            body.push(step.plan_step);
        }
        body.into()
    }
}

/// Whether the first browser command among `steps` is another than `WEB_goto`.
fn uses_page_before_opening_one<'a>(steps: impl Iterator<Item = &'a Step>) -> bool {
    let mut commands = steps.filter_map(|step| step.plan_step[0].as_str());
    let first_of_browser = commands.find(|command| command.starts_with("WEB_"));
    first_of_browser.is_some_and(|command| command != "WEB_goto")
}

impl Compiled {
    /// Returns the role of the step at `path`, or else of the innermost step around it that has one.
    pub fn enclosing_role(&self, mut path: &str) -> Option<&Role> {
        loop {
            if let Some(role) = self.roles.get(path) {
                return Some(role);
            }
            let (parent, _) = path.rsplit_once('.')?;
            path = parent;
        }
    }

    /// Replaces the paths of the plan's steps in an error by labels that the suite's author knows. Also returns the
    /// case that the error is about.
    pub fn explain(&self, error: &str) -> (String, Option<&Case>) {
        // The whole plan is on one line, so its line numbers say nothing.
        let error = with_var_flag(error.strip_prefix("line 1, ").unwrap_or(error)).replace(" (line 1)", "");

        let mut parts = error.split("step ");
        let mut explained = parts.next().unwrap_or_default().to_owned();
        let mut first_case = None;
        for part in parts {
            let (path, rest) = part.split_at(part.find([' ', ':']).unwrap_or(part.len()));
            match self.case_and_label(path) {
                Some((case, label)) => {
                    first_case = first_case.or(self.cases.get(case));
                    explained += &format!("{label}{rest}");
                }
                None => explained += &format!("step {part}"),
            }
        }
        (explained, first_case)
    }

    fn case_and_label(&self, path: &str) -> Option<(usize, &str)> {
        match self.enclosing_role(path)? {
            Role::Step { case, label, .. } => Some((*case, label)),
            Role::Case(case) => Some((*case, "its settings")),
            Role::Suite(_) => None,
        }
    }
}
