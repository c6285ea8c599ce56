//! Tones through a real PulseAudio at each end.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rustix::process::Signal;

use crate::rig::*;

const TUNE: [u32; 2] = [440, 700];
const VOICE: [u32; 2] = [1000, 1500];
const SILENCE: [u32; 2] = [0, 0];

pub struct Studio {
    pub pair: Pair,
    pub near: Pulse,
    pub far: Pulse,
}

pub fn studio(transport: &str, host_flags: &[&str], viewer_flags: &[&str]) -> Studio {
    let near = Pulse::start();
    let far = Pulse::start();
    let pair = Pair::arranged(
        Display::start(801, 603),
        Display::start(801, 603),
        transport,
        |host| far.serve(host).args(host_flags),
        |viewer| near.serve(viewer).args(viewer_flags),
    );

    Studio { pair, near, far }
}

#[test]
fn the_hosts_output_is_heard_in_stereo_and_the_microphone_reaches_it_on_every_transport() {
    for transport in TRANSPORTS {
        let Studio { pair: _pair, near, far } = studio(
            transport,
            &["--allow", "view,audio,mic", "--mic-output", "headset"],
            &["--mic"],
        );
        let _tones = [far.play("speakers", TUNE), near.play("room", VOICE)];
        eventually(|| near.hear("speakers"), TUNE);
        eventually(|| far.hear("headset"), VOICE);
    }
}

#[test]
fn sound_is_clean_both_ways_on_a_machine_that_keeps_stalling() {
    let Studio { pair, near, far } = studio(
        "tls",
        &["--allow", "view,audio,mic", "--mic-output", "headset"],
        &["--mic"],
    );
    let _tones = [far.play("speakers", TUNE), near.play("room", VOICE)];
    let stalled = [&pair.viewer, &near.server];
    let period = Duration::from_millis(50);
    std::thread::scope(|scope| {
        let (_going_on, ended) = channel::<()>();
        scope.spawn(move || {
            while ended.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                stalled.iter().for_each(|process| process.signal(Signal::STOP));
                std::thread::sleep(period);
                stalled.iter().for_each(|process| process.signal(Signal::CONT));
            }
        });

        eventually(|| [near.hear("speakers"), far.hear("headset")], [TUNE, VOICE]);
    });
}

#[test]
fn a_voice_on_the_hosts_speakers_does_not_come_back() {
    let Studio { pair: _pair, near, far } = studio("tls", &["--allow", "view,audio,mic"], &["--mic"]);
    let voice = near.play("room", VOICE);
    eventually(|| far.hear("speakers"), VOICE);
    eventually(|| near.hear("speakers"), SILENCE);
    drop(voice);
    let _tune = far.play("speakers", TUNE);
    eventually(|| near.hear("speakers"), TUNE);
}

#[test]
fn a_change_of_device_is_followed_at_both_ends() {
    let Studio { pair: _pair, near, far } = studio("webrtc", &[], &[]);
    let first = far.play("speakers", TUNE);
    eventually(|| near.hear("speakers"), TUNE);
    near.pactl(&["set-default-sink", "headset"]);
    eventually(|| [near.hear("speakers"), near.hear("headset")], [SILENCE, TUNE]);
    near.unplug("headset");
    near.pactl(&["set-default-sink", "speakers"]);
    eventually(|| near.hear("speakers"), TUNE);
    drop(first);
    far.pactl(&["set-default-sink", "headset"]);

    let _second = far.play("headset", [700, 440]);
    eventually(|| near.hear("speakers"), [700, 440]);
}

#[test]
fn the_hosts_microphone_is_never_heard_even_when_its_output_is_unplugged() {
    let Studio { pair: _pair, near, far } = studio("tls", &[], &[]);
    let _talk = far.play("room", VOICE);
    let tune = far.play("speakers", TUNE);
    eventually(|| near.hear("speakers"), TUNE);
    drop(tune);
    eventually(|| near.hear("speakers"), SILENCE);
    std::thread::scope(|scope| {
        let heard = scope.spawn(|| near.hear_for("speakers", 3.0));
        std::thread::sleep(Duration::from_millis(700));
        far.unplug("speakers");
        assert_eq!(heard.join().unwrap(), SILENCE);
    });

    let _tune = far.play("headset", TUNE);
    eventually(|| near.hear("speakers"), TUNE);
}

#[test]
fn a_missing_sound_server_costs_only_the_sound() {
    let Studio { pair, near, far } = studio("tls", &[], &[]);
    let tune = far.play("speakers", TUNE);
    eventually(|| near.hear("speakers"), TUNE);
    drop(near);
    pair.viewer.wait_for_output("The host's sound cannot be played");
    drop((tune, far));
    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.find("no sound server is running");
    pair.near.xdotool(&["key", "Escape"]);
    pair.far.paint_photo((0, 0, 300, 300), 1);
    pair.converge();
}

#[test]
fn neither_direction_is_open_without_its_permission_and_the_menu_switches_both() {
    let Studio { pair, near, far } = studio("tls", &["--allow", "view", "--mic-output", "headset"], &["--mic"]);
    let _tones = [far.play("speakers", TUNE), near.play("room", VOICE)];
    pair.viewer.wait_for_output("needs the `mic` permission");
    eventually(|| far.hear("speakers"), TUNE);

    let both = || [near.hear("speakers"), far.hear("headset")];
    assert_eq!(both(), [SILENCE, SILENCE]);

    pair.host.order(&["viewers", "allow", "1", "view,audio,mic"]);
    eventually(both, [TUNE, SILENCE]);
    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.click("Hear the host");
    pair.near.click("Microphone");
    eventually(both, [SILENCE, VOICE]);
    assert!(pair.near.title().contains("microphone on"));
    pair.near.click("Hear the host");
    eventually(both, [TUNE, VOICE]);
    pair.host.order(&["viewers", "allow", "1", "view"]);
    eventually(both, [SILENCE, SILENCE]);
}
