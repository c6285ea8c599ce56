//! A home that a release wrote opens whole: today's programs report from it all that the release's own did.
//!
//! `operations::formats` covers the stores that only a window or a desktop writes.

use serde_json::{Map, Value};

use super::{copy_folder, releases};
use crate::rig::*;

/// Commands that print what is stored. None prints anything that depends on the time at which it runs.
const REPORTS: [(&str, &str); 9] = [
    ("host", "id"),
    ("host", "audit list --json"),
    ("host", "audit verify"),
    ("host", "devices list"),
    ("host", "secret list"),
    ("host", "job history"),
    ("host", "plugin list"),
    ("viewer", "tag list"),
    // This one is last, because it adds a row to the audit log.
    ("host", "config export --with-secrets"),
];

#[test]
fn a_home_that_a_release_wrote_is_reported_whole() {
    for release in releases() {
        let user = User::new();
        copy_folder(&release.join("home"), &user.path(""));
        let recorded = std::fs::read_to_string(release.join("reports.json")).unwrap();

        let today = reports(&user);

        assert_contains(&today, &serde_json::from_str(&recorded).unwrap(), "reports");
    }
}

#[test]
fn a_device_that_a_release_paired_still_gets_in_and_uses_its_plugins_and_secrets() {
    for release in releases() {
        let user = User::new();
        copy_folder(&release.join("home"), &user.path(""));
        let host = Host::with(user, |command| command.args(["--listen", "127.0.0.1:0"]));

        // The home is both the host's and the viewer's. It asks for a time-based code, which only a paired key skips.
        let run = host.owner.run("viewer", &["run", &host.target("tls"), "plan.json"]);

        run.succeeded();
    }
}

#[test]
fn a_bundle_that_a_release_exported_is_imported_whole() {
    for release in releases() {
        let user = User::new();
        let bundle = release.join("bundle.json");
        let recorded: Value = serde_json::from_slice(&std::fs::read(&bundle).unwrap()).unwrap();

        user.run("host", &["config", "import", bundle.to_str().unwrap()])
            .succeeded();

        let exported = user
            .run("host", &["config", "export", "--with-secrets"])
            .succeeded()
            .json();
        assert_contains(&exported["files"], &recorded["files"], "files");
    }
}

/// What each of [`REPORTS`] prints, parsed if it is JSON. In a text, `HOME` stands for the folder of this user's home.
pub fn reports(user: &User) -> Value {
    let home = user.path("").display().to_string();
    let mut reports = Map::new();

    for (program, arguments) in REPORTS {
        let words: Vec<_> = arguments.split(' ').collect();
        let mut command = user.command(program, &words);
        let printed = Process::run(command.env("TZ", "UTC")).succeeded().stdout;

        let text = Value::from(printed.replace(&home, "HOME/"));
        let mut report = serde_json::from_str(&printed).unwrap_or(text);
        if let Some(files) = report.get("files") {
            // The rest of a bundle says when it was made.
            report = files.clone();
        }
        reports.insert(format!("{program} {arguments}"), report);
    }
    reports.into()
}

/// A later release may add fields to an object, and words to a text.
#[track_caller]
fn assert_contains(today: &Value, recorded: &Value, place: &str) {
    match (today, recorded) {
        (Value::Object(_), Value::Object(fields)) => {
            for (name, value) in fields {
                assert_contains(&today[name], value, &format!("{place}.{name}"));
            }
        }
        (Value::Array(today), Value::Array(recorded)) => {
            assert_eq!(today.len(), recorded.len(), "{place}");
            for (index, (today, recorded)) in today.iter().zip(recorded).enumerate() {
                assert_contains(today, recorded, &format!("{place}[{index}]"));
            }
        }
        (Value::String(today), Value::String(recorded)) => {
            let mut words = today.split_whitespace();
            for wanted in recorded.split_whitespace() {
                assert!(words.any(|word| word == wanted), "{place} lacks {wanted:?}: {today}");
            }
        }
        _ => assert_eq!(today, recorded, "{place}"),
    }
}
