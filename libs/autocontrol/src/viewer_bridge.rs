//! The bridge inside a Farhand viewer. To the viewer it is an ordinary host, and it relays to AutoControl's host.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use farhand_channels::clipboard::End;
use farhand_protocol::message::{Channel, Clipboard, Files, RoomEvent, RoomRequest, ScreenRequest, Sound};
use farhand_protocol::{ChannelSender, Connection, Pipes, Reason, printable};
use serde::Deserialize;
use serde::de::IgnoredAny;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::clipboard::PeerClipboard;
use crate::files::{self, DeliveryCheck, Downloads, Incoming};
use crate::input::ActionEncoder;
use crate::link::{Chat, Link, Peer};
use crate::relay::send_when_ready;
use crate::screen::{self, RemoteScreen};
use crate::sound::PcmToOpus;
use crate::wire::{Kind, Packet, Reader};

struct Bridge {
    peer: Peer,
    notices: Notices,
    remote_screen: watch::Sender<RemoteScreen>,
    sound: ChannelSender<Sound>,
    is_listening: AtomicBool,
    clipboard: Arc<PeerClipboard>,
    delivery: Arc<DeliveryCheck>,
}

/// Shows notices to the user: in the window's chat if there is a window, and in the log.
#[derive(Clone)]
struct Notices {
    room: ChannelSender<RoomEvent>,
    has_joined: Arc<AtomicBool>,
}

#[derive(Deserialize)]
struct CursorPosition {
    x: f64,
    y: f64,
    /// It is set if the position is that of another viewer's pointer.
    viewer_id: Option<IgnoredAny>,
}

pub async fn run(mut link: Link, mut connection: Connection, downloads: Option<PathBuf>) {
    let bridge = Bridge {
        peer: link.peer.clone(),
        notices: Notices {
            room: connection.sender(),
            has_joined: Arc::default(),
        },
        remote_screen: watch::Sender::default(),
        sound: connection.sender(),
        is_listening: AtomicBool::new(false),
        clipboard: Arc::default(),
        delivery: Arc::default(),
    };

    let mut actions = ActionEncoder::default();
    let (requests, queue) = mpsc::unbounded_channel();
    let senders = (connection.sender(), connection.picture_sender());
    let mut downloads = downloads.map(Downloads::start);
    let reason = tokio::select! {
        result = bridge.handle_viewer_messages(&mut connection, &mut actions, requests) => result.err().unwrap_or(Reason::Goodbye),
        Err(reason) = bridge.handle_peer_packets(&mut link.reader, downloads.as_mut()) => reason,
        Err(reason) = screen::send_updates(bridge.remote_screen.subscribe(), queue, senders) => reason,
    };

    // The host would otherwise keep held keys down for ever. The viewer waits for this while the connection is open.
    link.close(actions.release_all()).await;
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

    fn notify(&self, text: &str) {
        log::warn!("{:.900}", printable(text));
        self.show(text);
    }
}

impl Bridge {
    async fn handle_viewer_messages(
        &self,
        connection: &mut Connection,
        actions: &mut ActionEncoder,
        requests: mpsc::UnboundedSender<ScreenRequest>,
    ) -> Result<(), Reason> {
        let clipboard_pipes = Pipes::<Clipboard>::new(connection);
        let file_pipes = Pipes::<Files>::new(connection);
        let mut jobs = JoinSet::new();
        let mut name = String::new();
        while let Ok(message) = connection.recv().await {
            let peer = self.peer.clone();
            let notices = self.notices.clone();
            match message.channel {
                Channel::Input => {
                    for packet in actions.handle(message.decode()?) {
                        peer.send(packet).await;
                    }
                }
                Channel::Screen => drop(requests.send(message.decode()?)),
                Channel::Sound => self
                    .is_listening
                    .store(message.decode::<Sound>()? == Sound::Listen(true), Relaxed),
                Channel::Room => match message.decode()? {
                    RoomRequest::Join(viewer_name) => {
                        name = viewer_name;
                        notices.has_joined.store(true, Relaxed);
                        notices.show(crate::SECURITY_WARNING);
                    }
                    RoomRequest::Say(text) => peer.send(Chat::packet(&name, &text)).await,
                    _ => {}
                },
                Channel::Clipboard => {
                    let clipboard = self.clipboard.clone();
                    let Some(pipe) = clipboard_pipes.handle(message)? else {
                        continue;
                    };
                    jobs.spawn(async move {
                        clipboard
                            .share(pipe, End::Host, &peer, |text| notices.notify(text))
                            .await
                    });
                }
                Channel::Files => {
                    let delivery = self.delivery.clone();
                    let Some(pipe) = file_pipes.handle(message)? else {
                        continue;
                    };
                    jobs.spawn(async move { files::serve(pipe, &peer, &delivery, |text| notices.notify(text)).await });
                }
                _ => {}
            }

            while jobs.try_join_next().is_some() {}
        }
        Ok(())
    }

    async fn handle_peer_packets(&self, reader: &mut Reader, downloads: Option<&mut Downloads>) -> Result<(), Reason> {
        let mut packets = PcmToOpus::new().map_err(Reason::failed)?;
        let notices = self.notices.clone();
        let mut downloads = downloads.map(|Downloads { folder, pipes, .. }| {
            let incoming = Incoming::new(folder.clone(), &folder.display().to_string(), move |text| {
                notices.notify(text)
            });
            (incoming, &*pipes)
        });

        let error = loop {
            let packet = match reader.recv().await {
                Ok(packet) => packet,
                Err(error) => break error,
            };
            match (packet.kind, &mut downloads) {
                (Kind::Frame, _) => self
                    .remote_screen
                    .send_modify(|remote_screen| remote_screen.frame = Some(packet.payload.into())),
                (Kind::Cursor, _) => {
                    if let Some(CursorPosition { x, y, viewer_id: None }) = packet.parse() {
                        self.remote_screen
                            .send_modify(|remote_screen| remote_screen.cursor = Some((x as u16, y as u16)));
                    }
                }
                (Kind::Audio, _) if self.is_listening.load(Relaxed) => {
                    packets.handle(&packet.payload, |packet| {
                        self.sound.send_unreliable(&Sound::Opus(packet))
                    });
                }
                (Kind::Clipboard, _) => self.clipboard.handle(&packet),
                (Kind::Chat, _) if self.notices.has_joined.load(Relaxed) => self.relay_chat(&packet).await,
                (Kind::FileBegin | Kind::FileChunk | Kind::FileEnd, Some((incoming, pipes))) => {
                    incoming.handle(&packet, pipes).await
                }
                (Kind::FileBegin, None) => self
                    .notices
                    .notify("A file from the host was refused: only a window that is not view-only takes files"),
                (Kind::UsbResponse, _) => self.delivery.handle_answer(),
                _ => {}
            }
        };

        if let Some((incoming, _)) = downloads {
            incoming.finish().await;
        }

        // Never report a network failure, which the viewer would try to resume: a host that ends a session just
        // disconnects.
        Err(match error.kind() {
            ErrorKind::InvalidData => Reason::malformed(error),
            ErrorKind::TimedOut => Reason::failed("it no longer answers; check the network, and connect again"),
            _ => Reason::failed("it has hung up, and AutoControl's protocol gives no reason; connect again"),
        })
    }

    async fn relay_chat(&self, packet: &Packet) {
        let Some(Chat { sender, text }) = Chat::read(packet) else {
            return;
        };

        // Without the prefix, the host could choose a name that passes for this program.
        let from = format!("Host ({sender})");
        send_when_ready(&self.notices.room, &RoomEvent::Chat { from, text }).await;
    }
}
