//! The bridge inside a Farhand host. To the host it is an ordinary viewer, and it relays for AutoControl's viewer.
//!
//! The host enforces the permissions. The bridge holds back what is not permitted only because sending it would end the
//! session.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_channels::clipboard::End;
use farhand_protocol::message::{
    Channel, Clipboard, Files, Input, Keysym, RoomEvent, RoomRequest, ScreenEvent, ScreenRequest, Sound,
};
use farhand_protocol::{BitRate, ChannelSender, Connection, Permission, Permissions, Pipes, Reason, Session};
use serde_json::json;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::clipboard::PeerClipboard;
use crate::files::{self, Incoming};
use crate::input::ActionDecoder;
use crate::link::{Chat, Link, Peer};
use crate::relay::send_when_ready;
use crate::screen;
use crate::sound::OpusToPcm;
use crate::wire::{Kind, Packet, Reader};

/// How long the session stays open after a copy. A script may copy and disconnect at once, and nothing signals when the
/// copy has reached the clipboard.
const CLIPBOARD_GRACE: Duration = Duration::from_secs(1);
/// How long complete files may take to be stored after the viewer has disconnected.
const STORE_TIMEOUT: Duration = Duration::from_secs(60);

/// What a bridge needs to know about its host.
#[derive(Clone)]
pub struct BridgeConfig {
    /// The nine digits that viewers are told, and may check.
    pub host_id: String,
    /// The files root. It is used only to recognise absolute paths that lie within it.
    pub files_root: PathBuf,
    /// The highest bit rate for frames.
    pub max_rate: Option<BitRate>,
    /// Finds a key by AutoControl's name for it.
    pub key_named: fn(&str) -> Option<Keysym>,
}

struct Bridge {
    peer: Peer,
    permissions: watch::Sender<Permissions>,
    /// Whether the bridge has joined the room, which needs the permission to view the screen.
    has_joined: bool,
    input: ChannelSender<Input>,
    room: ChannelSender<RoomRequest>,
    sound: ChannelSender<Sound>,
    clipboard_pipes: Pipes<Clipboard>,
    clipboard: Arc<PeerClipboard>,
    files: Pipes<Files>,
}

pub async fn run(mut link: Link, session: Session, config: BridgeConfig) {
    let Session {
        mut connection,
        permissions,
        ..
    } = session;
    let bridge = Bridge {
        peer: link.peer.clone(),
        permissions: watch::Sender::new(permissions),
        has_joined: permissions.contains(Permission::View),
        input: connection.sender(),
        room: connection.sender(),
        sound: connection.sender(),
        clipboard_pipes: Pipes::new(&connection),
        clipboard: Arc::default(),
        files: Pipes::new(&connection),
    };

    // Send errors are ignored here: they mean that the session has ended, which the receiving side detects.
    let requests = connection.sender();
    let (updates, queue) = mpsc::unbounded_channel();
    if bridge.has_joined {
        let _ = bridge.room.send(&RoomRequest::Join("AutoControl".to_owned()));
        let _ = requests.send(&ScreenRequest::Watch(Default::default()));
    } else {
        bridge.report_denied(Permission::View);
    }

    bridge.handle_permissions(permissions);

    let reason = tokio::select! {
        result = bridge.handle_host_messages(&mut connection, updates) => result.err().unwrap_or(Reason::Goodbye),
        reason = bridge.handle_peer_packets(&mut link.reader, &config) => reason,
        Err(reason) = screen::send_frames(queue, &requests, &bridge.peer, config.max_rate) => reason,
        never = bridge.share_clipboard() => never,
    };

    let ended = connection.close(reason).await;
    let mut final_packets = Vec::new();
    if let Some(reason) = ended.reason()
        && *reason != Reason::Goodbye
    {
        final_packets.push(Chat::packet("Farhand", &format!("The session is over: {reason}")));
    }
    link.close(final_packets).await;
}

impl Bridge {
    fn is_allowed(&self, permission: Permission) -> bool {
        self.permissions.borrow().contains(permission)
    }

    fn report_denied(&self, permission: Permission) {
        let reason = Reason::NotPermitted {
            permission: permission.to_string(),
        };
        self.peer.notify(&reason.to_string());
    }

    fn handle_permissions(&self, now: Permissions) {
        let has_changed = self
            .permissions
            .send_if_modified(|known| std::mem::replace(known, now) != now);
        if has_changed {
            self.peer.notify(&format!("The host now allows: {now}"));
        }

        if now.contains(Permission::Audio) {
            let _ = self.sound.send(&Sound::Listen(true));
        }

        if !now.contains(Permission::Files) {
            self.files.close_all();
        }
    }

