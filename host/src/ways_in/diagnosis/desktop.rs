//! The display, input and sound.

use std::sync::Arc;
use std::time::Duration;

use farhand_desktop::{Audio, Desktop, Error};
use farhand_protocol::{Permission, Permissions};

use super::{Check, Finding};

/// Less than an order gets, so that a running host can say that its display hangs.
const PATIENCE: Duration = Duration::from_secs(8);
const MEND_DISPLAY: &str = "run this in a desktop session, or serve one with --virtual 1280x720";

pub async fn check(desktop: Arc<dyn Desktop>, audio: Audio, permissions: Permissions) -> [Check; 3] {
    let may = |permission| permissions.contains(permission);
    let watched = desktop.clone();
    let takes_input = may(Permission::Input);
    let (display, input, sound) = tokio::join!(
        try_if(may(Permission::View) || takes_input, "view", move || display(
            &*watched,
            takes_input
        )
        .into()),
        try_if(takes_input, "input", move || input(&*desktop).into()),
        try_if(may(Permission::Audio), "audio", move || sound(&audio)),
    );

    [
        display.named("display", MEND_DISPLAY),
        input.named("input", MEND_DISPLAY),
        sound.named("sound", "start PulseAudio or PipeWire again"),
    ]
}

async fn try_if(is_needed: bool, permission: &str, work: impl FnOnce() -> Finding + Send + 'static) -> Finding {
    if !is_needed {
        return Finding::Skipped(format!("not needed, as viewers lack the `{permission}` permission"));
    }
    let finding = tokio::time::timeout(PATIENCE, tokio::task::spawn_blocking(work)).await;
    finding.ok().and_then(Result::ok).unwrap_or(Finding::Fails(
        "its server does not answer; start that again, or reply if the desktop is asking you".to_owned(),
    ))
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
