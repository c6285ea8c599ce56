//! The window's owner of all but the screen and input, on the network thread: from the room and sound to plans.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_channels::sound::{self, Player};
use farhand_channels::{Error, clipboard};
use farhand_desktop::{Audio, SoundStream, Tap};
use farhand_protocol::message::{
    Capability, Channel, Clipboard, Envelope, Mic, RoomEvent, RoomRequest, ScreenRequest, Sound,
};
use farhand_protocol::{Outlet, Permission, Permissions, Pipes, Reason, Session};
use farhand_ui::phrase;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::board::{Board, Wish};
use super::errands::Errands;
use super::liveness::Liveness;
use super::loans::Loans;
use super::plans::Plans;

/// What lasts from one session to the next.
pub struct Setup {
    pub board: Board,
    pub audio: Audio,
    pub monitor: Option<String>,
    /// Whether the user gives nothing to the host.
    pub is_view_only: bool,
    /// Whether the user is looking at the USB devices.
    pub watches_usb: bool,
    pub is_focused: watch::Receiver<bool>,
    pub downloads: PathBuf,
}

pub struct Extras<'a> {
    setup: &'a mut Setup,
    capabilities: Vec<Capability>,
    room: Outlet<RoomRequest>,
    screen: Outlet<ScreenRequest>,
    sound: Outlet<Sound>,
    mic: Outlet<Mic>,
    liveness: Liveness,
    listens: bool,
    player: Option<Player>,
    microphone: Option<SoundStream>,
    clipboard: Pipes<Clipboard>,
    /// Holds the clipboard's task, if it is shared.
    sharing: JoinSet<()>,
    errands: Errands,
    loans: Loans,
    plans: Plans,
}

// Whenever sending fails here, the session has ended, and the network thread is about to find out.
impl<'a> Extras<'a> {
    pub fn start(setup: &'a mut Setup, session: &Session) -> Self {
        let connection = &session.connection;
        let mut extras = Self {
            capabilities: session.capabilities.clone(),
            room: connection.outlet(),
            screen: connection.outlet(),
            sound: connection.outlet(),
            mic: connection.outlet(),
            liveness: Liveness::default(),
            listens: false,
            player: None,
            microphone: None,
            clipboard: Pipes::new(connection),
            sharing: JoinSet::new(),
            errands: Errands::new(connection, setup.board.clone(), setup.downloads.clone()),
            loans: Loans::new(connection, setup.board.clone()),
            plans: Plans::new(connection, setup.board.clone()),
            setup,
        };

        let has = |capability| session.capabilities.contains(&capability);
        extras.setup.board.change(|state| {
            state.has_chat = has(Capability::ROOM);
            state.has_raw_input = has(Capability::RAW_INPUT);
            state.has_lock_keys = has(Capability::LOCK_KEYS);
            state.has_command_key = has(Capability::COMMAND_KEY);
        });

        if has(Capability::ROOM) {
            let _ = extras.room.send(&RoomRequest::Join(farhand_desktop::machine_name()));
        }

        extras.handle_permissions(session.permissions);
        extras.handle_wish(Wish::Show(extras.setup.monitor.clone()));
        extras.errands.resume();
        extras
    }

    /// Asks the host for a sign of life, and notes whether it has stopped giving them. Returns when to ask again.
    pub fn probe_host(&mut self) -> Duration {
        let was_silent = self.liveness.is_silent;
        self.liveness.handle_silence(self.room.probe());
        if self.liveness.is_silent != was_silent {
            self.setup
                .board
                .change(|state| state.is_host_silent = self.liveness.is_silent);
        }

        // Lines may have waited for this session, or for the end of a silence.
        self.send_chat();
        self.liveness.pause()
    }

    /// The host has answered a request to measure the path, which is the receipt for a line of chat.
    pub fn handle_measured(&mut self) {
        if self.setup.board.lock().chat.pending().next().is_some() {
            self.setup.board.change(|state| state.chat.handle_receipt());
            self.send_chat();
        }
    }

