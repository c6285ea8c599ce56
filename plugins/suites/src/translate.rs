//! From a suite's steps, in any of their forms, to a plan's. No I/O.

use farhand_actions::template::spliced;
use serde_json::{Value, json};

use crate::placeholders::{Scope, Unknown, in_data, in_step, rule_for};
use crate::sources::Modules;
use crate::{browser, typos};

/// Modules within modules multiply.
const MAX_STEPS: usize = 100_000;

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

impl Translator<'_> {
    /// `place` comes before each one's number in its label.
    pub fn add_all(&mut self, steps: &[Value], scope: &Scope, place: &str) -> Result<(), String> {
        steps
            .iter()
            .zip(1..)
            .try_for_each(|(step, number)| self.add(step, scope, format!("{place}{number}")))
    }

    fn push(&mut self, written: Value, label: String, picture: Option<String>) -> Result<(), String> {
        let is_of_browser = written[0]
            .as_str()
            .is_some_and(|name| name.starts_with("WEB_") || name == "AC_sleep");
        self.done.push(Step {
            written,
            label,
            picture,
            is_of_browser,
        });

        if self.done.len() > MAX_STEPS {
            Err(format!("it has more than {MAX_STEPS} steps; split it"))
        } else {
            Ok(())
        }
    }

    fn add(&mut self, step: &Value, scope: &Scope, label: String) -> Result<(), String> {
        let kind = ["action", "type"].iter().find_map(|key| step[key].as_str());
        let placed = |reason: String| format!("{label}: {reason}");
        if step.is_array() {
            self.push(in_step(step, scope, Unknown::Refused).map_err(placed)?, label, None)
        } else if let Some(name) = step["$use"].as_str() {
            self.expand(name, &step["params"], scope, label)
        } else if let Some(steps) = step["$catch"].as_array() {
            let start = self.done.len();
            steps.iter().try_for_each(|step| self.add(step, scope, label.clone()))?;
            let body: Value = self.done.drain(start..).map(|it| it.written).collect();
            self.push(json!(["AC_try", {"body": body, "error_var": "error"}]), label, None)
        } else if kind == Some("function_call") {
            typos::check(step, &["target", "input"]).map_err(placed)?;

            let target = in_data(&step["target"], scope, Unknown::Refused).map_err(placed)?;
            let unknown = rule_for(target.as_str().unwrap_or_default());
            let arguments = match in_step(&step["input"], scope, unknown).map_err(placed)? {
                Value::Null => json!([]),
                several @ (Value::Object(_) | Value::Array(_)) => several,
                one => json!([one]),
            };
            self.push(json!([target, arguments, {"save_as": "result"}]), label, None)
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
        let mut own = step.as_object().cloned().unwrap_or_default();
        own.retain(|key, _| key != "description" && key != "label");

        let unknown = match kind {
            _ if kind.eq_ignore_ascii_case("evaluate") => Unknown::KeptUnlessSlip,
            _ if self.modules.contains_key(kind) => Unknown::Refused,
            command => rule_for(command),
        };
        let placed = |reason: String| format!("{label} ({kind}): {reason}");
        let action = in_data(&own.clone().into(), scope, unknown).map_err(placed)?;
        own.retain(|key, _| !["type", "action", "retries"].contains(&key.as_str()));

        let written = match browser::command(kind, &action, self.base_url).map_err(placed)? {
            Some(written) => written,
            None if self.modules.contains_key(kind) => return self.expand(kind, &own.into(), scope, label),
            None => match browser::nearest(kind) {
                Some(near) => return Err(format!("{label}: there is no action `{kind}`; did you mean `{near}`?")),
                None => json!([kind, in_data(&own.into(), scope, unknown).map_err(placed)?]),
            },
        };

        let picture = (written[0] == "WEB_screenshot").then(|| {
            action
                .get("path")
                .or(action.get("value"))
                .map_or(String::new(), spliced)
        });

        self.push(written, label, picture)?;

        let retries = browser::number(&action["retries"]).map(|count| count as u64);
        if let (Some(retries @ 1..), Some(last)) = (retries, self.done.last_mut()) {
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

        let mut scope = outer.clone();
        let outer_assumed = self.assumed.clone();
        self.assumed.retain(|name| given.get(name).is_none());

        let placed = |reason: String| format!("{label}: {reason}");
        typos::check_module_use(given, module).map_err(placed)?;

        let given = in_data(given, outer, Unknown::Refused).map_err(placed)?;
        scope.extend(given.as_object().cloned().unwrap_or_default());
        for (parameter, about) in module["params"].as_object().into_iter().flatten() {
            let value = match (scope.get(parameter), about.get("default")) {
                (Some(_), default) if default.is_none() || !self.assumed.contains(parameter) => continue,
                (None, None) if about["required"] == true => {
                    return Err(format!(
                        "{label}: the module `{name}` needs `{parameter}`; add it to `params`"
                    ));
                }
                (_, Some(default)) => in_data(default, outer, Unknown::KeptUnlessSlip).map_err(placed)?,
                (_, None) => "".into(),
            };

            scope.insert(parameter.clone(), value);
            self.assumed.push(parameter.clone());
        }

        let steps = module["actions"]
            .as_array()
            .or(module["steps"].as_array())
            .filter(|it| !it.is_empty());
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
