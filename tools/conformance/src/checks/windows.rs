//! Checks of listing, focusing and closing windows.

use farhand_desktop::Error;

use crate::fixture::{Fixture, eventually};
use crate::test_window::TITLE;

/// This closes the test window, and so must be the last check.
pub fn a_window_is_listed_focused_and_closed(fixture: &mut Fixture) {
    if fixture.lacks("windows") {
        return assert!(matches!(fixture.desktop.windows().err(), Some(Error::Unsupported(_))));
    }

    let mut windows = fixture.desktop.windows().unwrap();
    let handle = windows
        .list()
        .unwrap()
        .iter()
        .find(|window| window.title == TITLE)
        .expect("the test window is not listed")
        .handle;

    windows.focus(handle).unwrap();
    eventually(|| windows.has_focus(handle).unwrap(), true);
    if fixture.lacks("close") {
        return assert!(matches!(windows.close(handle), Err(Error::Unsupported(_))));
    }

    windows.close(handle).unwrap();
    eventually(|| fixture.window.program.status(), Some(0));
    eventually(
        || windows.list().unwrap().iter().any(|window| window.handle == handle),
        false,
    );
}
