//! How other tools name an element, as a `target` of the browser pack. No I/O.

use serde_json::{Value, json};

/// Of shadow roots within one another.
const MAX_DEPTH: usize = 16;

/// A selector, or a locator of playwright-json-runner: `{type, value}`, or `{by, …}` in its later releases.
pub fn located(locator: &Value) -> Result<Value, String> {
    if let Some(selector) = locator.as_str() {
        return Ok(selected(selector));
    }

    let Some(kind) = locator["by"].as_str().or(locator["type"].as_str()) else {
        return Ok(locator.clone());
    };

    let value = locator.get("value").or(locator.get(kind)).unwrap_or(&Value::Null);
    let option = |name| {
        [locator, &locator["options"], value, &value["options"]]
            .into_iter()
            .find_map(|it| it.get(name))
    };
    let key = match kind.to_lowercase().as_str() {
        "selector" | "css" | "xpath" => "selector",
        "testid" => "test_id",
        "alttext" => "alt",
        "role" | "text" | "label" | "placeholder" | "title" => kind,
        "nested" if locator["child"].is_null() || locator["parent"].is_null() => {
            return Err("a nested locator needs a `parent` and a `child`; add them".to_owned());
        }
        "nested" => return Ok(inside(located(&locator["child"])?, located(&locator["parent"])?)),
        _ => {
            return Err(format!(
                "there is no locator `{kind}`; use selector, role, testId, text, label or placeholder"
            ));
        }
    };

    match value.get("role").unwrap_or(value) {
        Value::Null => Err("its locator has no `value`; add one".to_owned()),
        value => Ok(json!({key: value, "name": option("name"), "exact": option("exact"), "nth": option("nth")})),
    }
}

/// Puppeteer adds `>>>`, `::-p-text(…)`, `::-p-xpath(…)` and some prefixes to CSS.
fn selected(selector: &str) -> Value {
    let xpath = |path: &str| json!(format!("xpath={path}"));
    match selector.split_once('/') {
        Some(("text", text)) => return json!({"text": text}),
        Some(("xpath", path)) => return xpath(path),
        Some(("pierce", css)) => return css.into(),
        _ => {}
    }

    let Some((css, (kind, argument))) = selector
        .split_once("::-p-")
        .and_then(|(css, rest)| Some((css, rest.strip_suffix(')')?.split_once('(')?)))
    else {
        return pierced(selector);
    };

    let quoted = ['"', '\'']
        .into_iter()
        .find_map(|quote| argument.strip_prefix(quote)?.strip_suffix(quote));
    let argument = quoted.unwrap_or(argument);
    let outer = css.trim_end_matches([' ', '>']);
    let mut own = match kind {
        "text" => json!({"text": argument}),
        "xpath" => xpath(argument),
        _ => return selector.into(),
    };
    match pierced(outer) {
        _ if outer.is_empty() => own,
        Value::String(_) if kind == "text" && outer == css => {
            own["selector"] = css.into();
            own
        }
        outer => inside(own, outer),
    }
}

/// Every search enters shadow roots, so `>>>` only says where to look.
fn pierced(css: &str) -> Value {
    let mut parts = css
        .splitn(MAX_DEPTH, " >>>")
        .map(|part| json!(part.strip_prefix('>').unwrap_or(part).trim()));
    let first = parts.next().unwrap_or_default();
    parts.fold(first, |outer, inner| inside(inner, outer))
}

fn inside(inner: Value, outer: Value) -> Value {
    let mut inner = if inner.is_object() {
        inner
    } else {
        json!({"selector": inner})
    };
    inner["within"] = outer;
    inner
}
