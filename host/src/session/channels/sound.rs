//! The host's output for one viewer, and that viewer's microphone.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use farhand_channels::sound::{self, Player};
use farhand_desktop::Tap;
use farhand_protocol::message::{Mic, Sound};
use farhand_protocol::{Connection, Outlet, Reason};
use tokio::sync::watch;

use crate::session::Machine;

/// A viewer can start a recording, and so a thread, no more often than this.
const PAUSE: Duration = Duration::from_millis(250);

pub struct SoundOwner {
    machine: Arc<Machine>,
    is_listening: watch::Sender<bool>,
    mic: Outlet<Mic>,
    player: Option<Player>,
    is_speaking: Arc<AtomicBool>,
}

impl SoundOwner {
    pub fn new(machine: &Arc<Machine>, connection: &Connection) -> Self {
        let (is_listening, wish) = watch::channel(false);
        let is_speaking = Arc::default();

        // On the speakers, the viewer's own voice is part of the host's output, and would go round and round.
        let is_muted = if machine.mic_output.is_none() {
            Arc::clone(&is_speaking)
        } else {
            Arc::default()
        };
        tokio::spawn(record(wish, machine.clone(), connection.outlet(), is_muted));
        Self {
            machine: machine.clone(),
            is_listening,
            mic: connection.outlet(),
            player: None,
            is_speaking,
        }
    }

    pub fn handle(&self, message: Sound) -> Result<(), Reason> {
        let Sound::Listen(wish) = message else {
            return Err(Reason::out_of_order("sound from a viewer"));
        };
        self.is_listening.send_replace(wish);
        Ok(())
    }

    pub fn handle_mic(&mut self, message: Mic) -> Result<(), Reason> {
        let Mic::Opus(packet) = message else {
            return Err(Reason::out_of_order("a host's message about the microphone"));
        };

        if self.machine.roster.is_paused() {
            return Ok(());
        }

        let player = match &mut self.player {
            Some(player) => player,
            None => {
                let outlet = self.mic.clone();
                let Machine { audio, mic_output, .. } = &*self.machine;
                let on_trouble = move |why| drop(outlet.send(&Mic::Trouble(why)));
                let player = Player::new(audio, mic_output.clone(), self.is_speaking.clone(), on_trouble);
                self.player.insert(player.map_err(Reason::failed)?)
            }
        };

        player.handle(packet);
        Ok(())
    }

    pub fn stop_output(&self) {
        self.is_listening.send_replace(false);
    }

    pub fn stop_mic(&mut self) {
        self.player = None;
    }
}

/// Ends with its owner.
async fn record(
    mut wish: watch::Receiver<bool>,
    machine: Arc<Machine>,
    outlet: Outlet<Sound>,
    is_muted: Arc<AtomicBool>,
) {
    while wish.wait_for(|&is_listening| is_listening).await.is_ok() {
        let packets = outlet.clone();
        let troubles = outlet.clone();
        let is_muted = is_muted.clone();
        let roster = machine.roster.clone();
        let send = move |packet| {
            if !is_muted.load(Relaxed) && !roster.is_paused() {
                packets.send_fleeting(&Sound::Opus(packet));
            }
        };
        let stream = sound::record(&machine.audio, Tap::Output, send, move |why| {
            drop(troubles.send(&Sound::Trouble(why)))
        });
        if let Err(error) = &stream {
            log::warn!("there is no sound: {error}");
        }

        let _ = wish.wait_for(|&is_listening| !is_listening).await;
        drop(stream);
        tokio::time::sleep(PAUSE).await;
    }
}
