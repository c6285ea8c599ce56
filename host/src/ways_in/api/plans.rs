//! The routes that run commands.

use axum::http::StatusCode;
use farhand_actions::{Cancel, MAX_PLAN_BYTES, Outcome, Plan, PlanError, Run, Stop};
use farhand_protocol::Permission;
use serde_json::{Value, json};

use super::http::{Refusal, refuse, respond_json};
use super::routes::Answer;
use super::{Api, Call, bad, internal, paused};
use crate::audit::Witness;
use crate::roster::RunningPlan;

pub const MAX_AT_ONCE: usize = 16;

impl Api {
    /// Checks a plan, and hands it to `work` with a run of its own. A pause cancels it.
    pub(super) fn with_plan<T>(
        &self,
        source: &str,
        cancel: &Cancel,
        witness: &Witness,
        work: impl FnOnce(Plan<'_>, Run, &RunningPlan) -> T,
    ) -> Result<T, Refusal> {
        let running = self.host.machine.roster.begin_plan(cancel).map_err(paused)?;
        let busy = |_| {
            refuse(
                StatusCode::TOO_MANY_REQUESTS,
                format!("{MAX_AT_ONCE} plans are running; wait for one to end"),
            )
        };

        let _turn = self.turns.try_acquire().map_err(busy)?;
        let automation = &self.desk.automation;
        let plan = automation.parse(source, self.permissions).map_err(|error| {
            witness.note_refusal(&error);
            if matches!(error, PlanError::Forbidden { .. }) {
                return self.forbid(&error.to_string());
            }

            let mut refusal = bad(error);
            let unknown = Plan::unknown_commands(source, &automation.registry);
            if !unknown.is_empty() {
                refusal.body["unknown_commands"] = unknown.into();
            }
            refusal
        })?;

        let mut run = self.desk.run(self.permissions);
        (run.cancel, run.observer) = (cancel.clone(), Some(witness.plans()));
        Ok(work(plan, run, &running))
    }

    fn step(&self, step: Value, call: &Call) -> Result<(Outcome, Value), Refusal> {
        let mut value = Value::Null;
        let run =
            |plan: Plan<'_>, run, running: &RunningPlan| running.explain(plan.run(run, &mut |step| value = step.value));
        Ok((
            self.with_plan(&json!([step]).to_string(), &call.cancel, &call.witness, run)?,
            value,
        ))
    }

    /// Answers with what `shape` makes of a command's value.
    fn tell(&self, command: &str, call: &Call, shape: impl FnOnce(Value) -> Value) -> Answer {
        let (outcome, value) = self.step(json!([command]), call)?;
        outcome
            .error
            .map_or_else(|| Ok(respond_json(&shape(value))), |why| Err(internal(why)))
    }

    fn record(&self, source: &str, call: &Call) -> Answer {
        let stops = call.body["raise_on_error"] == true;
        let (outcome, record) = self.with_plan(source, &call.cancel, &call.witness, |plan, mut run, running| {
            run.keep_going = !stops;
            let (outcome, record) = plan.without_keeping_going().record(&mut run);
            (running.explain(outcome), record)
        })?;
        Ok(respond_json(&match outcome.error {
            None => json!({"ok": true, "result": record}),
            Some(why) if stops => json!({"ok": false, "error": why}),
            Some(why) => json!({"ok": false, "error": why, "result": record}),
        }))
    }
}

pub fn screen_size(api: &Api, call: &Call) -> Answer {
    api.tell(
        "AC_screen_size",
        call,
        |size| json!({"width": size[0], "height": size[1]}),
    )
}

pub fn screenshot(api: &Api, call: &Call) -> Answer {
    api.tell(
        "AC_screenshot",
        call,
        |mut shot| json!({"format": "png", "encoding": "base64", "data": shot["png_base64"].take()}),
    )
}

pub fn mouse_position(api: &Api, call: &Call) -> Answer {
    api.tell(
        "AC_get_mouse_position",
        call,
        |point| json!({"x": point[0], "y": point[1]}),
    )
}

pub fn windows(api: &Api, call: &Call) -> Answer {
    let window = |pair: &Value| json!({"hwnd": pair[0], "title": pair[1]});
    api.tell(
        "AC_list_windows",
        call,
        |all| json!({"windows": all.as_array().into_iter().flatten().map(window).collect::<Value>()}),
    )
}

pub fn commands(api: &Api, _: &Call) -> Answer {
    let names: Vec<String> = api
        .desk
        .automation
        .commands(api.permissions)
        .into_iter()
        .map(|command| command.name)
        .collect();

    Ok(respond_json(&json!({"count": names.len(), "commands": names})))
}

pub fn one_command(api: &Api, call: &Call) -> Answer {
    let (outcome, value) = api.step(json!([call.rest, call.body]), call)?;
    Ok(respond_json(&outcome.error.map_or(
        json!({"ok": true, "value": value}),
        |why| json!({"ok": false, "error": why}),
    )))
}

pub fn execute(api: &Api, call: &Call) -> Answer {
    let actions = call
        .body
        .get("actions")
        .ok_or_else(|| bad("the body has no `actions`; send {\"actions\": [steps]}"))?;
    api.record(&actions.to_string(), call)
}

pub fn execute_file(api: &Api, call: &Call) -> Answer {
    api.require(Permission::Files, &call.witness)?;

    let path = call.body["path"]
        .as_str()
        .ok_or_else(|| bad("the body has no `path`; send {\"path\": \"plan.json\"}"))?
        .as_ref();
    let source = api
        .desk
        .files
        .read(path, MAX_PLAN_BYTES)
        .and_then(|bytes| Ok(farhand_desktop::decode_text(&bytes, path)?));
    match source {
        Ok(source) => api.record(&source, call),
        Err(Stop::Failed(why)) => Err(bad(why)),
        Err(_) => Err(internal("it was cancelled")),
    }
}
