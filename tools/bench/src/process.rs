//! Programs that the benchmark starts, and what they cost.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};

use crate::Result;

/// Runs a program to its end.
pub fn run(command: &mut Command) -> Result<()> {
    let output = command
        .output()
        .map_err(|error| format!("cannot run {command:?}: {error}"))?;
    if output.status.success() {
        Ok(())
    } else {
        Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr).trim()).into())
    }
}

/// A process group, which is ended when this is dropped.
pub struct Process(Child);

impl Process {
    pub fn start(command: &mut Command, log: &Path) -> Result<Self> {
        let log = File::create(log)?;
        Self::spawn(command.stdout(log.try_clone()?).stderr(log))
    }

    /// Waits for the first line that it prints.
    pub fn start_and_read(command: &mut Command, log: &Path) -> Result<(Self, String)> {
        let mut process = Self::spawn(command.stdout(Stdio::piped()).stderr(File::create(log)?))?;
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().ok_or("no output")?).read_line(&mut line)?;
        if line.is_empty() {
            Err(format!("{command:?} stopped at once").into())
        } else {
            Ok((process, line.trim().to_owned()))
        }
    }

    fn spawn(command: &mut Command) -> Result<Self> {
        Ok(Self(
            command
                .stdin(Stdio::null())
                .process_group(0)
                .spawn()
                .map_err(|error| format!("cannot start {command:?}: {error}"))?,
        ))
    }

    pub fn is_running(&mut self) -> bool {
        matches!(self.0.try_wait(), Ok(None))
    }

    pub fn has_succeeded(&mut self) -> bool {
        self.0
            .try_wait()
            .is_ok_and(|status| status.is_some_and(|status| status.success()))
    }

    /// A file of its folder in `/proc`.
    pub fn read(&self, name: &str) -> Result<String> {
        Ok(fs::read_to_string(format!("/proc/{}/{name}", self.0.id()))?)
    }

    /// The folder in `/proc` of each process of the group, and its clock ticks with those of its ended children.
    fn members(&self) -> Result<impl Iterator<Item = (PathBuf, u64)>> {
        let member = |entry: fs::DirEntry| {
            entry.file_name().to_str()?.parse::<u32>().ok()?;

            let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
            let fields: Vec<&str> = stat.rsplit_once(')')?.1.split_whitespace().collect();
            let ticks = fields
                .get(11..15)?
                .iter()
                .filter_map(|ticks| ticks.parse::<u64>().ok())
                .sum();
            (fields[2].parse() == Ok(self.0.id())).then(|| (entry.path(), ticks))
        };

        Ok(fs::read_dir("/proc")?.flatten().filter_map(member))
    }

    /// The processor time of the whole group, and of its children that have ended.
    pub fn cpu_seconds(&self) -> Result<f64> {
        Ok(
            self.members()?.map(|(_, ticks)| ticks).sum::<u64>() as f64
                / rustix::param::clock_ticks_per_second() as f64,
        )
    }

    /// Of the whole group. Its members map much the same files, which count for only the one that has the most.
    pub fn resident_bytes(&self) -> Result<usize> {
        let mut own = 0;
        let mut shared = 0;
        for statm in self
            .members()?
            .filter_map(|(folder, _)| fs::read_to_string(folder.join("statm")).ok())
        {
            let pages: Vec<usize> = statm
                .split_whitespace()
                .filter_map(|count| count.parse().ok())
                .collect();
            let [_, resident, of_files, ..] = pages[..] else {
                return Err("no size".into());
            };

            (own, shared) = (own + resident.saturating_sub(of_files), of_files.max(shared));
        }

        Ok((own + shared) * rustix::param::page_size())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        for signal in [Signal::TERM, Signal::KILL] {
            let _ = kill_process_group(Pid::from_child(&self.0), signal);
            for _ in 0..200 {
                if self.is_running() {
                    std::thread::sleep(Duration::from_millis(10));
                }
            }
        }
    }
}
