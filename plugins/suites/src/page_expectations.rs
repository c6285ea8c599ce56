//! Translates MetaBuilder's expectations on a page, such as `toBeVisible`, into `WEB_assert`. No I/O.

use serde_json::{Map, Value, json};

/// Returns `None` for an expectation of another type.
pub fn to_step(expectation: &Map<String, Value>) -> Result<Option<Value>, String> {
    let field = |names: &[&str]| names.iter().find_map(|name| expectation.get(*name));
    let kind = field(&["type"]).and_then(Value::as_str).unwrap_or_default();
    let missing = |what| format!("has a `{kind}` without {what}; add that");
    let expected = || {
        field(&["expected", "value"])
            .cloned()
            .ok_or_else(|| missing("`expected`"))
    };

    let mut name = None;
    let (property, op, value) = match kind {
        "toBeVisible" => ("visible", "eq", true.into()),
        "toBeInTheDocument" => ("count", "ne", 0.into()),
        "toBeEnabled" | "toBeDisabled" => ("enabled", "eq", (kind == "toBeEnabled").into()),
        "toHaveTextContent" => ("content", "contains", expected()?),
        "toHaveClass" => ("classes", "contains", expected()?),
        "toHaveValue" => ("value", "eq", expected()?),
        "toHaveAttribute" => {
            let value;
            (name, value) = match (field(&["attribute", "name"]), expected()) {
                (Some(name), value) => (Some(name.clone()), value.unwrap_or_default()),
                (None, Ok(Value::Object(pair))) => (
                    pair.get("name").cloned(),
                    pair.get("value").cloned().unwrap_or_default(),
                ),
                (None, name) => (Some(name?), Value::Null),
            };
            ("attribute", if value.is_null() { "ne" } else { "eq" }, value)
        }
        _ => return Ok(None),
    };

    let mut target = Map::new();
    for (key, names) in [
        ("selector", &["selector", "target"][..]),
        ("role", &["role"]),
        ("text", &["text"]),
        ("test_id", &["testId"]),
    ] {
        target.extend(field(names).map(|value| (key.to_owned(), value.clone())));
    }
    if target.is_empty() {
        let selector = field(&["actual"]).filter(|actual| *actual != "result");
        target.insert(
            "selector".to_owned(),
            selector.ok_or_else(|| missing("a `selector`"))?.clone(),
        );
    }

    let negate = field(&["negate"]).cloned().unwrap_or(false.into());
    Ok(Some(
        json!(["WEB_assert", {"property": property, "target": target, "op": op, "value": value, "name": name, "negate": negate}]),
    ))
}
