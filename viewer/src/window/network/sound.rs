//! The window's owner of the sound and microphone channels.

use std::sync::Arc;
use std::time::Instant;

use farhand_channels::sound::{self, Player};
use farhand_desktop::{Audio, SoundSource, SoundStream};
use farhand_protocol::message::{Mic, Sound};
use farhand_protocol::{ChannelSender, Connection, Permission, printable};

use crate::window::state::SharedState;

pub struct SoundChannels {
    state: SharedState,
    sound: ChannelSender<Sound>,
    mic: ChannelSender<Mic>,
    /// Whether the host has been asked to send its sound.
    is_listening: bool,
    /// This is kept while the sound is off. With a new one each time, a host could have us start threads without end.
    player: Option<Player>,
    microphone: Option<SoundStream>,
}

impl SoundChannels {
    pub fn new(connection: &Connection, state: SharedState) -> Self {
        Self {
            state,
            sound: connection.sender(),
            mic: connection.sender(),
            is_listening: false,
            player: None,
            microphone: None,
        }
    }

    pub fn handle_sound(&mut self, message: Sound) {
        match message {
            Sound::Opus(packet) if self.is_listening => {
                let Some(player) = &mut self.player else { return };

                let mut state = self.state.lock();
                state.sound_error = None;
                if let Some(recording) = &state.recording {
                    let _ = recording.try_send((Instant::now(), packet.1.clone()));
                }
                drop(state);

                player.handle(packet);
            }
            // Many hosts have no sound, so this is not worth a notice.
            Sound::Trouble(reason) => {
                log::info!("the host has no sound: {}", printable(&reason));
                self.state
                    .update(|state| state.sound_error = Some(format!("{reason:.200}")));
            }
            _ => {}
        }
    }

    pub fn handle_mic(&self, message: Mic) {
        if let Mic::Trouble(reason) = message {
            let what = self.state.tr.say("The host cannot play your microphone");
            self.state.warn_with_cause(what, reason);
        }
    }

    /// Starts or stops the playback and the microphone, to match what the user wants and the host allows.
    pub fn sync(&mut self, audio: &Audio) {
        let mut state = self.state.lock();
        // Only the user ever turns the microphone on, so it stays off even if the permission comes back.
        if !state.allows(Permission::Mic) {
            state.is_mic_on = false;
        }
        let wants_sound = state.plays_sound && state.allows(Permission::Audio);
        let wants_mic = state.is_mic_on;
        drop(state);

        if wants_sound && self.player.is_none() {
            self.player = self.start_player(audio);
        }
        if self.is_listening != wants_sound {
            self.is_listening = wants_sound;
            let _ = self.sound.send(&Sound::Listen(wants_sound));
        }

        if !wants_mic {
            self.microphone = None;
        } else if self.microphone.is_none() {
            self.microphone = self.start_microphone(audio);
        }
    }

    fn start_player(&self, audio: &Audio) -> Option<Player> {
        let state = self.state.clone();
        let on_error =
            move |reason: String| state.warn_with_cause(state.tr.say("The host's sound cannot be played"), reason);

        let player = Player::new(audio, None, Arc::default(), on_error);
        player.inspect_err(|error| log::warn!("{error}")).ok()
    }

    fn start_microphone(&self, audio: &Audio) -> Option<SoundStream> {
        let state = self.state.clone();
        let on_error = move |reason: String| state.warn_with_cause(state.tr.say("The host cannot hear you"), reason);
        let sender = self.mic.clone();
        let on_packet = move |packet| sender.send_unreliable(&Mic::Opus(packet));

        let stream = sound::record(audio, SoundSource::Microphone, on_packet, on_error);
        stream.inspect_err(|error| log::warn!("{error}")).ok()
    }
}
