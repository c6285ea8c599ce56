//! Converts the ways in which other tools name an element into a `target` of the browser pack. No I/O.

use serde_json::{Value, json};

/// The limit on shadow roots within one another.
const MAX_DEPTH: usize = 16;

/// Converts a selector, or a locator of playwright-json-runner: `{type, value}`, or `{by, …}` in its later releases.
pub fn to_target(locator: &Value) -> Result<Value, String> {
    if let Some(selector) = locator.as_str() {
        return Ok(from_selector(selector));
    }

    let Some(kind) = locator["by"].as_str().or(locator["type"].as_str()) else {
        return Ok(locator.clone());
    };

    let value = locator.get("value").or(locator.get(kind)).unwrap_or(&Value::Null);
    let option = |name| {
        [locator, &locator["options"], value, &value["options"]]
            .into_iter()
            .find_map(|holder| holder.get(name))
    };
    let key = match kind.to_lowercase().as_str() {
        "selector" | "css" | "xpath" => "selector",
        "testid" => "test_id",
        "alttext" => "alt",
        "role" | "text" | "label" | "placeholder" | "title" => kind,
        "nested" if locator["child"].is_null() || locator["parent"].is_null() => {
            return Err("a nested locator needs a `parent` and a `child`; add them".to_owned());
        }
        "nested" => return Ok(nested(to_target(&locator["child"])?, to_target(&locator["parent"])?)),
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

/// Converts a selector of Puppeteer, which adds `>>>`, `::-p-text(…)`, `::-p-xpath(…)` and some prefixes to CSS.
fn from_selector(selector: &str) -> Value {
    let xpath = |path: &str| json!(format!("xpath={path}"));
    match selector.split_once('/') {
        Some(("text", text)) => return json!({"text": text}),
        Some(("xpath", path)) => return xpath(path),
        Some(("pierce", css)) => return css.into(),
        _ => {}
    }

    let Some((css, pseudo_element)) = selector.split_once("::-p-") else {
        return from_piercing_selector(selector);
    };
    let Some((kind, argument)) = pseudo_element.strip_suffix(')').and_then(|call| call.split_once('(')) else {
        return from_piercing_selector(selector);
    };

    let quoted = ['"', '\'']
        .into_iter()
        .find_map(|quote| argument.strip_prefix(quote)?.strip_suffix(quote));
    let argument = quoted.unwrap_or(argument);
    let outer = css.trim_end_matches([' ', '>']);
    let mut target = match kind {
        "text" => json!({"text": argument}),
        "xpath" => xpath(argument),
        _ => return selector.into(),
    };
    match from_piercing_selector(outer) {
        _ if outer.is_empty() => target,
        Value::String(_) if kind == "text" && outer == css => {
            target["selector"] = css.into();
            target
        }
        outer => nested(target, outer),
    }
}

/// Converts CSS that may have `>>>`. Every search enters shadow roots, so `>>>` only says where to look.
fn from_piercing_selector(css: &str) -> Value {
    let mut parts = css
        .splitn(MAX_DEPTH, " >>>")
        .map(|part| json!(part.strip_prefix('>').unwrap_or(part).trim()));
    let first = parts.next().unwrap_or_default();
    parts.fold(first, |outer, inner| nested(inner, outer))
}

/// Returns the target that looks for `inner` within `outer`.
fn nested(inner: Value, outer: Value) -> Value {
    let mut inner = if inner.is_object() {
        inner
    } else {
        json!({"selector": inner})
    };
    inner["within"] = outer;
    inner
}
