//! `farhand-host plugin`: making, testing, packing and installing.

use std::process::Command;

use serde_json::{Value, json};

use super::*;

fn plugin(user: &User, arguments: &[&str]) -> Finished {
    user.run("host", &[&["plugin"], arguments].concat())
}

/// The name and version of each installed plugin.
fn installed(user: &User) -> Vec<String> {
    plugin(user, &["list"])
        .succeeded()
        .stdout
        .lines()
        .filter(|line| !line.starts_with([' ', 'T']))
        .map(|line| line.split("  ").next().unwrap().to_owned())
        .collect()
}

fn sh(user: &User, script: &str) {
    Process::run(
        Command::new("sh")
            .args(["-ec", script])
            .current_dir(user.path(""))
            .env("HOME", user.path("")),
    )
    .succeeded();
}

#[test]
fn new_plugins_and_the_examples_pass_their_tests() {
    let user = User::new();
    plugin(&user, &["new", "my-tool"]).succeeded();
    plugin(&user, &["new", "snake", "--python"]).succeeded();
    plugin(&user, &["new", "snake"]).failed(1, &["there already"]);

    for (folder, count) in [
        ("my-tool", 2),
        ("snake", 1),
        (&repository_path("plugins/examples/forms"), 3),
        (&repository_path("plugins/examples/health"), 1),
    ] {
        assert_eq!(
            plugin(&user, &["test", folder])
                .succeeded()
                .stdout
                .matches("ok  ")
                .count(),
            count,
            "{folder}"
        );
    }

    user.write(
        "my-tool/main.lua",
        user.read("my-tool/main.lua")
            .replace("Hello, \" .. arguments.name", "Bye\""),
    );

    let failed = plugin(&user, &["test", "my-tool"])
        .failed(1, &["2 of 2 tests failed"])
        .stdout;
    assert!(
        failed.contains("tests/greet.lua:6: expected \"Bye\" toContain \"world\""),
        "{failed}"
    );
}

#[test]
fn a_plugin_installs_from_a_folder_a_file_a_zip_or_git() {
    let user = User::new();

    for name in ["one", "two", "three"] {
        plugin(&user, &["new", name]).succeeded();
    }

    user.write("four.py", "def AC_four(): return 4");
    plugin(&user, &["pack", "two"]).succeeded();
    sh(
        &user,
        "cd three; git init -q; git add .; git -c user.name=t -c user.email=t@example.invalid commit -qm one; git tag v1; rm main.lua",
    );

    let git = format!("file://{}#v1", user.path("three").display());

    for source in ["one", "two-0.1.0.zip", &git, "one"] {
        let finished = plugin(&user, &["install", source]).succeeded();
        assert!(finished.stdout.contains("0.1.0 (sandboxed)"), "{finished:?}");
    }

    let finished = plugin(&user, &["install", "four.py"]).succeeded();
    assert!(finished.stdout.contains("unsandboxed"), "{finished:?}");

    let plan = json!([
        ["one_greet", ["a"]],
        ["two_greet", ["b"]],
        ["three_greet", ["c"]],
        ["AC_four"]
    ]);

    assert_eq!(
        json!(user.run_local_plan(plan).succeeded().step_values()),
        json!(["Hello, a", "Hello, b", "Hello, c", 4])
    );

    // A reinstalled plugin does not inherit the permissions of the old one.
    plugin(&user, &["allow", "four", "view"]).succeeded();
    plugin(&user, &["install", "four.py"]).succeeded();
    assert!(plugin(&user, &["list"]).stdout.contains("needs shell"));

    plugin(&user, &["remove", "two"]).succeeded();
    plugin(&user, &["remove", "../one"]).failed(1, &["no plugin"]);
    assert_eq!(installed(&user), ["four 0.0.0", "one 0.1.0", "three 0.1.0"]);
}

