//! The requests of a plan, for its report.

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

    /// Checks an answer, and enters it if it `is_wanted` or has failed.
    pub fn judge(
        &self,
        (method, url): (&str, &Url),
        is_wanted: bool,
        answer: Result<Value, Stop>,
        check: impl FnOnce(&Value) -> Result<(), Stop>,
    ) -> Result<Value, Stop> {
        let [status, seconds] =
            ["status_code", "elapsed"].map(|key| answer.as_ref().map_or(Value::Null, |it| it[key].clone()));
        let verdict = answer.and_then(|data| check(&data).map(|()| data));
        let error = if let Err(Stop::Failed(reason)) = &verdict {
            Some(format!("{reason:.1000}"))
        } else {
            None
        };
        if is_wanted || error.is_some() {
            // The query and the login may be secret.
            let url = format!("{}{:.1000}", url.origin().ascii_serialization(), url.path());
            let time = jiff::Timestamp::now();
            let mut all = lock(&self.0);
            (all.len() >= MAX_RECORDS).then(|| all.pop_front());
            all.push_back(json!({"time": format!("{time:.0}"), "method": method, "url": url, "status": status, "seconds": seconds, "error": error}));
        }
        verdict
    }
}
