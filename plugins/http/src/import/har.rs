//! The requests that a browser has recorded.

use serde_json::Value;

use super::{Draft, items};

pub fn steps(document: &Value) -> Vec<Value> {
    items(&document["log"]["entries"]).filter_map(step).collect()
}

fn step(entry: &Value) -> Option<Value> {
    let request = &entry["request"];
    let body = &entry["request"]["postData"];
    let url = request["url"].as_str().filter(|url| url.starts_with("http"))?;
    let mut draft = Draft::new(request["method"].as_str().unwrap_or("get"), url);
    for (name, value) in items(&request["headers"]).filter_map(|it| it["name"].as_str().zip(it["value"].as_str())) {
        if !name.eq_ignore_ascii_case("host") {
            draft.header(name, value);
        }
    }

    body["mimeType"]
        .as_str()
        .filter(|it| !it.is_empty())
        .into_iter()
        .for_each(|kind| draft.default_type(kind));

    match body["text"].as_str().filter(|text| !text.is_empty()) {
        Some(text) => draft.set("data", text),
        None => items(&body["params"])
            .for_each(|it| draft.add("data", it["name"].as_str().unwrap_or_default(), it["value"].clone())),
    }

    // 0 is for a request that got no answer, and 304 depends on the browser's cache.
    entry["response"]["status"]
        .as_u64()
        .filter(|&it| it >= 200 && it != 304)
        .into_iter()
        .for_each(|it| draft.set("expect_status", it));

    Some(draft.step())
}
