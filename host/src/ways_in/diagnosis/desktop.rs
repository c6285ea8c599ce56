//! Checks the display, input and sound.

use std::sync::Arc;
use std::time::Duration;

use farhand_desktop::{Audio, Desktop, Error};
use farhand_protocol::{Permission, Permissions};

use super::{Check, Finding};

/// This is shorter than the control socket's timeout, so that a running host can report that its display hangs.
const TIMEOUT: Duration = Duration::from_secs(8);
const DISPLAY_REMEDY: &str = "run this in a desktop session, or serve one with --virtual 1280x720";

pub async fn check(desktop: Arc<dyn Desktop>, audio: Audio, permissions: Permissions) -> [Check; 3] {
    let takes_input = permissions.contains(Permission::Input);
    let needs_display = takes_input || permissions.contains(Permission::View);

    let input_desktop = desktop.clone();
    let check_display = move || display(&*desktop, takes_input).into();
    let check_input = move || input(&*input_desktop).into();
    let (display, input, sound) = tokio::join!(
        check_if(needs_display, "view", check_display),
        check_if(takes_input, "input", check_input),
        check_if(permissions.contains(Permission::Audio), "audio", move || sound(&audio)),
    );

    [
        display.into_check("display", DISPLAY_REMEDY),
        input.into_check("input", DISPLAY_REMEDY),
        sound.into_check("sound", "start PulseAudio or PipeWire again"),
    ]
}

async fn check_if(is_needed: bool, permission: &str, work: impl FnOnce() -> Finding + Send + 'static) -> Finding {
    if !is_needed {
        return Finding::Skipped(format!("not needed, as viewers lack the `{permission}` permission"));
    }

    match tokio::time::timeout(TIMEOUT, tokio::task::spawn_blocking(work)).await {
        Ok(Ok(finding)) => finding,
        _ => Finding::Failed(
            "its server does not answer; start that again, or reply if the desktop is asking you".to_owned(),
        ),
    }
}

fn display(desktop: &dyn Desktop, takes_input: bool) -> Result<String, Error> {
    desktop.ask_consent(takes_input)?;
    let bounds = desktop.screen()?.capture(&mut Vec::new())?.bounds();
    Ok(format!(
        "a screen of {}x{} can be captured",
        bounds.width, bounds.height
    ))
}

fn input(desktop: &dyn Desktop) -> Result<String, Error> {
    desktop.controls()?.pointer()?;
    Ok("the mouse and keyboard can be worked".to_owned())
}

fn sound(audio: &Audio) -> Finding {
    if !audio.is_set_up() {
        return Finding::Skipped("not configured, so viewers hear nothing; start PulseAudio or PipeWire".to_owned());
    }
    audio
        .output()
        .map(|output| format!("viewers hear the output {output}"))
        .into()
}
