//! The bridge on a host: a viewer like any other, which acts for AutoControl's.
//!
//! It holds back what it has no permission for, only because asking would end the session. The host does the checking.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_channels::clipboard::End;
use farhand_protocol::message::{
    Channel, Clipboard, Files, Input, Keysym, Message, RoomEvent, RoomRequest, ScreenEvent, ScreenRequest, Sound,
};
use farhand_protocol::{BitRate, Connection, Outlet, Permission, Permissions, Pipes, Reason, Session};
use serde_json::json;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::clipboard::PeerClipboard;
use crate::files::{self, Incoming};
use crate::input::Interpreter;
use crate::link::{Chat, Link, Peer};
use crate::screen;
use crate::sound::Blocks;
use crate::wire::{Kind, Packet, Reader};

/// A script may copy and hang up at once, and nothing tells when the copy has reached the clipboard.
const COPY_TIME: Duration = Duration::from_secs(1);
/// How long whole files get to be stored after the viewer has hung up.
const STORE_TIME: Duration = Duration::from_secs(60);

/// What a bridge needs to know of its host.
#[derive(Clone)]
pub struct Terms {
    /// The nine digits that viewers are told, and may check.
    pub host_id: String,
    /// Only to recognise a path that names it.
    pub files_root: PathBuf,
    /// The most that frames may take.
    pub max_rate: Option<BitRate>,
    /// Finds a key by AutoControl's name for it.
    pub key_named: fn(&str) -> Option<Keysym>,
}

struct Bridge {
    peer: Peer,
    permissions: watch::Sender<Permissions>,
    /// Only those who may see the screen can join the room.
    has_joined: bool,
    input: Outlet<Input>,
    room: Outlet<RoomRequest>,
    sound: Outlet<Sound>,
    copies: Pipes<Clipboard>,
    clipboard: Arc<PeerClipboard>,
    files: Pipes<Files>,
}

pub async fn run(
    mut link: Link,
    Session {
        mut connection,
        permissions,
        ..
    }: Session,
    terms: Terms,
) {
    let bridge = Bridge {
        peer: link.peer.clone(),
        permissions: watch::Sender::new(permissions),
        has_joined: permissions.contains(Permission::View),
        input: connection.outlet(),
        room: connection.outlet(),
        sound: connection.outlet(),
        copies: Pipes::new(&connection),
        clipboard: Arc::default(),
        files: Pipes::new(&connection),
    };

    // Whenever sending fails here, the session has ended, and receiving finds that out.
    let requests = connection.outlet();
    let (updates, queue) = mpsc::unbounded_channel();
    if bridge.has_joined {
        let _ = bridge.room.send(&RoomRequest::Join("AutoControl".to_owned()));
        let _ = requests.send(&ScreenRequest::Watch(Default::default()));
    } else {
        bridge.lacks(Permission::View);
    }

    bridge.handle_permissions(permissions);

    let reason = tokio::select! {
        result = bridge.follow_host(&mut connection, updates) => result.err().unwrap_or(Reason::Goodbye),
        reason = bridge.follow_peer(&mut link.reader, &terms) => reason,
        Err(reason) = screen::send_frames(queue, &requests, &bridge.peer, terms.max_rate) => reason,
        never = bridge.share_clipboard() => never,
    };

    let ended = connection.close(reason).await;
    let why = ended.reason().filter(|&reason| *reason != Reason::Goodbye);
    link.leave(
        why.iter()
            .map(|why| Chat::packet("Farhand", &format!("The session is over: {why}")))
            .collect(),
    )
    .await;
}

/// Waits for room first, so that a peer is read no faster than the host can follow.
pub async fn pass<M: Message + Sync>(outlet: &Outlet<M>, message: &M) {
    poll_fn(|cx| outlet.poll_drained(cx)).await;
    let _ = outlet.send(message);
}

impl Bridge {
    fn may(&self, permission: Permission) -> bool {
        self.permissions.borrow().contains(permission)
    }

    fn lacks(&self, permission: Permission) {
        self.peer.tell(
            &Reason::NotPermitted {
                permission: permission.to_string(),
            }
            .to_string(),
        );
    }

    fn handle_permissions(&self, now: Permissions) {
        if self
            .permissions
            .send_if_modified(|known| std::mem::replace(known, now) != now)
        {
            self.peer.tell(&format!("The host now allows: {now}"));
        }

        if now.contains(Permission::Audio) {
            let _ = self.sound.send(&Sound::Listen(true));
        }

        if !now.contains(Permission::Files) {
            self.files.close_all();
        }
    }

