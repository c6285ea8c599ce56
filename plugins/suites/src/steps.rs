//! From a suite's steps, in any of their forms, to a plan's. No I/O.

use farhand_actions::template::{fill, literal, map_texts, spliced};
use serde_json::{Map, Value, json};

use crate::sources::Modules;
use crate::{browser, slips};

/// Modules within modules multiply.
const MAX_STEPS: usize = 100_000;

/// What `{{name}}` stands for, as it is to be written in a plan.
pub type Scope = Map<String, Value>;

pub struct Step {
    pub written: Value,
    /// What its author would know it by.
    pub label: String,
    /// The name under which its picture is to be kept.
    pub picture: Option<String>,
    pub is_of_browser: bool,
}

pub struct Translator<'a> {
    pub modules: &'a Modules,
    pub base_url: Option<&'a str>,
    /// The modules that are being expanded.
    pub using: Vec<String>,
    /// Names in the scope that no test or use has given. A module goes by its own default for such a one.
    pub assumed: Vec<String>,
    pub done: Vec<Step>,
}

/// `{{var.name}}` and `{{env.NAME}}` are left for the plan to look up.
fn filled(value: &Value, scope: &Scope, plain: fn(&str) -> String) -> Value {
    let is_name = |name: &&str| name.chars().all(|c| c.is_alphanumeric() || "_.".contains(c));
    let mut lookup = |name: &str| {
        let mut keys = name.split('.');
        let first = keys.next()?;
        let inner =
            || keys.try_fold(scope.get(first)?, |it, key| it.get(key).or_else(|| it.get(key.parse::<usize>().ok()?)));
        scope.get(name).or_else(inner).cloned().or_else(|| match name.split_once('.')? {
            ("var", name) if is_name(&name) => Some(format!("${{{name}}}").into()),
            ("env", name) if is_name(&name) => Some(format!("${{env:{name}}}").into()),
            _ => None,
        })
    };
    map_texts(value, &mut |text| fill(&sections(text, scope), plain, &mut lookup))
}

/// Data, in which only `{{name}}` is a placeholder. So the `${x}` of a script stays the script's.
pub fn data(value: &Value, scope: &Scope) -> Value {
    filled(value, scope, literal)
}

/// Keeps what stands between `{{#name}}` and `{{/name}}` only if `name` has a value.
fn sections(text: &str, scope: &Scope) -> String {
    let (mut kept, mut rest) = (String::new(), text.to_owned());
    while let Some((before, opened)) = rest.split_once("{{#")
        && let Some((name, inside)) = opened.split_once("}}")
        && let Some((within, after)) = inside.split_once(&format!("{{{{/{name}}}}}"))
    {
        let is_given = scope.get(name).is_some_and(|it| !(it.is_null() || it == false || it == ""));
        kept += before;
        rest = format!("{}{after}", if is_given { within } else { "" });
    }
    kept + &rest
}

