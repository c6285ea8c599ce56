//! Checks two permissions. Without them, macOS silently captures only the wallpaper, and drops all input.
//!
//! The first request for each makes macOS ask the user, and adds the program to the list in System Settings.

use objc2_core_graphics::{
    CGPreflightPostEventAccess, CGPreflightScreenCaptureAccess, CGRequestPostEventAccess, CGRequestScreenCaptureAccess,
};

use crate::Error;

pub fn require_screen_recording() -> Result<(), Error> {
    let is_allowed = CGPreflightScreenCaptureAccess() || CGRequestScreenCaptureAccess();
    if is_allowed {
        Ok(())
    } else {
        Err(missing_permission("Screen Recording", "see other programs' windows"))
    }
}

pub fn require_accessibility() -> Result<(), Error> {
    let is_allowed = CGPreflightPostEventAccess() || CGRequestPostEventAccess();
    if is_allowed {
        Ok(())
    } else {
        Err(missing_permission("Accessibility", "work the mouse and keyboard"))
    }
}

fn missing_permission(permission: &str, need: &str) -> Error {
    Error::Refused(format!(
        "macOS has not given the {permission} permission, which is needed to {need}; open System Settings > Privacy & \
         Security > {permission}, turn on farhand-host or the terminal that it runs in, and start it again"
    ))
}
