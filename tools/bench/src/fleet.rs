//! `--fleet`: measures the real server and the real `farhand-viewer` with thousands of simulated hosts.
//!
//! A simulated host joins, registers its ID, reports, pings, and verifies each policy, with the code that a host uses.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_fleet::wire::Request;
use farhand_fleet::{Connection, Fleet, Link, Membership, Report, Signed, names, time};
use farhand_protocol::rendezvous::{Registration, SignalUrl};
use farhand_protocol::{DeviceKey, HostKey};
use tokio::sync::mpsc;

use crate::Result;
use crate::process::{Process, run_and_read};

const GRANTS: usize = 50;
const RUNS: usize = 3;
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// The server and this program each need some files besides their sockets.
const SPARE_FILES: u64 = 100;

pub fn measure(counts: &[usize]) -> Result<()> {
    let max_files = rlimit::increase_nofile_limit(u64::MAX)?;
    println!(
        "{:>7}{:>8}{:>12}{:>14}{:>9}{:>10}{:>9}{:>6}",
        "store", "hosts", "registered", "first_list_s", "list_s", "revoke_s", "peak_mb", "cpu"
    );

    for store in ["sqlite", "nats"] {
        for &count in counts {
            // Each host has two sockets. Where files are limited, some hosts do without the one for calls.
            let registered = (max_files - SPARE_FILES).saturating_sub(count as u64).min(count as u64);
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(Box::pin(measure_one(store, count, registered as usize)))?;
        }
    }
    Ok(())
}

async fn measure_one(store: &str, count: usize, registered: usize) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (server, _nats, url) = start_server(folder.path(), store == "nats").await?;
    let home = folder.path().join("viewer");
    let fleet = async |words: &[&str]| run_viewer(&home, words).await;

    fleet(&["init", "Bench", "--signal", &url]).await?;
    for number in 0..GRANTS {
        let key = names::key_text(DeviceKey::generate().id());
        fleet(&["grant", &key, "--name", &format!("person-{number}"), "--tag", "office"]).await?;
    }
    let link: Link = fleet(&["invite", "--tag", "office", "--uses", "1000000"])
        .await?
        .1
        .parse()?;

    let nodes = [link.server.clone()];
    let policy = Arc::new(
        Connection::open(&nodes, &DeviceKey::generate())
            .await?
            .fetch(link.pin)
            .await?,
    );
    let (sender, mut accepted) = mpsc::unbounded_channel();
    let mut joined = 0;
    while joined < count {
        match join(&link, &policy, joined < registered, sender.clone()).await {
            Ok(()) => joined += 1,
            // Among this many hosts, two may generate the same ID.
            Err(error) if error.to_string().contains("belongs to another key") => {}
            Err(error) => return Err(error),
        }
    }

    let start = Instant::now();
    let before = server.cpu_seconds()?;
    tokio::time::sleep(PING_INTERVAL).await;
    let cpu = 100.0 * (server.cpu_seconds()? - before) / start.elapsed().as_secs_f64();

    let mut lists = Vec::new();
    for _ in 0..=RUNS {
        let (seconds, json) = fleet(&["hosts", "--json"]).await?;
        if json.matches(r#""online":true"#).count() != count {
            return Err("not every host is listed as online".into());
        }
        lists.push(seconds);
    }

    let mut revocations = Vec::new();
    for number in 0..RUNS {
        let start = Instant::now();
        fleet(&["revoke", &format!("person-{number}")]).await?;
        for _ in 0..count {
            let next = tokio::time::timeout(Duration::from_secs(60), accepted.recv()).await;
            next.map_err(|_| "a host has not got the revocation")?;
        }
        revocations.push(start.elapsed().as_secs_f64());
        tokio::time::sleep(Duration::from_secs(3)).await;
    }

    let status = server.read("status")?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
    let peak_mb = peak.ok_or("the server has no peak")?.parse::<f64>()? * 1.024e-3;
    let slowest = |times: &[f64]| times.iter().copied().fold(0.0, f64::max);
    println!(
        "{store:>7}{count:8}{registered:12}{:14.2}{:9.2}{:10.2}{peak_mb:9.0}{cpu:6.1}",
        lists[0],
        slowest(&lists[1..]),
        slowest(&revocations)
    );
    Ok(())
}

