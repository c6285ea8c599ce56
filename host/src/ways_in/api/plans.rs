//! The routes that run plans and single commands.

use farhand_actions::{ErrorKind, MAX_PLAN_BYTES, Outcome, Stop};
use farhand_protocol::Permission;
use serde_json::{Value, json};

use super::context::{Api, ApiRequest};
use super::response::{ApiError, ApiResult, add_error_kind, respond_json};

pub fn execute(api: &Api, request: &ApiRequest) -> ApiResult {
    let Some(actions) = request.body.get("actions") else {
        return Err(ApiError::bad_request(
            "the body has no `actions`; send {\"actions\": [steps]}",
        ));
    };
    run_plan(api, &actions.to_string(), request)
}

pub fn execute_file(api: &Api, request: &ApiRequest) -> ApiResult {
    api.require(Permission::Files, &request.recorder)?;
    let Some(path) = request.body["path"].as_str() else {
        return Err(ApiError::bad_request(
            "the body has no `path`; send {\"path\": \"plan.json\"}",
        ));
    };

    let path = path.as_ref();
    let bytes = api.caller.files.read(path, MAX_PLAN_BYTES);
    match bytes.and_then(|bytes| Ok(farhand_system::decode_text(&bytes, path)?)) {
        Ok(source) => run_plan(api, &source, request),
        Err(Stop::Failed(reason)) => Err(ApiError::bad_request(reason)),
        Err(_) => Err(ApiError::internal("it was cancelled")),
    }
}

/// FileAutomation's route. A step that has failed shows only in the record.
pub fn actions(api: &Api, request: &ApiRequest) -> ApiResult {
    match record_plan(api, &request.body.to_string(), true, request)? {
        (
            Outcome {
                error: Some(error),
                error_kind: kind @ Some(ErrorKind::Cancelled),
                ..
            },
            _,
        ) => Err(ApiError::internal(error).with_kind(kind)),
        (_, record) => Ok(respond_json(&record)),
    }
}

fn record_plan(api: &Api, source: &str, keep_going: bool, request: &ApiRequest) -> Result<(Outcome, Value), ApiError> {
    api.with_plan(source, &request.cancel, &request.recorder, |plan, mut run, running| {
        run.keep_going = keep_going;
        let (outcome, record) = plan.without_keeping_going().record(&mut run);
        (running.add_pause_cause(outcome), record)
    })
}

/// Runs a plan, and answers with AutoControl's record of its steps.
fn run_plan(api: &Api, source: &str, request: &ApiRequest) -> ApiResult {
    let stops_on_error = request.body["raise_on_error"] == true;
    let (outcome, record) = record_plan(api, source, !stops_on_error, request)?;

    let mut body = match outcome.error {
        None => json!({"ok": true, "result": record}),
        Some(error) if stops_on_error => json!({"ok": false, "error": error}),
        Some(error) => json!({"ok": false, "error": error, "result": record}),
    };
    add_error_kind(&mut body, outcome.error_kind);
    Ok(respond_json(&body))
}

pub fn commands(api: &Api, _: &ApiRequest) -> ApiResult {
    let commands = api.caller.automation.allowed_commands(api.permissions);
    let names: Vec<String> = commands.into_iter().map(|command| command.name).collect();
    Ok(respond_json(&json!({"count": names.len(), "commands": names})))
}

pub fn one_command(api: &Api, request: &ApiRequest) -> ApiResult {
    let (outcome, value) = run_step(api, json!([request.path_suffix, request.body]), request)?;

    let mut body = match outcome.error {
        None => json!({"ok": true, "value": value}),
        Some(error) => json!({"ok": false, "error": error}),
    };
    add_error_kind(&mut body, outcome.error_kind);
    Ok(respond_json(&body))
}

pub fn screen_size(api: &Api, request: &ApiRequest) -> ApiResult {
    let size = value_of(api, "AC_screen_size", request)?;
    Ok(respond_json(&json!({"width": size[0], "height": size[1]})))
}

pub fn screenshot(api: &Api, request: &ApiRequest) -> ApiResult {
    let png = value_of(api, "AC_screenshot", request)?["png_base64"].take();
    Ok(respond_json(
        &json!({"format": "png", "encoding": "base64", "data": png}),
    ))
}

pub fn mouse_position(api: &Api, request: &ApiRequest) -> ApiResult {
    let point = value_of(api, "AC_get_mouse_position", request)?;
    Ok(respond_json(&json!({"x": point[0], "y": point[1]})))
}

pub fn windows(api: &Api, request: &ApiRequest) -> ApiResult {
    let mut windows = Vec::new();
    if let Value::Array(pairs) = value_of(api, "AC_list_windows", request)? {
        for pair in pairs {
            windows.push(json!({"hwnd": pair[0], "title": pair[1]}));
        }
    }
    Ok(respond_json(&json!({"windows": windows})))
}

/// Runs a command that takes no arguments, and returns its value.
fn value_of(api: &Api, command: &str, request: &ApiRequest) -> Result<Value, ApiError> {
    let (outcome, value) = run_step(api, json!([command]), request)?;
    match outcome.error {
        None => Ok(value),
        Some(error) => Err(ApiError::internal(error).with_kind(outcome.error_kind)),
    }
}

/// Runs a plan of one step. Returns its outcome and the step's value.
fn run_step(api: &Api, step: Value, request: &ApiRequest) -> Result<(Outcome, Value), ApiError> {
    let source = json!([step]).to_string();
    api.with_plan(&source, &request.cancel, &request.recorder, |plan, run, running| {
        let mut value = Value::Null;
        let outcome = plan.run(run, &mut |step| value = step.value);
        (running.add_pause_cause(outcome), value)
    })
}
