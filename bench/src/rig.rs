//! Two displays and a cable, with one system running across them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_codec::Frame;

use crate::Result;
use crate::cable::{Cable, Link, Namespace};
use crate::glass::Glass;
use crate::measure::likeness;
use crate::painter::Painter;
use crate::process::Process;
use crate::scenes::{Scene, Scenes};
use crate::systems::{PORT, System};

/// Its parts end in this order.
pub struct Rig {
    viewer: Process,
    host: Process,
    _manager: Process,
    pub painter: Arc<Painter>,
    pub near: Glass,
    pub far: Glass,
    _cable: Cable,
    folder: PathBuf,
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
        let (far, near) =
            (Glass::start(size, &folder.join("xvfb-host.log"))?, Glass::start(size, &folder.join("xvfb-viewer.log"))?);
        let config = folder.join("openbox.xml");
        std::fs::write(&config, include_str!("openbox.xml"))?;
        let manager = Process::start(
            Command::new("openbox").arg("--config-file").arg(config).env("DISPLAY", &near.name),
            &folder.join("openbox.log"),
        )?;
        let painter = Painter::start(&far.name, scenes)?;
        painter.rest(Scene::Key)?;
        // The pointers stay outside all that is compared.
        far.point(1860, 1050)?;
        near.point(1860, 1050)?;
        let [host_line, viewer_line] = system.commands();
        let host = start_end("host", &host_line, &cable.host, &far, folder)?;
        let is_listening = || {
            ["net/tcp", "net/tcp6"]
                .iter()
                .any(|table| host.read(table).is_ok_and(|it| it.contains(&format!(":{PORT:04X} "))))
        };
        wait("the host never listened", is_listening)?;
        let viewer = start_end("viewer", &viewer_line, &cable.viewer, &near, folder)?;
        let rig = Self { viewer, host, _manager: manager, painter, near, far, _cable: cable, folder: folder.into() };
        wait("the viewer never showed the host's screen at 1:1", || likeness(&rig) > 20.0)
            .inspect_err(|_| rig.save_screenshot())?;
        rig.near.point(1870, 1055)?;
        std::thread::sleep(Duration::from_secs(1));
        Ok(rig)
    }

    pub fn meters(&mut self) -> Result<Meters> {
        let mut billed = [&mut self.host, &mut self.viewer, &mut self.near.server, &mut self.far.server];
        if !billed.iter_mut().all(|process| process.is_running()) {
            return Err("a process ended during the run".into());
        }
        let cpu_seconds = billed.iter().map(|process| process.cpu_seconds()).sum::<Result<f64>>()?;
        let devices = self.host.read("net/dev")?;
        let counters =
            devices.lines().find_map(|line| line.trim().strip_prefix("eth0:")).ok_or("the cable has gone")?;
        let bytes: f64 = counters.split_whitespace().step_by(8).filter_map(|count| count.parse::<f64>().ok()).sum();
        let resident_bytes = self.host.resident_bytes()? + self.viewer.resident_bytes()?;
        Ok(Meters { at: Instant::now(), bits: 8.0 * bytes, cpu_seconds, resident_bytes })
    }

    /// For whoever reads the logs of a failed run.
    pub fn save_screenshot(&self) {
        let (bounds, pixels) = (self.near.bounds, self.near.crop(self.near.bounds));
        if let Ok(png) = Frame::new(&pixels, bounds.width, bounds.height).to_png(bounds) {
            let _ = std::fs::write(self.folder.join("viewer.png"), png);
        }
    }
}

fn start_end(side: &str, line: &str, namespace: &Namespace, glass: &Glass, folder: &Path) -> Result<Process> {
    let home = folder.join(side);
    std::fs::create_dir(&home)?;
    let (ours, path) = (std::env::current_exe()?.with_file_name(""), std::env::var_os("PATH").unwrap_or_default());
    let mut command = namespace.command();
    command
        .args(line.split_whitespace())
        .env("PATH", std::env::join_paths([ours].into_iter().chain(std::env::split_paths(&path)))?);
    command
        .env("DISPLAY", &glass.name)
        .env("HOME", &home)
        .env("FARHAND_HOME", &home)
        .env("FARHAND_TOKEN", "the benchmark's token");
    Process::start(&mut command, &folder.join(format!("{side}.log")))
}

fn wait(complaint: &str, condition: impl Fn() -> bool) -> Result<()> {
    for _ in 0..300 {
        if condition() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Err(complaint.into())
}