    /// `updates` needs no bound, as the host sends only a few beyond those that have been decoded.
    async fn follow_host(
        &self,
        connection: &mut Connection,
        updates: mpsc::UnboundedSender<Vec<u8>>,
    ) -> Result<(), Reason> {
        let mut blocks = Blocks::new().map_err(Reason::failed)?;
        while let Ok(message) = connection.recv().await {
            match message.channel {
                Channel::Picture => drop(updates.send(message.body)),
                Channel::Screen => {
                    if let ScreenEvent::CursorAt(x, y) = message.decode()? {
                        self.peer
                            .offer(Kind::Cursor.json(json!({"x": x, "y": y, "visible": true})));
                    }
                }
                Channel::Sound => {
                    if let Sound::Opus(packet) = message.decode()? {
                        blocks
                            .handle(&packet)
                            .into_iter()
                            .for_each(|block| self.peer.offer(Kind::Audio.with(block)));
                    }
                }
                Channel::Room => match message.decode()? {
                    RoomEvent::Permissions(now) => self.handle_permissions(now),
                    RoomEvent::Chat { from, text } => self.peer.offer(Chat::packet(&from, &text)),
                    _ => {}
                },
                Channel::Clipboard => drop(self.copies.handle(message)?),
                Channel::Files => drop(self.files.handle(message)?),
                _ => {}
            }
        }
        Ok(())
    }

    /// The host closes the pipe when it withdraws the permission, so each change begins anew.
    async fn share_clipboard(&self) -> Reason {
        let mut changes = self.permissions.subscribe();
        let (_always, is_in_use) = watch::channel(true);
        loop {
            let share = async {
                if self.may(Permission::Clipboard) {
                    let tell = |text: &str| self.peer.tell(text);
                    self.clipboard
                        .share(self.copies.open(), End::Viewer(is_in_use.clone()), &self.peer, tell)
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

    async fn follow_peer(&self, reader: &mut Reader, terms: &Terms) -> Reason {
        let mut interpreter = Interpreter::new(terms.key_named);
        let peer = self.peer.clone();
        let mut incoming = Incoming::new(terms.files_root.clone(), "the files root", move |text| peer.tell(text));
        let mut fetches = JoinSet::new();
        let mut copied_at = None;
        let error = loop {
            let packet = match reader.recv().await {
                Ok(packet) => packet,
                Err(error) => break error,
            };
            match packet.kind {
                Kind::Input => {
                    for input in interpreter.handle(&packet) {
                        if self.may(Permission::Input) {
                            pass(&self.input, &input).await;
                        }
                    }
                }
                Kind::Clipboard if self.may(Permission::Clipboard) => {
                    self.clipboard.handle(&packet);
                    copied_at = Some(tokio::time::Instant::now());
                }
                Kind::Clipboard => self.lacks(Permission::Clipboard),
                Kind::FileBegin if !self.may(Permission::Files) => self.lacks(Permission::Files),
                Kind::FileBegin | Kind::FileChunk | Kind::FileEnd => incoming.handle(&packet, &self.files).await,
                Kind::Chat => self.handle_chat(&packet, &mut fetches).await,
                Kind::UsbRequest => {
                    incoming.settle().await;
                    self.peer
                        .send(Kind::UsbResponse.json(json!({"backend": "unavailable", "devices": []})))
                        .await;
                }
                _ => {}
            }
        };

        if self.may(Permission::Input) {
            pass(&self.input, &Input::ReleaseAll).await;
        }

        let _ = tokio::time::timeout(STORE_TIME, incoming.finish()).await;
        if let Some(at) = copied_at {
            tokio::time::sleep_until(at + COPY_TIME).await;
        }

        match error.kind() {
            ErrorKind::InvalidData => Reason::malformed(error),
            ErrorKind::TimedOut => Reason::Silent,
            _ => Reason::Goodbye,
        }
    }

    /// The protocol has no request for a file, so the chat stands in.
    async fn handle_chat(&self, packet: &Packet, fetches: &mut JoinSet<()>) {
        let Some(Chat { text, .. }) = Chat::read(packet) else {
            return;
        };

        while fetches.try_join_next().is_some() {}
        match text.strip_prefix("/get ") {
            Some(_) if !self.may(Permission::Files) => self.lacks(Permission::Files),
            Some(_) if !fetches.is_empty() => self
                .peer
                .tell("The last /get is still under way; ask again when it is done"),
            Some(path) => drop(fetches.spawn(files::fetch(
                self.files.open(),
                path.trim().to_owned(),
                self.peer.clone(),
            ))),
            None if self.has_joined => pass(&self.room, &RoomRequest::Say(text)).await,
            None => {}
        }
    }
}
