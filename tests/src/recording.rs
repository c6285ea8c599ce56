//! Recordings, as FFmpeg plays them.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;

use crate::rig::*;
use crate::sound::{Studio, studio};

/// What FFmpeg makes of the file. It must have no complaint.
fn decode(file: &Path, options: &str) -> Vec<u8> {
    let output = Command::new("ffmpeg")
        .args(["-v", "error", "-xerror", "-i"])
        .arg(file)
        .args(options.split(' '))
        .arg("-")
        .output()
        .unwrap();

    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

/// The colours that the middle shows, one after the other, each rounded to a primary one.
fn colours(file: &Path) -> Vec<[u8; 3]> {
    let pixels = decode(
        file,
        "-vf crop=2:2:500:200,format=rgb24 -fps_mode passthrough -enc_time_base -1 -f rawvideo",
    );
    let mut colours: Vec<_> = pixels.chunks(12).map(|rgb| [0, 1, 2].map(|at| rgb[at] / 128)).collect();
    colours.dedup();
    colours.retain(|colour| *colour != [0; 3]);
    colours
}

fn wait_for_growth(file: &Path) {
    for _ in 0..3 {
        let size = || file.metadata().map_or(0, |it| it.len());
        let before = size();
        eventually(|| size() > before, true);
    }
}

#[test]
fn a_recording_has_the_pictures_and_the_sound_through_a_change_of_size() {
    let Studio { mut pair, near, far } = studio("webrtc", &[], &["--record", "session.mp4"]);
    let file = pair.user.path("session.mp4");
    let _tune = far.play("speakers", [440, 700]);
    eventually(|| near.hear("speakers"), [440, 700]);
    pair.far.paint((0, 0, 801, 603), |_, _| 0xff0000);
    pair.converge();
    wait_for_growth(&file);
    pair.far.resize(401, 303);
    pair.far.paint((0, 0, 401, 303), |_, _| 0x0000ff);
    eventually(|| pair.near.capture().at(500, 200), 0x0000ff);
    wait_for_growth(&file);
    pair.near.xdotool(&["key", "ctrl+alt+q"]);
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

    let streams = pair.near.run("ffprobe", &probe);
    let (kinds, seconds): (Vec<_>, Vec<f64>) = streams
        .lines()
        .map(|line| line.rsplit_once(',').unwrap())
        .map(|(kind, time)| (kind, time.parse::<f64>().unwrap()))
        .unzip();
    assert_eq!(kinds, ["h264,800,602", "opus"]);
    assert!(seconds[0] > 4.0 && (seconds[0] - seconds[1]).abs() < 0.2, "{seconds:?}");
    pair.user
        .open(&pair.near, &[&pair.host.address, "--record", "session.mp4"])
        .finish()
        .failed(1, &["session.mp4 exists"]);
}

#[test]
fn a_recording_from_the_menu_plays_even_if_the_viewer_was_killed() {
    let pair = Pair::start("tls");
    pair.far.paint((0, 0, 801, 603), |_, _| 0x00ff00);
    pair.converge();
    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.click("Record the session");

    let file = wait_for("the file", || {
        Some(pair.user.path("files").read_dir().ok()?.next()?.unwrap().path())
    });
    wait_for_growth(&file);
    pair.viewer.signal(Signal::KILL);
    assert_eq!(colours(&file), [[0, 1, 0]]);
}
