//! Imports HAR, the format in which a browser saves the requests that it has recorded.

use serde_json::Value;

use super::{StepBuilder, items};

pub fn steps(document: &Value) -> Vec<Value> {
    items(&document["log"]["entries"]).filter_map(step).collect()
}

fn step(entry: &Value) -> Option<Value> {
    let request = &entry["request"];
    let url = request["url"].as_str().filter(|url| url.starts_with("http"))?;
    let mut builder = StepBuilder::new(request["method"].as_str().unwrap_or("get"), url);
    for header in items(&request["headers"]) {
        if let Some(name) = header["name"].as_str()
            && let Some(value) = header["value"].as_str()
            && !name.eq_ignore_ascii_case("host")
        {
            builder.header(name, value);
        }
    }

    let body = &request["postData"];
    if let Some(content_type) = body["mimeType"].as_str()
        && !content_type.is_empty()
    {
        builder.default_content_type(content_type);
    }
    match body["text"].as_str() {
        Some(text) if !text.is_empty() => builder.set("data", text),
        _ => {
            for field in items(&body["params"]) {
                let name = field["name"].as_str().unwrap_or_default();
                builder.add("data", name, field["value"].clone());
            }
        }
    }

    // The status 0 stands for a request that got no response, and 304 depends on the browser's cache.
    if let Some(status @ 200..) = entry["response"]["status"].as_u64()
        && status != 304
    {
        builder.set("expect_status", status);
    }
    Some(builder.build())
}
