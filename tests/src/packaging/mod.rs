//! A host that is installed and runs unattended.

mod package;
mod service;

use serde_json::json;

use crate::rig::*;

#[test]
fn the_host_and_its_jobs_outlive_a_restart_of_the_x_server() {
    // The display number is high, because another test's X server could take a low one during the restart.
    let number = (std::process::id() % 20_000 + 1000).to_string();
    let start = || {
        let name = format!(":{number}");
        Display::with(&[&name, "-screen", "0", "320x200x24"])
    };
    let first = start();
    let owner = User::new();
    let user = User::new();
    let plan = json!([["AC_screenshot", {"file_path": "pressed.png"}]]);
    std::fs::write(owner.path("plan.json"), plan.to_string()).unwrap();
    owner.host_cli(&["job", "add", "key", "plan.json", "--hotkey", "ctrl+alt+k"]);

    let host = Host::start_as(owner, &first, &[]);
    let readiness = || host.process.stderr().matches("the hotkey ctrl+alt+k is ready").count();
    eventually(readiness, 1);

    let viewer_display = Display::start(320, 200);
    let mut window = user.open_viewer(&viewer_display, &[&host.address, "--fullscreen"]);
    viewer_display.wait_for_focus();

    drop(first);
    assert!(window.finish().stderr.contains("the display failed"));

    user.screenshot_with_secret(&host.address, TOKEN)
        .failed(1, &["cannot open display"]);

    let second = start();
    second.paint_photo((0, 0, 320, 200), 1);
    user.screenshot_with_secret(&host.address, TOKEN).succeeded();
    assert_eq!(
        Image::from_png(&user.path("shot.png")).differences(&second.capture()),
        0
    );

    user.run_plan(&host.address, json!([["AC_set_mouse_position", {"x": 7, "y": 9}]]), &[])
        .succeeded();
    assert_eq!(second.pointer(), (7, 9));
    eventually(readiness, 2);

    second.xdotool(&["key", "ctrl+alt+k"]);
    eventually(|| host.owner.path("pressed.png").exists(), true);
}
