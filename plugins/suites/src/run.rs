//! One run of some suites. It is fed the plan's steps as they end, prints each verdict, and writes the reports.

use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::{Status, StepReport};
use farhand_cli::{Exit, Failure};
use farhand_protocol::printable;
use serde_json::{Map, Value, json};

use crate::compile::{Case, Compiled, Role, compile};
use crate::history::History;
use crate::results::{self, TestResult, Verdict};
use crate::{TestArgs, reports};

/// The most errors that are accepted from a host for one test.
const MAX_ERRORS: usize = 256;
/// The most screenshots that are accepted from a host for one test.
const MAX_SCREENSHOTS: usize = 100;

/// Suites that have been compiled into a plan, and the results of their tests so far.
pub struct TestRun {
    args: TestArgs,
    compiled: Compiled,
    /// One for each of `compiled.cases`, and then one for each `afterAll` hook that has failed.
    results: Vec<TestResult>,
    history: History,
    started: Instant,
}

impl TestRun {
    /// Reads and compiles the suites. `place` names the host that is to run them, for the history. Returns `None` if
    /// only the history was asked for, and has been printed.
    pub fn prepare(args: TestArgs, place: &str) -> Result<Option<Self>, Failure> {
        let compiled = compile(&args).map_err(|reason| Exit::Usage.because(reason))?;
        let history = History::new(place);
        if args.history {
            write!(std::io::stdout(), "{}", history.render(&compiled.cases, args.json)?)?;
            return Ok(None);
        }

        let results = compiled.cases.iter().cloned().map(TestResult::new).collect();
        Ok(Some(Self {
            args,
            compiled,
            results,
            history,
            started: Instant::now(),
        }))
    }

    /// The plan that runs the tests. The caller must have it keep going after a failure.
    pub fn plan(&self) -> &str {
        &self.compiled.plan
    }

    /// The variables to run the plan with.
    pub fn vars(&self) -> Map<String, Value> {
        self.args.vars.iter().cloned().collect()
    }

    /// Returns the failure to report if the plan is rejected for `reason`. It names the suite's file and the test.
    pub fn rejected(&self, exit: Exit, reason: impl ToString) -> Failure {
        let (reason, case) = self.compiled.explain(&reason.to_string());
        match case {
            // The steps of `beforeAll` and `afterAll` belong to no one test.
            Some(case) if reason.contains("All ") => exit.because(format_args!("{}: {reason}", case.file.display())),
            Some(case) => exit.because(format_args!(
                "{}: the test \"{}\", {reason}",
                case.file.display(),
                case.name
            )),
            None if reason.contains("no command `TEST_") => {
                Exit::Refused.because("the host is too old to run suites; update it")
            }
            None => exit.because(reason),
        }
    }

    /// Handles the report of one step of the plan.
    pub fn handle_step(&mut self, step: StepReport) {
        match (self.compiled.roles.get(&step.path), step.status) {
            (Some(&Role::Case(index)), Status::Ok | Status::Failed) if self.results[index].verdict.is_none() => {
                self.handle_case_end(index, &step);
            }
            (Some(Role::Suite(cases)), _) => self.handle_suite_end(cases.clone(), &step.value),
            _ => {
                if let Some(Role::Step { case, screenshot, .. }) = self.compiled.enclosing_role(&step.path)
                    && let Some(name) = screenshot.clone()
                {
                    self.save_screenshot(*case, &name, &step.value);
                }
            }
        }
    }

    fn handle_case_end(&mut self, index: usize, step: &StepReport) {
        let value = &step.value;
        let attempt_errors = value["errors"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str);
        let errors: Vec<_> = attempt_errors
            .chain(step.error.as_deref())
            .map(|error| self.explain(error))
            .take(MAX_ERRORS)
            .collect();

        let verdict = if value["passed"] != true {
            Verdict::Failed
        } else if errors.is_empty() {
            Verdict::Passed
        } else {
            Verdict::Flaky
        };

        let seconds = value["seconds"].as_f64().unwrap_or(step.ms / 1000.0);
        self.results[index].seconds = seconds.clamp(0.0, 1e9);
        self.save_screenshot(index, verdict.as_str(), value);
        self.set_verdict(index, verdict, errors);
    }

    fn handle_suite_end(&mut self, cases: Range<usize>, value: &Value) {
        if let Some(error) = value["before_all"].as_str() {
            self.fail_unfinished(cases.clone(), &self.explain(error));
        }

        // The limit keeps a host from adding results without end.
        if let Some(error) = value["after_all"].as_str()
            && self.results.len() < 2 * self.compiled.cases.len()
        {
            let hook = Case {
                name: "afterAll".into(),
                expect: None,
                ..self.compiled.cases[cases.start].clone()
            };
            self.results.push(TestResult::new(hook));
            self.set_verdict(self.results.len() - 1, Verdict::Failed, vec![self.explain(error)]);
        }
    }

    /// Rewrites a host's error in the suite's own terms, and limits its length.
    fn explain(&self, error: &str) -> String {
        let (explained, _) = self.compiled.explain(error);
        format!("{explained:.2000}")
    }

    /// Fails each of `cases` that has no verdict yet.
    fn fail_unfinished(&mut self, cases: Range<usize>, reason: &str) {
        for index in cases {
            if self.results[index].verdict.is_none() {
                self.set_verdict(index, Verdict::Failed, vec![format!("it did not run: {reason}")]);
            }
        }
    }

