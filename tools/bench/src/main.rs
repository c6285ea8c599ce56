//! `cargo xtask bench`: measures a remote desktop from the outside, by comparing the host's screen with the viewer's.
//! `docs/reference/performance.md` explains the method.

mod beside;
mod broker;
mod commands;
mod content;
mod display;
mod fidelity;
mod fleet;
mod idle_hosts;
mod link;
mod material;
mod measure;
mod network;
mod other_channels;
mod painter;
mod plans;
mod process;
mod rig;
mod scenes;
mod ssh;
mod stats;
mod systems;
mod watchers;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use beside::{Measurement, Subject};
use clap::{Parser, ValueEnum};
use commands::Machines;
use link::Link;
use rig::Rig;
use scenes::{Scene, Scenes};
use serde::Serialize;
use stats::Stats;
use systems::System;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures remote desktops from the host's glass to the viewer's. It needs root and an otherwise idle machine, and
/// takes about two minutes for each system and link.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Cli {
    /// What to measure
    #[arg(value_enum, default_values = ["farhand", "tigervnc", "tigervnc-lossless"])]
    systems: Vec<System>,
    /// The cables to measure across
    #[arg(long, value_enum, value_delimiter = ',', default_value = "lan")]
    links: Vec<Link>,
    /// What the host is to show [default: all]
    #[arg(long, value_enum, value_delimiter = ',')]
    scenes: Vec<Scene>,
    /// A JSON file that changes the font, colours, speeds or film
    #[arg(long, value_name = "FILE")]
    content: Option<PathBuf>,
    /// Use screens of 3840x2160, with the same scenes in their corner
    #[arg(long)]
    uhd: bool,
    /// After the scenes, end the viewer and measure the host alone for a minute
    #[arg(long)]
    alone: bool,
    /// Write the rows to this file too
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Instead, measure a signaling server with these numbers of idle hosts
    #[arg(long, value_name = "COUNTS", value_delimiter = ',')]
    hosts: Vec<usize>,
    /// Instead, measure a fleet with each of these numbers of hosts, on SQLite and on NATS
    #[arg(long, value_name = "COUNTS", value_delimiter = ',')]
    fleet: Vec<usize>,
    /// Instead of the scenes, measure what Farhand carries besides the picture
    #[arg(long, value_enum, value_delimiter = ',')]
    beside: Vec<Subject>,
    /// Instead, measure the image search and the plan engine; this needs no root
    #[arg(long)]
    plans: bool,
    /// Connect this many more viewers to a Farhand host, which take its updates and do not decode them
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    watchers: usize,
    /// Do a job of the benchmark within a namespace
    #[arg(long, hide = true)]
    helper: Option<Helper>,
}

impl Cli {
    fn chosen_scenes(&self) -> &[Scene] {
        if self.scenes.is_empty() && self.beside.is_empty() && !self.plans {
            Scene::value_variants()
        } else {
            &self.scenes
        }
    }

    fn needs_window(&self) -> bool {
        self.alone || !self.chosen_scenes().is_empty() || self.beside.iter().any(|subject| subject.needs_window())
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Helper {
    Relay,
    SendDownload,
    ReceiveDownload,
    Watch,
    Broker,
}

/// One line of the results.
#[derive(Serialize)]
struct Row {
    link: String,
    system: String,
    scene: String,
    #[serde(flatten)]
    stats: Stats,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let result = match cli.helper {
        Some(Helper::Relay) => link::relay(cli.links[0]),
        Some(Helper::SendDownload) => link::send_download(),
        Some(Helper::ReceiveDownload) => link::receive_download(),
        Some(Helper::Watch) => watchers::run(cli.watchers),
        Some(Helper::Broker) => broker::run(),
        None => run(&cli),
    };

    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("farhand-bench: {error}");
            ExitCode::FAILURE
        }
    }
}

/// The name that a value has on the command line.
fn name(value: impl ValueEnum) -> String {
    value
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
}

