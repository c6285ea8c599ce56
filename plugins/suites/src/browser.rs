//! Translates the actions of e2e-runner and of playwright-json-runner into commands of the browser pack. No I/O.

use farhand_actions::template::spliced;
use serde_json::{Value, json};

use crate::locators::to_target;
use crate::typos;

const CHIPS: &str = "[class*=Chip], [class*=chip], [data-chip], [role=option][aria-selected]";
const MENU_ITEMS: &str = "[role^=menuitem], [role=menu] > li, .dropdown-item, .menu-item, [class*=MenuItem]";

struct Action<'a> {
    fields: &'a Value,
    base_url: Option<&'a str>,
}

/// A step of a plan, or a part of one; or the reason why the action cannot be translated.
type Translation = Result<Value, String>;
type Rule = fn(&Action<'_>) -> Translation;

/// The rule that translates each action, by the action's names in lower case.
const RULES: &[(&[&str], Rule)] = &[
    (&["goto", "navigate"], |action| {
        action.goto(action.text(&["url", "value"])?)
    }),
    (&["goback"], |action| action.goto("back".into())),
    (&["goforward"], |action| action.goto("forward".into())),
    (&["reload"], |action| action.goto("reload".into())),
    (&["waitforloadstate"], |action| {
        action.step(
            "WEB_wait_load",
            json!({"state": action.text(&["state", "value"]).unwrap_or("load".into())}),
        )
    }),
    (&["wait_network_idle"], |action| {
        let seconds = if action.field(&["value"]).is_ok() {
            Some(action.seconds()?)
        } else {
            None
        };
        action.step("WEB_wait_quiet", json!({"seconds": seconds}))
    }),
    (&["click"], |action| match action.target() {
        Ok(target) => action.click(target, None),
        Err(_) => action.click(json!({"text": action.text(&["text"])?}), None),
    }),
    (&["dblclick"], |action| action.click(action.target()?, Some(2))),
    (&["clickcoordinates"], |action| {
        action.click(json!([action.fields["x"], action.fields["y"]]), None)
    }),
    (&["click_regex"], |action| {
        let nth = (action.fields["value"] == "last").then_some(-1);
        action.click(
            json!({"selector": action.fields["selector"], "pattern": action.text(&["text"])?, "nth": nth}),
            None,
        )
    }),
    (&["click_option"], |action| {
        action.click(json!({"role": "option", "text": action.text(&["text"])?}), None)
    }),
    (&["click_chip"], |action| {
        action.click(json!({"selector": CHIPS, "text": action.text(&["text"])?}), None)
    }),
    (&["click_menu_item"], |action| {
        action.click(
            json!({"selector": MENU_ITEMS, "text": action.text(&["text"])?, "within": action.target().ok()}),
            None,
        )
    }),
    (&["click_icon"], |action| {
        action.click(
            json!({"icon": action.text(&["value"])?, "within": action.target().ok()}),
            None,
        )
    }),
    (&["click_in_context"], |action| {
        action.click(
            json!({"selector": action.text(&["selector"])?, "near": {"text": action.text(&["text"])?}}),
            None,
        )
    }),
    (&["focus_autocomplete"], |action| {
        let within = json!({"selector": ".MuiAutocomplete-root, [role=combobox]", "text": action.text(&["text"])?});
        action.click(json!({"selector": "input", "within": within}), None)
    }),
    (&["hover"], |action| {
        action.step("WEB_hover", json!({"target": action.target()?}))
    }),
    (&["focus"], |action| {
        action.step("WEB_focus", json!({"target": action.target()?}))
    }),
    (&["blur"], |action| {
        action.step("WEB_focus", json!({"target": action.target()?, "blur": true}))
    }),
    (&["type"], |action| {
        action.step(
            "WEB_type",
            json!({"target": action.target()?, "text": action.text(&["value"])?, "clear": action.is_from_e2e_runner()}),
        )
    }),
    (&["fill"], |action| {
        action.fill(action.field(&["value"])?, action.is_from_e2e_runner().then_some("type"))
    }),
    (&["type_react", "select"], |action| {
        action.fill(action.field(&["value"])?, Some("assign"))
    }),
    (&["selectoption", "setfieldvalue"], |action| {
        action.fill(action.field(&["value"])?, None)
    }),
    (&["clear"], |action| action.fill(&"".into(), None)),
    (&["check"], |action| action.fill(&true.into(), None)),
    (&["uncheck"], |action| action.fill(&false.into(), None)),
    (&["press"], |action| {
        action.step(
            "WEB_press",
            json!({"key": action.text(&["key", "value"])?, "target": action.target().ok()}),
        )
    }),
    (&["scroll", "scrollintoview"], |action| {
        let y = action.field(&["deltaY", "value"]).cloned().unwrap_or(300.into());
        action.step(
            "WEB_scroll",
            json!({"target": action.target().ok(), "y": y, "x": action.fields["deltaX"]}),
        )
    }),
    (&["wait"], |action| match (action.target(), action.text(&["text"])) {
        (Ok(target), _) => action.step(
            "WEB_assert",
            json!({"property": "count", "target": target, "op": "gt", "value": 0}),
        ),
        (_, Ok(text)) => action.assert_page("text", "contains", text),
        _ => action.sleep(),
    }),
    (&["sleep"], |action| action.sleep()),
    (&["waitfor"], |action| match action.fields["state"].as_str() {
        Some("attached") => action.assert_element("count", "gt", 0),
        Some("detached") => action.assert_element("count", "eq", 0),
        Some("hidden") => action.assert_element("visible", "eq", false),
        Some("visible") | None => action.assert_element("visible", "eq", true),
        Some(other) => Err(format!(
            "there is no state `{other}`; use visible, hidden, attached or detached"
        )),
    }),
    (&["waitfortext"], |action| {
        let is_there = !["hidden", "detached"]
            .iter()
            .any(|state| action.fields["options"]["state"] == *state);
        action.step(
            "WEB_assert",
            json!({"property": "visible", "target": {"text": action.text(&["value"])?}, "value": is_there}),
        )
    }),
    (&["screenshot"], |action| {
        action.step(
            "WEB_screenshot",
            json!({"target": action.target().ok(), "full_page": action.option("fullPage")}),
        )
    }),
    (&["evaluate"], |action| {
        action.step(
            "WEB_evaluate",
            json!({"script": action.text(&["value"])?, "check": true}),
        )
    }),
    (&["clear_cookies"], |_| Ok(json!(["WEB_clear_cookies"]))),
    (&["set_storage"], |action| {
        let text = action.text(&["value"])?;
        let (key, value) = text.split_once('=').ok_or("write its `value` as key=value")?;
        Ok(json!([
            "WEB_set_storage",
            [key, value, action.fields["selector"] == "session"]
        ]))
    }),
    (&["get_text"], |action| {
        action.step("WEB_read", json!({"property": "content", "target": action.target()?}))
    }),
    (&["assert_text"], |action| {
        action.assert_page("text", "contains", action.text(&["text"])?)
    }),
    (&["assert_element_text"], |action| {
        let is_exact = action
            .text(&["value"])
            .is_ok_and(|word| word.eq_ignore_ascii_case("exact"));
        action.assert_element(
            "content",
            if is_exact { "eq" } else { "contains" },
            action.text(&["text"])?,
        )
    }),
    (&["asserttext"], |action| {
        action.assert_element("content", "eq", action.text(&["value"])?)
    }),
    (&["assertcontainstext"], |action| {
        action.assert_element("content", "contains", action.text(&["value"])?)
    }),
    (&["assert_matches"], |action| {
        action.assert_element("content", "matches", action.text(&["value"])?)
    }),
    (&["assert_url"], |action| match action.text(&["value"])? {
        path if path.starts_with('/') => action.assert_page("path", "startswith", path),
        part => action.assert_page("url", "contains", part),
    }),
    (&["asserturl", "waitforurl"], |action| {
        match action.text(&["url", "value"])? {
            pattern if pattern.contains('*') => action.assert_page("url", "matches", glob_to_regex(&pattern)),
            url => action.assert_page(if url.starts_with('/') { "path" } else { "url" }, "eq", url),
        }
    }),
    (&["asserttitle"], |action| {
        action.assert_page("title", "eq", action.text(&["value"])?)
    }),
    (&["assert_visible", "assertvisible", "waitforselector"], |action| {
        action.assert_element("visible", "eq", true)
    }),
    (&["assert_not_visible", "asserthidden", "waitforhidden"], |action| {
        action.assert_element("visible", "eq", false)
    }),
    (&["assertelementexists"], |action| {
        action.assert_element("count", "gt", 0)
    }),
    (&["assertenabled"], |action| {
        action.assert_element("enabled", "eq", true)
    }),
    (&["assertdisabled"], |action| {
        action.assert_element("enabled", "eq", false)
    }),
    (&["assertchecked"], |action| {
        action.assert_element("checked", "eq", action.fields["checked"] != false)
    }),
    (&["assert_class"], |action| {
        action.assert_element("classes", "contains", action.text(&["value"])?)
    }),
    (&["assert_input_value"], |action| {
        action.assert_element("form_value", "contains", action.text(&["value"])?)
    }),
    (&["assertvalue"], |action| {
        action.assert_element("form_value", "eq", action.text(&["value"])?)
    }),
    (&["assertfieldvaluecontains"], |action| {
        action.assert_element("value", "contains", action.text(&["value"])?)
    }),
    (&["assertfieldvalueequals"], |action| {
        action.assert_element("value", "eq", action.text(&["value"])?)
    }),
    (&["assert_attribute", "assertattribute"], |action| {
        action.assert_named("attribute", action.target()?, action.fields["attribute"].as_str())
    }),
    (&["assert_storage"], |action| {
        let property = if action.fields["selector"] == "session" {
            "session_storage"
        } else {
            "local_storage"
        };
        action.assert_named(property, Value::Null, None)
    }),
    (&["assert_count", "assertcount"], |action| {
        let text = action.text(&["count", "value"])?;
        let operators = [(">=", "ge"), ("<=", "le"), (">", "gt"), ("<", "lt"), ("", "eq")];
        let (op, count) = operators
            .into_iter()
            .find_map(|(operator, op)| Some((op, text.trim().strip_prefix(operator)?)))
            .unwrap_or_default();
        action.assert_element("count", op, count.trim())
    }),
    (&["assert_no_network_errors"], |_| {
        Ok(json!(["WEB_assert_no_network_errors"]))
    }),
    (&["gql"], |_| {
        Err("queries are not sent through the page; use AT_test_api_method_graphql, or `evaluate`".to_owned())
    }),
    (&["assertsnapshot"], |_| {
        Err("pictures of pages are not compared; use `screenshot`, or assert on elements".to_owned())
    }),
];

/// Translates an action into a step of a plan. Returns `None` if there is no action of this kind.
pub fn command(kind: &str, fields: &Value, base_url: Option<&str>) -> Result<Option<Value>, String> {
    let rule = RULES
        .iter()
        .find(|(names, _)| names.iter().any(|name| name.eq_ignore_ascii_case(kind)));
    let Some((_, rule)) = rule else { return Ok(None) };
    typos::check(fields, &["selector", "locator", "value", "text", "timeout", "retries"])?;

    let action = Action { fields, base_url };
    action.check_fields()?;
    rule(&action).map(Some)
}

/// Returns the action that `kind` is likely a typo for.
pub fn nearest(kind: &str) -> Option<&'static str> {
    let kind = kind.to_lowercase();
    let names = RULES.iter().flat_map(|(names, _)| names.iter().copied());
    let (distance, name) = names.map(|name| (strsim::osa_distance(name, &kind), name)).min()?;
    (distance <= 2).then_some(name)
}

