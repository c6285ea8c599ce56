use farhand_desktop::Error;

use crate::rig::{Rig, eventually};
use crate::witness::TITLE;

/// This is the end of the witness.
pub fn a_window_is_listed_focused_and_closed(rig: &mut Rig) {
    if rig.lacks("windows") {
        return assert!(matches!(rig.desktop.windows().err(), Some(Error::Unsupported(_))));
    }

    let mut windows = rig.desktop.windows().unwrap();
    let handle = windows
        .list()
        .unwrap()
        .iter()
        .find(|it| it.title == TITLE)
        .expect("the witness is not listed")
        .handle;

    windows.focus(handle).unwrap();
    eventually(|| windows.has_focus(handle).unwrap(), true);
    if rig.lacks("close") {
        return assert!(matches!(windows.close(handle), Err(Error::Unsupported(_))));
    }

    windows.close(handle).unwrap();
    eventually(|| rig.witness.program.status(), Some(0));
    eventually(|| windows.list().unwrap().iter().any(|it| it.handle == handle), false);
}