#[test]
fn a_package_with_a_path_outside_its_folder_installs_nothing() {
    let user = User::new();
    plugin(&user, &["new", "linked"]).succeeded();
    sh(
        &user,
        r#"ln -s ../host-key.json linked/key
        python3 -c "import zipfile; z = zipfile.ZipFile('slip.zip', 'w'); z.writestr('../../../../slipped', 'x'); z.close()""#,
    );

    user.write("named/metadata.json", r#"{"packageId": "../up", "version": "1.0.0"}"#);
    user.write("cut.zip", "PK");

    for (source, phrase) in [
        ("linked", "is a link"),
        ("slip.zip", "leads out"),
        ("named", "cannot name a plugin"),
        ("cut.zip", "cannot be unpacked"),
        ("none", "cannot read"),
    ] {
        plugin(&user, &["install", source]).failed(1, &[phrase]);
    }

    assert_eq!(user.path("plugins").read_dir().unwrap().count(), 0);
    assert!(!user.path("slipped").exists());
}

#[test]
fn a_plugin_with_no_commands_is_not_installed() {
    let user = User::new();
    let manifest = |name: &str, more: &str| {
        user.write(
            &format!("{name}/metadata.json"),
            format!(r#"{{"packageId": "{name}", "version": "1.0.0"{more}}}"#),
        );
    };

    manifest("empty", "");
    manifest("unlisted", r#", "lua": "main.lua""#);
    user.write("unlisted/main.lua", "return { greet = function() end }");
    manifest("lost", r#", "python": "main.py""#);
    user.write("unnamed.py", "# Not AC_greet\ndef greet(): return 1");

    for (source, phrase) in [
        ("empty", "it has no commands"),
        ("unlisted", "it has no commands; list them under `commands`"),
        ("lost", "it has no file main.py"),
        ("unnamed.py", "it has no commands; begin its functions' names with AC_"),
    ] {
        plugin(&user, &["install", source]).failed(1, &["was not installed", phrase]);
    }

    assert_eq!(installed(&user), [""; 0]);

    manifest("library", "");
    user.write("library/init.lua", "return {}");
    let finished = plugin(&user, &["install", "library"]).succeeded();
    assert!(
        finished.stdout.contains("it has no commands, only Lua modules"),
        "{finished:?}"
    );

    user.write(
        "greeter.py",
        "def register(): return {'FA_greet': lambda name: 'Hello, ' + name}",
    );

    plugin(&user, &["install", "greeter.py"]).succeeded();
    assert_eq!(
        user.run_local_plan(json!([["FA_greet", ["Ann"]]]))
            .succeeded()
            .step_values(),
        ["Hello, Ann"]
    );

    user.write("plugins/dropped.py", "def greet(): return 1");
    assert!(plugin(&user, &["list"]).stdout.contains("problem: it has no commands"));
}

#[test]
fn an_index_resolves_to_the_latest_compatible_versions() {
    let user = User::new();
    let author = User::new();
    let publish = |name: &str, version: &str, dependencies: Value| {
        let manifest = json!({"packageId": name, "version": version, "dependencies": dependencies, "lua": "main.lua", "commands": {name: {}}});
        author.write("work/metadata.json", manifest.to_string());
        author.write(
            "work/main.lua",
            format!("return {{ version = '{version}', {name} = function() return require('base').version end }}"),
        );
        plugin(&author, &["pack", "work"]).succeeded().json()
    };

    let mut packages = ["1.0.0", "1.4.0", "2.0.0"]
        .map(|version| publish("base", version, json!([])))
        .to_vec();
    packages.push(publish("app", "1.0.0", json!({"base": "^1"})));
    packages.push(publish("picky", "1.0.0", json!({"base": "1.0.0"})));
    packages.push(publish("modern", "1.0.0", json!({"base": ">=2"})));
    packages.push(publish("forged", "1.0.0", json!({})));

    author.write("forged-1.0.0.zip", std::fs::read(author.path("app-1.0.0.zip")).unwrap());
    author.write("index.json", json!({"packages": packages}).to_string());

    let folder = author.path("");
    let server = WebServer::start(move |request| match std::fs::read(folder.join(&request.path()[1..])) {
        Ok(file) => (200, file),
        Err(_) => (404, Vec::new()),
    });
    let install = |name| {
        plugin(
            &user,
            &["install", name, "--index", &format!("{}/index.json", server.url)],
        )
    };

    plugin(&user, &["install", author.path("app-1.0.0.zip").to_str().unwrap()]).failed(1, &["`base` ^1 is wanted"]);
    install("app").succeeded();
    assert_eq!(user.run_local_plan(json!([["app"]])).step_values(), ["1.4.0"]);

    install("modern").failed(1, &["^1 and >=2", "no index has it"]);
    install("forged").failed(1, &["not the file that the index describes"]);
    plugin(&user, &["install", author.path("base-2.0.0.zip").to_str().unwrap()]).failed(1, &["`app` needs `base` ^1"]);
    plugin(&user, &["remove", "base"]).failed(1, &["`app` needs `base`"]);
    install("picky@~1.0").succeeded();
    assert_eq!(installed(&user), ["app 1.0.0", "base 1.0.0", "picky 1.0.0"]);
}

#[test]
fn a_metabuilder_package_installs_from_an_index_without_sources_and_runs_its_listed_tests() {
    let user = User::new();
    let manifest = json!({
        "name": "@shop/login", "version": "1.0.0", "scripts": {"build": "tsc"},
        "dependencies": {"@shop/texts": "workspace:*", "@shop/lua_test": "*", "react": "^19"},
        "metabuilder": {"type": "ui", "scripts": [{"name": "check", "path": "lua/validate.lua"}], "tests": {"scripts": ["tests/a.test.lua"]}},
    });
    user.write("store/login/package.json", manifest.to_string());
    user.write(
        "store/login/lua/validate.lua",
        "return { errors = function(name) return { name == '' and require('texts/all').empty or nil } end }",
    );
    user.write(
        "store/texts/seed/metadata.json",
        r#"{"packageId": "texts", "version": "1.0.0"}"#,
    );
    user.write("store/texts/seed/scripts/all.lua", "return { empty = 'Give a name' }");
    user.write(
        "store/login/seed/scripts/tests/a.test.lua",
        r#"local framework, mocks = require("lua_test/framework"), require("lua_test/mocks")
        local expect, runner = require("lua_test/assertions").expect, require("lua_test/runner")
        local check = require("login/check")
        framework.describe("names", function()
          framework.it("are needed", function()
            local spy = mocks.spyOn(check, "errors")
            expect(check.errors("")).toHaveLength(1)
            expect(spy.wasCalledWith("")).toBeTruthy()
            expect(mocks.fn().mockReturnValueOnce(3.141)()).toBeCloseTo(3.14, 2)
            expect(require("lua_test/helpers").string.split("a.b", ".")).toHaveProperty(2, "b")
          end)
          framework.it("fail", function() expect(check.errors("ann")).toHaveLength(1) end)
          framework.xit("later", error)
        end)
        print(runner.formatReport(runner.runAll(framework.getSuites())))"#,
    );
    let entry = |id| json!({"packageId": id, "name": id, "version": "1.0.0", "minLevel": 1, "dependencies": []});
    user.write(
        "store/index.json",
        json!({"packages": [entry("login"), entry("texts")]}).to_string(),
    );

    plugin(&user, &["install", "login", "--index", "store/index.json"]).succeeded();
    let report = plugin(&user, &["test", "login"])
        .failed(1, &["1 of 3 tests failed"])
        .stdout;

    assert_eq!(installed(&user), ["login 1.0.0", "texts 1.0.0"]);
    let lines: Vec<_> = report.lines().map(Value::from).collect();
    assert_each_has(
        &lines,
        &[
            "ok      seed/scripts/tests/a.test.lua: names are needed",
            "expected {} toHaveLength 1",
            "skipped",
        ],
    );
    sh(&user, "cd store; python3 -m zipfile -c login.zip login");
    plugin(&user, &["install", "store/login.zip"]).succeeded();
}
