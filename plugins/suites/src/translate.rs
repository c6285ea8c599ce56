//! Translates a suite's steps, in any of their forms, into the steps of a plan. No I/O.

use farhand_actions::template::spliced;
use serde_json::{Value, json};

use crate::placeholders::{Scope, UnknownName, fill_data, fill_step, rule_for};
use crate::sources::Modules;
use crate::{browser, typos};

/// The limit on the steps of one body. Modules that use modules can multiply them.
const MAX_STEPS: usize = 100_000;

pub struct Step {
    pub plan_step: Value,
    /// How errors refer to the step, in terms that the suite's author knows.
    pub label: String,
    /// The name under which the step's screenshot is saved, if it takes one.
    pub screenshot: Option<String>,
    pub is_browser_step: bool,
}

pub struct Translator<'a> {
    pub modules: &'a Modules,
    pub base_url: Option<&'a str>,
    /// The modules that are being expanded.
    pub module_stack: Vec<String>,
    /// The names in the scope that neither the test nor a `$use` has given. A module's own default overrides these.
    pub implicit_names: Vec<String>,
    pub output: Vec<Step>,
}

impl Translator<'_> {
    /// Translates `steps`. The label of each is `label_prefix` and its number.
    pub fn add_all(&mut self, steps: &[Value], scope: &Scope, label_prefix: &str) -> Result<(), String> {
        for (step, number) in steps.iter().zip(1..) {
            self.add(step, scope, format!("{label_prefix}{number}"))?;
        }
        Ok(())
    }

    fn push(&mut self, plan_step: Value, label: String, screenshot: Option<String>) -> Result<(), String> {
        let is_browser_step = plan_step[0]
            .as_str()
            .is_some_and(|name| name.starts_with("WEB_") || name == "AC_sleep");
        self.output.push(Step {
            plan_step,
            label,
            screenshot,
            is_browser_step,
        });

        if self.output.len() > MAX_STEPS {
            Err(format!("it has more than {MAX_STEPS} steps; split it"))
        } else {
            Ok(())
        }
    }

    fn add(&mut self, step: &Value, scope: &Scope, label: String) -> Result<(), String> {
        let kind = ["action", "type"].iter().find_map(|key| step[key].as_str());
        let with_label = |reason: String| format!("{label}: {reason}");
        if step.is_array() {
            self.push(
                fill_step(step, scope, UnknownName::Refused).map_err(with_label)?,
                label,
                None,
            )
        } else if let Some(name) = step["$use"].as_str() {
            self.expand(name, &step["params"], scope, label)
        } else if let Some(steps) = step["$catch"].as_array() {
            let start = self.output.len();
            for step in steps {
                self.add(step, scope, label.clone())?;
            }
            let body: Value = self.output.drain(start..).map(|step| step.plan_step).collect();
            self.push(json!(["AC_try", {"body": body, "error_var": "error"}]), label, None)
        } else if kind == Some("function_call") {
            self.push(function_call(step, scope).map_err(with_label)?, label, None)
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

    /// Translates a step that has a type. That names a browser action, or else a module, or else a command.
    fn add_action(&mut self, kind: &str, step: &Value, scope: &Scope, label: String) -> Result<(), String> {
        let mut fields = step.as_object().cloned().unwrap_or_default();
        fields.retain(|key, _| key != "description" && key != "label");

        let unknown = match kind {
            _ if kind.eq_ignore_ascii_case("evaluate") => UnknownName::KeptUnlessTypo,
            _ if self.modules.contains_key(kind) => UnknownName::Refused,
            command => rule_for(command),
        };
        let with_label = |reason: String| format!("{label} ({kind}): {reason}");
        let action = fill_data(&fields.clone().into(), scope, unknown).map_err(with_label)?;
        fields.retain(|key, _| !["type", "action", "retries"].contains(&key.as_str()));

        let plan_step = match browser::command(kind, &action, self.base_url).map_err(with_label)? {
            Some(plan_step) => plan_step,
            None if self.modules.contains_key(kind) => return self.expand(kind, &fields.into(), scope, label),
            None => match browser::nearest(kind) {
                Some(near) => return Err(format!("{label}: there is no action `{kind}`; did you mean `{near}`?")),
                None => json!([kind, fill_data(&fields.into(), scope, unknown).map_err(with_label)?]),
            },
        };

        let screenshot = if plan_step[0] == "WEB_screenshot" {
            let name = action.get("path").or(action.get("value"));
            Some(name.map(spliced).unwrap_or_default())
        } else {
            None
        };

        self.push(plan_step, label, screenshot)?;

        let retries = browser::number(&action["retries"]).map(|count| count as u64);
        if let (Some(retries @ 1..), Some(last)) = (retries, self.output.last_mut()) {
            last.plan_step = json!(["AC_retry", {"max_attempts": retries.min(100) + 1, "body": [last.plan_step]}]);
        }
        Ok(())
    }

    /// Translates the steps of the module `name`, with the parameters that are `given`.
    fn expand(&mut self, name: &str, given: &Value, outer: &Scope, label: String) -> Result<(), String> {
        let Some(module) = self.modules.get(name) else {
            return Err(format!(
                "{label}: there is no module `{name}`; put it in a folder `modules` beside that of the tests"
            ));
        };
        if self.module_stack.iter().any(|open| open == name) {
            return Err(format!(
                "modules use one another in a circle: {} > {name}; take one use out",
                self.module_stack.join(" > ")
            ));
        }

        let outer_implicit_names = self.implicit_names.clone();
        let scope = self
            .bind_parameters(name, module, given, outer)
            .map_err(|reason| format!("{label}: {reason}"))?;
        let steps = match module["actions"].as_array().or(module["steps"].as_array()) {
            Some(steps) if !steps.is_empty() => steps,
            _ => return Err(format!("the module `{name}` has no `actions`; add some")),
        };

        self.module_stack.push(name.to_owned());
        self.add_all(steps, &scope, &format!("{label} > {name} "))?;
        self.module_stack.pop();
        self.implicit_names = outer_implicit_names;
        Ok(())
    }

    /// Returns the scope within a module: the `outer` one, the `given` parameters, and the module's defaults.
    fn bind_parameters(&mut self, name: &str, module: &Value, given: &Value, outer: &Scope) -> Result<Scope, String> {
        typos::check_module_use(given, module)?;
        self.implicit_names.retain(|name| given.get(name).is_none());

        let mut scope = outer.clone();
        if let Value::Object(given) = fill_data(given, outer, UnknownName::Refused)? {
            scope.extend(given);
        }

        for (parameter, declaration) in module["params"].as_object().into_iter().flatten() {
            let value = match (scope.get(parameter), declaration.get("default")) {
                (Some(_), None) => continue,
                (Some(_), Some(_)) if !self.implicit_names.contains(parameter) => continue,
                (_, Some(default)) => fill_data(default, outer, UnknownName::KeptUnlessTypo)?,
                (None, None) if declaration["required"] == true => {
                    return Err(format!("the module `{name}` needs `{parameter}`; add it to `params`"));
                }
                (None, None) => "".into(),
            };

            scope.insert(parameter.clone(), value);
            self.implicit_names.push(parameter.clone());
        }
        Ok(scope)
    }
}

/// Translates a step of the type `function_call`. Its value is saved as `result`.
fn function_call(step: &Value, scope: &Scope) -> Result<Value, String> {
    typos::check(step, &["target", "input"])?;

    let command = fill_data(&step["target"], scope, UnknownName::Refused)?;
    let unknown = rule_for(command.as_str().unwrap_or_default());
    let arguments = match fill_step(&step["input"], scope, unknown)? {
        Value::Null => json!([]),
        several @ (Value::Object(_) | Value::Array(_)) => several,
        one => json!([one]),
    };
    Ok(json!([command, arguments, {"save_as": "result"}]))
}
