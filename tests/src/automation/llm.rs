//! The planner and the vision locator. No real model is asked: the server here imitates the vendors' documented
//! requests and answers, and refuses a request of another shape.

use serde_json::{Value, json};

use super::*;

const KEY: &str = "sk-test-key";

/// Answers with what follows `say:` in the question.
fn model(request: &Message) -> (u16, Vec<u8>) {
    let body = request.json();
    let is_anthropic = request.subject() == "/v1/messages";
    let key = if is_anthropic {
        request.header("x-api-key")
    } else {
        request
            .header("authorization")
            .and_then(|it| it.strip_prefix("bearer "))
    };

    let blocks = body["messages"]
        .as_array()
        .and_then(|all| all.last())
        .filter(|it| it["role"] == "user")
        .and_then(|it| it["content"].as_array());
    let is_block = |block: &Value| match block["type"].as_str() {
        Some("text") => block["text"].is_string(),
        Some("image") => {
            is_anthropic && block["source"]["type"] == "base64" && block["source"]["media_type"] == "image/png"
        }
        Some("image_url") => {
            !is_anthropic
                && block["image_url"]["url"]
                    .as_str()
                    .unwrap()
                    .starts_with("data:image/png;base64,iVBOR")
        }
        _ => false,
    };

    let is_addressed = match is_anthropic {
        true => request.header("anthropic-version") == Some("2023-06-01") && body["messages"][0]["role"] == "user",
        false => request.subject() == "/v1/chat/completions",
    };
    let is_sound = is_addressed
        && body["model"].is_string()
        && body["max_tokens"].is_u64()
        && blocks.is_some_and(|all| all.iter().all(is_block));
    let say = || {
        blocks.unwrap().last().unwrap()["text"]
            .as_str()
            .unwrap()
            .split_once("say:")
            .unwrap()
            .1
    };

    let is_cut = body["max_tokens"] == 1;
    let (status, answer) = match () {
        () if key != Some(KEY) => (
            401,
            json!({"error": {"type": "authentication_error", "message": format!("bad key {key:?}")}}),
        ),
        () if !is_sound => (
            400,
            json!({"error": {"type": "invalid_request_error", "message": "malformed"}}),
        ),
        () if is_anthropic => (
            200,
            json!({
                "type": "message", "role": "assistant", "stop_reason": if is_cut { "max_tokens" } else { "end_turn" },
                "content": [{"type": "thinking", "thinking": "[", "signature": ""}, {"type": "text", "text": say()}],
            }),
        ),
        () => (
            200,
            json!({"object": "chat.completion", "choices": [
                {"index": 0, "message": {"role": "assistant", "content": say()}, "finish_reason": if is_cut { "length" } else { "stop" }},
            ]}),
        ),
    };

    (status, answer.to_string().into_bytes())
}

#[test]
fn both_vendors_plan_and_locate_and_what_they_say_is_checked() {
    let display = Display::start(2732, 600);
    let user = User::new();
    let server = WebServer::start(model);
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
        let values = run.values();
        let steps = json!([["AC_inc_var", ["n"]]]);
        let ran = json!({"actions": steps, "record": {"execute: ['AC_inc_var', ['n']]": 1}});
        assert_eq!(
            (json!(values[..5]), &run.json()["vars"]["n"]),
            (json!([steps, ran, [110, 220], null, true]), &json!(1))
        );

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

    let told = server.requests.lock().unwrap()[0].text();
    assert!(told.contains("AC_write(") && !told.contains("AC_shell_command("));

    let ask = json!([["AC_llm_plan", ["say:"]]]);
    user.run_here(ask.clone(), |it| it)
        .failed(1, &["set ANTHROPIC_API_KEY or OPENAI_API_KEY"]);

    let refused = user.run_here(ask, |it| {
        it.env("ANTHROPIC_BASE_URL", format!("{}/other", server.url))
            .env("OPENAI_API_KEY", "sk-stale")
            .env("OPENAI_BASE_URL", &server.url)
    });
    assert!(
        !refused
            .failed(1, &["401", "bad key", "***"])
            .stdout
            .contains("sk-stale")
    );

    assert_eq!(
        server.requests.lock().unwrap().last().unwrap().subject(),
        "/chat/completions"
    );
}
