//! What an operator relies on: the audit log, `doctor`, `status`, `config`, and stored files that survive crashes and
//! upgrades.

mod audit;
mod config;
mod crashes;
mod doctor;
mod formats;
mod status;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::rig::*;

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

/// The name and content of each file in the user's home.
fn files(user: &User) -> BTreeMap<String, Vec<u8>> {
    let entries = user.path("").read_dir().unwrap().map(Result::unwrap);
    entries
        .map(|entry| {
            let content = std::fs::read(entry.path()).unwrap_or_default();
            (entry.file_name().into_string().unwrap(), content)
        })
        .collect()
}

fn api(host: &Host, request: &str, authorization: &str, body: &str) -> HttpMessage {
    http(&host.api_address(), request, authorization, body)
}

fn sql(user: &User, name: &str, statements: &str) {
    rusqlite::Connection::open(user.path(name))
        .unwrap()
        .execute_batch(statements)
        .unwrap();
}
