//! The tray and notices, on the session bus.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ksni::blocking::{Handle, TrayMethods};
use ksni::menu::StandardItem;

use crate::TrayContent;

/// A notice takes the place of one that is no older than this, so that a flood of them does not fill the screen.
const RECENT: Duration = Duration::from_secs(10);
const PATIENCE: Duration = Duration::from_secs(10);

pub fn show_tray<A: Clone + Send + 'static>(
    choose: impl Fn(A) + Clone + Send + 'static,
) -> Option<impl FnMut(TrayContent<A>) + Send + 'static> {
    let mut shown: Option<Shown<A>> = None;
    has_bus().then_some(move |look: TrayContent<A>| {
        if shown
            .as_ref()
            .and_then(|Shown(handle)| handle.update(|item| item.look = look.clone()))
            .is_none()
        {
            shown = Item {
                look,
                choose: Box::new(choose.clone()),
            }
            .assume_sni_available(true)
            .spawn()
            .ok()
            .map(Shown);
        }
    })
}

/// Without a word of farewell, `ksni` keeps the icon; and panics if the bus has gone.
struct Shown<A>(Handle<Item<A>>);

impl<A> Drop for Shown<A> {
    fn drop(&mut self) {
        self.0.shutdown();
    }
}

struct Item<A> {
    look: TrayContent<A>,
    choose: Box<dyn Fn(A) + Send>,
}

impl<A: Clone + Send + 'static> ksni::Tray for Item<A> {
    fn id(&self) -> String {
        "farhand-host".to_owned()
    }

    fn title(&self) -> String {
        self.look.title.clone()
    }

    fn tool_tip(&self) -> ksni::ToolTip {
        ksni::ToolTip {
            title: self.title(),
            ..Default::default()
        }
    }

    fn icon_pixmap(&self) -> Vec<ksni::Icon> {
        let pixels = self.look.icon.as_chunks().0;
        let side = pixels.len().isqrt() as i32;
        let data = pixels.iter().flat_map(|&[r, g, b, a]| [a, r, g, b]);
        vec![ksni::Icon {
            width: side,
            height: side,
            data: data.collect(),
        }]
    }

    fn activate(&mut self, _: i32, _: i32) {
        (self.choose)(self.look.on_click.clone());
    }

    fn menu(&self) -> Vec<ksni::MenuItem<Self>> {
        let item = |(text, choice): &(String, Option<A>)| {
            // A lone underscore would mark a shortcut.
            let label = text.replace('_', "__");
            let enabled = choice.is_some();
            let choice = choice.clone();
            let activate = Box::new(move |item: &mut Self| choice.iter().for_each(|it| (item.choose)(it.clone())));
            StandardItem {
                label,
                enabled,
                activate,
                ..Default::default()
            }
            .into()
        };

        let groups = self.look.menu.iter().filter(|group| !group.is_empty());
        groups
            .flat_map(|group| [ksni::MenuItem::Separator].into_iter().chain(group.iter().map(item)))
            .skip(1)
            .collect()
    }
}

pub fn show_notices() -> Option<impl FnMut((String, String)) + Send + 'static> {
    let mut last: Option<(u32, Instant)> = None;
    has_bus().then_some(move |(summary, body): (String, String)| {
        let replaced = last
            .filter(|(_, at)| at.elapsed() < RECENT)
            .map_or(0, |(number, _)| number);
        let body = body.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        last = futures_executor::block_on(notify(replaced, &summary, &body))
            .ok()
            .map(|it| (it, Instant::now()));
    })
}

async fn notify(replaced: u32, summary: &str, body: &str) -> zbus::Result<u32> {
    const NAME: &str = "org.freedesktop.Notifications";

    let bus = zbus::connection::Builder::session()
        .method_timeout(PATIENCE)
        .build()
        .await?;
    let actions = Vec::<&str>::new();
    let hints = HashMap::<&str, zbus::OwnedVariant>::new();
    let usual_time = -1;
    let notice = (
        "Farhand", replaced, "farhand", summary, body, actions, hints, usual_time,
    );
    bus.call_method(
        Some(NAME),
        "/org/freedesktop/Notifications",
        Some(NAME),
        "Notify",
        &notice,
    )
    .await?
    .body()
    .deserialize()
}

/// A program that has not been told of a bus is no part of a desktop session.
fn has_bus() -> bool {
    ["DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR"]
        .into_iter()
        .find_map(std::env::var_os)
        .is_some()
}
