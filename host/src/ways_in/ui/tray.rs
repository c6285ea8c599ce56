//! The tray icon and its menu, and the desktop notifications of new sessions and of chat.

use farhand_desktop::{Notifier, Tray, TrayContent};
use farhand_ui::{Language, Tone, Translator};
use tokio::sync::mpsc;

use super::HostUi;
use super::messages::{TrayCommand, UiState, display_name};
use super::translations::TRANSLATIONS;
use crate::access::{ConsentPrompt, SessionRegistry, ViewerInfo};

/// A label, and the command that choosing it sends. An item without a command only shows its text.
type MenuItem = (String, Option<TrayCommand>);

const ICON_SIDE: usize = 64;

impl HostUi {
    /// Keeps the tray and the notifications up to date, and carries out what the user chooses in the menu.
    pub(super) async fn run_tray(&self) {
        let tr = Translator::new(TRANSLATIONS, Language::of_user(None));
        let Some(mut notifications) = Notifications::start(tr) else {
            return;
        };

        let (sender, mut commands) = mpsc::unbounded_channel();
        let mut changes = self.sessions.changes();
        let tray = if self.has_tray {
            Tray::start(move |command| drop(sender.send(command)))
        } else {
            None
        };
        let tray = tray.map(|tray| (tray, farhand_ui::icon(ICON_SIDE)));

        loop {
            if let Some((tray, logo)) = &tray {
                tray.show(tray_content(&self.state(), logo, tr));
            }
            notifications.show_new_session(&self.sessions);
            notifications.show_new_chat(&self.sessions);

            tokio::select! {
                Some(command) = commands.recv() => {
                    if let Err(error) = self.execute(command) {
                        log::warn!("{error}");
                    }
                }
                _ = changes.changed() => {}
            }
        }
    }
}

/// Sessions and chat each have a notifier, so that a line of chat never replaces the notification of a session.
struct Notifications {
    tr: Translator,
    session_notifier: Notifier,
    chat_notifier: Notifier,
    /// The serial of the last connection that the user was notified of.
    last_serial: u64,
    /// The number of the last line of chat that the user was notified of.
    last_message: u64,
}

impl Notifications {
    fn start(tr: Translator) -> Option<Self> {
        Some(Self {
            tr,
            session_notifier: Notifier::start()?,
            chat_notifier: Notifier::start()?,
            last_serial: 0,
            last_message: 0,
        })
    }

    fn show_new_session(&mut self, sessions: &SessionRegistry) {
        let Some((serial, viewer)) = sessions.newest() else {
            return;
        };
        if serial <= self.last_serial {
            return;
        }
        self.last_serial = serial;

        let tr = self.tr;
        let name = display_name(viewer.name.as_deref(), viewer.peer);
        let address = viewer.peer.ip().to_canonical();
        let title = tr.fill("{name} has connected to this computer", &[("name", &name)]);
        let body = tr.fill(
            "From {address}. Open Farhand to see what they may do, or to disconnect them.",
            &[("address", &address)],
        );
        self.session_notifier.show(title, &body);
    }

    fn show_new_chat(&mut self, sessions: &SessionRegistry) {
        if let Some(message) = sessions.chat().pop()
            && message.number > self.last_message
            && let Some(name) = message.from
        {
            let title = self.tr.fill("{name} writes to you through Farhand", &[("name", &name)]);
            self.chat_notifier.show(title, &message.text);
            self.last_message = message.number;
        }
    }
}

/// The menu leaves the one-time code out, because a viewer could read it off the screen.
fn tray_content(state: &UiState, logo: &[u8], tr: Translator) -> TrayContent<TrayCommand> {
    let (tone, summary) = state.summary(tr);
    let (pause_label, pause_command) = state.pause_button(tr);
    let id = format!("{} {:#}", tr.say("ID"), state.id);

    let prompt_items = match &state.prompt {
        Some(prompt) => prompt_items(prompt, tr),
        None => Vec::new(),
    };
    let viewer_items = state.viewers.iter().map(|viewer| disconnect_item(viewer, tr));

    TrayContent {
        title: format!("Farhand: {summary}"),
        icon: if tone == Tone::Good {
            logo.to_vec()
        } else {
            with_dot(logo, tone)
        },
        on_click: TrayCommand::ShowWindow,
        menu: vec![
            vec![item(tr.say("Open Farhand"), TrayCommand::ShowWindow)],
            vec![(id, None), (summary, None)],
            prompt_items,
            viewer_items.collect(),
            vec![
                item(pause_label, pause_command),
                item(tr.say("Stop sharing"), TrayCommand::Stop),
            ],
        ],
    }
}

fn item(label: &str, command: TrayCommand) -> MenuItem {
    (label.to_owned(), Some(command))
}

fn prompt_items(prompt: &ConsentPrompt, tr: Translator) -> Vec<MenuItem> {
    let mut items = vec![(prompt.headline(tr), None)];
    for (answer, label) in prompt.answers(tr) {
        let command = TrayCommand::Answer {
            prompt: prompt.number,
            answer,
        };
        items.push(item(label, command));
    }
    items
}

fn disconnect_item(viewer: &ViewerInfo, tr: Translator) -> MenuItem {
    let name = display_name(viewer.name.as_deref(), viewer.peer);
    let label = if viewer.is_away() {
        tr.fill("Disconnect {name} (away)", &[("name", &name)])
    } else {
        tr.fill("Disconnect {name}", &[("name", &name)])
    };
    item(&label, TrayCommand::Disconnect(viewer.number))
}

/// The logo, with a dot in its lower right corner.
fn with_dot(logo: &[u8], tone: Tone) -> Vec<u8> {
    const RADIUS: f32 = ICON_SIDE as f32 / 4.0;

    let mut icon = logo.to_vec();
    let centre = ICON_SIDE as f32 - RADIUS - 0.5;
    for (index, pixel) in icon.as_chunks_mut().0.iter_mut().enumerate() {
        let x = (index % ICON_SIDE) as f32;
        let y = (index / ICON_SIDE) as f32;
        match (x - centre).hypot(y - centre) / RADIUS {
            ..0.85 => *pixel = tone.colour().to_array(),
            ..1.0 => *pixel = [255; 4],
            _ => {}
        }
    }
    icon
}