    /// Sends the next line that waits. A silent host may or may not get it, so it then waits on.
    fn send_chat(&mut self) {
        let mut state = self.setup.board.lock();
        if state.has_chat
            && !state.is_host_silent
            && let Some(line) = state.chat.poll_outgoing()
        {
            let _ = self.room.send(&RoomRequest::Say(line));
            let _ = self.screen.send(&ScreenRequest::Measure);
        }
    }

    pub fn handle(&mut self, message: Envelope) -> Result<(), Reason> {
        let board = &self.setup.board;
        let tr = self.setup.board.tr;
        match message.channel {
            Channel::Room => match message.decode()? {
                RoomEvent::Permissions(permissions) => self.handle_permissions(permissions),
                RoomEvent::Chat { from, text } => board.change(|state| {
                    state.chat.handle_heard(&from, &text);
                    state.add_notice(&format!("{from}: {text}"));
                }),
                _ => {}
            },
            Channel::Sound => match (message.decode()?, &mut self.player) {
                (Sound::Opus(packet), Some(player)) if self.listens => {
                    let mut state = board.lock();
                    state.sound_trouble = None;
                    state
                        .tape
                        .iter()
                        .for_each(|tape| drop(tape.try_send((std::time::Instant::now(), packet.1.clone()))));

                    drop(state);
                    player.handle(packet);
                }
                // Many a host has no sound, which is worth no notice.
                (Sound::Trouble(why), _) => {
                    log::info!("the host has no sound: {}", farhand_protocol::printable(&why));
                    board.change(|state| state.sound_trouble = Some(format!("{why:.200}")));
                }
                _ => {}
            },
            Channel::Mic => {
                if let Mic::Trouble(why) = message.decode()? {
                    board.complain(tr.say("The host cannot play your microphone"), why);
                }
            }
            Channel::Clipboard => drop(self.clipboard.handle(message)?),
            Channel::Files => self.errands.handle(message)?,
            Channel::Usb => self.loans.handle(message)?,
            Channel::Plans => self.plans.handle(message)?,
            other => return Err(Reason::out_of_order(format_args!("the {other:?} channel, in a window"))),
        }
        Ok(())
    }

    pub fn handle_wish(&mut self, wish: Wish) {
        let board = self.setup.board.clone();
        match wish {
            Wish::Listen(wish) => board.change(|state| state.is_listening = wish),
            Wish::Speak(wish) => board.change(|state| state.is_speaking = wish),
            Wish::Share(wish) => board.change(|state| state.shares_clipboard = wish),
            Wish::Say => self.send_chat(),
            Wish::Show(monitor) if self.capabilities.contains(&Capability::MONITORS) => {
                let _ = self.screen.send(&ScreenRequest::Show(monitor.clone()));
                self.setup.monitor = monitor;
            }
            Wish::Show(_) => {}
            Wish::List(path) => self.errands.list(path),
            Wish::Start(errand) => self.errands.start(errand),
            Wish::Dismiss(number) => self.errands.dismiss(number),
            Wish::WatchUsb(wish) => self.setup.watches_usb = wish,
            Wish::Pass(side, device) => self.loans.start(side, device),
            Wish::GiveBack(side, place) => self.loans.stop(side, &place),
            Wish::ListCommands => self.list_commands(),
            Wish::Run(plan) => self.plans.run(plan),
            Wish::Cancel => self.plans.cancel(),
        }
        self.adjust();
    }

    /// An older host runs plans, but does not tell of its commands.
    fn list_commands(&mut self) {
        if self.capabilities.contains(&Capability::PLAN_TOOLS) {
            self.plans.list();
        } else {
            self.setup.board.change(|state| state.commands = Some(Arc::default()));
        }
    }