    /// Saves the screenshot in a step's `value`, if there is one. A failure to save it changes no verdict.
    fn save_screenshot(&mut self, index: usize, name: &str, value: &Value) {
        let Some(Ok(png)) = value["png_base64"].as_str().map(|text| BASE64_STANDARD.decode(text)) else {
            return;
        };
        if !png.starts_with(b"\x89PNG") || self.results[index].screenshots.len() >= MAX_SCREENSHOTS {
            return;
        }

        let path = self.screenshot_path(index, name);
        match save(&path, &png) {
            Ok(()) => self.results[index].screenshots.push(path),
            Err(reason) => eprintln!("{reason}"),
        }
    }

    /// Makes a file name of the test's number, the test's name and `name`, which the test has not used yet.
    fn screenshot_path(&self, index: usize, name: &str) -> PathBuf {
        let result = &self.results[index];
        let name = Path::new(name).file_stem().unwrap_or_default();
        let title = format!("{} {:.40} {}", index + 1, result.case.name, name.display());
        let words: Vec<_> = title
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        let stem = words.join("-");

        let mut path = self.args.screenshots.join(format!("{stem:.60}.png"));
        let mut number = 1;
        while result.screenshots.contains(&path) {
            number += 1;
            path = self.args.screenshots.join(format!("{stem:.60}-{number}.png"));
        }
        path
    }

    fn set_verdict(&mut self, index: usize, verdict: Verdict, errors: Vec<String>) {
        self.results[index].verdict = Some(verdict);
        self.results[index].errors = errors;
        self.print_result(&self.results[index]);
    }

    fn print_result(&self, result: &TestResult) {
        if self.args.json {
            return;
        }

        let verdict = result.verdict().as_str();
        let Case { suite, name, .. } = &result.case;
        print_line(&format!("{verdict:8}{suite} > {name}  ({:.1} s)", result.seconds));
        if let Some(error) = result.errors.last() {
            print_line(&format!("        {error}"));
        }
        for path in &result.screenshots {
            print_line(&format!("        {}", path.display()));
        }
    }

    /// Prints the summary, and writes the reports and the history. `error` is why the plan did not reach its end.
    pub fn finish(mut self, error: Option<String>) -> Result<(), Failure> {
        for result in self.results.iter().filter(|result| result.case.is_skipped) {
            self.print_result(result);
        }

        // A run that was cut short says nothing of its tests' health.
        if error.is_none()
            && let Err(reason) = self.history.add(&self.results)
        {
            eprintln!("This run is not in the history: {reason}");
        }

        let error = error.map(|reason| self.compiled.explain(&reason).0);
        self.fail_unfinished(
            0..self.results.len(),
            error.as_deref().unwrap_or("the host gave no verdict"),
        );
        self.move_hook_failures_to_their_suites();

        let failed = results::count(&self.results, Verdict::Failed);
        self.print_summary(failed == 0);
        self.write_reports()?;

        match error {
            Some(reason) => Err(Exit::Failed.because(reason)),
            None if failed > 0 => Err(Exit::Failed.because(format!("{failed} of {} tests failed", self.results.len()))),
            None => Ok(()),
        }
    }

    /// Moves each failed `afterAll` from the end of the results to just behind the tests of its suite.
    fn move_hook_failures_to_their_suites(&mut self) {
        for index in self.compiled.cases.len()..self.results.len() {
            let hook = &self.results[index];
            let last_of_suite = self.results[..index]
                .iter()
                .rposition(|result| result.is_in_same_suite(hook));
            if let Some(last) = last_of_suite {
                self.results[last + 1..=index].rotate_right(1);
            }
        }
    }

    fn print_summary(&self, is_ok: bool) {
        if self.args.json {
            let tests: Value = self.results.iter().map(TestResult::to_json).collect();
            let _ = writeln!(std::io::stdout(), "{}", json!({"ok": is_ok, "tests": tests}));
            return;
        }

        let summary = results::summary(&self.results);
        let seconds = self.started.elapsed().as_secs_f64();
        let note = if self.compiled.has_only {
            "; some tests are marked `only`"
        } else {
            ""
        };
        let _ = writeln!(std::io::stdout(), "\n{summary} in {seconds:.1} s{note}");
    }

    /// Tries to write every report that was asked for, and then returns the first failure.
    fn write_reports(&self) -> Result<(), Failure> {
        let mut outcomes = Vec::new();
        if let Some(path) = &self.args.junit {
            outcomes.push(save(path, reports::junit(&self.results).as_bytes()));
        }
        if let Some(path) = &self.args.html {
            outcomes.push(save(path, reports::html(&self.results, &self.history).as_bytes()));
        }
        if let Some(path) = &self.args.markdown {
            outcomes.push(save(
                path,
                reports::markdown(&self.results, &self.history, path).as_bytes(),
            ));
        }

        outcomes.into_iter().collect()
    }
}

/// Prints text that may come from a host, with its control characters made harmless.
fn print_line(line: &str) {
    let _ = writeln!(std::io::stdout(), "{}", printable(line));
}

fn save(path: &Path, content: &[u8]) -> Result<(), Failure> {
    let unwritable = |cause: std::io::Error| {
        Exit::Failed.because(format_args!(
            "cannot write {} ({cause}); check the path",
            path.display()
        ))
    };

    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder).map_err(unwritable)?;
    }
    std::fs::write(path, content).map_err(unwritable)
}
