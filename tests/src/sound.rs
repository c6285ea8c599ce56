//! Sound in both directions, with a real PulseAudio server at each end.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rustix::process::Signal;

use crate::rig::*;

const TUNE: [u32; 2] = [440, 700];
const VOICE: [u32; 2] = [1000, 1500];
const SILENCE: [u32; 2] = [0, 0];

/// A session whose host and viewer each have their own sound server.
pub struct SoundPair {
    pub pair: Pair,
    pub viewer_audio: PulseAudio,
    pub host_audio: PulseAudio,
}

impl SoundPair {
    pub fn start(transport: &str, host_flags: &[&str], viewer_flags: &[&str]) -> Self {
        let viewer_audio = PulseAudio::start();
        let host_audio = PulseAudio::start();
        let pair = Pair::configured(
            Display::start(801, 603),
            Display::start(801, 603),
            transport,
            |host| host_audio.attach(host).args(host_flags),
            |viewer| viewer_audio.attach(viewer).args(viewer_flags),
        );

        Self {
            pair,
            viewer_audio,
            host_audio,
        }
    }
}

#[test]
fn the_hosts_output_is_heard_in_stereo_and_the_microphone_reaches_it_on_every_transport() {
    for transport in TRANSPORTS {
        let SoundPair {
            pair: _pair,
            viewer_audio,
            host_audio,
        } = SoundPair::start(
            transport,
            &["--allow", "view,audio,mic", "--mic-output", "headset"],
            &["--mic"],
        );
        let _tones = [host_audio.play("speakers", TUNE), viewer_audio.play("room", VOICE)];
        eventually(|| viewer_audio.record_pitches("speakers"), TUNE);
        eventually(|| host_audio.record_pitches("headset"), VOICE);
    }
}

#[test]
fn sound_is_clean_both_ways_on_a_machine_that_keeps_stalling() {
    let SoundPair {
        pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start(
        "tls",
        &["--allow", "view,audio,mic", "--mic-output", "headset"],
        &["--mic"],
    );
    let _tones = [host_audio.play("speakers", TUNE), viewer_audio.play("room", VOICE)];
    let stalled = [&pair.viewer, &viewer_audio.server];
    let period = Duration::from_millis(50);

    std::thread::scope(|scope| {
        // The thread stops when this sender is dropped.
        let (_keep_stalling, ended) = channel::<()>();
        scope.spawn(move || {
            while ended.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                for process in &stalled {
                    process.signal(Signal::STOP);
                }
                let_time_pass(period, "the viewer's machine is stalled");
                for process in &stalled {
                    process.signal(Signal::CONT);
                }
            }
        });

        let both_directions = || {
            [
                viewer_audio.record_pitches("speakers"),
                host_audio.record_pitches("headset"),
            ]
        };
        eventually(both_directions, [TUNE, VOICE]);
    });
}

#[test]
fn the_viewers_voice_is_not_echoed_back_from_the_hosts_speakers() {
    let SoundPair {
        pair: _pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start("tls", &["--allow", "view,audio,mic"], &["--mic"]);
    let voice = viewer_audio.play("room", VOICE);
    eventually(|| host_audio.record_pitches("speakers"), VOICE);
    eventually(|| viewer_audio.record_pitches("speakers"), SILENCE);

    drop(voice);
    let _tune = host_audio.play("speakers", TUNE);
    eventually(|| viewer_audio.record_pitches("speakers"), TUNE);
}

#[test]
fn a_change_of_device_is_followed_at_both_ends() {
    let SoundPair {
        pair: _pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start("webrtc", &[], &[]);
    let first = host_audio.play("speakers", TUNE);
    eventually(|| viewer_audio.record_pitches("speakers"), TUNE);

    viewer_audio.pactl(&["set-default-sink", "headset"]);
    let both_outputs = || {
        [
            viewer_audio.record_pitches("speakers"),
            viewer_audio.record_pitches("headset"),
        ]
    };
    eventually(both_outputs, [SILENCE, TUNE]);

    viewer_audio.unplug("headset");
    viewer_audio.pactl(&["set-default-sink", "speakers"]);
    eventually(|| viewer_audio.record_pitches("speakers"), TUNE);

    drop(first);
    host_audio.pactl(&["set-default-sink", "headset"]);

    let _second = host_audio.play("headset", [700, 440]);
    eventually(|| viewer_audio.record_pitches("speakers"), [700, 440]);
}

#[test]
fn the_hosts_microphone_is_never_heard_even_when_its_output_is_unplugged() {
    let SoundPair {
        pair: _pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start("tls", &[], &[]);
    let _talk = host_audio.play("room", VOICE);
    let tune = host_audio.play("speakers", TUNE);
    eventually(|| viewer_audio.record_pitches("speakers"), TUNE);

    drop(tune);
    eventually(|| viewer_audio.record_pitches("speakers"), SILENCE);

    let recording = viewer_audio.start_recording("speakers");
    host_audio.unplug("speakers");
    assert_eq!(recording.finish(3.0), SILENCE);

    let _tune = host_audio.play("headset", TUNE);
    eventually(|| viewer_audio.record_pitches("speakers"), TUNE);
}

#[test]
fn the_session_continues_without_a_sound_server() {
    let SoundPair {
        pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start("tls", &[], &[]);
    let tune = host_audio.play("speakers", TUNE);
    eventually(|| viewer_audio.record_pitches("speakers"), TUNE);

    drop(viewer_audio);
    pair.viewer.wait_for_output("The host's sound cannot be played");
    drop(tune);
    drop(host_audio);
    pair.viewer_display.open_menu();
    pair.viewer_display.find_text("no sound server is running");
    pair.viewer_display.xdotool(&["key", "Escape"]);
    pair.host_display.paint_photo((0, 0, 300, 300), 1);
    pair.wait_for_same_picture();
}

#[test]
fn each_direction_needs_its_permission_and_can_be_switched_in_the_menu() {
    let SoundPair {
        pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start("tls", &["--allow", "view", "--mic-output", "headset"], &["--mic"]);
    let _tones = [host_audio.play("speakers", TUNE), viewer_audio.play("room", VOICE)];
    pair.viewer.wait_for_output("needs the `mic` permission");
    eventually(|| host_audio.record_pitches("speakers"), TUNE);

    let both = || {
        [
            viewer_audio.record_pitches("speakers"),
            host_audio.record_pitches("headset"),
        ]
    };
    assert_eq!(both(), [SILENCE, SILENCE]);

    pair.host.cli(&["viewers", "allow", "1", "view,audio,mic"]);
    eventually(both, [TUNE, SILENCE]);

    pair.viewer_display.open_menu();
    pair.viewer_display.click_text("Hear the host");
    pair.viewer_display.click_text("Microphone");
    eventually(both, [SILENCE, VOICE]);
    assert!(pair.viewer_display.title().contains("microphone on"));

    pair.viewer_display.click_text("Hear the host");
    eventually(both, [TUNE, VOICE]);

    pair.host.cli(&["viewers", "allow", "1", "view"]);
    eventually(both, [SILENCE, SILENCE]);
}
