//! The commands that ask a language model to write a plan or to locate something on the screen.
//!
//! No real model is used. A mock server imitates the vendors' documented APIs, and refuses a request of any other
//! shape.

use serde_json::{Value, json};

use super::*;

const KEY: &str = "sk-test-key";

/// The mock server. Its answer is whatever follows `say:` in the prompt.
fn mock_model(request: &HttpMessage) -> (u16, Vec<u8>) {
    let is_anthropic = request.path() == "/v1/messages";
    let key = if is_anthropic {
        request.header("x-api-key")
    } else {
        request
            .header("authorization")
            .and_then(|value| value.strip_prefix("bearer "))
    };

    if key != Some(KEY) {
        return error_response(401, "authentication_error", &format!("bad key {key:?}"));
    }
    if !is_well_formed(request, is_anthropic) {
        return error_response(400, "invalid_request_error", "malformed");
    }

    let body = request.json();
    let prompt = user_blocks(&body).unwrap().last().unwrap()["text"].as_str().unwrap();
    let (_, text) = prompt.split_once("say:").unwrap();
    let is_cut = body["max_tokens"] == 1;

    let answer = if is_anthropic {
        json!({
            "type": "message", "role": "assistant", "stop_reason": if is_cut { "max_tokens" } else { "end_turn" },
            "content": [{"type": "thinking", "thinking": "[", "signature": ""}, {"type": "text", "text": text}],
        })
    } else {
        let finish_reason = if is_cut { "length" } else { "stop" };
        let choice =
            json!({"index": 0, "message": {"role": "assistant", "content": text}, "finish_reason": finish_reason});
        json!({"object": "chat.completion", "choices": [choice]})
    };
    (200, answer.to_string().into_bytes())
}

fn error_response(status: u16, kind: &str, message: &str) -> (u16, Vec<u8>) {
    let body = json!({"error": {"type": kind, "message": message}});
    (status, body.to_string().into_bytes())
}

/// The content blocks of the last message, if that is the user's.
fn user_blocks(body: &Value) -> Option<&Vec<Value>> {
    let last = body["messages"].as_array()?.last()?;
    if last["role"] != "user" {
        return None;
    }
    last["content"].as_array()
}

fn is_well_formed(request: &HttpMessage, is_anthropic: bool) -> bool {
    let body = request.json();
    let is_addressed = if is_anthropic {
        request.header("anthropic-version") == Some("2023-06-01") && body["messages"][0]["role"] == "user"
    } else {
        request.path() == "/v1/chat/completions"
    };
    let has_valid_blocks =
        user_blocks(&body).is_some_and(|blocks| blocks.iter().all(|block| is_valid_block(block, is_anthropic)));

    is_addressed && body["model"].is_string() && body["max_tokens"].is_u64() && has_valid_blocks
}

fn is_valid_block(block: &Value, is_anthropic: bool) -> bool {
    match block["type"].as_str() {
        Some("text") => block["text"].is_string(),
        Some("image") if is_anthropic => {
            block["source"]["type"] == "base64" && block["source"]["media_type"] == "image/png"
        }
        Some("image_url") if !is_anthropic => {
            let url = block["image_url"]["url"].as_str().unwrap();
            url.starts_with("data:image/png;base64,iVBOR")
        }
        _ => false,
    }
}

#[test]
fn both_vendors_plan_and_locate_and_their_answers_are_validated() {
    let display = Display::start(2732, 600);
    let user = User::new();
    let server = WebServer::start(mock_model);
    display.window(0, 0, 2732, 600);

    let mut clicks = Vec::new();

    for (vendor, url) in [
        ("ANTHROPIC", server.url.clone()),
        ("OPENAI", format!("{}/v1/", server.url)),
    ] {
        let host = Host::with(User::new(), |command| {
            command
                .args(["--listen", "127.0.0.1:0", "--allow", "plans,view,input,network"])
                .env("DISPLAY", &display.name);
            command
                .env(format!("{vendor}_API_KEY"), KEY)
                .env(format!("{vendor}_BASE_URL"), &url)
        });

        let plan = json!([
            ["AC_llm_plan", ["say:Here [it] is:\n```json\n[[\"AC_inc_var\", [\"n\"]]]\n```"]], ["AC_llm_run", ["say:[[\"AC_inc_var\", [\"n\"]]]"]],
            ["AC_vlm_locate", ["say:{\"x\": 10, \"y\": 20}", [100, 200, 300, 400]]], ["AC_vlm_locate", ["say:{\"x\": null, \"y\": null}"]],
            ["AC_vlm_click", ["say:{\"x\": 1000, \"y\": 50}"]], ["AC_llm_plan", ["say:[[\"AC_fly\"]]"]],
            ["AC_llm_run", ["say:[[\"AC_inc_var\", [\"n\"]], [\"AC_shell_command\", [\"true\"]]]"]], ["AC_llm_plan", ["say:I cannot"]],
            ["AC_llm_plan", {"description": "say:[", "max_tokens": 1}], ["AC_vlm_click", ["say:{\"x\": 5000, \"y\": 1}"]],
        ]);

        let run = user.run_plan(&host.address, plan, &["--keep-going"]);
        let values = run.step_values();
        let steps = json!([["AC_inc_var", ["n"]]]);
        let executed = json!({"actions": steps, "record": {"execute: ['AC_inc_var', ['n']]": 1}});
        assert_eq!(json!(values[..5]), json!([steps, executed, [110, 220], null, true]));
        assert_eq!(run.json()["vars"]["n"], 1);
        assert_each_has(
            &values[5..],
            &[
                "no command `AC_fly`",
                "needs the `shell`",
                "gave no plan",
                "cut off",
                "no point",
            ],
        );
    }

    // The screen was sent at half its size.
    eventually(|| display.collect_clicks(&mut clicks), [(1, 2000, 100); 2]);

    let prompt = server.requests.lock().unwrap()[0].text();
    assert!(prompt.contains("AC_write("));
    assert!(!prompt.contains("AC_shell_command("));

    let plan = json!([["AC_llm_plan", ["say:"]]]);
    user.run_local_plan(plan.clone())
        .failed(1, &["set ANTHROPIC_API_KEY or OPENAI_API_KEY"]);

    let refused = user.run_local_plan_with(plan, |command| {
        command
            .env("ANTHROPIC_BASE_URL", format!("{}/other", server.url))
            .env("OPENAI_API_KEY", "sk-stale")
            .env("OPENAI_BASE_URL", &server.url)
    });
    let finished = refused.failed(1, &["401", "bad key", "***"]);
    assert!(!finished.stdout.contains("sk-stale"), "{finished:?}");
    assert_eq!(
        server.requests.lock().unwrap().last().unwrap().path(),
        "/chat/completions"
    );
}
