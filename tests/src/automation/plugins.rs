//! Running plugins: Lua, Python and MCP servers.

use serde_json::{Value, json};

use super::*;

/// Writes a Lua plugin with one command, which has the plugin's name, runs `body`, and takes the arguments `a` and `b`.
fn write_lua_plugin(owner: &User, name: &str, uses: &[&str], body: &str) {
    let command = json!({"parameters": {"a": {}, "b": {"type": "integer", "default": 2}}});
    let timeout = if name.starts_with("endless") { 0.5 } else { 60.0 };
    let manifest = json!({"packageId": name, "version": "1.0.0", "lua": "main.lua", "uses": uses, "timeout": timeout, "memory_mib": 8, "commands": {name: command}});
    owner.write(&format!("plugins/{name}/metadata.json"), manifest.to_string());
    owner.write(
        &format!("plugins/{name}/main.lua"),
        format!("return {{ {name} = function(args) {body} end }}"),
    );
}

fn run_steps(user: &User, host: &Host, plan: Value) -> Vec<Value> {
    user.run_plan(&host.address, plan, &["--keep-going"]).step_values()
}

#[test]
fn a_lua_plugin_is_loaded_when_added_and_reloaded_when_changed() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    user.run_plan(&host.address, json!([["echo"]]), &[])
        .failed(2, &["no command `echo`"]);
    write_lua_plugin(
        &host.owner,
        "echo",
        &["AC_inc_var"],
        "print('noise') return { args.a, farhand.call('AC_inc_var', { 'n', args.b }), farhand.list() }",
    );

    assert_eq!(
        run_steps(&user, &host, json!([["echo", [{"é": [1.5, true], "e": []}]]])),
        [json!([{"é": [1.5, true], "e": []}, 2, []])]
    );

    user.run_plan(&host.address, json!([["echo", {"b": "two"}]]), &[])
        .failed(2, &["argument `b`", "integer"]);
    user.run_plan(&host.address, json!([["ecko"]]), &[])
        .failed(2, &["did you mean `echo`?"]);
    write_lua_plugin(&host.owner, "echo", &[], "return require('lib.more').word");
    host.owner
        .write("plugins/echo/lib/more.lua", "\u{feff}return {\r\nword = 'changed' }");
    assert_eq!(run_steps(&user, &host, json!([["echo"]])), ["changed"]);

    host.owner.write("plugins/echo/metadata.json", "{“packageId”: 1}");
    user.run_plan(&host.address, json!([["echo"]]), &[])
        .failed(2, &["echo did not load"]);
    assert!(host.cli(&["plugin", "list"]).contains("curly quotes"));
}

#[test]
fn a_lua_plugin_is_limited_to_its_declared_commands_and_its_callers_permissions() {
    let host = Host::headless(&ALLOW_SHELL);
    let strict = Host::headless(&ALLOW_FILES);
    let user = User::new();
    let touch = "{ 'AC_shell_command', { 'touch gained' } }";
    let cases = [
        ("bare", "return { io == nil, os == nil, debug == nil, package == nil, load == nil, dofile == nil, string.dump == nil }".to_owned(), "[true,true,true,true,true,true,true]"),
        ("direct", format!("farhand.call(table.unpack({touch}))"), "may not use `AC_shell_command`"),
        ("nested", format!("farhand.call('AC_loop', {{ 1, {{ {touch} }} }})"), "may not use `AC_shell_command`"),
        ("branch", format!("farhand.call('AC_parallel', {{ {{ {{ {touch} }} }} }})"), "may not use `AC_shell_command`"),
        ("prying", "farhand.call('AC_loop', { 1, { { 'AC_set_var', { 'a', '${env:PATH}' } } } })".to_owned(), "needs the `shell`"),
        ("literal", "return farhand.call('AC_set_var', { 'a', '${env:PATH}' })".to_owned(), "${env:PATH}"),
        ("outside", "return require('/etc/hostname')".to_owned(), "there is no"),
        ("caught", "return select(2, pcall(farhand.call, 'AC_break'))".to_owned(), "may not use"),
        ("greedy", "local t = {} for i = 1, 1e9 do t[i] = i end".to_owned(), "more than its 8 MiB"),
        ("shared", "local t = {} for i = 1, 60 do t = { t, t } end return t".to_owned(), "limit of 16 MiB"),
        ("endless", "while true do pcall(function() while true do end end) end".to_owned(), "limit of 0.5 s"),
        ("endless_match", "return ('a'):rep(9999):find(('a*'):rep(20) .. 'b')".to_owned(), "limit of 0.5 s"),
        ("wrong", "return nil + 1".to_owned(), "plugin wrong: main.lua:1: attempt to perform arithmetic"),
    ];

    for (name, body, _) in &cases {
        write_lua_plugin(&host.owner, name, &["AC_loop", "AC_parallel", "AC_set_var"], body);
    }

    let plan = cases.iter().map(|(name, ..)| json!([name])).collect();
    assert_each_has(
        &run_steps(&user, &host, plan),
        &cases.each_ref().map(|(.., phrase)| *phrase),
    );
    assert!(!host.owner.path("gained").exists());

    write_lua_plugin(&strict.owner, "bold", &["AC_shell_command"], "");
    user.run_plan(&strict.address, json!([["bold"]]), &[])
        .failed(3, &["`shell`"]);
}

const FUNCTIONS: &str = r#"
import os, time
calls = []
def AC_count(word: str, times=1):
    """Count a word."""
    print("noise")
    calls.extend([word] * times)
    return {"calls": calls, "token": os.environ.get("FARHAND_TOKEN")}
