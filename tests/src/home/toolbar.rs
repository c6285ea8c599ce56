//! The toolbar, and the plan panel.

use serde_json::json;

use crate::rig::*;

/// Rests the pointer at the top edge, which calls the toolbar, and clicks one of its buttons.
fn click_tool(near: &Display, name: &str) {
    near.xdotool(&["mousemove", "400", "0"]);
    near.click(name);
}

#[test]
fn the_toolbar_comes_at_the_edge_works_by_clicks_and_hides_itself() {
    let mut pair = Pair::start("tls");
    let Pair { near, far, viewer, .. } = &mut pair;
    let _pad = far.window(0, 0, 801, 603);
    let mut clicks = Vec::new();
    converge(near, far);

    click_tool(near, "Stats");
    near.find("Round trip");
    click_tool(near, "Stats");
    click_tool(near, "Monitors");
    near.find("The host has only this one");
    click_tool(near, "USB");
    near.find("This session lacks");
    near.click("Close");

    click_tool(near, "Clipboard");
    converge(near, far);
    near.count_owners();

    let _apart = far.copy("UTF8_STRING", "kept apart");
    click_tool(near, "Clipboard");
    converge(near, far);

    let _shared = far.copy("UTF8_STRING", "shared");
    eventually(|| near.pasted(), "shared");
    assert_eq!((near.count_owners(), far.collect_clicks(&mut clicks)), (1, vec![]));

    // A smaller screen fills the window only while it is fitted.
    far.resize(400, 300);
    far.paint((0, 0, 400, 300), |_, _| 0x004000);

    let is_fitted = || near.capture().at(40, 500) == 0x004000;
    eventually(is_fitted, true);
    click_tool(near, "Fit");
    eventually(is_fitted, false);
    click_tool(near, "Disconnect");
    viewer.finish().succeeded();
}

#[test]
fn the_plan_panel_draws_a_plugins_form_from_its_schema_and_runs_plans_from_files() {
    let Pair {
        near,
        far,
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

    click_tool(near, "Plans");
    near.find("Open a plan");
    near.xdotool(&["type", "a drink"]);
    near.find("Serve a drink");
    near.xdotool(&["key", "Return"]);

    let (x, y) = near.find("Who is being served");
    near.click("Run");
    near.find("guest is needed");
    near.click("cocoa");
    near.click_at((x, y - 26));
    near.type_line("Ada\t41");
    near.find("Ada gets 42 of cocoa");

    let plan = json!([["AC_set_mouse_position", {"x": 7, "y": 9}], ["AC_sleep", {"seconds": 600}]]);
    user.write("plan.json", plan.to_string());
    near.drop_files(&[&user.path("plan.json")]);
    near.find("Only check it");
    near.click("Run");
    eventually(|| far.pointer(), (7, 9));
    near.click("Stop");
    near.find("cancelled");
}
