//! The content of the tray icon and of notifications.

/// What the tray icon shows. `A` is an action that the user can choose.
#[derive(Clone, PartialEq)]
pub struct TrayContent<A> {
    /// The tooltip.
    pub title: String,
    /// A square image, as rows of red, green, blue and alpha.
    pub icon: Vec<u8>,
    /// The action of a click on the icon.
    pub on_click: A,
    /// The menu's items, in groups. An item with no action is only text.
    pub menu: Vec<Vec<(String, Option<A>)>>,
}

/// A pop-up notification. Both parts are plain text.
pub struct Notification {
    pub summary: String,
    pub body: String,
}
