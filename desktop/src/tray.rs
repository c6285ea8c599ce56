//! An icon in the desktop's tray, and notices. Both go by the session bus, and do nothing where that is missing.

use std::collections::HashMap;
use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

use ksni::blocking::{Handle, TrayMethods};
use ksni::menu::StandardItem;

/// A notice takes the place of one that is no older than this, so that a flood of them does not fill the screen.
const RECENT: Duration = Duration::from_secs(10);
const PATIENCE: Duration = Duration::from_secs(10);

/// What the icon shows. `A` is what a user may choose.
#[derive(Clone, PartialEq)]
pub struct TrayLook<A> {
    /// Its tooltip.
    pub title: String,
    /// The rows of a square, as red, green, blue and alpha.
    pub icon: Vec<u8>,
    /// What a click on it chooses.
    pub on_click: A,
    /// Its menu, in groups. An item with no choice is only text.
    pub menu: Vec<Vec<(String, Option<A>)>>,
}

/// The icon. It appears whenever the desktop has a tray, and goes when this is dropped.
pub struct Tray<A>(Sender<TrayLook<A>>);

impl<A: Clone + Send + 'static> Tray<A> {
    /// One that shows nothing yet, and will tell `choose` of the user's choices. `None` if there is no bus.
    pub fn start(choose: impl Fn(A) + Clone + Send + 'static) -> Option<Self> {
        let mut shown: Option<Shown<A>> = None;
        let show = move |look: TrayLook<A>| {
            if shown.as_ref().and_then(|Shown(handle)| handle.update(|item| item.look = look.clone())).is_none() {
                shown =
                    Item { look, choose: Box::new(choose.clone()) }.assume_sni_available(true).spawn().ok().map(Shown);
            }
        };
        on_the_bus(show).map(Self)
    }

    /// Changes it, without waiting.
    pub fn show(&self, look: TrayLook<A>) {
        let _ = self.0.send(look);
    }
}

/// Without a word of farewell, `ksni` keeps the icon; and panics if the bus has gone.
struct Shown<A>(Handle<Item<A>>);

impl<A> Drop for Shown<A> {
    fn drop(&mut self) {
        self.0.shutdown();
    }
}

struct Item<A> {
    look: TrayLook<A>,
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
        ksni::ToolTip { title: self.title(), ..Default::default() }
    }

    fn icon_pixmap(&self) -> Vec<ksni::Icon> {
        let pixels = self.look.icon.as_chunks().0;
        let (side, data) = (pixels.len().isqrt() as i32, pixels.iter().flat_map(|&[r, g, b, a]| [a, r, g, b]));
        vec![ksni::Icon { width: side, height: side, data: data.collect() }]
    }

    fn activate(&mut self, _: i32, _: i32) {
        (self.choose)(self.look.on_click.clone());
    }

    fn menu(&self) -> Vec<ksni::MenuItem<Self>> {
        let item = |(text, choice): &(String, Option<A>)| {
            // A lone underscore would mark a shortcut.
            let (label, enabled, choice) = (text.replace('_', "__"), choice.is_some(), choice.clone());
            let activate = Box::new(move |item: &mut Self| choice.iter().for_each(|it| (item.choose)(it.clone())));
            StandardItem { label, enabled, activate, ..Default::default() }.into()
        };
        let groups = self.look.menu.iter().filter(|group| !group.is_empty());
        groups.flat_map(|group| [ksni::MenuItem::Separator].into_iter().chain(group.iter().map(item))).skip(1).collect()
    }
}

/// Shows the desktop's own pop-up notices.
pub struct Notices(Sender<(String, String)>);

impl Notices {
    /// `None` if there is no bus.
    pub fn start() -> Option<Self> {
        let mut last: Option<(u32, Instant)> = None;
        let show = move |(summary, body): (String, String)| {
            let replaced = last.filter(|(_, at)| at.elapsed() < RECENT).map_or(0, |(number, _)| number);
            last = futures_executor::block_on(notify(replaced, &summary, &body)).ok().map(|it| (it, Instant::now()));
        };
        on_the_bus(show).map(Self)
    }

    /// Shows one, without waiting. Both parts are plain text.
    pub fn show(&self, summary: String, body: &str) {
        let _ = self.0.send((summary, body.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")));
    }
}

async fn notify(replaced: u32, summary: &str, body: &str) -> zbus::Result<u32> {
    const NAME: &str = "org.freedesktop.Notifications";
    let bus = zbus::connection::Builder::session().method_timeout(PATIENCE).build().await?;
    let (actions, hints, usual_time) = (Vec::<&str>::new(), HashMap::<&str, zbus::OwnedVariant>::new(), -1);
    let notice = ("Farhand", replaced, "farhand", summary, body, actions, hints, usual_time);
    bus.call_method(Some(NAME), "/org/freedesktop/Notifications", Some(NAME), "Notify", &notice)
        .await?
        .body()
        .deserialize()
}

/// Has a thread `show` the newest of what is sent, as the bus may be slow. A program that has not been told of a bus
/// is no part of a desktop session.
fn on_the_bus<T: Send + 'static>(mut show: impl FnMut(T) + Send + 'static) -> Option<Sender<T>> {
    ["DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR"].into_iter().find_map(std::env::var_os)?;
    let (sender, queue) = channel();
    let work = move || queue.iter().for_each(|first| show(queue.try_iter().last().unwrap_or(first)));
    std::thread::Builder::new().name("bus".into()).spawn(work).ok().map(|_| sender)
}
