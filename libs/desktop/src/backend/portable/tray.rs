//! The icon in the notification area or the menu bar, through `tray-icon`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use tray_icon::menu::{Menu, MenuEvent, MenuId, MenuItem, PredefinedMenuItem};
use tray_icon::{Icon, MouseButton, MouseButtonState, TrayIcon, TrayIconBuilder, TrayIconEvent};

use crate::{TrayContent, lock, system};

/// Work on the icon, which belongs to the thread that takes the system's events.
pub type TrayJob = Box<dyn FnOnce(&mut Option<TrayIcon>) + Send>;

/// What each item chooses; `None` is the icon itself. An item of an older menu chooses nothing.
type Choices<A> = Mutex<HashMap<Option<MenuId>, A>>;

/// On macOS any click opens the menu.
const CLICK_OPENS_MENU: bool = cfg!(target_os = "macos");

pub fn show_tray<A: Clone + Send + 'static>(
    choose: impl Fn(A) + Clone + Send + 'static,
) -> Option<impl FnMut(TrayContent<A>) + Send + 'static> {
    let run = system::tray_thread()?;
    let choices = Arc::<Choices<A>>::default();
    let known = choices.clone();
    let choose = Arc::new(Mutex::new(choose));
    let on_item = move |item: Option<MenuId>| {
        let choice = lock(&known).get(&item).cloned();
        choice.into_iter().for_each(|choice| lock(&choose)(choice));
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

    Some(move |look| {
        let choices = choices.clone();
        run(Box::new(move |icon| {
            show(icon, look, &choices).unwrap_or_else(|why| log::debug!("no tray icon: {why}"))
        }));
    })
}

fn show<A>(
    shown: &mut Option<TrayIcon>,
    look: TrayContent<A>,
    choices: &Choices<A>,
) -> Result<(), Box<dyn std::error::Error>> {
    let menu = Menu::new();
    let mut offered = HashMap::from([(None, look.on_click)]);
    for (index, group) in look.menu.into_iter().filter(|group| !group.is_empty()).enumerate() {
        if index > 0 {
            menu.append(&PredefinedMenuItem::separator())?;
        }

        for (text, choice) in group {
            // A lone ampersand would mark a shortcut.
            let item = MenuItem::new(text.replace('&', "&&"), choice.is_some(), None);
            offered.extend(choice.map(|choice| (Some(item.id().clone()), choice)));
            menu.append(&item)?;
        }
    }

    *lock(choices) = offered;

    let side = (look.icon.len() / 4).isqrt() as u32;
    let picture = Icon::from_rgba(look.icon, side, side)?;
    let Some(icon) = shown else {
        let icon = TrayIconBuilder::new()
            .with_menu(Box::new(menu))
            .with_icon(picture)
            .with_tooltip(look.title);
        return Ok(icon
            .with_menu_on_left_click(CLICK_OPENS_MENU)
            .build()
            .map(|icon| *shown = Some(icon))?);
    };

    icon.set_menu(Some(Box::new(menu)));
    Ok(icon.set_icon(Some(picture)).and(icon.set_tooltip(Some(look.title)))?)
}