    /// The board gets only those that can be used: the host has the channel, and the user has not ruled it out.
    fn handle_permissions(&mut self, granted: Permissions) {
        use Channel::*;

        let Setup {
            board, is_view_only, ..
        } = &*self.setup;
        let usable = [Screen, Sound, Input, Mic, Clipboard, Files, Usb, Plans];
        let usable = usable.into_iter().take(if *is_view_only { 2 } else { usable.len() });
        let usable = usable.filter(|channel| channel.capability().is_some_and(|it| self.capabilities.contains(&it)));
        let now: Permissions = usable
            .filter_map(Channel::permission)
            .filter(|&it| granted.contains(it))
            .collect();
        let before = board.change(|state| {
            let before = state.permissions.replace(now);
            if before.is_some_and(|before| before != now) {
                state.add_notice(&board.tr.fill("The host now allows: {list}", &[("list", &granted)]));
            }
            before
        });

        if before.is_none() && board.lock().is_speaking && !now.contains(Permission::Mic) {
            board.warn(
                board.tr.say(
                    "Your microphone stays off: it needs the `mic` permission, which the host can add with --allow",
                ),
            );
        }

        if !now.contains(Permission::Files) {
            self.errands.cut();
        }

        if !now.contains(Permission::Usb) {
            self.loans.cut();
        }

        if !now.contains(Permission::Plans) {
            self.plans.cut();
        } else if before.is_some() && self.setup.board.lock().commands.is_some() {
            self.list_commands();
        }
        self.adjust();
    }

    /// Brings all that goes on by itself into line with what is wished and allowed.
    fn adjust(&mut self) {
        let state = self.setup.board.lock();
        let shares = state.shares_clipboard && state.allows(Permission::Clipboard);
        drop(state);
        self.loans.watch(self.setup.watches_usb);
        if !shares {
            self.sharing = JoinSet::new();
        } else if self.sharing.is_empty() {
            self.share_clipboard();
        }

        self.adjust_sound();
    }

    fn share_clipboard(&mut self) {
        let board = self.setup.board.clone();
        let end = clipboard::End::Viewer(self.setup.is_focused.clone());
        let pipe = self.clipboard.open();
        self.sharing.spawn(async move {
            let on_trouble = |trouble| match trouble {
                Error::There(why) => board.complain(board.tr.say("The host's clipboard was not shared"), why),
                Error::Closed(_) => {}
                other => board.complain(board.tr.say("Your clipboard was not shared"), other),
            };
            if let Err(trouble) = clipboard::share(pipe, farhand_desktop::current(), end, on_trouble).await {
                // If the whole display is lost, the session ends meanwhile, and the program says that instead.
                tokio::time::sleep(Duration::from_millis(500)).await;
                on_trouble(trouble);
            }
        });
    }

    fn adjust_sound(&mut self) {
        let Setup { board, audio, .. } = &*self.setup;
        let mut state = board.lock();

        // Nothing but the user ever turns the microphone on.
        state.is_speaking &= state.allows(Permission::Mic);

        let listens = state.is_listening && state.allows(Permission::Audio);
        let speaks = state.is_speaking;
        drop(state);

        let complaint = |what: &'static str| {
            let board = board.clone();
            move |why: String| board.complain(board.tr.say(what), why)
        };

        // The player is kept even so: with a new one each time, a host could have us start threads without end.
        if listens && self.player.is_none() {
            let player = Player::new(
                audio,
                None,
                Arc::default(),
                complaint(phrase("The host's sound cannot be played")),
            );
            self.player = player.inspect_err(|error| log::warn!("{error}")).ok();
        }

        if std::mem::replace(&mut self.listens, listens) != listens {
            let _ = self.sound.send(&Sound::Listen(listens));
        }

        if speaks != self.microphone.is_some() {
            let outlet = self.mic.clone();
            let send = move |packet| outlet.send_fleeting(&Mic::Opus(packet));
            let stream = speaks.then(|| {
                sound::record(
                    audio,
                    Tap::Microphone,
                    send,
                    complaint(phrase("The host cannot hear you")),
                )
            });

            self.microphone = stream.and_then(|stream| stream.inspect_err(|error| log::warn!("{error}")).ok());
        }
    }
}

impl Drop for Extras<'_> {
    fn drop(&mut self) {
        self.loans.cut();
        self.plans.cut();
        self.setup.board.change(|state| {
            state.permissions = None;
            state.is_host_silent = false;
            state.chat.handle_session_ended();
        });
    }
}