    /// `updates` needs no bound, as the host sends only a few beyond those that have been decoded.
    async fn handle_host_messages(
        &self,
        connection: &mut Connection,
        updates: mpsc::UnboundedSender<Vec<u8>>,
    ) -> Result<(), Reason> {
        let mut blocks = OpusToPcm::new().map_err(Reason::failed)?;
        while let Ok(message) = connection.recv().await {
            match message.channel {
                Channel::Picture => drop(updates.send(message.body)),
                Channel::Screen => {
                    if let ScreenEvent::CursorAt(x, y) = message.decode()? {
                        self.peer
                            .try_send(Kind::Cursor.json(json!({"x": x, "y": y, "visible": true})));
                    }
                }
                Channel::Sound => {
                    if let Sound::Opus(packet) = message.decode()?
                        && let Some(block) = blocks.handle(&packet)
                    {
                        self.peer.try_send(Kind::Audio.with(block));
                    }
                }
                Channel::Room => match message.decode()? {
                    RoomEvent::Permissions(now) => self.handle_permissions(now),
                    RoomEvent::Chat { from, text } => self.peer.try_send(Chat::packet(&from, &text)),
                    _ => {}
                },
                Channel::Clipboard => drop(self.clipboard_pipes.handle(message)?),
                Channel::Files => drop(self.files.handle(message)?),
                _ => {}
            }
        }
        Ok(())
    }

    /// Shares the clipboard. The host closes the pipe when it withdraws the permission, so each change opens a new one.
    async fn share_clipboard(&self) -> Reason {
        let mut changes = self.permissions.subscribe();
        let (_always, is_in_use) = watch::channel(true);
        loop {
            let share = async {
                if self.is_allowed(Permission::Clipboard) {
                    let notify = |text: &str| self.peer.notify(text);
                    self.clipboard
                        .share(
                            self.clipboard_pipes.open(),
                            End::Viewer(is_in_use.clone()),
                            &self.peer,
                            notify,
                        )
                        .await;
                }
                std::future::pending().await
            };

            tokio::select! {
                () = share => {}
                _ = changes.changed() => {}
            }
        }
    }

    async fn handle_peer_packets(&self, reader: &mut Reader, config: &BridgeConfig) -> Reason {
        let mut decoder = ActionDecoder::new(config.key_named);
        let peer = self.peer.clone();
        let mut incoming = Incoming::new(config.files_root.clone(), "the files root", move |text| {
            peer.notify(text)
        });
        let mut fetches = JoinSet::new();
        let mut copied_at = None;
        let error = loop {
            let packet = match reader.recv().await {
                Ok(packet) => packet,
                Err(error) => break error,
            };
            match packet.kind {
                Kind::Input => {
                    for input in decoder.handle(&packet) {
                        if self.is_allowed(Permission::Input) {
                            send_when_ready(&self.input, &input).await;
                        }
                    }
                }
                Kind::Clipboard if self.is_allowed(Permission::Clipboard) => {
                    self.clipboard.handle(&packet);
                    copied_at = Some(tokio::time::Instant::now());
                }
                Kind::Clipboard => self.report_denied(Permission::Clipboard),
                Kind::FileBegin if !self.is_allowed(Permission::Files) => self.report_denied(Permission::Files),
                Kind::FileBegin | Kind::FileChunk | Kind::FileEnd => incoming.handle(&packet, &self.files).await,
                Kind::Chat => self.handle_chat(&packet, &mut fetches).await,
                Kind::UsbRequest => {
                    incoming.flush().await;
                    self.peer
                        .send(Kind::UsbResponse.json(json!({"backend": "unavailable", "devices": []})))
                        .await;
                }
                _ => {}
            }
        };

        if self.is_allowed(Permission::Input) {
            send_when_ready(&self.input, &Input::ReleaseAll).await;
        }

        let _ = tokio::time::timeout(STORE_TIMEOUT, incoming.finish()).await;
        if let Some(at) = copied_at {
            tokio::time::sleep_until(at + CLIPBOARD_GRACE).await;
        }

        match error.kind() {
            ErrorKind::InvalidData => Reason::malformed(error),
            ErrorKind::TimedOut => Reason::Silent,
            _ => Reason::Goodbye,
        }
    }

    /// Relays a chat message. The protocol cannot request a file, so the chat command `/get PATH` does that.
    async fn handle_chat(&self, packet: &Packet, fetches: &mut JoinSet<()>) {
        let Some(Chat { text, .. }) = Chat::read(packet) else {
            return;
        };

        while fetches.try_join_next().is_some() {}
        match text.strip_prefix("/get ") {
            Some(_) if !self.is_allowed(Permission::Files) => self.report_denied(Permission::Files),
            Some(_) if !fetches.is_empty() => self
                .peer
                .notify("The last /get is still under way; ask again when it is done"),
            Some(path) => {
                fetches.spawn(files::fetch(
                    self.files.open(),
                    path.trim().to_owned(),
                    self.peer.clone(),
                ));
            }
            None if self.has_joined => send_when_ready(&self.room, &RoomRequest::Say(text)).await,
            None => {}
        }
    }
}
