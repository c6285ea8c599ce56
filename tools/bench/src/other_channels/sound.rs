//! Plays beeps on the host, and measures the delay between the host's sound output and the viewer's.

use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, Instant};

use super::start;
use crate::Result;
use crate::process::Process;
use crate::rig::Rig;
use crate::stats::quantile;

const RATE: usize = 48_000;
const SECONDS: usize = 40;
const FORMAT: &str = "--raw --format=s16le --rate=48000 --channels=1";

pub fn measure(rig: &Rig) -> Result<()> {
    let _servers = [start_server(rig, "host")?, start_server(rig, "viewer")?];
    std::fs::write(rig.folder.join("host/beeps"), generate_beeps())?;
    std::thread::sleep(Duration::from_secs(4));

    let _player = start(rig, "host", &format!("pacat {FORMAT} beeps"))?;
    let [at_host, at_viewer] = std::thread::scope(|scope| {
        ["host", "viewer"]
            .map(|side| scope.spawn(move || listen(rig, side)))
            .map(|thread| thread.join())
    });
    let at_host = at_host.map_err(|_| "a listener panicked")??;
    let at_viewer = at_viewer.map_err(|_| "a listener panicked")??;
    let delay = |played: &Instant| {
        let heard = at_viewer.iter().find(|&heard| heard > played)?;
        Some(heard.duration_since(*played).as_secs_f64() * 1e3)
    };

    let mut delays: Vec<f64> = at_host.iter().filter_map(delay).collect();
    let [median, p95] = [0.5, 0.95].map(|share| quantile(&mut delays, share).unwrap_or(f64::NAN));
    println!(
        "  {} beeps of {}, from output to output: {median:.0} ms, p95 {p95:.0}",
        at_viewer.len(),
        at_host.len()
    );
    Ok(())
}

/// A tone of 1 kHz that is loud for the last 50 ms of each second. In between it is quiet, which keeps the stream going
/// as music would.
fn generate_beeps() -> Vec<u8> {
    let mut bytes = Vec::new();
    for index in 0..SECONDS * RATE {
        let level = if index % RATE >= RATE - RATE / 20 {
            16_000.0
        } else {
            300.0
        };
        let phase = (index % 48) as f32 / 48.0 * std::f32::consts::TAU;
        bytes.extend_from_slice(&((level * phase.sin()) as i16).to_le_bytes());
    }
    bytes
}

fn start_server(rig: &Rig, side: &str) -> Result<Process> {
    let socket = rig.folder.join(side).join("pulse.socket");
    let script = format!(
        "load-module module-native-protocol-unix socket={} auth-anonymous=1\nload-module module-null-sink rate=48000 norewinds=1\n",
        socket.display()
    );
    std::fs::write(rig.folder.join(side).join("pulse.pa"), script)?;
    start(
        rig,
        side,
        "pulseaudio -n -F pulse.pa --daemonize=no --exit-idle-time=-1 --use-pid-file=no",
    )
}

/// Records one machine's output, and returns the time at which each beep began.
fn listen(rig: &Rig, side: &str) -> Result<Vec<Instant>> {
    let line = format!("parec {FORMAT} --latency-msec=3 --device=@DEFAULT_MONITOR@");
    let mut recorder = rig.command(side, &line)?.stdout(Stdio::piped()).spawn()?;
    let mut output = recorder.stdout.take().ok_or("no output")?;
    let mut beeps = Vec::<Instant>::new();
    let mut bytes = [0; 96];
    let end = Instant::now() + Duration::from_millis(1000 * SECONDS as u64 + 600);
    while output.read_exact(&mut bytes).is_ok() && Instant::now() < end {
        let is_loud = bytes
            .as_chunks()
            .0
            .iter()
            .any(|&sample| i16::from_le_bytes(sample) > 6000);
        if is_loud && beeps.last().is_none_or(|last| last.elapsed().as_secs_f64() > 0.5) {
            beeps.push(Instant::now());
        }
    }

    recorder.kill()?;
    recorder.wait()?;
    Ok(beeps)
}
