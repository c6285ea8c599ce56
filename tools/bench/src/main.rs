//! `cargo xtask bench`: measures a remote desktop from outside. `docs/performance.md` explains the method.

mod beside;
mod content;
mod display;
mod idle_hosts;
mod measure;
mod network;
mod painter;
mod plans;
mod process;
mod rig;
mod scenes;
mod systems;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::{Parser, ValueEnum};
use measure::Figures;
use network::Link;
use rig::Rig;
use scenes::{Scene, Scenes};
use serde::Serialize;
use systems::System;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures remote desktops from the host's glass to the viewer's. It needs root and an otherwise idle machine, and
/// takes about a minute for each system and link.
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
    /// Instead of the scenes, measure what Farhand carries besides the picture
    #[arg(long, value_enum, value_delimiter = ',')]
    beside: Vec<beside::Subject>,
    /// Instead, measure the image search and the plan engine; this needs no root
    #[arg(long)]
    plans: bool,
    /// Be the cable, within a namespace
    #[arg(long, hide = true)]
    relay: bool,
}

#[derive(Serialize)]
struct Row {
    link: String,
    system: String,
    scene: String,
    #[serde(flatten)]
    figures: Figures,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    match if cli.relay {
        network::relay(cli.links[0])
    } else {
        run(&cli)
    } {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("farhand-bench: {error}");
            ExitCode::FAILURE
        }
    }
}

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

    if cli.plans {
        return plans::measure(&Scenes::new(content::Content::load(cli.content.as_deref())?)?);
    }

    if !rustix::process::geteuid().is_root() {
        return Err("network namespaces need root; run it as root".into());
    }

    // Ctrl-C lets the present scene end, so that the namespaces and servers are cleared away.
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [signal_hook::consts::SIGINT, signal_hook::consts::SIGTERM] {
        signal_hook::flag::register(signal, is_interrupted.clone())?;
    }

    let scenes = Arc::new(Scenes::new(content::Content::load(cli.content.as_deref())?)?);
    let chosen = if cli.scenes.is_empty() && cli.beside.is_empty() {
        Scene::value_variants()
    } else {
        &cli.scenes
    };
    let size = if cli.uhd { (3840, 2160) } else { (1920, 1080) };
    let mut rows = Vec::new();
    let mut failures = 0;
    if !chosen.is_empty() {
        println!("{:5}{:19}{:7}{}", "link", "system", "scene", Figures::heading());
    }

    let systems = cli
        .systems
        .iter()
        .filter(|&&system| cli.beside.is_empty() || name(system).starts_with("farhand"));
    for (&link, &system) in cli
        .links
        .iter()
        .flat_map(|link| systems.clone().map(move |system| (link, system)))
    {
        // In memory, so that no disk is measured.
        let folder = tempfile::Builder::new()
            .prefix("farhand-bench-")
            .tempdir_in("/dev/shm")?;
        let result = Rig::start(system, link, size, scenes.clone(), folder.path()).and_then(|mut rig| {
            for &scene in chosen.iter().take_while(|_| !is_interrupted.load(Ordering::Relaxed)) {
                let figures = measure::measure(&mut rig, scene).inspect_err(|_| rig.save_screenshot())?;
                let row = Row {
                    link: name(link),
                    system: name(system),
                    scene: name(scene),
                    figures,
                };

                println!("{:5}{:19}{:7}{}", row.link, row.system, row.scene, row.figures);
                rows.push(row);
            }

            for &subject in cli
                .beside
                .iter()
                .take_while(|_| !is_interrupted.load(Ordering::Relaxed))
            {
                println!("{}, with a window of {}: {}", name(link), name(system), name(subject));
                beside::measure(&rig, link, subject)?;
            }

            if cli.alone && !is_interrupted.load(Ordering::Relaxed) {
                let (cpu, megabytes) = rig.leave_host_alone()?;
                println!(
                    "{:5}{:19}alone  {cpu:.2}% CPU, {megabytes:.0} MB",
                    name(link),
                    name(system)
                );
            }
            Ok(())
        });

        if is_interrupted.load(Ordering::Relaxed) {
            return Err("interrupted".into());
        }

        if let Err(why) = result {
            println!(
                "{:5}{:19}FAILED: {why}; logs are in {}",
                name(link),
                name(system),
                folder.keep().display()
            );
            failures += 1;
        }
    }

    if let Some(path) = &cli.json {
        std::fs::write(path, serde_json::to_string_pretty(&rows)?)?;
    }

    if failures == 0 {
        Ok(())
    } else {
        Err(format!("{failures} of the runs failed").into())
    }
}
