//! One run of some suites: takes the plan's steps as they end, and tells the verdicts.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::terminal::{Exit, Failure};
use farhand_actions::{Status, StepReport};
use farhand_protocol::printable;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::compile::{Case, Compiled, Role, compile};
use crate::history::History;
use crate::{TestArgs, reports};

/// Of a host's word on one test.
const MAX_ERRORS: usize = 256;
const MAX_PICTURES: usize = 100;

#[derive(Clone, Copy, PartialEq, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Passed,
    /// It passed, but not at once.
    Flaky,
    Failed,
    Skipped,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Passed, Self::Flaky, Self::Failed, Self::Skipped];

    pub fn word(self) -> &'static str {
        ["passed", "flaky", "failed", "skipped"][self as usize]
    }
}

pub struct Finding {
    pub case: Case,
    /// `None` until it has run.
    pub verdict: Option<Verdict>,
    /// One for each attempt that failed.
    pub errors: Vec<String>,
    pub seconds: f64,
    pub pictures: Vec<PathBuf>,
}

impl Finding {
    fn of(case: &Case) -> Self {
        Self {
            verdict: case.is_skipped.then_some(Verdict::Skipped),
            case: case.clone(),
            errors: Vec::new(),
            seconds: 0.0,
            pictures: Vec::new(),
        }
    }

    pub fn verdict(&self) -> Verdict {
        self.verdict.unwrap_or(Verdict::Skipped)
    }
}

