//! The owner's lists of allowed and denied commands.

use serde_json::json;

use super::*;

#[test]
fn a_denied_command_is_refused_on_every_way_in_however_it_is_reached() {
    let owner = User::new();
    let rules = "[commands]\ndeny = ['AT_test_api_method', 'FA_remove_*', 'FA_typo']\nviewers.deny = ['AC_sleep']\napi.allow = ['AC_sleep']\njobs.deny = ['AC_inc_var']\n";
    owner.write("config.toml", rules);
    owner.write("files/kept", "");
    owner.write("count.json", r#"[["AC_inc_var", ["n"]]]"#);
    let host = Host::with(owner, |command| {
        command
            .args(["--listen", "127.0.0.1:0", "--api", "127.0.0.1:0"])
            .args(ALLOW_SHELL)
    });
    let user = User::new();
    let remove = json!([["FA_remove_file", ["kept"]]]);
    let sleep = json!([["AC_sleep", [0]]]);

    for plan in [
        &remove,
        &sleep,
        &json!([["AC_loop", [1, remove]]]),
        &json!([["AT_test_api_method_requests", ["get", "http://127.0.0.1:1"]]]),
    ] {
        user.run_plan(&host.address, plan.clone(), &[])
            .failed(3, &["does not allow"]);
    }
    let nested = json!([
        ["AC_set_var", ["text", remove.to_string()]],
        ["AC_execute_action", ["${text}"]]
    ]);
    user.run_plan(&host.address, nested, &[])
        .failed(1, &["does not allow `FA_remove_file`"]);
    user.run_plan(&host.address, json!([["AC_inc_var", ["n"]]]), &[])
        .succeeded();

    let api = |request, body: &str| http(&host.api_address(), request, &format!("Bearer {TOKEN}"), body);
    assert_eq!(api("POST /actions", &sleep.to_string()).status(), "200");
    assert_eq!(api("POST /commands/AC_inc_var", r#"["n"]"#).status(), "403");
    assert_eq!(api("GET /commands", "").json()["commands"], json!(["AC_sleep"]));

    host.owner
        .run("host", &["job", "add", "count", "count.json", "--every", "60"])
        .failed(2, &["does not allow"]);
    host.owner.run_local_plan(remove).failed(2, &["does not allow"]);
    host.owner.run_local_plan(sleep.clone()).succeeded();
    assert!(host.owner.path("files/kept").exists());
    assert!(host.process.stderr().contains("`FA_typo` under [commands]"));
    eventually(
        || host.cli(&["audit", "list"]).contains("denied command FA_remove_file"),
        true,
    );

    host.owner.write("config.toml", "[commands]\nforbid = []");
    assert_contains_all(
        &host.owner.run_local_plan(sleep).stderr,
        &["no command is allowed", "config.toml:2", "does not allow"],
    );
}

#[test]
fn the_hosts_own_watching_of_a_trigger_needs_no_allowed_command() {
    let display = Display::start(100, 100);
    display.paint((0, 0, 100, 100), |_, _| 0xff0000);
    let owner = User::new();
    owner.write("config.toml", "[commands]\nallow = ['AC_inc_var']");
    owner.write("count.json", r#"[["AC_inc_var", ["n"]]]"#);
    let host = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0"]).env("DISPLAY", &display.name)
    });

    host.cli(&["job", "add", "count", "count.json", "--pixel", "5,5,ff0000"]);

    eventually(|| host.cli(&["job", "history", "--json"]).contains(r#""ok""#), true);
}
