//! When a one-time code is spent.

use super::*;

#[test]
fn a_rejected_plan_does_not_spend_the_code_and_one_that_runs_does() {
    let display = Display::start(64, 64);
    let host = host_with_codes(&display);
    let code = host.said("Code:", 0);
    let user = User::new();
    let run = |plan: &str| {
        user.write("plan.json", plan);
        Process::start(
            user.command("viewer", &["run", &host.address, "plan.json"])
                .env("FARHAND_TOKEN", &code),
        )
        .finish()
    };

    run(r#"[["AC_screen_sise"]]"#).failed(2, &["AC_screen_sise"]);
    run(r#"[["AC_shell_command", ["true"]]]"#).failed(3, &["`shell`"]);
    assert_eq!(host.said("Code:", 4), code);

    run(r#"[["AC_screen_size"]]"#).succeeded();
    run(r#"[["AC_screen_size"]]"#).failed(3, &["secret is wrong"]);
}

#[test]
fn a_window_says_so_when_a_code_has_not_paired_its_device() {
    let near = Display::start(801, 603);
    let far = Display::start(64, 64);
    let host = host_with_codes(&far);
    let user = User::new();
    let mut command = user.command("viewer", &[&host.address, "--fullscreen", "--remember"]);
    let _viewer = Process::start(
        command
            .env("FARHAND_TOKEN", host.said("Code:", 0))
            .env("DISPLAY", &near.name),
    );
    near.find("has not remembered this device");
}
