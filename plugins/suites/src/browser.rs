//! The actions of e2e-runner and of playwright-json-runner, as commands of the browser pack. No I/O.

use farhand_actions::template::spliced;
use serde_json::{Value, json};

use crate::locators::located;
use crate::typos;

const CHIPS: &str = "[class*=Chip], [class*=chip], [data-chip], [role=option][aria-selected]";
const MENU_ITEMS: &str = "[role^=menuitem], [role=menu] > li, .dropdown-item, .menu-item, [class*=MenuItem]";

struct Action<'a> {
    fields: &'a Value,
    base_url: Option<&'a str>,
}

type Written = Result<Value, String>;
type Rule = fn(&Action<'_>) -> Written;

/// By their names in lower case.
const RULES: &[(&[&str], Rule)] = &[
    (&["goto", "navigate"], |it| it.goto(it.text(&["url", "value"])?)),
    (&["goback"], |it| it.goto("back".into())),
    (&["goforward"], |it| it.goto("forward".into())),
    (&["reload"], |it| it.goto("reload".into())),
    (&["waitforloadstate"], |it| {
        it.step(
            "WEB_wait_load",
            json!({"state": it.text(&["state", "value"]).unwrap_or("load".into())}),
        )
    }),
    (&["wait_network_idle"], |it| {
        let seconds = it.field(&["value"]).is_ok().then(|| it.seconds()).transpose()?;
        it.step("WEB_wait_quiet", json!({"seconds": seconds}))
    }),
    (&["click"], |it| {
        it.click(
            it.target()
                .or_else(|_| it.text(&["text"]).map(|text| json!({"text": text})))?,
            None,
        )
    }),
    (&["dblclick"], |it| it.click(it.target()?, Some(2))),
    (&["clickcoordinates"], |it| {
        it.click(json!([it.fields["x"], it.fields["y"]]), None)
    }),
    (&["click_regex"], |it| {
        let nth = (it.fields["value"] == "last").then_some(-1);
        it.click(
            json!({"selector": it.fields["selector"], "pattern": it.text(&["text"])?, "nth": nth}),
            None,
        )
    }),
    (&["click_option"], |it| {
        it.click(json!({"role": "option", "text": it.text(&["text"])?}), None)
    }),
    (&["click_chip"], |it| {
        it.click(json!({"selector": CHIPS, "text": it.text(&["text"])?}), None)
    }),
    (&["click_menu_item"], |it| {
        it.click(
            json!({"selector": MENU_ITEMS, "text": it.text(&["text"])?, "within": it.target().ok()}),
            None,
        )
    }),
    (&["click_icon"], |it| {
        it.click(json!({"icon": it.text(&["value"])?, "within": it.target().ok()}), None)
    }),
    (&["click_in_context"], |it| {
        it.click(
            json!({"selector": it.text(&["selector"])?, "near": {"text": it.text(&["text"])?}}),
            None,
        )
    }),
    (&["focus_autocomplete"], |it| {
        let within = json!({"selector": ".MuiAutocomplete-root, [role=combobox]", "text": it.text(&["text"])?});
        it.click(json!({"selector": "input", "within": within}), None)
    }),
    (&["hover"], |it| it.step("WEB_hover", json!({"target": it.target()?}))),
    (&["focus"], |it| it.step("WEB_focus", json!({"target": it.target()?}))),
    (&["blur"], |it| {
        it.step("WEB_focus", json!({"target": it.target()?, "blur": true}))
    }),
    (&["type"], |it| {
        it.step(
            "WEB_type",
            json!({"target": it.target()?, "text": it.text(&["value"])?, "clear": it.is_of_e2e_runner()}),
        )
    }),
    (&["fill"], |it| {
        it.fill(it.field(&["value"])?, it.is_of_e2e_runner().then_some("type"))
    }),
    (&["type_react", "select"], |it| {
        it.fill(it.field(&["value"])?, Some("assign"))
    }),
    (&["selectoption", "setfieldvalue"], |it| {
        it.fill(it.field(&["value"])?, None)
    }),
    (&["clear"], |it| it.fill(&"".into(), None)),
    (&["check"], |it| it.fill(&true.into(), None)),
    (&["uncheck"], |it| it.fill(&false.into(), None)),
    (&["press"], |it| {
        it.step(
            "WEB_press",
            json!({"key": it.text(&["key", "value"])?, "target": it.target().ok()}),
        )
    }),
    (&["scroll", "scrollintoview"], |it| {
        let y = it.field(&["deltaY", "value"]).cloned().unwrap_or(300.into());
        it.step(
            "WEB_scroll",
            json!({"target": it.target().ok(), "y": y, "x": it.fields["deltaX"]}),
        )
    }),
    (&["wait"], |it| match (it.target(), it.text(&["text"])) {
        (Ok(target), _) => it.step(
            "WEB_assert",
            json!({"property": "count", "target": target, "op": "gt", "value": 0}),
        ),
        (_, Ok(text)) => it.of_page("text", "contains", text),
        _ => it.sleep(),
    }),
    (&["sleep"], |it| it.sleep()),
    (&["waitfor"], |it| match it.fields["state"].as_str() {
        Some("attached") => it.of_element("count", "gt", 0),
        Some("detached") => it.of_element("count", "eq", 0),
        Some("hidden") => it.of_element("visible", "eq", false),
        Some("visible") | None => it.of_element("visible", "eq", true),
        Some(other) => Err(format!(
            "there is no state `{other}`; use visible, hidden, attached or detached"
        )),
    }),
    (&["waitfortext"], |it| {
        let is_there = !["hidden", "detached"]
            .iter()
            .any(|state| it.fields["options"]["state"] == *state);
        it.step(
            "WEB_assert",
            json!({"property": "visible", "target": {"text": it.text(&["value"])?}, "value": is_there}),
        )
    }),
    (&["screenshot"], |it| {
        it.step(
            "WEB_screenshot",
            json!({"target": it.target().ok(), "full_page": it.option("fullPage")}),
        )
    }),
    (&["evaluate"], |it| {
        it.step("WEB_evaluate", json!({"script": it.text(&["value"])?, "check": true}))
    }),
    (&["clear_cookies"], |_| Ok(json!(["WEB_clear_cookies"]))),
    (&["set_storage"], |it| {
        let text = it.text(&["value"])?;
        let (key, value) = text.split_once('=').ok_or("write its `value` as key=value")?;
        Ok(json!([
            "WEB_set_storage",
            [key, value, it.fields["selector"] == "session"]
        ]))
    }),
    (&["get_text"], |it| {
        it.step("WEB_read", json!({"property": "content", "target": it.target()?}))
    }),
    (&["assert_text"], |it| {
        it.of_page("text", "contains", it.text(&["text"])?)
    }),
    (&["assert_element_text"], |it| {
        let is_exact = it.text(&["value"]).is_ok_and(|word| word.eq_ignore_ascii_case("exact"));
        it.of_element("content", if is_exact { "eq" } else { "contains" }, it.text(&["text"])?)
    }),
    (&["asserttext"], |it| {
        it.of_element("content", "eq", it.text(&["value"])?)
    }),
    (&["assertcontainstext"], |it| {
        it.of_element("content", "contains", it.text(&["value"])?)
    }),
    (&["assert_matches"], |it| {
        it.of_element("content", "matches", it.text(&["value"])?)
    }),
    (&["assert_url"], |it| match it.text(&["value"])? {
        path if path.starts_with('/') => it.of_page("path", "startswith", path),
        part => it.of_page("url", "contains", part),
    }),
    (&["asserturl", "waitforurl"], |it| match it.text(&["url", "value"])? {
        pattern if pattern.contains('*') => it.of_page("url", "matches", from_glob(&pattern)),
        url => it.of_page(if url.starts_with('/') { "path" } else { "url" }, "eq", url),
    }),
    (&["asserttitle"], |it| it.of_page("title", "eq", it.text(&["value"])?)),
    (&["assert_visible", "assertvisible", "waitforselector"], |it| {
        it.of_element("visible", "eq", true)
    }),
    (&["assert_not_visible", "asserthidden", "waitforhidden"], |it| {
        it.of_element("visible", "eq", false)
    }),
    (&["assertelementexists"], |it| it.of_element("count", "gt", 0)),
    (&["assertenabled"], |it| it.of_element("enabled", "eq", true)),
    (&["assertdisabled"], |it| it.of_element("enabled", "eq", false)),
    (&["assertchecked"], |it| {
        it.of_element("checked", "eq", it.fields["checked"] != false)
    }),
    (&["assert_class"], |it| {
        it.of_element("classes", "contains", it.text(&["value"])?)
    }),
    (&["assert_input_value"], |it| {
        it.of_element("form_value", "contains", it.text(&["value"])?)
    }),
    (&["assertvalue"], |it| {
        it.of_element("form_value", "eq", it.text(&["value"])?)
    }),
    (&["assertfieldvaluecontains"], |it| {
        it.of_element("value", "contains", it.text(&["value"])?)
    }),
    (&["assertfieldvalueequals"], |it| {
        it.of_element("value", "eq", it.text(&["value"])?)
    }),
    (&["assert_attribute", "assertattribute"], |it| {
        it.of_named("attribute", it.target()?, it.fields["attribute"].as_str())
    }),
    (&["assert_storage"], |it| {
        it.of_named(
            if it.fields["selector"] == "session" {
                "session_storage"
            } else {
                "local_storage"
            },
            Value::Null,
            None,
        )
    }),
    (&["assert_count", "assertcount"], |it| {
        let text = it.text(&["count", "value"])?;
        let signs = [(">=", "ge"), ("<=", "le"), (">", "gt"), ("<", "lt"), ("", "eq")];
        let (op, count) = signs
            .into_iter()
            .find_map(|(sign, op)| Some((op, text.trim().strip_prefix(sign)?)))
            .unwrap_or_default();
        it.of_element("count", op, count.trim())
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

/// `None` if there is no action of this kind.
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

/// The action that `kind` is likely a slip for.
pub fn nearest(kind: &str) -> Option<&'static str> {
    let names = RULES.iter().flat_map(|(names, _)| names.iter().copied());
    names
        .map(|name| (strsim::osa_distance(name, &kind.to_lowercase()), name))
        .min()
        .filter(|it| it.0 <= 2)
        .map(|it| it.1)
}

/// The files of e2e-runner often have their numbers in quotes.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn from_glob(glob: &str) -> String {
    let plain = |part: &str| {
        part.chars()
            .flat_map(|c| ".?+()[]|^\\".contains(c).then_some('\\').into_iter().chain([c]))
            .collect::<String>()
    };
    let within_name = |part: &str| part.split('*').map(plain).collect::<Vec<_>>().join("[^/]*");
    format!("^{}$", glob.split("**").map(within_name).collect::<Vec<_>>().join(".*"))
}

impl Action<'_> {
    /// Refuses what a rule would take for absent, and so do without.
    fn check_fields(&self) -> Result<(), String> {
        if let Ok(locator) = self.field(&["locator", "selector"]) {
            located(locator)?;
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

        match ["modifiers", "position"]
            .into_iter()
            .find(|name| given(name).is_some_and(|it| *it != json!([])))
        {
            Some(name) => Err(format!("`{name}` is not supported; take it out, or use `evaluate`")),
            None => Ok(()),
        }
    }

    /// Both tools have `type` and `fill`, and mean other things by them.
    fn is_of_e2e_runner(&self) -> bool {
        self.fields["action"].is_null()
    }

    fn field(&self, names: &[&str]) -> Result<&Value, String> {
        names
            .iter()
            .map(|name| &self.fields[name])
            .find(|it| !it.is_null())
            .ok_or(format!("it has no `{}`; add that", names[names.len() - 1]))
    }

    fn text(&self, names: &[&str]) -> Result<String, String> {
        self.field(names).map(spliced)
    }

    fn option(&self, name: &str) -> Option<&Value> {
        self.fields.get(name).or(self.fields["options"].get(name))
    }

    fn target(&self) -> Written {
        self.field(&["locator", "selector"]).and_then(located)
    }

    fn step(&self, command: &str, mut arguments: Value) -> Written {
        arguments["timeout"] = self.option("timeout").and_then(number).map(|ms| ms / 1000.0).into();
        arguments
            .as_object_mut()
            .into_iter()
            .for_each(|all| all.retain(|_, value| !value.is_null()));
        Ok(json!([command, arguments]))
    }

    fn goto(&self, url: String) -> Written {
        self.step(
            "WEB_goto",
            json!({"url": url, "base_url": self.base_url, "wait_until": self.option("waitUntil")}),
        )
    }

    fn click(&self, target: Value, clicks: Option<u64>) -> Written {
        let clicks = clicks.or(self.option("clickCount").and_then(number).map(|count| count as u64));
        self.step(
            "WEB_click",
            json!({"target": target, "button": self.option("button"), "clicks": clicks}),
        )
    }

    fn fill(&self, value: &Value, how: Option<&str>) -> Written {
        self.step(
            "WEB_fill",
            json!({"target": self.target()?, "value": value, "how": how}),
        )
    }

    fn seconds(&self) -> Result<f64, String> {
        let ms = self.text(&["duration", "value"])?.trim().parse::<f64>();
        Ok(ms.map_err(|_| "its time must be a number of milliseconds")? / 1000.0)
    }

    fn sleep(&self) -> Written {
        Ok(json!(["AC_sleep", [self.seconds()?]]))
    }

    fn of_page(&self, property: &str, op: &str, value: String) -> Written {
        self.step("WEB_assert", json!({"property": property, "op": op, "value": value}))
    }

    /// Without `name`, the action's value is `name=value`, or only a name that must be there.
    fn of_named(&self, property: &str, target: Value, name: Option<&str>) -> Written {
        let text = self.text(&["value"])?;
        let (name, value) = match (name, text.split_once('=')) {
            (Some(name), _) => (name, Some(&*text)),
            (None, pair) => pair.map_or((&*text, None), |(name, value)| (name, Some(value))),
        };
        let op = if value.is_some() { "eq" } else { "ne" };
        self.step(
            "WEB_assert",
            json!({"property": property, "target": target, "op": op, "value": value, "name": name}),
        )
    }

    fn of_element(&self, property: &str, op: &str, value: impl Into<Value>) -> Written {
        self.step(
            "WEB_assert",
            json!({"property": property, "target": self.target()?, "op": op, "value": value.into()}),
        )
    }
}
