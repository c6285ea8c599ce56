//! Programs that the benchmark starts, and what they cost.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};

use crate::Result;

/// Runs a program to its end.
pub fn run(command: &mut Command) -> Result<()> {
    let output = command.output().map_err(|error| format!("cannot run {command:?}: {error}"))?;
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
        let (mut process, mut line) =
            (Self::spawn(command.stdout(Stdio::piped()).stderr(File::create(log)?))?, String::new());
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
        self.0.try_wait().is_ok_and(|status| status.is_some_and(|status| status.success()))
    }

    /// A file of its folder in `/proc`.
    pub fn read(&self, name: &str) -> Result<String> {
        Ok(fs::read_to_string(format!("/proc/{}/{name}", self.0.id()))?)
    }

    /// The processor time of the whole group, and of its children that have ended.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let ticks_of = |stat: String| {
            let fields: Vec<&str> = stat.rsplit_once(')')?.1.split_whitespace().collect();
            (fields.get(2)?.parse() == Ok(self.0.id()))
                .then(|| fields[11..15].iter().filter_map(|ticks| ticks.parse::<u64>().ok()).sum::<u64>())
        };
        let is_process =
            |entry: &fs::DirEntry| entry.file_name().to_str().is_some_and(|name| name.parse::<u32>().is_ok());
        let stats = fs::read_dir("/proc")?
            .flatten()
            .filter(is_process)
            .filter_map(|entry| fs::read_to_string(entry.path().join("stat")).ok());
        Ok(stats.filter_map(ticks_of).sum::<u64>() as f64 / rustix::param::clock_ticks_per_second() as f64)
    }

    pub fn resident_bytes(&self) -> Result<usize> {
        Ok(self.read("statm")?.split_whitespace().nth(1).ok_or("no size")?.parse::<usize>()?
            * rustix::param::page_size())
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
