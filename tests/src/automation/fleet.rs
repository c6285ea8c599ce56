//! Running one plan on many hosts.

use serde_json::json;

use super::*;

#[test]
fn a_plan_runs_on_all_hosts_at_once_and_each_gets_a_row() {
    let hosts = [Host::headless(&ALLOW_SHELL), Host::headless(&ALLOW_SHELL)];
    let strict = Host::headless(&ALLOW_FILES);
    let user = User::new();

    // Each host's step waits until the other's has begun, so they must run at the same time.
    let barrier = "touch \"$0/$$\"; until [ $(ls \"$0\" | wc -l) -ge 2 ]; do sleep 0.05; done";
    std::fs::create_dir(user.path("met")).unwrap();
    user.write(
        "plan.json",
        json!([
            ["FA_run_shell", [["sh", "-c", barrier, user.path("met")]]],
            ["AC_inc_var", ["n"]]
        ])
        .to_string(),
    );

    user.run(
        "viewer",
        &["tag", "add", "office", &hosts[0].address, &hosts[1].target("ws")],
    )
    .succeeded();

    let table = user
        .run(
            "viewer",
            &["run", "--tag", "office", &hosts[0].address, "--var", "n=6", "plan.json"],
        )
        .succeeded()
        .stdout;

    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows.len(), 3);
    assert_eq!(rows[2][..3], [hosts[1].target("ws").as_str(), "ok", "2/2"][..]);
    assert_eq!(rows[2][4], "7");

    let gone = Host::headless(&ALLOW_FILES).address;
    let mixed = user
        .run(
            "viewer",
            &["run", &hosts[0].address, &strict.address, &gone, "plan.json", "--json"],
        )
        .failed(1, &["2 of 3 hosts"])
        .json();

    let results: Vec<_> = mixed["hosts"]
        .as_array()
        .unwrap()
        .iter()
        .map(|host| host["result"].as_str().unwrap())
        .collect();

    assert_eq!(results, ["ok", "refused", "unreachable"]);
    assert_eq!(mixed["hosts"][0]["steps"][1]["value"], 1);

    let mut tokenless = user.command("viewer", &["run", "--tag", "office", "plan.json"]);
    let finished = Process::run(tokenless.env_remove("FARHAND_TOKEN")).failed(3, &["2 of 2"]);
    assert!(finished.stdout.contains("--remember"), "{finished:?}");

    user.run("viewer", &["tag", "remove", "office"]).succeeded();
    user.run("viewer", &["run", "--tag", "office", "plan.json"])
        .failed(2, &["no host has the tag"]);
}

#[test]
fn ctrl_c_cancels_the_running_hosts_and_starts_no_more() {
    let hosts = [Host::headless(&ALLOW_SHELL), Host::headless(&ALLOW_SHELL)];
    let user = User::new();
    user.write(
        "plan.json",
        json!([["FA_run_shell", ["touch begun"]], ["AC_sleep", [600]]]).to_string(),
    );

    let mut run = Process::start(&mut user.command(
        "viewer",
        &[
            "run",
            &hosts[0].address,
            &hosts[1].address,
            "plan.json",
            "--parallel",
            "1",
        ],
    ));

    eventually(|| hosts[0].owner.path("begun").exists(), true);

    run.signal(rustix::process::Signal::INT);

    let table = run.finish().failed(1, &["2 of 2"]).stdout;
    assert!(table.contains("the plan was cancelled"));
    assert!(table.contains("before it began"));
    assert!(!hosts[1].owner.path("begun").exists());
}
