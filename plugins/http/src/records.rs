//! Records the requests of a plan, for its report.

use std::collections::VecDeque;
use std::sync::Mutex;

use farhand_actions::Stop;
use farhand_pack::lock;
use reqwest::Url;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Pack;

const MAX_RECORDS: usize = 5000;

pub fn register(pack: &mut Pack) {
    pack.add("AT_list_records", &[], |_: List, _, state| {
        Ok(lock(&state.records.0).iter().cloned().collect())
    });
}

/// Returns `{time, method, url, status, seconds, error}` for each of this plan's last 5,000 requests.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {}

#[derive(Default)]
pub struct Records(Mutex<VecDeque<Value>>);

impl Records {
    pub fn clear(&self) {
        lock(&self.0).clear();
    }

    /// Runs `check` on a response. Records the request if `is_wanted` is set, and always if it has failed.
    pub fn check_and_record(
        &self,
        method: &str,
        url: &Url,
        is_wanted: bool,
        response: Result<Value, Stop>,
        check: impl FnOnce(&Value) -> Result<(), Stop>,
    ) -> Result<Value, Stop> {
        let data = response.as_ref().unwrap_or(&Value::Null);
        let status = data["status_code"].clone();
        let seconds = data["elapsed"].clone();

        let result = response.and_then(|data| check(&data).map(|()| data));
        let error = match &result {
            Err(Stop::Failed(reason)) => Some(format!("{reason:.1000}")),
            _ => None,
        };
        if is_wanted || error.is_some() {
            // The query and the login may be secret.
            let url = format!("{}{:.1000}", url.origin().ascii_serialization(), url.path());
            self.push(json!({
                "time": format!("{:.0}", jiff::Timestamp::now()),
                "method": method,
                "url": url,
                "status": status,
                "seconds": seconds,
                "error": error,
            }));
        }
        result
    }

    fn push(&self, record: Value) {
        let mut records = lock(&self.0);
        if records.len() >= MAX_RECORDS {
            records.pop_front();
        }
        records.push_back(record);
    }
}
