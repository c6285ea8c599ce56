//! When a one-time code is used up.

use super::*;

#[test]
fn a_rejected_plan_does_not_spend_the_code_and_one_that_runs_does() {
    let display = Display::start(64, 64);
    let host = host_with_codes(&display);
    let code = host.printed("Code:");
    let user = User::new();
    let run = |plan: &str| {
        user.write("plan.json", plan);
        Process::run(
            user.command("viewer", &["run", &host.address, "plan.json"])
                .env("FARHAND_TOKEN", &code),
        )
    };

    run(r#"[["AC_screen_sise"]]"#).failed(2, &["AC_screen_sise"]);
    run(r#"[["AC_shell_command", ["true"]]]"#).failed(3, &["`shell`"]);
    assert_eq!(host.printed_nth("Code:", 4), code);

    run(r#"[["AC_screen_size"]]"#).succeeded();
    run(r#"[["AC_screen_size"]]"#).failed(3, &["secret is wrong"]);
}

#[test]
fn the_viewer_reports_that_a_code_did_not_pair_its_device() {
    let viewer_display = Display::start(801, 603);
    let host_display = Display::start(64, 64);
    let host = host_with_codes(&host_display);
    let user = User::new();
    let mut command = user.command("viewer", &[&host.address, "--fullscreen", "--remember"]);
    let _viewer = Process::start(
        command
            .env("FARHAND_TOKEN", host.printed("Code:"))
            .env("DISPLAY", &viewer_display.name),
    );
    viewer_display.find_text("has not remembered this device");
}
