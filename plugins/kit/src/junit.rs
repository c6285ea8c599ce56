//! Writes JUnit XML, for the reports of both plans and test suites. Retries are recorded as Maven Surefire does.

use farhand_actions::markup::escape;

/// A `<testsuite>`.
pub struct TestSuite {
    /// It is also the `classname` of each case.
    pub name: String,
    /// The cases, in the order in which they are written.
    pub cases: Vec<TestCase>,
}

/// A `<testcase>`.
pub struct TestCase {
    /// The name within its suite.
    pub name: String,
    /// How long it ran.
    pub seconds: f64,
    /// How it ended.
    pub status: CaseStatus,
    /// The error of each failed attempt, the oldest first. A case that has passed in spite of some is flaky.
    pub errors: Vec<String>,
    /// The text of `<system-out>`, which is left out if this is empty.
    pub output: String,
}

/// How a test case ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CaseStatus {
    /// Its last attempt succeeded.
    Passed,
    /// All its attempts failed.
    Failed,
    /// It did not run.
    Skipped,
}

/// Returns the whole XML document.
pub fn document(suites: &[TestSuite]) -> String {
    let all_cases = suites.iter().flat_map(|suite| &suite.cases);

    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    xml += &format!("<testsuites {}>\n", total_attributes(all_cases));
    for suite in suites {
        write_suite(&mut xml, suite);
    }
    xml + "</testsuites>\n"
}

fn total_attributes<'a>(cases: impl Iterator<Item = &'a TestCase>) -> String {
    let mut tests = 0;
    let mut failures = 0;
    let mut seconds = 0.0;
    for case in cases {
        tests += 1;
        failures += usize::from(case.status == CaseStatus::Failed);
        seconds += case.seconds;
    }

    format!(r#"tests="{tests}" failures="{failures}" errors="0" time="{seconds:.3}""#)
}

fn write_suite(xml: &mut String, suite: &TestSuite) {
    let name = escape(&suite.name);
    let totals = total_attributes(suite.cases.iter());
    let skipped = suite
        .cases
        .iter()
        .filter(|case| case.status == CaseStatus::Skipped)
        .count();

    *xml += &format!("  <testsuite name=\"{name}\" {totals} skipped=\"{skipped}\">\n");
    for case in &suite.cases {
        write_case(xml, case, &name);
    }
    *xml += "  </testsuite>\n";
}

/// `class_name` is escaped already.
fn write_case(xml: &mut String, case: &TestCase, class_name: &str) {
    let name = escape(&case.name);
    let seconds = case.seconds;
    *xml += &format!("    <testcase name=\"{name}\" classname=\"{class_name}\" time=\"{seconds:.3}\">\n");

    match (case.status, case.errors.split_last()) {
        (CaseStatus::Skipped, _) => *xml += "      <skipped/>\n",
        (CaseStatus::Failed, None) => *xml += "      <failure/>\n",
        (CaseStatus::Failed, Some((last, earlier))) => {
            write_error(xml, "failure", last);
            for error in earlier {
                write_error(xml, "rerunFailure", error);
            }
        }
        (CaseStatus::Passed, _) => {
            for error in &case.errors {
                write_error(xml, "flakyFailure", error);
            }
        }
    }

    if !case.output.is_empty() {
        *xml += &format!("      <system-out>{}</system-out>\n", escape(&case.output));
    }
    *xml += "    </testcase>\n";
}

fn write_error(xml: &mut String, element: &str, error: &str) {
    let error = escape(error);
    *xml += &format!("      <{element} message=\"{error}\" type=\"failure\">{error}</{element}>\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    fn case(name: &str, status: CaseStatus, errors: &[&str]) -> TestCase {
        TestCase {
            name: name.to_owned(),
            seconds: 0.25,
            status,
            errors: errors.iter().map(|&error| error.to_owned()).collect(),
            output: String::new(),
        }
    }

    #[test]
    fn each_status_and_attempt_is_written_and_all_text_is_escaped() {
        let cases = vec![
            TestCase {
                output: "a\nb".to_owned(),
                ..case("flaky", CaseStatus::Passed, &["\u{1b}"])
            },
            case("<failed>", CaseStatus::Failed, &["first", "last"]),
            case("skipped", CaseStatus::Skipped, &[]),
        ];
        let suite = TestSuite {
            name: "a&b".to_owned(),
            cases,
        };

        let expected = r#"<?xml version="1.0" encoding="UTF-8"?>
<testsuites tests="3" failures="1" errors="0" time="0.750">
  <testsuite name="a&amp;b" tests="3" failures="1" errors="0" time="0.750" skipped="1">
    <testcase name="flaky" classname="a&amp;b" time="0.250">
      <flakyFailure message="\u{1b}" type="failure">\u{1b}</flakyFailure>
      <system-out>a&#10;b</system-out>
    </testcase>
    <testcase name="&lt;failed&gt;" classname="a&amp;b" time="0.250">
      <failure message="last" type="failure">last</failure>
      <rerunFailure message="first" type="failure">first</rerunFailure>
    </testcase>
    <testcase name="skipped" classname="a&amp;b" time="0.250">
      <skipped/>
    </testcase>
  </testsuite>
</testsuites>
"#;
        assert_eq!(document(&[suite]), expected);
    }
}
