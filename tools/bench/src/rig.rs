//! Two displays and a cable, with one system running across them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_codec::Frame;

use crate::Result;
use crate::display::{Glass, KEY_ENTER};
use crate::measure::likeness;
use crate::network::{Cable, HOST_IP, Link, Namespace};
use crate::painter::Painter;
use crate::process::{Process, run};
use crate::scenes::{Scene, Scenes, read_stamp};
use crate::systems::{PORT, System, TOKEN};

/// Its parts end in this order.
pub struct Rig {
    viewer: Process,
    pub host: Process,
    _helpers: Vec<Process>,
    pub first_picture: Duration,
    pub painter: Arc<Painter>,
    pub near: Glass,
    pub far: Glass,
    cable: Cable,
    pub folder: PathBuf,
}

/// Running totals.
pub struct Meters {
    pub at: Instant,
    /// On the cable, in both directions.
    pub bits: f64,
    /// Of both ends and their X servers.
    pub cpu_seconds: f64,
    pub resident_bytes: usize,
}

impl Rig {
    pub fn start(system: System, link: Link, size: (usize, usize), scenes: Arc<Scenes>, folder: &Path) -> Result<Self> {
        let cable = Cable::lay(link, folder)?;
        let far = Glass::start(size, &folder.join("xvfb-host.log"))?;
        let near = Glass::start(size, &folder.join("xvfb-viewer.log"))?;
        let config = folder.join("openbox.xml");
        std::fs::write(&config, include_str!("openbox.xml"))?;

        let manager = Process::start(
            Command::new("openbox")
                .arg("--config-file")
                .arg(config)
                .env("DISPLAY", &near.name),
            &folder.join("openbox.log"),
        )?;

        let painter = Painter::start(&far.name, scenes)?;
        painter.rest(Scene::Key)?;

        // The pointers stay outside all that is compared.
        far.point(1860, 1050)?;
        near.point(1860, 1050)?;

        let mut helpers = vec![manager];
        let is_by_id = matches!(system, System::FarhandId | System::FarhandTurn);
        if is_by_id {
            helpers.extend(start_servers(&cable, matches!(system, System::FarhandTurn), folder)?);
        }

        let id = command("host", "farhand-host id", &cable.host, folder)?
            .output()?
            .stdout;
        let [host_line, viewer_line] = system.commands(String::from_utf8(id)?.trim());
        let start_end = |side: &str, line: &str, namespace, glass: &Glass| {
            Process::start(
                command(side, line, namespace, folder)?.env("DISPLAY", &glass.name),
                &folder.join(format!("{side}.log")),
            )
        };

        let host = start_end("host", &host_line, &cable.host, &far)?;
        let is_listening = || {
            ["net/tcp", "net/tcp6"]
                .iter()
                .any(|table| host.read(table).is_ok_and(|it| it.contains(&format!(":{PORT:04X} "))))
        };
        wait("the host never listened", is_listening)?;

        let has_logged = |text| std::fs::read_to_string(folder.join("host.log")).is_ok_and(|log| log.contains(text));
        wait("the host never registered", || {
            !is_by_id || has_logged("] reachable by ID")
        })?;

        let started = Instant::now();
        let viewer = start_end("viewer", &viewer_line, &cable.viewer, &near)?;

        // A link only fills the form in. The check that follows reports a failure of either wait.
        let press_connect = || {
            std::thread::sleep(Duration::from_millis(50));
            has_logged("connected over") || near.tap(KEY_ENTER).is_err()
        };
        let _ = wait("", || !matches!(system, System::Browser) || press_connect());
        let _ = wait("", || read_stamp(|x, y| near.pixel(x, y)).is_some());
        let first_picture = started.elapsed();
        let rig = Self {
            viewer,
            host,
            _helpers: helpers,
            first_picture,
            painter,
            near,
            far,
            cable,
            folder: folder.into(),
        };

        wait("the viewer never showed the host's screen at 1:1", || {
            likeness(&rig) > 20.0
        })
        .inspect_err(|_| rig.save_screenshot())?;

        rig.near.point(1870, 1055)?;
        std::thread::sleep(Duration::from_secs(1));
        Ok(rig)
    }

    /// `line`, to be run on the machine of `side`: the host or the viewer.
    pub fn command(&self, side: &str, line: &str) -> Result<Command> {
        let (namespace, glass) = if side == "host" {
            (&self.cable.host, &self.far)
        } else {
            (&self.cable.viewer, &self.near)
        };
        let mut command = command(side, line, namespace, &self.folder)?;
        command.env("DISPLAY", &glass.name);
        Ok(command)
    }

