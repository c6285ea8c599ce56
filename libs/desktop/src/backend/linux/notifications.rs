//! Pop-up notifications, on the session bus.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::has_session_bus;
use crate::api::tray::Notification;

/// A notification replaces the last one if that is no older than this, so that a flood does not fill the screen.
const REPLACE_WITHIN: Duration = Duration::from_secs(10);
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

pub fn notification_sender() -> Option<impl FnMut(Notification) + Send + 'static> {
    if !has_session_bus() {
        return None;
    }

    let mut last_shown: Option<(u32, Instant)> = None;
    Some(move |Notification { summary, body }| {
        let replaced_id = match last_shown {
            Some((id, shown_at)) if shown_at.elapsed() < REPLACE_WITHIN => id,
            _ => 0,
        };
        let markup = body.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");

        let shown = futures_executor::block_on(notify(replaced_id, &summary, &markup));
        last_shown = shown.ok().map(|id| (id, Instant::now()));
    })
}

/// Returns the new notification's ID.
async fn notify(replaced_id: u32, summary: &str, body: &str) -> zbus::Result<u32> {
    const NAME: &str = "org.freedesktop.Notifications";
    const PATH: &str = "/org/freedesktop/Notifications";
    const DEFAULT_DURATION: i32 = -1;

    let bus = zbus::connection::Builder::session()
        .method_timeout(CALL_TIMEOUT)
        .build()
        .await?;

    let actions = Vec::<&str>::new();
    let hints = HashMap::<&str, zbus::OwnedVariant>::new();
    let arguments = (
        "Farhand",
        replaced_id,
        "farhand",
        summary,
        body,
        actions,
        hints,
        DEFAULT_DURATION,
    );
    let reply = bus
        .call_method(Some(NAME), PATH, Some(NAME), "Notify", &arguments)
        .await?;
    reply.body().deserialize()
}