def AC_raise(): raise KeyError("gone")
def AC_crash(): os._exit(7)
def AC_hang(path):
    open(path, "w").write(str(os.getpid()))
    time.sleep(600)
def AC_sleep(): return "not the real one"
def helper(): pass
"#;

#[test]
fn python_functions_are_commands_that_need_shell_unless_the_owner_allows_less() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    host.owner.write("plugins/tools.py", FUNCTIONS);
    user.run_plan(&host.address, json!([["AC_count", ["a"]]]), &[])
        .failed(3, &["`shell`"]);

    let listed = host.cli(&["plugin", "list"]);
    assert_contains_all(&listed, &["unsandboxed", "needs shell", "another command `AC_sleep`"]);
    assert!(!listed.contains("helper"));

    host.cli(&["plugin", "allow", "tools", "files"]);

    let plan = json!([
        ["AC_count", ["a", 2]], ["AC_raise"], ["AC_count", {"word": "b"}], ["AC_crash"], ["AC_count", ["c"]],
        ["AC_hang", [user.path("pid")], {"timeout": 3}], ["AC_sleep", [0]], ["AC_count", ["d"]],
    ]);
    let phrases = [
        r#"{"calls":["a","a"],"token":null}"#,
        "KeyError: 'gone'",
        r#"["a","a","b"]"#,
        "ended with status 7",
        r#"["c"]"#,
        "limit of 3 s",
        "null",
        r#"["d"]"#,
    ];

    assert_each_has(&run_steps(&user, &host, plan), &phrases);
    assert!(!is_running(&user.read("pid")));

    host.owner.write("plugins/tools.py", "def AC_count(): return 'new'");
    assert_eq!(run_steps(&user, &host, json!([["AC_count"]])), ["new"]);

    // A plugin that writes into its own folder is not restarted by that.
    let keeper = "kept = []\ndef AC_keep(a, /, b, *more):\n    open('log', 'a').write('x'); kept.append([a, b, *more]); return kept";
    host.owner.write("plugins/keeper/main.py", keeper);
    host.owner.write(
        "plugins/keeper/metadata.json",
        r#"{"packageId": "keeper", "version": "1.0.0", "python": "main.py"}"#,
    );

    host.cli(&["plugin", "allow", "keeper", "files"]);
    run_steps(&user, &host, json!([["AC_keep", [1, 2]]]));
    assert_eq!(
        run_steps(&user, &host, json!([["AC_keep", [1, 2, 3, 4]]])),
        [json!([[1, 2], [1, 2, 3, 4]])]
    );
}

#[test]
fn any_mcp_server_is_a_plugin_and_a_bad_one_harms_no_other() {
    let host = Host::headless(&ALLOW_SHELL);
    let user = User::new();
    let write_program_plugin = |name: &str, words: Value| {
        host.owner.write(
            &format!("plugins/{name}/metadata.json"),
            json!({"packageId": name, "version": "1.0.0", "program": words}).to_string(),
        );
    };

    write_program_plugin(
        "sums",
        json!([python(), "-B", repository_path("tests/python/mcp_server.py")]),
    );

    write_program_plugin("a-babbler", json!(["yes", "rubbish"]));
    write_program_plugin("a-mute", json!(["sleep", "600"]));
    write_program_plugin("a-flood", json!(["cat", "/dev/zero"]));
    write_program_plugin("absent", json!(["no-such-program"]));
    host.owner.write("plugins/broken.py", "def AC_x(:");
    host.owner.write(
        "plugins/noisy.py",
        "import os\ndef AC_noisy():\n    os.write(4, b'Segmentation fault?\\n')\ndef AC_fine(): return 1",
    );

    let plan = json!([["add_up", [1, 2]], ["add_up", {"a": 1}], ["refuse"], ["AC_noisy"], ["AC_fine"]]);
    assert_each_has(
        &run_steps(&user, &host, plan),
        &[
            "3",
            "11",
            "plugin sums: Error executing tool refuse",
            "it printed: Segmentation fault?",
            "1",
        ],
    );

    let listed = host.cli(&["plugin", "list"]);

    for phrase in [
        "it printed: rubbish",
        "did not list its tools",
        "limit of 16 MiB",
        "cannot be started",
        "SyntaxError",
    ] {
        assert!(listed.contains(phrase), "{phrase} in {listed}");
    }
}

#[test]
fn a_plan_adds_a_python_packages_functions_while_it_runs() {
    let user = User::new();
    user.write("json.py", "raise SystemExit('the working folder was searched')");

    let plan = json!({"auto_control": [
        ["AC_add_package_to_executor", ["math"]], ["math_hypot", [3, 4], {"save_as": "h"}], ["AC_add_package_to_callback_executor", ["os.path"]],
        ["AC_loop", [1, [["os.path_join", ["a", "h${h}"], {"save_as": "p"}]]]], ["math_isclose", {"a": 1, "b": 2}], ["math_nothing"],
        ["AC_add_package_to_executor", ["no_such_package"]],
    ]});
    let run = user.run_local_plan(plan);
    assert_eq!(run.json()["vars"], json!({"h": 5.0, "p": "a/h5.0"}));
    assert_each_has(
        &run.step_values()[4..],
        &["false", "no function nothing", "No module named"],
    );

    user.run_local_plan(json!([["math_hypot", [3, 4]]]))
        .failed(2, &["no command `math_hypot`"]);
}