fn run(cli: &Cli) -> Result<()> {
    if !cli.hosts.is_empty() {
        return idle_hosts::measure(&cli.hosts);
    }
    if !cli.fleet.is_empty() {
        return fleet::measure(&cli.fleet);
    }
    if cli.plans {
        return plans::measure(&load_scenes(cli)?);
    }
    if !rustix::process::geteuid().is_root() {
        return Err("network namespaces need root; run it as root".into());
    }

    // After Ctrl-C the current scene runs to its end, so that the namespaces and servers are cleaned up.
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [signal_hook::consts::SIGINT, signal_hook::consts::SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }

    let benchmark = Benchmark {
        cli,
        scenes: Arc::new(load_scenes(cli)?),
        interrupted,
        rows: Vec::new(),
    };
    benchmark.run()
}

fn load_scenes(cli: &Cli) -> Result<Scenes> {
    Scenes::new(content::Content::load(cli.content.as_deref())?, cli.chosen_scenes())
}

/// Measures each chosen system across each chosen link.
struct Benchmark<'a> {
    cli: &'a Cli,
    scenes: Arc<Scenes>,
    interrupted: Arc<AtomicBool>,
    rows: Vec<Row>,
}

impl Benchmark<'_> {
    fn run(mut self) -> Result<()> {
        let cli = self.cli;
        if !self.cli.chosen_scenes().is_empty() {
            println!("{:7}{:19}{:8}{}", "link", "system", "scene", Stats::heading());
        }

        let mut failures = 0;
        for &link in &cli.links {
            for &system in &cli.systems {
                let is_supported = cli.beside.is_empty() || name(system).starts_with("farhand");
                if is_supported && !self.try_system(link, system)? {
                    failures += 1;
                }
            }
        }

        if let Some(path) = &cli.json {
            std::fs::write(path, serde_json::to_string_pretty(&self.rows)?)?;
        }
        if failures > 0 {
            return Err(format!("{failures} of the runs failed").into());
        }
        Ok(())
    }

    /// Measures one system, and returns whether that succeeded. The logs of a failed run are kept.
    fn try_system(&mut self, link: Link, system: System) -> Result<bool> {
        // The folder is in memory, so that no disk is measured.
        let folder = tempfile::Builder::new()
            .prefix("farhand-bench-")
            .tempdir_in("/dev/shm")?;

        let result = self.measure_system(link, system, folder.path());
        if self.is_interrupted() {
            return Err("interrupted".into());
        }

        if let Err(error) = &result {
            let logs = folder.keep();
            println!(
                "{:7}{:19}FAILED: {error}; logs are in {}",
                name(link),
                name(system),
                logs.display()
            );
        }
        Ok(result.is_ok())
    }

    fn measure_system(&mut self, link: Link, system: System, folder: &Path) -> Result<()> {
        if self.cli.needs_window() {
            self.measure_with_window(link, system, folder)?;
        }

        for &subject in &self.cli.beside {
            if let Measurement::WithoutWindow(measure) = subject.measurement()
                && !self.is_interrupted()
            {
                println!("{}, with commands of {}: {}", name(link), name(system), name(subject));
                let folder = folder.join(name(subject));
                std::fs::create_dir(&folder)?;
                measure(&Machines::start(system, link, &folder)?)?;
            }
        }
        Ok(())
    }

    fn measure_with_window(&mut self, link: Link, system: System, folder: &Path) -> Result<()> {
        let size = if self.cli.uhd { (3840, 2160) } else { (1920, 1080) };
        let mut rig = Rig::start(system, link, size, self.scenes.clone(), folder)?;
        if self.cli.watchers > 0 {
            rig.add_watchers(self.cli.watchers)?;
        }

        for &scene in self.cli.chosen_scenes() {
            if self.is_interrupted() {
                break;
            }

            let stats = measure::measure(&mut rig, scene).inspect_err(|_| rig.save_screenshot())?;
            let row = Row {
                link: name(link),
                system: name(system),
                scene: name(scene),
                stats,
            };
            println!("{:7}{:19}{:8}{}", row.link, row.system, row.scene, row.stats);
            self.rows.push(row);
        }

        for &subject in &self.cli.beside {
            if let Measurement::WithWindow(measure) = subject.measurement()
                && !self.is_interrupted()
            {
                println!("{}, with a window of {}: {}", name(link), name(system), name(subject));
                measure(&rig, link)?;
            }
        }

        if self.cli.alone && !self.is_interrupted() {
            let (cpu, megabytes) = rig.measure_idle_host()?;
            println!(
                "{:7}{:19}alone  {cpu:.2}% CPU, {megabytes:.0} MB",
                name(link),
                name(system)
            );
        }
        Ok(())
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}
