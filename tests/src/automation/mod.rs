//! The plan commands beyond mouse and keyboard, and each interface that runs plans.

mod api;
mod command_line;
mod command_rules;
mod desktop;
mod fleet;
mod jobs;
mod llm;
mod mcp;
mod mcp_compact;
mod packages;
mod pinning;
mod plugins;
mod system;
mod vision;

use crate::rig::*;

/// Every permission that a plan can need.
const ALLOW_ALL: [&str; 2] = ["--allow", "view,input,clipboard,files,plans,shell,network,usb"];

/// The default permissions that a host with no display can grant.
const ALLOW_FILES: [&str; 2] = ["--allow", "plans,files"];
/// All that plans can need on a host with no display.
const ALLOW_SHELL: [&str; 2] = ["--allow", "plans,files,shell,network"];

#[test]
fn every_command_is_in_some_test() {
    let mut tests = String::new();

    for folder in [
        "tests/src",
        "tests/src/automation",
        "tests/src/packs",
        "plugins/src/tests",
    ] {
        for entry in std::fs::read_dir(repository_path(folder)).unwrap() {
            let source = std::fs::read_to_string(entry.unwrap().path()).unwrap_or_default();

            // rustfmt may put a step's name on the line after its bracket.
            tests.extend(source.lines().map(str::trim_start));
        }
    }

    let listing = User::new().host_cli(&["commands"]);
    let names: Vec<&str> = listing.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(names.len() > 80);

    // The storage tests build each command's name from a kind and a verb. There is no installable server for Dropbox or
    // Drive.
    let kinds = ["s3", "azure_blob", "ftp", "sftp", "smb", "webdav"];
    let is_tested = |name: &str| match kinds.iter().find_map(|kind| name.strip_prefix(&format!("FA_{kind}_"))) {
        Some(verb) if tests.contains(&format!("\"{verb}\"")) => true,
        _ => {
            tests.contains(&format!("[\"{name}\"")) || name.starts_with("FA_dropbox_") || name.starts_with("FA_drive_")
        }
    };

    let untested: Vec<_> = names.iter().filter(|name| !is_tested(name)).collect();
    assert!(untested.is_empty(), "{untested:?}");
}
