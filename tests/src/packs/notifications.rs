//! Notifications, sent to mock webhooks and a mail server.

use super::*;

/// What a mock server has received. It prints one line of JSON for each request.
fn received(server: &Process) -> Vec<Value> {
    server
        .stdout()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn each_sink_escapes_the_text_and_a_failure_reveals_no_secret() {
    let mut site = ServerNamespace::with_service();
    site.serve_script(2525, "mail_server");

    let send = json!([
        "FA_notify_send",
        ["Disk\r\nBcc: eve@example.com", "<!channel> @everyone *語*", "error"]
    ]);
    site.user.check(json!([send, fails("add `[[notify.sinks]]`")]));

    let config = format!(
        r#"notify.sinks = [
            {{type = "slack", webhook_url = "{SERVICE}/hook-secret"}},
            {{type = "teams", webhook_url = "{SERVICE}/teams"}},
            {{type = "discord", webhook_url = "{SERVICE}/discord"}},
            {{type = "telegram", bot_token = "1:a", chat_id = -5, url = "{SERVICE}"}},
            {{type = "pagerduty", routing_key = "key", url = "{SERVICE}/enqueue"}},
            {{type = "email", name = "mail", host = "localhost", port = 2525, sender = "host@example.com", recipients = ["ops@example.com"], username = "ann", password = "${{env:MAIL}}"}},
        ]"#
    );

    site.user.write("config.toml", &config);
    site.user
        .check_with(json!([send, {"slack": "sent", "mail": "sent"}]), |command| {
            command.env("SSL_CERT_FILE", "ca.pem").env("MAIL", "pass word")
        });

    let bodies: Value = received(&site.servers[0])
        .iter()
        .map(|request| serde_json::from_str::<Value>(request["body"].as_str().unwrap()).unwrap())
        .collect();
    let expected = json!([
        {"text": "🚨 Disk  Bcc: eve@example.com\n&lt;!channel&gt; @everyone *語*", "mrkdwn": false},
        {"type": "message", "attachments": [{"content": {"type": "AdaptiveCard"}}]},
        {"content": "🚨 **Disk  Bcc: eve@example.com**\n\\<!channel\\> @everyone \\*語\\*", "allowed_mentions": {"parse": []}},
        {"chat_id": "-5"},
        {"routing_key": "key", "event_action": "trigger", "payload": {"severity": "error"}},
    ]);

    assert!(matches_pattern(&bodies, &expected), "{bodies}");
    assert_eq!(received(&site.servers[0])[3]["path"], "/bot1:a/sendMessage");

    let mail = json!({"to": ["ops@example.com"], "subject": "[ERROR] Disk  Bcc: eve@example.com", "body": "<!channel> @everyone *語*"});
    assert_eq!(received(&site.servers[1]), [mail]);

    site.user.write("config.toml", config.replace("8080/hook", "1/hook"));

    let failure = site
        .user
        .run_local_plan(json!([["FA_notify_list"], send]))
        .failed(1, &["2 of 6 sinks", "`slack`", "${env:MAIL} is not set"]);
    site.user.host_cli(&["config", "export", "bundle.json"]);
    assert!(!(failure.stdout + &site.user.read("bundle.json")).contains("hook-secret"));

    site.user.host_cli(&["config", "import", "bundle.json"]);
    assert!(site.user.read("config.toml").contains("hook-secret"));
}

#[test]
fn sinks_with_the_same_name_are_numbered() {
    let server = WebServer::start(|_| (200, Vec::new()));
    let user = User::new();
    user.write(
        "config.toml",
        format!("[[notify.sinks]]\ntype = \"webhook\"\nurl = \"{}\"\n", server.url).repeat(2),
    );

    user.check(json!([["FA_notify_send", ["Done"]], {"webhook": "sent", "webhook 2": "sent"}]));
    assert_eq!(server.requests.lock().unwrap().len(), 2);
}

