//! The tray icon, as a StatusNotifierItem on the session bus.

use ksni::blocking::{Handle, TrayMethods};
use ksni::menu::StandardItem;

use super::has_session_bus;
use crate::TrayContent;

/// Returns a function that updates the icon, and that registers it anew if it is not registered.
pub fn tray_updater<A: Clone + Send + 'static>(
    on_action: impl Fn(A) + Clone + Send + 'static,
) -> Option<impl FnMut(TrayContent<A>) + Send + 'static> {
    if !has_session_bus() {
        return None;
    }

    let mut registration: Option<Registration<A>> = None;
    Some(move |content: TrayContent<A>| {
        if let Some(Registration(handle)) = &registration
            && handle.update(|item| item.content = content.clone()).is_some()
        {
            return;
        }

        let on_action = Box::new(on_action.clone());
        let item = Item { content, on_action };
        registration = item.assume_sni_available(true).spawn().ok().map(Registration);
    })
}

/// Shuts the icon down when it is dropped. Otherwise `ksni` keeps the icon, and panics if the bus goes away.
struct Registration<A>(Handle<Item<A>>);

impl<A> Drop for Registration<A> {
    fn drop(&mut self) {
        self.0.shutdown();
    }
}

struct Item<A> {
    content: TrayContent<A>,
    on_action: Box<dyn Fn(A) + Send>,
}

impl<A: Clone + Send + 'static> ksni::Tray for Item<A> {
    fn id(&self) -> String {
        "farhand-host".to_owned()
    }

    fn title(&self) -> String {
        self.content.title.clone()
    }

    fn tool_tip(&self) -> ksni::ToolTip {
        ksni::ToolTip {
            title: self.title(),
            ..Default::default()
        }
    }

    fn icon_pixmap(&self) -> Vec<ksni::Icon> {
        let pixels = self.content.icon.as_chunks().0;
        let side = pixels.len().isqrt() as i32;
        let data = pixels.iter().flat_map(|&[r, g, b, a]| [a, r, g, b]);
        vec![ksni::Icon {
            width: side,
            height: side,
            data: data.collect(),
        }]
    }

    fn activate(&mut self, _: i32, _: i32) {
        (self.on_action)(self.content.on_click.clone());
    }

    fn menu(&self) -> Vec<ksni::MenuItem<Self>> {
        let mut items = Vec::new();
        for group in self.content.menu.iter().filter(|group| !group.is_empty()) {
            if !items.is_empty() {
                items.push(ksni::MenuItem::Separator);
            }
            for (text, action) in group {
                items.push(menu_item(text, action.clone()));
            }
        }
        items
    }
}

fn menu_item<A: Clone + Send + 'static>(text: &str, action: Option<A>) -> ksni::MenuItem<Item<A>> {
    let item = StandardItem {
        // A single underscore would mark a shortcut.
        label: text.replace('_', "__"),
        enabled: action.is_some(),
        activate: Box::new(move |item: &mut Item<A>| {
            if let Some(action) = &action {
                (item.on_action)(action.clone());
            }
        }),
        ..Default::default()
    };
    item.into()
}
