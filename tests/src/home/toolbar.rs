//! The toolbar, and the plan panel.

use serde_json::json;

use crate::rig::*;

/// Moves the pointer to the top edge, which reveals the toolbar, and clicks one of its buttons.
fn click_tool(viewer_display: &Display, name: &str) {
    viewer_display.xdotool(&["mousemove", "400", "0"]);
    viewer_display.click_text(name);
}

#[test]
fn the_toolbar_appears_at_the_top_edge_works_by_clicks_and_hides_itself() {
    let mut pair = Pair::start("tls");
    let Pair {
        viewer_display,
        host_display,
        viewer,
        ..
    } = &mut pair;
    let _click_target = host_display.window(0, 0, 801, 603);
    let mut clicks = Vec::new();
    wait_for_same_picture(viewer_display, host_display);

    click_tool(viewer_display, "Stats");
    viewer_display.find_text("Round trip");
    click_tool(viewer_display, "Stats");
    click_tool(viewer_display, "Monitors");
    viewer_display.find_text("The host has only this one");
    click_tool(viewer_display, "USB");
    viewer_display.find_text("This session lacks");
    viewer_display.click_text("Close");

    click_tool(viewer_display, "Clipboard");
    wait_for_same_picture(viewer_display, host_display);
    viewer_display.count_clipboard_owners();

    let _unshared = host_display.copy("UTF8_STRING", "kept apart");
    click_tool(viewer_display, "Clipboard");
    wait_for_same_picture(viewer_display, host_display);

    let _shared = host_display.copy("UTF8_STRING", "shared");
    eventually(|| viewer_display.pasted(), "shared");
    assert_eq!(viewer_display.count_clipboard_owners(), 1);
    assert_eq!(host_display.collect_clicks(&mut clicks), []);

    // A smaller screen fills the window only while it is fitted.
    host_display.resize(400, 300);
    host_display.paint((0, 0, 400, 300), |_, _| 0x004000);

    let is_fitted = || viewer_display.capture().at(40, 500) == 0x004000;
    eventually(is_fitted, true);

    click_tool(viewer_display, "Fit");
    eventually(is_fitted, false);

    click_tool(viewer_display, "Disconnect");
    viewer.finish().succeeded();
}

#[test]
fn the_plan_panel_draws_a_plugins_form_from_its_schema_and_runs_plans_from_files() {
    let Pair {
        viewer_display,
        host_display,
        host,
        user,
        viewer: _viewer,
    } = &Pair::start("webrtc");

    let parameters = json!({
        "guest": {"type": "string", "description": "Who is being served"},
        "cups": {"type": "integer", "default": 1},
        "drink": {"enum": ["coffee", "cocoa"]},
    });
    let command = json!({"description": "Serve a drink.", "parameters": parameters, "required": ["guest"]});
    let manifest = json!({"packageId": "cafe", "version": "1.0.0", "lua": "main.lua", "commands": {"serve": command}});
    host.owner.write("plugins/cafe/metadata.json", manifest.to_string());

    let code = "return {serve = function(it) return it.guest .. ' gets ' .. it.cups + 1 .. ' of ' .. it.drink end}";
    host.owner.write("plugins/cafe/main.lua", code);

    click_tool(viewer_display, "Plans");
    viewer_display.find_text("Open a plan");
    viewer_display.xdotool(&["type", "a drink"]);
    viewer_display.find_text("Serve a drink");
    viewer_display.xdotool(&["key", "Return"]);

    let (x, y) = viewer_display.find_text("Who is being served");
    viewer_display.click_text("Run");
    viewer_display.find_text("guest is needed");
    viewer_display.click_text("cocoa");
    viewer_display.click_at((x, y - 26));
    viewer_display.type_line("Ada\t41");
    viewer_display.find_text("Ada gets 42 of cocoa");

    let plan = json!([["AC_set_mouse_position", {"x": 7, "y": 9}], ["AC_sleep", {"seconds": 600}]]);
    user.write("plan.json", plan.to_string());
    viewer_display.drop_files(&[&user.path("plan.json")]);
    viewer_display.find_text("Only check it");
    viewer_display.click_text("Run");
    eventually(|| host_display.pointer(), (7, 9));

    viewer_display.click_text("Stop");
    viewer_display.find_text("cancelled");
}
