//! A real PulseAudio server, with the outputs `speakers` and `headset`, and a microphone that hears `room`.

use std::f32::consts::TAU;
use std::io::Read;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Process, wait_for};

pub struct Pulse {
    pub server: Process,
    home: TempDir,
}

/// The pitches that tests play, in hertz.
const PITCHES: [u32; 4] = [440, 700, 1000, 1500];

impl Pulse {
    pub fn start() -> Self {
        let home = TempDir::new().unwrap();
        let mut command = Command::new("pulseaudio");
        command.args(["-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"]);
        command
            .env_clear()
            .env("HOME", home.path())
            .env("XDG_RUNTIME_DIR", home.path());

        for sink in ["speakers", "headset", "room"] {
            command
                .arg("-L")
                .arg(format!("module-null-sink sink_name={sink} rate=48000 norewinds=1"));
        }

        command.args(["-L", "module-remap-source master=room.monitor source_name=microphone"]);
        command.arg("-L").arg(format!(
            "module-native-protocol-unix socket={}/socket auth-anonymous=1",
            home.path().display()
        ));

        let pulse = Self {
            server: Process::start(&mut command),
            home,
        };
        wait_for("PulseAudio", || {
            pulse
                .command("pactl")
                .arg("info")
                .output()
                .unwrap()
                .status
                .success()
                .then_some(())
        });

        pulse.pactl(&["set-default-sink", "speakers"]);
        pulse.pactl(&["set-default-source", "microphone"]);
        pulse
    }

    /// Makes `command` use this server.
    pub fn serve<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        // A home with no cookie in it, as on a machine where no other program has made a sound yet.
        command.env("HOME", self.home.path().join("elsewhere"));
        command.env("PULSE_SERVER", format!("unix:{}/socket", self.home.path().display()))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        self.serve(&mut command)
            .env("HOME", self.home.path())
            .env("LC_ALL", "C");
        command
    }

    pub fn pactl(&self, arguments: &[&str]) -> String {
        Process::start(self.command("pactl").args(arguments))
            .finish()
            .succeeded()
            .stdout
    }

    pub fn unplug(&self, sink: &str) {
        let modules = self.pactl(&["list", "short", "modules"]);
        let line = modules
            .lines()
            .find(|line| line.contains(&format!("sink_name={sink}")))
            .unwrap();
        self.pactl(&["unload-module", line.split('\t').next().unwrap()]);
    }

    /// Plays a pitch on the left and one on the right, at half of full scale, until it is dropped.
    pub fn play(&self, sink: &str, [left, right]: [u32; 2]) -> Process {
        let tones = format!("aevalsrc=0.5*sin({left}*2*PI*t)|0.5*sin({right}*2*PI*t):s=48000");
        let play = [
            "-v",
            "error",
            "-f",
            "lavfi",
            "-i",
            &tones,
            "-f",
            "pulse",
            "-buffer_duration",
            "500",
            "-device",
            sink,
            "tone",
        ];

        Process::start(self.command("ffmpeg").args(play))
    }

    /// The pitch on each side of what `sink` plays now.
    pub fn hear(&self, sink: &str) -> [u32; 2] {
        self.hear_for(sink, 0.2)
    }

    pub fn hear_for(&self, sink: &str, seconds: f64) -> [u32; 2] {
        let mut command = self.command("parec");
        command
            .args([
                "--format=float32le",
                "--rate=48000",
                "--channels=2",
                "--latency-msec=20",
                "-d",
            ])
            .arg(format!("{sink}.monitor"));

        let mut recorder = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut bytes = vec![0; 8 * (48e3 * seconds) as usize];
        let read = recorder.stdout.take().unwrap().read_exact(&mut bytes);
        recorder.kill().and(recorder.wait()).and(read).unwrap();
        pitches(&bytes)
    }
}

/// For each side of stereo floats: the pitch that it holds at its full level, 0 for silence, or 1 for anything else.
pub fn pitches(bytes: &[u8]) -> [u32; 2] {
    [0, 1].map(|side| {
        let samples: Vec<f32> = bytes
            .as_chunks()
            .0
            .iter()
            .skip(side)
            .step_by(2)
            .map(|&it| f32::from_le_bytes(it))
            .collect();

        let level = |pitch: u32, part: &[f32]| {
            let turn = |wave: fn(f32) -> f32| {
                (0..)
                    .zip(part)
                    .map(|(n, it)| it * wave(TAU * (n * pitch) as f32 / 48e3))
                    .sum::<f32>()
            };
            2.0 * turn(f32::sin).hypot(turn(f32::cos)) / part.len() as f32
        };

        let holds = |&pitch: &u32| {
            samples
                .chunks_exact(960)
                .all(|part| (0.4..0.6).contains(&level(pitch, part)))
        };
        PITCHES
            .into_iter()
            .find(holds)
            .unwrap_or(samples.iter().any(|sample| sample.abs() > 0.01).into())
    })
}