/// As in `3 passed, 1 failed`.
pub fn tally(findings: &[Finding]) -> String {
    let count = |verdict| {
        (
            findings.iter().filter(|it| it.verdict() == verdict).count(),
            verdict.word(),
        )
    };

    Verdict::ALL
        .map(count)
        .iter()
        .filter(|it| it.0 > 0)
        .map(|(count, word)| format!("{count} {word}"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Suites that have been read, and what is known of their tests so far.
pub struct TestRun {
    args: TestArgs,
    compiled: Compiled,
    findings: Vec<Finding>,
    history: History,
    started: Instant,
}

impl TestRun {
    /// `place` names where the tests are to run. `None` if only their history was asked for, which has been printed.
    pub fn prepare(args: TestArgs, place: &str) -> Result<Option<Self>, Failure> {
        let compiled = compile(&args).map_err(|reason| Exit::Usage.because(reason))?;
        let history = History::new(place);
        let findings = compiled.cases.iter().map(Finding::of).collect::<Vec<_>>();
        if args.history {
            return Ok(write!(std::io::stdout(), "{}", history.show(&compiled.cases, args.json)?).map(|()| None)?);
        }

        Ok(Some(Self {
            args,
            compiled,
            findings,
            history,
            started: Instant::now(),
        }))
    }

    /// The plan that runs them. It is to keep going after a failure.
    pub fn plan(&self) -> &str {
        &self.compiled.plan
    }

    /// Its variables.
    pub fn vars(&self) -> Map<String, Value> {
        self.args.vars.iter().cloned().collect()
    }

    /// The failure for that plan, if it is turned down because of `why`.
    pub fn rejected(&self, exit: Exit, reason: impl ToString) -> Failure {
        match self.compiled.explain(&reason.to_string()) {
            (reason, Some(case)) if reason.contains("All ") => exit.because(format_args!("{}: {reason}", case.file.display())),
            (reason, Some(case)) => exit.because(format_args!(
                "{}: the test \"{}\", {reason}",
                case.file.display(),
                case.name
            )),
            (reason, None) if reason.contains("no command `TEST_") => {
                Exit::Refused.because("the host is too old to run suites; update it")
            }
            (reason, None) => exit.because(reason),
        }
    }

    /// Takes one of its steps.
    pub fn handle_step(&mut self, step: StepReport) {
        let cause = |error: &Value| Some(format!("{:.2000}", self.compiled.explain(error.as_str()?).0));
        match (self.compiled.roles.get(&step.path), step.status) {
            (Some(&Role::Case(index)), Status::Ok | Status::Failed) if self.findings[index].verdict.is_none() => {
                let value = &step.value;
                let own = step.error.map(Value::from);
                let errors: Vec<_> = value["errors"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .chain(&own)
                    .filter_map(cause)
                    .take(MAX_ERRORS)
                    .collect();

                let verdict = if value["passed"] != true {
                    Verdict::Failed
                } else if errors.is_empty() {
                    Verdict::Passed
                } else {
                    Verdict::Flaky
                };

                self.findings[index].seconds = value["seconds"].as_f64().unwrap_or(step.ms / 1000.0).clamp(0.0, 1e9);
                self.keep_picture(index, verdict.word(), value);
                self.judge(index, verdict, errors);
            }
            (Some(Role::Suite(cases)), _) => {
                let cases = cases.clone();
                let [before, after] = ["before_all", "after_all"].map(|key| cause(&step.value[key]));
                self.fail_the_rest(cases.clone(), before);
                if let Some(reason) = after.filter(|_| self.findings.len() < 2 * self.compiled.cases.len()) {
                    self.findings.push(Finding::of(&Case {
                        name: "afterAll".into(),
                        expect: None,
                        ..self.compiled.cases[cases.start].clone()
                    }));
                    self.judge(self.findings.len() - 1, Verdict::Failed, vec![reason]);
                }
            }
            _ => {
                if let Some(Role::Step {
                    case,
                    picture: Some(name),
                    ..
                }) = self.compiled.role_around(&step.path)
                {
                    self.keep_picture(*case, &name.clone(), &step.value);
                }
            }
        }
    }

    fn fail_the_rest(&mut self, cases: std::ops::Range<usize>, reason: Option<String>) {
        let Some(reason) = reason else { return };
        for index in cases
            .filter(|&index| self.findings[index].verdict.is_none())
            .collect::<Vec<_>>()
        {
            self.judge(index, Verdict::Failed, vec![format!("it did not run: {reason}")]);
        }
    }

    /// A picture that cannot be kept changes no verdict.
    fn keep_picture(&mut self, index: usize, name: &str, value: &Value) {
        let finding = &mut self.findings[index];
        let png = value["png_base64"]
            .as_str()
            .and_then(|text| BASE64_STANDARD.decode(text).ok());
        let Some(png) = png.filter(|png| png.starts_with(b"\x89PNG") && finding.pictures.len() < MAX_PICTURES) else {
            return;
        };

        let title = format!(
            "{} {:.40} {}",
            index + 1,
            finding.case.name,
            Path::new(name).file_stem().unwrap_or_default().display()
        );

        let words = title
            .split(|c: char| !c.is_alphanumeric())
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>()
            .join("-");
        let named = |count: usize| {
            self.args.screenshots.join(format!(
                "{words:.60}{}.png",
                if count > 1 { format!("-{count}") } else { String::new() }
            ))
        };

        let path = (1..)
            .map(named)
            .find(|path| !finding.pictures.contains(path))
            .unwrap_or_default();
        match save(&path, &png) {
            Ok(()) => finding.pictures.push(path),
            Err(reason) => eprintln!("{reason}"),
        }
    }

    fn judge(&mut self, index: usize, verdict: Verdict, errors: Vec<String>) {
        let finding = &mut self.findings[index];
        (finding.verdict, finding.errors) = (Some(verdict), errors);
        self.print(&self.findings[index]);
    }

    fn print(&self, it: &Finding) {
        let head = format!(
            "{:8}{} > {}  ({:.1} s)",
            it.verdict().word(),
            it.case.suite,
            it.case.name,
            it.seconds
        );

        let more = it
            .errors
            .last()
            .cloned()
            .into_iter()
            .chain(it.pictures.iter().map(|path| path.display().to_string()));

        for line in [head]
            .into_iter()
            .chain(more.map(|line| format!("        {line}")))
            .filter(|_| !self.args.json)
        {
            let _ = writeln!(std::io::stdout(), "{}", printable(&line));
        }
    }

    /// Writes the reports and the history. `error` is why the plan did not come to its end.
    pub fn finish(mut self, error: Option<String>) -> Result<(), Failure> {
        self.findings
            .iter()
            .filter(|it| it.case.is_skipped)
            .for_each(|it| self.print(it));

        // A run that was cut short says nothing of its tests' health.
        let noted = if error.is_none() {
            self.history.add(&self.findings)
        } else {
            Ok(())
        };
        noted.unwrap_or_else(|reason| eprintln!("This run is not in the history: {reason}"));

        let error = error.map(|reason| self.compiled.explain(&reason).0);
        self.fail_the_rest(
            0..self.findings.len(),
            Some(error.clone().unwrap_or("the host gave no verdict".to_owned())),
        );

        // A failed `afterAll` goes behind the tests of its suite.
        for last in self.compiled.cases.len()..self.findings.len() {
            let hook = &self.findings[last].case;
            let is_its = |it: &Finding| (&it.case.file, &it.case.suite) == (&hook.file, &hook.suite);
            let place = self.findings[..last].iter().rposition(is_its).map_or(last, |at| at + 1);
            self.findings[place..=last].rotate_right(1);
        }

        let findings = &self.findings;
        let seconds = self.started.elapsed().as_secs_f64();
        let failed = findings.iter().filter(|it| it.verdict() == Verdict::Failed).count();
        let test = |it: &Finding| {
            json!({
                "file": it.case.file.to_string_lossy(), "suite": it.case.suite, "name": it.case.name, "verdict": it.verdict(), "errors": it.errors,
                "seconds": it.seconds, "screenshots": it.pictures.iter().map(|path| path.to_string_lossy()).collect::<Value>(),
            })
        };

        let _ = match self.args.json {
            true => writeln!(
                std::io::stdout(),
                "{}",
                json!({"ok": failed == 0, "tests": findings.iter().map(test).collect::<Value>()})
            ),
            false => writeln!(
                std::io::stdout(),
                "\n{} in {seconds:.1} s{}",
                tally(findings),
                if self.compiled.has_only {
                    "; some tests are marked `only`"
                } else {
                    ""
                }
            ),
        };

        let TestArgs {
            junit, html, markdown, ..
        } = &self.args;
        let written = [
            junit
                .as_ref()
                .map(|path| save(path, reports::junit(findings).as_bytes())),
            html.as_ref()
                .map(|path| save(path, reports::html(findings, &self.history).as_bytes())),
            markdown
                .as_ref()
                .map(|path| save(path, reports::markdown(findings, &self.history, path).as_bytes())),
        ];

        written.into_iter().flatten().collect::<Result<(), _>>()?;

        let summary = (failed > 0).then(|| format!("{failed} of {} tests failed", findings.len()));
        error.or(summary).map_or(Ok(()), |reason| Err(Exit::Failed.because(reason)))
    }
}

fn save(path: &Path, content: &[u8]) -> Result<(), Failure> {
    let saved = path
        .parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| std::fs::write(path, content));
    saved.map_err(|cause| {
        Exit::Failed.because(format_args!(
            "cannot write {} ({cause}); check the path",
            path.display()
        ))
    })
}
