//! A real PulseAudio server. It has the outputs `speakers` and `headset`, and a microphone that records the sink
//! `room`.

use std::f32::consts::TAU;
use std::io::Read;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use super::{Process, wait_until};

pub struct PulseAudio {
    pub server: Process,
    home: TempDir,
}

/// The pitches that tests play, in hertz.
const PITCHES: [u32; 4] = [440, 700, 1000, 1500];

impl PulseAudio {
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
        wait_until("PulseAudio", || {
            pulse.command("pactl").arg("info").output().unwrap().status.success()
        });

        pulse.pactl(&["set-default-sink", "speakers"]);
        pulse.pactl(&["set-default-source", "microphone"]);
        pulse
    }

    /// Makes `command` use this server.
    pub fn attach<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        // This home has no authentication cookie, as on a machine where no program has played sound yet.
        command.env("HOME", self.home.path().join("elsewhere"));
        command.env("PULSE_SERVER", format!("unix:{}/socket", self.home.path().display()))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        self.attach(&mut command)
            .env("HOME", self.home.path())
            .env("LC_ALL", "C");
        command
    }

    pub fn pactl(&self, arguments: &[&str]) -> String {
        Process::run(self.command("pactl").args(arguments)).succeeded().stdout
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

    /// Records `sink` briefly, and returns the pitch of each channel. See [`pitches`].
    pub fn record_pitches(&self, sink: &str) -> [u32; 2] {
        self.record_pitches_for(sink, 0.2)
    }

    pub fn record_pitches_for(&self, sink: &str, seconds: f64) -> [u32; 2] {
        self.start_recording(sink).finish(seconds)
    }

    /// Returns once the first sample of `sink` has been recorded.
    pub fn start_recording(&self, sink: &str) -> Recording {
        let mut command = self.command("parec");
        command.args([
            "--format=float32le",
            "--rate=48000",
            "--channels=2",
            "--latency-msec=20",
        ]);
        command.args(["-d", &format!("{sink}.monitor")]);

        let mut recording = Recording(command.stdout(Stdio::piped()).spawn().unwrap());
        recording.read_frames(1);
        recording
    }
}

/// A running `parec`.
pub struct Recording(Child);

impl Recording {
    /// Waits until this many seconds have been recorded, and returns the pitch of each channel.
    pub fn finish(mut self, seconds: f64) -> [u32; 2] {
        pitches(&self.read_frames((48e3 * seconds) as usize))
    }

    /// A frame is two samples of four bytes.
    fn read_frames(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; 8 * count];
        self.0.stdout.as_mut().unwrap().read_exact(&mut bytes).unwrap();
        bytes
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Analyses stereo samples of 32-bit floats. For each channel, it returns the pitch that plays steadily at the level of
/// [`PulseAudio::play`], or 0 for silence, or 1 for anything else.
pub fn pitches(bytes: &[u8]) -> [u32; 2] {
    [0, 1].map(|channel| {
        let words = bytes.as_chunks().0.iter().skip(channel).step_by(2);
        let samples: Vec<f32> = words.map(|&word| f32::from_le_bytes(word)).collect();
        steady_pitch(&samples)
    })
}

fn steady_pitch(samples: &[f32]) -> u32 {
    for pitch in PITCHES {
        let mut blocks = samples.chunks_exact(960);
        if blocks.all(|block| (0.4..0.6).contains(&amplitude(pitch, block))) {
            return pitch;
        }
    }

    let has_sound = samples.iter().any(|sample| sample.abs() > 0.01);
    u32::from(has_sound)
}

/// The amplitude of one frequency in `samples`: one bin of a Fourier transform.
fn amplitude(pitch: u32, samples: &[f32]) -> f32 {
    let mut sine = 0.0_f32;
    let mut cosine = 0.0_f32;

    for (index, sample) in (0..).zip(samples) {
        let phase = TAU * (index * pitch) as f32 / 48e3;
        sine += sample * phase.sin();
        cosine += sample * phase.cos();
    }

    2.0 * sine.hypot(cosine) / samples.len() as f32
}