impl Translator<'_> {
    /// `place` comes before each one's number in its label.
    pub fn add_all(&mut self, steps: &[Value], scope: &Scope, place: &str) -> Result<(), String> {
        steps.iter().zip(1..).try_for_each(|(step, number)| self.add(step, scope, format!("{place}{number}")))
    }

    fn push(&mut self, written: Value, label: String, picture: Option<String>) -> Result<(), String> {
        let is_of_browser = written[0].as_str().is_some_and(|name| name.starts_with("WEB_") || name == "AC_sleep");
        self.done.push(Step { written, label, picture, is_of_browser });
        if self.done.len() > MAX_STEPS { Err(format!("it has more than {MAX_STEPS} steps; split it")) } else { Ok(()) }
    }

    fn add(&mut self, step: &Value, scope: &Scope, label: String) -> Result<(), String> {
        let kind = ["action", "type"].iter().find_map(|key| step[key].as_str());
        if step.is_array() {
            self.push(filled(step, scope, str::to_owned), label, None)
        } else if let Some(name) = step["$use"].as_str() {
            self.expand(name, &step["params"], scope, label)
        } else if let Some(steps) = step["$catch"].as_array() {
            let start = self.done.len();
            steps.iter().try_for_each(|step| self.add(step, scope, label.clone()))?;
            let body: Value = self.done.drain(start..).map(|it| it.written).collect();
            self.push(json!(["AC_try", {"body": body, "error_var": "error"}]), label, None)
        } else if kind == Some("function_call") {
            slips::check(step, &["target", "input"]).map_err(|why| format!("{label}: {why}"))?;
            let arguments = match filled(&step["input"], scope, str::to_owned) {
                Value::Null => json!([]),
                several @ (Value::Object(_) | Value::Array(_)) => several,
                one => json!([one]),
            };
            self.push(json!([data(&step["target"], scope), arguments, {"save_as": "result"}]), label, None)
        } else if let Some(kind) = kind {
            self.add_action(kind, step, scope, label)
        } else if let Some(steps) = step["actions"].as_array() {
            self.add_all(steps, scope, &format!("{label}."))
        } else {
            Err(format!(
                "{label}: it is no step; write [\"command\", {{arguments}}], {{\"type\": …}} or {{\"$use\": …}}"
            ))
        }
    }

    /// A type that is no browser's action is a module of that name, or else a command.
    fn add_action(&mut self, kind: &str, step: &Value, scope: &Scope, label: String) -> Result<(), String> {
        let (action, mut own) = (data(step, scope), step.as_object().cloned().unwrap_or_default());
        own.retain(|key, _| !["type", "action", "description", "label", "retries"].contains(&key.as_str()));
        let written =
            match browser::command(kind, &action, self.base_url).map_err(|why| format!("{label} ({kind}): {why}"))? {
                Some(written) => written,
                None if self.modules.contains_key(kind) => return self.expand(kind, &own.into(), scope, label),
                None => match browser::nearest(kind) {
                    Some(near) => return Err(format!("{label}: there is no action `{kind}`; did you mean `{near}`?")),
                    None => json!([kind, data(&own.into(), scope)]),
                },
            };
        let picture = (written[0] == "WEB_screenshot")
            .then(|| action.get("path").or(action.get("value")).map_or(String::new(), spliced));
        self.push(written, label, picture)?;
        if let (Some(retries @ 1..), Some(last)) = (action["retries"].as_u64(), self.done.last_mut()) {
            last.written = json!(["AC_retry", {"max_attempts": retries.min(100) + 1, "body": [last.written]}]);
        }
        Ok(())
    }

    fn expand(&mut self, name: &str, given: &Value, outer: &Scope, label: String) -> Result<(), String> {
        let Some(module) = self.modules.get(name) else {
            return Err(format!(
                "{label}: there is no module `{name}`; put it in a folder `modules` beside that of the tests"
            ));
        };
        if self.using.iter().any(|it| it == name) {
            return Err(format!(
                "modules use one another in a circle: {} > {name}; take one use out",
                self.using.join(" > ")
            ));
        }
        let (mut scope, outer_assumed) = (outer.clone(), self.assumed.clone());
        self.assumed.retain(|name| given.get(name).is_none());
        scope.extend(data(given, outer).as_object().cloned().unwrap_or_default());
        for (parameter, about) in module["params"].as_object().into_iter().flatten() {
            let value = match (scope.get(parameter), about.get("default")) {
                (Some(_), default) if default.is_none() || !self.assumed.contains(parameter) => continue,
                (None, None) if about["required"] == true => {
                    return Err(format!("{label}: the module `{name}` needs `{parameter}`; add it to `params`"));
                }
                (_, default) => default.map_or("".into(), |it| data(it, outer)),
            };
            scope.insert(parameter.clone(), value);
            self.assumed.push(parameter.clone());
        }
        let steps = module["actions"].as_array().or(module["steps"].as_array()).filter(|it| !it.is_empty());
        self.using.push(name.to_owned());
        self.add_all(
            steps.ok_or(format!("the module `{name}` has no `actions`; add some"))?,
            &scope,
            &format!("{label} > {name} "),
        )?;
        self.using.pop();
        self.assumed = outer_assumed;
        Ok(())
    }
}