#[test]
fn a_reference_in_a_sinks_settings_is_resolved_or_nothing_is_sent() {
    let server = WebServer::start(|_| (200, Vec::new()));
    let user = User::new();
    let configure = |key: &str| {
        let url = format!("{}/${{env:HOOK}}", server.url);
        let sink = format!("type = \"webhook\"\nurl = \"{url}\"\nextra_headers = {{x-key = \"token {key}\"}}");
        user.write(
            "config.toml",
            format!("[secrets]\nfile_root = \"keys\"\n[[notify.sinks]]\n{sink}"),
        );
    };

    let send = || {
        user.run_local_plan_with(json!([["FA_notify_send", ["Done"]]]), |command| {
            command.env("HOOK", "hook")
        })
    };
    configure("${file:key}");
    send().failed(1, &["${file:key} has no value"]);
    configure("${vault:key}");
    send().failed(1, &["`extra_headers` has a ${…} of an unknown kind"]);
    assert_eq!(server.requests.lock().unwrap().len(), 0);

    configure("${file:key}");
    user.write("keys/key", "s3cret${x}\r\n");
    send().succeeded();

    let request = &server.requests.lock().unwrap()[0];
    assert_eq!(request.path(), "/hook");
    assert_eq!(request.header("x-key"), Some("token s3cret${x}"));

    Host::with(user, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "plans"])
    });
}

#[test]
fn a_job_that_starts_failing_is_reported_once() {
    let server = WebServer::start(|_| (200, Vec::new()));
    let owner = User::new();
    owner.write(
        "config.toml",
        format!("[[notify.sinks]]\ntype = \"webhook\"\nurl = \"{}\"\n", server.url),
    );

    owner.write("plan.json", json!([["FA_remove_file", ["absent"]]]).to_string());

    let host = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "plans"])
    });
    host.cli(&["job", "add", "tidy", "plan.json", "--every", "0.1"]);
    eventually(
        || host.cli(&["job", "history"]).matches("cannot remove").count() >= 3,
        true,
    );

    let notifications = server
        .requests
        .lock()
        .unwrap()
        .iter()
        .map(HttpMessage::json)
        .collect::<Vec<_>>();

    assert_eq!(notifications.len(), 1);
    assert_eq!(notifications[0]["level"], "error");
    assert_each_has(
        &[notifications[0]["subject"].clone(), notifications[0]["body"].clone()],
        &["The job tidy has failed", "cannot remove absent"],
    );
}

#[test]
fn an_alert_is_sent_again_only_to_the_sink_that_has_not_taken_it() {
    let is_back = std::sync::atomic::AtomicBool::new(false);
    let failing = WebServer::start(move |_| {
        (
            if is_back.swap(true, std::sync::atomic::Ordering::SeqCst) {
                200
            } else {
                503
            },
            Vec::new(),
        )
    });
    let working = WebServer::start(|_| (200, Vec::new()));
    let owner = User::new();
    let sink = |server: &WebServer| format!("[[notify.sinks]]\ntype = \"webhook\"\nurl = \"{}\"\n", server.url);
    owner.write(
        "config.toml",
        format!(
            "[commands]\ndeny = [\"FA_notify_*\"]\n{}{}",
            sink(&failing),
            sink(&working)
        ),
    );
    owner.write("plan.json", json!([["FA_remove_file", ["absent"]]]).to_string());
    let host = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "plans"])
    });

    host.cli(&["job", "add", "tidy", "plan.json", "--every", "0.1", "--once"]);

    eventually(|| failing.requests.lock().unwrap().len(), 2);
    assert_each_has(
        &[failing.requests.lock().unwrap()[1].json()["body"].clone()],
        &["This alert is late"],
    );
    assert_eq!(working.requests.lock().unwrap().len(), 1);
}

#[test]
fn a_config_of_automation_file_with_its_defaults_is_heeded() {
    let server = WebServer::start(|_| (200, Vec::new()));
    let user = User::new();
    let sink = format!(
        "[[notify.sinks]]\ntype = \"webhook\"\nname = \"ops\"\nurl = \"{}\"\n",
        server.url
    );
    user.write(
        "config.toml",
        format!("[secrets]\nfile_root = \"keys\"\n[defaults]\ndedup_seconds = 600\n{sink}"),
    );

    #[rustfmt::skip]
    user.check(json!([
        ["FA_notify_send", ["Done"]], {"ops": "sent"},
        ["FA_notify_send", ["Done"]], {"ops": "dedup"},
        ["FA_notify_send", {"subject": "Other", "sink": "ops"}], {"ops": "sent"},
        ["FA_notify_send", {"subject": "Other", "sink": "dev"}], fails("there is no sink `dev`"),
    ]));

    assert_eq!(server.requests.lock().unwrap().len(), 2);
    Host::with(user, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "plans"])
    });
}
