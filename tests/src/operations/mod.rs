//! What an operator relies on: the audit log, `doctor`, `status`, `config`, and stores that outlast crashes and releases.

mod audit;
mod config;
mod crashes;
mod doctor;
mod formats;
mod status;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::rig::*;

/// What a command of the host prints.
#[track_caller]
fn say(user: &User, arguments: &[&str]) -> String {
    user.run("host", arguments).succeeded().stdout
}

/// Each row of the audit log as `KIND FROM DETAIL`.
fn rows(user: &User) -> Vec<String> {
    let all = user
        .run("host", &["audit", "list", "--json", "--limit", "1000"])
        .succeeded()
        .json();
    let line = |row: &Value| {
        ["event_type", "host_id", "detail"]
            .map(|key| row[key].as_str().unwrap())
            .join(" ")
    };
    all.as_array().unwrap().iter().map(line).collect()
}

/// The names of the files in a home, with their content.
fn files(user: &User) -> BTreeMap<String, Vec<u8>> {
    let entries = user.path("").read_dir().unwrap().map(Result::unwrap);
    entries
        .map(|it| {
            (
                it.file_name().into_string().unwrap(),
                std::fs::read(it.path()).unwrap_or_default(),
            )
        })
        .collect()
}

fn api(host: &Host, request: &str, authorization: &str, body: &str) -> Message {
    http(
        &host.said("API:", 0).replace("http://", ""),
        request,
        authorization,
        body,
    )
}

fn sql(user: &User, name: &str, statements: &str) {
    rusqlite::Connection::open(user.path(name))
        .unwrap()
        .execute_batch(statements)
        .unwrap();
}
