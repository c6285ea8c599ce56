//! The bridge in a viewer: a host like any other, which acts for AutoControl's.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use farhand_channels::clipboard::End;
use farhand_protocol::message::{Channel, Clipboard, Files, RoomEvent, RoomRequest, ScreenRequest, Sound};
use farhand_protocol::{Connection, Outlet, Pipes, Reason, printable};
use serde::Deserialize;
use serde::de::IgnoredAny;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::as_viewer::pass;
use crate::clipboard::PeerClipboard;
use crate::files::{self, Downloads, Incoming, Receipts};
use crate::input::Hands;
use crate::link::{Chat, Link, Peer};
use crate::screen::{self, Sight};
use crate::sound::Packets;
use crate::wire::{Kind, Reader};

struct Bridge {
    peer: Peer,
    notices: Notices,
    sight: watch::Sender<Sight>,
    sound: Outlet<Sound>,
    is_listening: AtomicBool,
    clipboard: Arc<PeerClipboard>,
    receipts: Arc<Receipts>,
}

/// Tells the user: in the window if there is one, and in the log.
#[derive(Clone)]
struct Notices {
    room: Outlet<RoomEvent>,
    has_joined: Arc<AtomicBool>,
}

#[derive(Deserialize)]
struct Cursor {
    x: f64,
    y: f64,
    /// It is another viewer's pointer.
    viewer_id: Option<IgnoredAny>,
}

pub async fn run(mut link: Link, mut connection: Connection, downloads: Option<PathBuf>) {
    let bridge = Bridge {
        peer: link.peer.clone(),
        notices: Notices {
            room: connection.outlet(),
            has_joined: Arc::default(),
        },
        sight: watch::Sender::default(),
        sound: connection.outlet(),
        is_listening: AtomicBool::new(false),
        clipboard: Arc::default(),
        receipts: Arc::default(),
    };

    let mut hands = Hands::default();
    let (requests, queue) = mpsc::unbounded_channel();
    let outlets = (connection.outlet(), connection.picture_outlet());
    let mut downloads = downloads.map(Downloads::start);
    let reason = tokio::select! {
        result = bridge.follow_viewer(&mut connection, &mut hands, requests) => result.err().unwrap_or(Reason::Goodbye),
        Err(reason) = bridge.follow_peer(&mut link.reader, downloads.as_mut()) => reason,
        Err(reason) = screen::send_updates(bridge.sight.subscribe(), queue, outlets) => reason,
    };

    // The host would keep them down for ever. The viewer waits for this, as long as the connection is held.
    link.leave(hands.release_all()).await;
    connection.close(reason).await;
}

impl Notices {
    fn show(&self, text: &str) {
        if self.has_joined.load(Relaxed) {
            let _ = self.room.send(&RoomEvent::Chat {
                from: "Farhand".to_owned(),
                text: format!("{text:.900}"),
            });
        }
    }

    fn tell(&self, text: &str) {
        log::warn!("{:.900}", printable(text));
        self.show(text);
    }
}

impl Bridge {
    async fn follow_viewer(
        &self,
        connection: &mut Connection,
        hands: &mut Hands,
        requests: mpsc::UnboundedSender<ScreenRequest>,
    ) -> Result<(), Reason> {
        let copies = Pipes::<Clipboard>::new(connection);
        let transfers = Pipes::<Files>::new(connection);
        let mut jobs = JoinSet::new();
        let mut name = String::new();
        while let Ok(message) = connection.recv().await {
            let peer = self.peer.clone();
            let notices = self.notices.clone();
            match message.channel {
                Channel::Input => {
                    for packet in hands.handle(message.decode()?) {
                        peer.send(packet).await;
                    }
                }
                Channel::Screen => drop(requests.send(message.decode()?)),
                Channel::Sound => self
                    .is_listening
                    .store(message.decode::<Sound>()? == Sound::Listen(true), Relaxed),
                Channel::Room => match message.decode()? {
                    RoomRequest::Join(own) => {
                        name = own;
                        notices.has_joined.store(true, Relaxed);
                        notices.show(crate::WEAKNESS);
                    }
                    RoomRequest::Say(text) => peer.send(Chat::packet(&name, &text)).await,
                    _ => {}
                },
                Channel::Clipboard => {
                    let (Some(pipe), clipboard) = (copies.handle(message)?, self.clipboard.clone()) else {
                        continue;
                    };
                    jobs.spawn(async move { clipboard.share(pipe, End::Host, &peer, |text| notices.tell(text)).await });
                }
                Channel::Files => {
                    let (Some(pipe), receipts) = (transfers.handle(message)?, self.receipts.clone()) else {
                        continue;
                    };
                    jobs.spawn(async move { files::serve(pipe, &peer, &receipts, |text| notices.tell(text)).await });
                }
                _ => {}
            }

            while jobs.try_join_next().is_some() {}
        }
        Ok(())
    }

    async fn follow_peer(&self, reader: &mut Reader, downloads: Option<&mut Downloads>) -> Result<(), Reason> {
        let mut packets = Packets::new().map_err(Reason::failed)?;
        let notices = self.notices.clone();
        let mut downloads = downloads.map(|Downloads { folder, pipes, .. }| {
            (
                Incoming::new(folder.clone(), &folder.display().to_string(), move |text| {
                    notices.tell(text)
                }),
                &*pipes,
            )
        });

        let error = loop {
            let packet = match reader.recv().await {
                Ok(packet) => packet,
                Err(error) => break error,
            };
            match (packet.kind, &mut downloads) {
                (Kind::Frame, _) => self
                    .sight
                    .send_modify(|sight| sight.frame = Some(packet.payload.into())),
                (Kind::Cursor, _) => {
                    if let Some(Cursor { x, y, viewer_id: None }) = packet.parse() {
                        self.sight
                            .send_modify(|sight| sight.cursor = Some((x as u16, y as u16)));
                    }
                }
                (Kind::Audio, _) if self.is_listening.load(Relaxed) => {
                    packets.handle(&packet.payload, |packet| self.sound.send_fleeting(&Sound::Opus(packet)));
                }
                (Kind::Clipboard, _) => self.clipboard.handle(&packet),
                (Kind::Chat, _) if self.notices.has_joined.load(Relaxed) => {
                    // Under a name of its own choice, it could pass for this program.
                    if let Some(Chat { sender, text }) = Chat::read(&packet) {
                        pass(
                            &self.notices.room,
                            &RoomEvent::Chat {
                                from: format!("Host ({sender})"),
                                text,
                            },
                        )
                        .await;
                    }
                }
                (Kind::FileBegin | Kind::FileChunk | Kind::FileEnd, Some((incoming, pipes))) => {
                    incoming.handle(&packet, pipes).await
                }
                (Kind::FileBegin, None) => self
                    .notices
                    .tell("A file from the host was refused: only a window that is not view-only takes files"),
                (Kind::UsbResponse, _) => self.receipts.handle_answer(),
                _ => {}
            }
        };

        if let Some((incoming, _)) = downloads {
            incoming.finish().await;
        }

        // Never a breakdown, which the viewer would try to resume: a host that sends a viewer away just hangs up.
        Err(match error.kind() {
            ErrorKind::InvalidData => Reason::malformed(error),
            ErrorKind::TimedOut => Reason::failed("it no longer answers; check the network, and connect again"),
            _ => Reason::failed("it has hung up, and AutoControl's protocol gives no reason; connect again"),
        })
    }
}
