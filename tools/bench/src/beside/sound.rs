//! Plays beeps on the host, and times each at the output of both machines.

use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, Instant};

use super::start;
use crate::Result;
use crate::measure::quantile;
use crate::process::Process;
use crate::rig::Rig;

const RATE: usize = 48_000;
const SECONDS: usize = 40;
const FORMAT: &str = "--raw --format=s16le --rate=48000 --channels=1";

pub fn measure(rig: &Rig) -> Result<()> {
    let _servers = ["host", "viewer"]
        .map(|side| start_server(rig, side))
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    // A hum keeps the stream going between the beeps, as music would.
    let level = |n: usize| if n % RATE >= RATE - RATE / 20 { 16_000.0 } else { 300.0 };
    let beeps = (0..SECONDS * RATE)
        .flat_map(|n| ((level(n) * ((n % 48) as f32 / 48.0 * std::f32::consts::TAU).sin()) as i16).to_le_bytes());
    std::fs::write(rig.folder.join("host/beeps"), beeps.collect::<Vec<u8>>())?;
    std::thread::sleep(Duration::from_secs(4));

    let _player = start(rig, "host", &format!("pacat {FORMAT} beeps"))?;
    let [far, near] = std::thread::scope(|scope| {
        ["host", "viewer"]
            .map(|side| scope.spawn(move || listen(rig, side)))
            .map(|it| it.join())
    });
    let far = far.map_err(|_| "a listener panicked")??;
    let near = near.map_err(|_| "a listener panicked")??;
    let delay = |played: &Instant| {
        Some(
            near.iter()
                .find(|&heard| heard > played)?
                .duration_since(*played)
                .as_secs_f64()
                * 1e3,
        )
    };

    let mut delays: Vec<f64> = far.iter().filter_map(delay).collect();
    let [median, high] = [0.5, 0.95].map(|share| quantile(&mut delays, share).unwrap_or(f64::NAN));
    println!(
        "  {} beeps of {}, from output to output: {median:.0} ms, p95 {high:.0}",
        near.len(),
        far.len()
    );
    Ok(())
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

/// When each beep began.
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
        beeps
            .extend((is_loud && beeps.last().is_none_or(|last| last.elapsed().as_secs_f64() > 0.5)).then(Instant::now));
    }

    recorder.kill().and_then(|()| recorder.wait())?;
    Ok(beeps)
}