    pub fn meters(&mut self) -> Result<Meters> {
        let mut billed = [
            &mut self.host,
            &mut self.viewer,
            &mut self.near.server,
            &mut self.far.server,
        ];

        if !billed.iter_mut().all(|process| process.is_running()) {
            return Err("a process ended during the run".into());
        }

        let cpu_seconds = billed
            .iter()
            .map(|process| process.cpu_seconds())
            .sum::<Result<f64>>()?;
        let devices = self.host.read("net/dev")?;
        let counters = devices
            .lines()
            .find_map(|line| line.trim().strip_prefix("eth0:"))
            .ok_or("the cable has gone")?;
        let bytes: f64 = counters
            .split_whitespace()
            .step_by(8)
            .filter_map(|count| count.parse::<f64>().ok())
            .sum();
        let resident_bytes = self.host.resident_bytes()? + self.viewer.resident_bytes()?;
        Ok(Meters {
            at: Instant::now(),
            bits: 8.0 * bytes,
            cpu_seconds,
            resident_bytes,
        })
    }

    /// What the host costs once its viewer has gone: percent of a core, and megabytes.
    pub fn leave_host_alone(self) -> Result<(f64, f64)> {
        drop(self.viewer);
        std::thread::sleep(Duration::from_secs(25));
        let start = Instant::now();
        let before = self.host.cpu_seconds()?;
        std::thread::sleep(Duration::from_secs(60));
        let cpu = 100.0 * (self.host.cpu_seconds()? - before) / start.elapsed().as_secs_f64();
        Ok((cpu, self.host.resident_bytes()? as f64 / 1e6))
    }

    /// For whoever reads the logs of a failed run.
    pub fn save_screenshot(&self) {
        let bounds = self.near.bounds;
        let pixels = self.near.crop(self.near.bounds);
        if let Ok(png) = Frame::new(&pixels, bounds.width, bounds.height).to_png(bounds) {
            let _ = std::fs::write(self.folder.join("viewer.png"), png);
        }
    }
}

/// A signaling server and coturn. With `forces_turn`, a firewall leaves the viewer no other UDP.
fn start_servers(cable: &Cable, forces_turn: bool, folder: &Path) -> Result<[Process; 2]> {
    let server = |line: &str| command("server", line, &cable.host, folder);
    run(&mut server(&format!("farhand-turn bundle --realm {HOST_IP} --out ."))?)?;

    let turn = Process::start(
        &mut server("turnserver -c ./turnserver.conf --pidfile pid --db ./turndb")?,
        &folder.join("coturn.log"),
    )?;
    wait("coturn never listened", || {
        turn.read("net/udp").is_ok_and(|table| table.contains(":0D96 "))
    })?;

    let mut signal = server(&format!(
        "farhand-signal serve --listen {HOST_IP}:9951 --turn turn:{HOST_IP}"
    ))?;
    if forces_turn {
        let wall =
            "table ip wall { chain out { type filter hook output priority 0; udp dport != { 3478, 9951 } drop; }; }";
        run(cable.viewer.command().args(["nft", wall]))?;
    }

    Ok([
        turn,
        Process::start_and_read(&mut signal, &folder.join("signal.log"))?.0,
    ])
}

/// `line`, to be run in `namespace` with the home folder of `side`.
fn command(side: &str, line: &str, namespace: &Namespace, folder: &Path) -> Result<Command> {
    let home = folder.join(side);
    std::fs::create_dir_all(&home)?;

    let ours = std::env::current_exe()?.with_file_name("");
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut command = namespace.command();
    command.args(line.split_whitespace()).env(
        "PATH",
        std::env::join_paths([ours].into_iter().chain(std::env::split_paths(&path)))?,
    );

    command.current_dir(&home).env("HOME", &home).env("FARHAND_HOME", &home);
    command
        .env("XDG_RUNTIME_DIR", &home)
        .env("PULSE_SERVER", format!("unix:{}", home.join("pulse.socket").display()));

    command
        .env("FARHAND_TOKEN", TOKEN)
        .env("FARHAND_TURN_SECRET", "the-benchmarks-secret");
    Ok(command)
}

fn wait(complaint: &str, condition: impl Fn() -> bool) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !condition() {
        if Instant::now() > deadline {
            return Err(complaint.into());
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}