async fn start_server(folder: &Path, has_nats: bool) -> Result<(Process, Option<Process>, String)> {
    let mut command = Command::new(std::env::current_exe()?.with_file_name("farhand-signal"));
    command.args(["serve", "--listen", "127.0.0.1:0", "--max-per-source", "10000000"]);

    let mut nats = None;
    if has_nats {
        let port = std::net::TcpListener::bind("127.0.0.1:0")?
            .local_addr()?
            .port()
            .to_string();
        let mut server = Command::new("/usr/sbin/nats-server");
        server.args(["-js", "-a", "127.0.0.1", "-p", &port, "-sd"]).arg(folder);
        nats = Some(Process::start(&mut server, &folder.join("nats.log"))?);
        tokio::time::sleep(Duration::from_secs(1)).await;
        command.args(["--nats", &format!("nats://127.0.0.1:{port}")]);
    }

    let (server, line) = Process::start_and_read(command.env("FARHAND_HOME", folder), &folder.join("log"))?;
    Ok((server, nats, line.trim_start_matches("Listening:").trim().to_owned()))
}

/// Runs `farhand-viewer fleet`, and returns how many seconds it took and what it printed.
async fn run_viewer(home: &Path, words: &[&str]) -> Result<(f64, String)> {
    let mut command = Command::new(std::env::current_exe()?.with_file_name("farhand-viewer"));
    command.arg("fleet").args(words).env("FARHAND_HOME", home);

    let timed = move || {
        let start = Instant::now();
        let output = run_and_read(&mut command).map_err(|error| error.to_string());
        output.map(|output| (start.elapsed().as_secs_f64(), output))
    };
    Ok(tokio::task::spawn_blocking(timed).await??)
}

/// Adds a host, which sends on `accepted` for each later policy that it has verified.
async fn join(link: &Link, fleet: &Arc<Fleet>, registers: bool, accepted: mpsc::UnboundedSender<()>) -> Result<()> {
    let key = HostKey::generate();
    let host = key.identity();
    let nodes: [SignalUrl; 1] = [link.server.clone()];
    let membership = Membership {
        fleet: fleet.id,
        host,
        name: format!("desk-{}", host.id),
        joined: time::now(),
    };

    let mut connection = Connection::open(&nodes, key.device_key()).await?;
    let invitation = link.invitation.as_ref().ok_or("the link is no invitation")?;
    connection
        .call(&Request::Join(Signed::new(&membership, invitation)))
        .await?;
    connection
        .call(&Request::Attach {
            fleet: fleet.id,
            host: host.id,
        })
        .await?;
    connection.call(&report(fleet, &key)).await?;
    if registers {
        let mut registration = Registration::open(&link.server, &key, None).await?;
        tokio::spawn(async move { registration.next_call().await });
    }

    tokio::spawn(follow_policy(connection, fleet.clone(), key, accepted));
    Ok(())
}

async fn follow_policy(
    mut connection: Connection,
    mut fleet: Arc<Fleet>,
    key: HostKey,
    accepted: mpsc::UnboundedSender<()>,
) -> std::result::Result<(), farhand_fleet::Error> {
    loop {
        if tokio::time::timeout(PING_INTERVAL, connection.changed()).await.is_err() {
            connection.call(&Request::Ping).await?;
        } else if let Some(newer) = connection.fetch_newer(&fleet).await? {
            fleet = newer.into();
            let _ = accepted.send(());
            connection.call(&report(&fleet, &key)).await?;
        }
    }
}

fn report(fleet: &Fleet, key: &HostKey) -> Request {
    let report = Report {
        fleet: fleet.id,
        system: farhand_fleet::system(),
        version: farhand_fleet::VERSION.to_owned(),
        policy: fleet.policy.version,
        viewers: None,
        log: None,
        update: None,
    };
    Request::Report(Signed::new(&report, key.device_key()))
}