/// Reads a number, or text that holds one. The files of e2e-runner often have their numbers in quotes.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

/// Converts a pattern for URLs to a regular expression. `*` matches within one segment, and `**` across segments.
fn glob_to_regex(glob: &str) -> String {
    let convert_stars = |part: &str| part.split('*').map(escape_regex).collect::<Vec<_>>().join("[^/]*");
    let parts: Vec<_> = glob.split("**").map(convert_stars).collect();
    format!("^{}$", parts.join(".*"))
}

fn escape_regex(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        if ".?+()[]|^\\".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

impl Action<'_> {
    /// Refuses malformed and unsupported fields, which a rule would otherwise silently ignore.
    fn check_fields(&self) -> Result<(), String> {
        if let Ok(locator) = self.field(&["locator", "selector"]) {
            to_target(locator)?;
        }

        let given = |name: &str| self.option(name).filter(|value| !value.is_null());
        for name in ["timeout", "retries", "clickCount"] {
            if let Some(value) = given(name).filter(|value| number(value).is_none()) {
                return Err(format!("its `{name}` is {value}; write a number"));
            }
        }

        if let Some(value) = given("checked").filter(|value| !value.is_boolean()) {
            return Err(format!("its `checked` is {value}; write true or false, without quotes"));
        }

        for name in ["modifiers", "position"] {
            if given(name).is_some_and(|value| *value != json!([])) {
                return Err(format!("`{name}` is not supported; take it out, or use `evaluate`"));
            }
        }
        Ok(())
    }

    /// Both tools have the actions `type` and `fill`, but mean different things by them.
    fn is_from_e2e_runner(&self) -> bool {
        self.fields["action"].is_null()
    }

    /// Returns the first of the fields `names` that is given.
    fn field(&self, names: &[&str]) -> Result<&Value, String> {
        names
            .iter()
            .map(|name| &self.fields[name])
            .find(|value| !value.is_null())
            .ok_or(format!("it has no `{}`; add that", names[names.len() - 1]))
    }

    fn text(&self, names: &[&str]) -> Result<String, String> {
        self.field(names).map(spliced)
    }

    fn option(&self, name: &str) -> Option<&Value> {
        self.fields.get(name).or(self.fields["options"].get(name))
    }

    fn target(&self) -> Translation {
        self.field(&["locator", "selector"]).and_then(to_target)
    }

    /// Makes a step of `command`, with the action's timeout, and without the arguments that are null.
    fn step(&self, command: &str, mut arguments: Value) -> Translation {
        arguments["timeout"] = self.option("timeout").and_then(number).map(|ms| ms / 1000.0).into();
        if let Some(fields) = arguments.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        Ok(json!([command, arguments]))
    }

    fn goto(&self, url: String) -> Translation {
        self.step(
            "WEB_goto",
            json!({"url": url, "base_url": self.base_url, "wait_until": self.option("waitUntil")}),
        )
    }

    fn click(&self, target: Value, clicks: Option<u64>) -> Translation {
        let clicks = clicks.or(self.option("clickCount").and_then(number).map(|count| count as u64));
        self.step(
            "WEB_click",
            json!({"target": target, "button": self.option("button"), "clicks": clicks}),
        )
    }

    fn fill(&self, value: &Value, how: Option<&str>) -> Translation {
        self.step(
            "WEB_fill",
            json!({"target": self.target()?, "value": value, "how": how}),
        )
    }

    fn seconds(&self) -> Result<f64, String> {
        let ms = self.text(&["duration", "value"])?.trim().parse::<f64>();
        Ok(ms.map_err(|_| "its time must be a number of milliseconds")? / 1000.0)
    }

    fn sleep(&self) -> Translation {
        Ok(json!(["AC_sleep", [self.seconds()?]]))
    }

    fn assert_page(&self, property: &str, op: &str, value: String) -> Translation {
        self.step("WEB_assert", json!({"property": property, "op": op, "value": value}))
    }

    /// Asserts on an attribute or a storage key. Without `name`, the action's value is `name=value`, or only a name
    /// that must be present.
    fn assert_named(&self, property: &str, target: Value, name: Option<&str>) -> Translation {
        let text = self.text(&["value"])?;
        let (name, value) = match (name, text.split_once('=')) {
            (Some(name), _) => (name, Some(&*text)),
            (None, Some((name, value))) => (name, Some(value)),
            (None, None) => (&*text, None),
        };
        let op = if value.is_some() { "eq" } else { "ne" };
        self.step(
            "WEB_assert",
            json!({"property": property, "target": target, "op": op, "value": value, "name": name}),
        )
    }

    fn assert_element(&self, property: &str, op: &str, value: impl Into<Value>) -> Translation {
        self.step(
            "WEB_assert",
            json!({"property": property, "target": self.target()?, "op": op, "value": value.into()}),
        )
    }
}
