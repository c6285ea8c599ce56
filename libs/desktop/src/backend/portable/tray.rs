//! The icon in the notification area or the menu bar, through `tray-icon`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use tray_icon::menu::{Menu, MenuEvent, MenuId, MenuItem, PredefinedMenuItem};
use tray_icon::{Icon, MouseButton, MouseButtonState, TrayIcon, TrayIconBuilder, TrayIconEvent};

use crate::TrayContent;
use crate::common::lock;

/// Work on the icon. It must run on the thread that handles the system's events, which owns the icon.
pub type TrayJob = Box<dyn FnOnce(&mut Option<TrayIcon>) + Send>;

/// The action of each current menu item. The key `None` stands for the icon itself.
type Actions<A> = Mutex<HashMap<Option<MenuId>, A>>;

/// On macOS any click opens the menu.
const CLICK_OPENS_MENU: bool = cfg!(target_os = "macos");

/// Returns a function that updates the icon. `run_job` passes a job to the icon's thread.
pub fn updater<A: Clone + Send + 'static>(
    run_job: impl Fn(TrayJob) + Send + 'static,
    on_action: impl Fn(A) + Send + 'static,
) -> impl FnMut(TrayContent<A>) + Send + 'static {
    let actions = Arc::<Actions<A>>::default();
    set_click_handlers(actions.clone(), on_action);

    move |content| {
        let actions = actions.clone();
        run_job(Box::new(move |icon| {
            if let Err(error) = show(icon, content, &actions) {
                log::debug!("no tray icon: {error}");
            }
        }));
    }
}

fn set_click_handlers<A: Clone + Send + 'static>(actions: Arc<Actions<A>>, on_action: impl Fn(A) + Send + 'static) {
    let on_action = Arc::new(Mutex::new(on_action));
    let on_item = move |item: Option<MenuId>| {
        // An item of an older menu is not found, and so does nothing.
        let action = lock(&actions).get(&item).cloned();
        if let Some(action) = action {
            lock(&on_action)(action);
        }
    };
    let on_icon = on_item.clone();

    MenuEvent::set_event_handler(Some(Arc::new(move |event: MenuEvent| on_item(Some(event.id)))));
    TrayIconEvent::set_event_handler(Some(move |event| {
        let is_click = matches!(
            event,
            TrayIconEvent::Click {
                button: MouseButton::Left,
                button_state: MouseButtonState::Up,
                ..
            }
        );

        if is_click && !CLICK_OPENS_MENU {
            on_icon(None);
        }
    }));
}

/// Updates the icon in `slot`, or creates it.
fn show<A>(
    slot: &mut Option<TrayIcon>,
    content: TrayContent<A>,
    actions: &Actions<A>,
) -> Result<(), Box<dyn std::error::Error>> {
    let menu = Menu::new();
    let mut new_actions = HashMap::from([(None, content.on_click)]);
    for (index, group) in content.menu.into_iter().filter(|group| !group.is_empty()).enumerate() {
        if index > 0 {
            menu.append(&PredefinedMenuItem::separator())?;
        }

        for (text, action) in group {
            // A single ampersand would mark a shortcut.
            let item = MenuItem::new(text.replace('&', "&&"), action.is_some(), None);
            if let Some(action) = action {
                new_actions.insert(Some(item.id().clone()), action);
            }
            menu.append(&item)?;
        }
    }
    *lock(actions) = new_actions;

    let side = (content.icon.len() / 4).isqrt() as u32;
    let image = Icon::from_rgba(content.icon, side, side)?;

    if let Some(icon) = slot {
        icon.set_menu(Some(Box::new(menu)));
        let image_result = icon.set_icon(Some(image));
        let tooltip_result = icon.set_tooltip(Some(content.title));
        return Ok(image_result.and(tooltip_result)?);
    }

    let icon = TrayIconBuilder::new()
        .with_menu(Box::new(menu))
        .with_icon(image)
        .with_tooltip(content.title)
        .with_menu_on_left_click(CLICK_OPENS_MENU)
        .build()?;
    *slot = Some(icon);
    Ok(())
}
