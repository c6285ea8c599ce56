//! All that plans can do beyond the mouse and keyboard, and each way of running them.

mod api;
mod command_line;
mod desktop;
mod fleet;
mod jobs;
mod llm;
mod mcp;
mod packages;
mod plugins;
mod system;
mod vision;

use crate::rig::*;

/// Lets viewers do anything.
const ALL: [&str; 2] = ["--allow", "view,input,clipboard,files,plans,shell,network,usb"];

/// For a host with no display: the usual permissions, and all.
const FEW: [&str; 2] = ["--allow", "plans,files"];
const MANY: [&str; 2] = ["--allow", "plans,files,shell,network"];

#[test]
fn every_command_is_in_some_test() {
    let read = |folder: &&str| {
        let files = std::fs::read_dir(repository(folder))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        files
            .filter_map(|path| std::fs::read_to_string(path).ok())
            .collect::<String>()
    };

    let tests: String = [
        "tests/src",
        "tests/src/automation",
        "tests/src/packs",
        "plugins/src/tests",
    ]
    .iter()
    .map(read)
    .collect();

    let listing = User::new().run("host", &["commands"]).succeeded().stdout;
    let names: Vec<&str> = listing.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(names.len() > 80);

    // The tests of storage put each name together. No package has a server for Dropbox or Drive.
    let kinds = ["s3", "azure_blob", "ftp", "sftp", "smb", "webdav"];
    let is_tested = |name: &str| match kinds.iter().find_map(|kind| name.strip_prefix(&format!("FA_{kind}_"))) {
        Some(verb) if tests.contains(&format!("\"{verb}\"")) => true,
        _ => {
            tests.contains(&format!("[\"{name}\"")) || name.starts_with("FA_dropbox_") || name.starts_with("FA_drive_")
        }
    };

    assert_eq!(
        names.iter().filter(|name| !is_tested(name)).collect::<Vec<_>>(),
        [&""; 0]
    );
}
