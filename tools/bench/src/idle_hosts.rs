//! `--hosts`: measures the memory and processor time that idle hosts cost a signaling server.

use std::process::Command;
use std::time::{Duration, Instant};

use farhand_protocol::HostKey;
use farhand_protocol::rendezvous::{Refusal, Registration, SignalError, SignalUrl};
use tokio::task::JoinSet;

use crate::Result;
use crate::process::Process;

/// How long the server is measured at each count. Every host pings twice in this time.
const MEASURING_TIME: Duration = Duration::from_secs(10);

/// Registers more and more real clients with one server on loopback, and prints its cost at each of `counts`.
pub fn measure(counts: &[usize]) -> Result<()> {
    rlimit::increase_nofile_limit(u64::MAX)?;

    let home = tempfile::tempdir()?;
    let mut command = Command::new(std::env::current_exe()?.with_file_name("farhand-signal"));
    command
        .args(["serve", "--listen", "127.0.0.1:0", "--max-per-source", "10000000"])
        .env("FARHAND_HOME", home.path());

    let (server, line) = Process::start_and_read(&mut command, &home.path().join("log"))?;
    let url: SignalUrl = line.trim_start_matches("Listening:").parse()?;
    println!("{:>9}{:>9}{:>9}", "hosts", "rss_mb", "cpu");

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let mut hosts = JoinSet::new();
        for &count in counts {
            while hosts.len() < count {
                match Registration::open(&url, &HostKey::generate(), None).await {
                    Ok(mut registration) => drop(hosts.spawn(async move { registration.next_call().await })),
                    // Among this many hosts, two may generate the same ID.
                    Err(SignalError::Refused(Refusal::IdTaken)) => {}
                    Err(error) => return Err(error.into()),
                }
            }

            let start = Instant::now();
            let before = server.cpu_seconds()?;
            if let Ok(Some(_)) = tokio::time::timeout(MEASURING_TIME, hosts.join_next()).await {
                return Err("a host lost its registration".into());
            }

            let cpu = 100.0 * (server.cpu_seconds()? - before) / start.elapsed().as_secs_f64();
            println!("{count:9}{:9.1}{cpu:9.1}", server.resident_bytes()? as f64 / 1e6);
        }
        Ok(())
    })
}
