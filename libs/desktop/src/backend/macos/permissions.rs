//! The two permissions without which macOS quietly shows only the wallpaper, and drops all input.
//!
//! Each request has macOS ask its user the first time, and puts the program on the list in System Settings.

use objc2_core_graphics::{
    CGPreflightPostEventAccess, CGPreflightScreenCaptureAccess, CGRequestPostEventAccess, CGRequestScreenCaptureAccess,
};

use crate::Error;

pub fn prepare_screen() -> Result<(), Error> {
    let is_allowed = CGPreflightScreenCaptureAccess() || CGRequestScreenCaptureAccess();
    if is_allowed {
        Ok(())
    } else {
        Err(lacking("Screen Recording", "see other programs' windows"))
    }
}

pub fn prepare_input() -> Result<(), Error> {
    let is_allowed = CGPreflightPostEventAccess() || CGRequestPostEventAccess();
    if is_allowed {
        Ok(())
    } else {
        Err(lacking("Accessibility", "work the mouse and keyboard"))
    }
}

fn lacking(permission: &str, need: &str) -> Error {
    Error::Refused(format!(
        "macOS has not given the {permission} permission, which is needed to {need}; open System Settings > Privacy & \
         Security > {permission}, turn on farhand-host or the terminal that it runs in, and start it again"
    ))
}
