//! Session recordings, checked by decoding them with FFmpeg.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;

use crate::rig::*;
use crate::sound::SoundPair;

/// Decodes the file with FFmpeg, and asserts that it reports no error.
fn decode(file: &Path, options: &str) -> Vec<u8> {
    let output = Command::new("ffmpeg")
        .args(["-v", "error", "-xerror", "-i"])
        .arg(file)
        .args(options.split(' '))
        .arg("-")
        .output()
        .unwrap();

    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.stderr.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));

    output.stdout
}

/// The sequence of colours at one point of the video, with each channel rounded to 0 or 1. Black is left out.
fn colours(file: &Path) -> Vec<[u8; 3]> {
    let pixels = decode(
        file,
        "-vf crop=2:2:500:200,format=rgb24 -fps_mode passthrough -enc_time_base -1 -f rawvideo",
    );
    let mut colours: Vec<_> = pixels
        .chunks(12)
        .map(|rgb| [0, 1, 2].map(|channel| rgb[channel] / 128))
        .collect();
    colours.dedup();
    colours.retain(|colour| *colour != [0; 3]);
    colours
}

fn wait_for_growth(file: &Path) {
    for _ in 0..3 {
        let size = || file.metadata().map_or(0, |metadata| metadata.len());
        let before = size();
        eventually(|| size() > before, true);
    }
}

#[test]
fn a_recording_keeps_video_and_sound_across_a_change_of_resolution() {
    let SoundPair {
        mut pair,
        viewer_audio,
        host_audio,
    } = SoundPair::start("webrtc", &[], &["--record", "session.mp4"]);
    let file = pair.user.path("session.mp4");
    let _tune = host_audio.play("speakers", [440, 700]);
    eventually(|| viewer_audio.record_pitches("speakers"), [440, 700]);

    pair.host_display.paint((0, 0, 801, 603), |_, _| 0xff0000);
    pair.wait_for_same_picture();
    wait_for_growth(&file);
    pair.host_display.resize(401, 303);
    pair.host_display.paint((0, 0, 401, 303), |_, _| 0x0000ff);
    eventually(|| pair.viewer_display.capture().at(500, 200), 0x0000ff);

    wait_for_growth(&file);
    pair.viewer_display.quit_session();
    pair.viewer.finish().succeeded();

    assert_eq!(colours(&file), [[1, 0, 0], [0, 0, 1]]);

    let sound = decode(&file, "-f f32le");
    assert!(sound.chunks_exact(8 * 9600).any(|part| pitches(part) == [440, 700]));

    let probe = [
        "-v",
        "error",
        "-show_entries",
        "stream=codec_name,width,height,duration",
        "-of",
        "csv=p=0",
        file.to_str().unwrap(),
    ];

    let streams = pair.viewer_display.run("ffprobe", &probe);
    let mut kinds = Vec::new();
    let mut seconds: Vec<f64> = Vec::new();

    for line in streams.lines() {
        let (kind, duration) = line.rsplit_once(',').unwrap();
        kinds.push(kind);
        seconds.push(duration.parse().unwrap());
    }
    assert_eq!(kinds, ["h264,800,602", "opus"]);
    assert!(seconds[0] > 4.0, "{seconds:?}");
    assert!((seconds[0] - seconds[1]).abs() < 0.2, "{seconds:?}");

    pair.user
        .open_viewer(&pair.viewer_display, &[&pair.host.address, "--record", "session.mp4"])
        .finish()
        .failed(1, &["session.mp4 exists"]);
}

#[test]
fn a_recording_from_the_menu_plays_even_if_the_viewer_was_killed() {
    let pair = Pair::start("tls");
    pair.host_display.paint((0, 0, 801, 603), |_, _| 0x00ff00);
    pair.wait_for_same_picture();
    pair.viewer_display.open_menu();
    pair.viewer_display.click_text("Record the session");

    let file = wait_for("the file", || {
        Some(pair.user.path("files").read_dir().ok()?.next()?.unwrap().path())
    });
    wait_for_growth(&file);
    pair.viewer.signal(Signal::KILL);
    assert_eq!(colours(&file), [[0, 1, 0]]);
}
