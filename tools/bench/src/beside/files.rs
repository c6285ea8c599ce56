//! Copies random bytes across the cable, with Farhand and with scp.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use super::{noise, start, type_at_rest, type_until};
use crate::Result;
use crate::network::{HOST_IP, Link};
use crate::process::{Process, run};
use crate::rig::Rig;
use crate::systems::PORT;

const SMALL_FILES: usize = 5000;

pub fn measure(rig: &Rig, link: Link) -> Result<()> {
    let near = rig.folder.join("viewer");
    let far = rig.folder.join("host/files");
    let _sshd = start_sshd(rig)?;
    let scp = format!(
        "scp -qr -F /dev/null -i {} -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null",
        rig.folder.join("key").display()
    );
    let there = format!("{HOST_IP}:{}", far.display());
    let tools = [
        (
            "farhand",
            format!("farhand-viewer send {HOST_IP}:{PORT} load"),
            format!("farhand-viewer get {HOST_IP}:{PORT} load ."),
        ),
        (
            "farhand-webrtc",
            format!("farhand-viewer send webrtc://{HOST_IP}:{PORT} load"),
            format!("farhand-viewer get webrtc://{HOST_IP}:{PORT} load ."),
        ),
        ("scp", format!("{scp} load {there}"), format!("{scp} {there}/load .")),
    ];

    type_at_rest(rig)?;

    let sizes: &[usize] = match link {
        Link::Lan => &[200, 2000],
        Link::Wan => &[40],
        Link::Poor => &[8],
    };
    for &megabytes in sizes {
        let block = noise(1_000_000);
        let mut file = File::create(near.join("load"))?;
        (0..megabytes).try_for_each(|_| file.write_all(&block))?;
        for (name, send, get) in &tools {
            for (verb, line, from) in [("sends", send, &near), ("gets", get, &far)] {
                let (seconds, remarks) = copy(rig, line)?;
                println!(
                    "  {name} {verb} {megabytes} MB: {seconds:.2} s, {:.1} Mbit/s; {remarks}",
                    8.0 * megabytes as f64 / seconds
                );
                fs::remove_file(from.join("load"))?;
            }
        }
    }

    fs::remove_file(near.join("load"))?;
    fill_folder(&near.join("load"))?;

    // With a few round trips for each file, scp would take a quarter of an hour over a delay.
    for (name, send, _) in tools
        .iter()
        .filter(|(name, ..)| matches!(link, Link::Lan) || *name != "scp")
    {
        let (seconds, _) = copy(rig, send)?;
        if fs::read_dir(far.join("load"))?.count() != SMALL_FILES {
            return Err("some files did not arrive".into());
        }
        println!("  {name} sends {SMALL_FILES} files of 1 KiB: {seconds:.2} s");
        fs::remove_dir_all(far.join("load"))?;
    }
    Ok(())
}

fn fill_folder(folder: &Path) -> Result<()> {
    fs::create_dir(folder)?;
    Ok((0..SMALL_FILES).try_for_each(|number| fs::write(folder.join(format!("{number}.bin")), noise(1024)))?)
}

/// The seconds from the command's start to its end, and the keys and memory meanwhile.
fn copy(rig: &Rig, line: &str) -> Result<(f64, String)> {
    let began = Instant::now();
    let mut process = start(rig, "viewer", line)?;
    std::thread::scope(|scope| {
        let watch = scope.spawn(move || {
            let mut peaks = [0; 2];
            while process.is_running() {
                let now = [&process, &rig.host].map(|it| it.resident_bytes().unwrap_or(0));
                peaks = [0, 1].map(|end| peaks[end].max(now[end]));
                std::thread::sleep(Duration::from_millis(5));
            }

            process
                .has_succeeded()
                .then(|| (began.elapsed().as_secs_f64(), peaks.map(|bytes| bytes / 1_000_000)))
        });

        let keys = type_until(rig, || watch.is_finished())?;
        let (seconds, [own, host]) = watch.join().ok().flatten().ok_or_else(|| format!("`{line}` failed"))?;
        let memory = if line.starts_with("scp") {
            String::new()
        } else {
            format!("; command {own} MB, host {host} MB")
        };
        Ok((seconds, keys + &memory))
    })
}

fn start_sshd(rig: &Rig) -> Result<Process> {
    let key = rig.folder.join("key");
    run(std::process::Command::new("ssh-keygen")
        .args(["-q", "-N", "", "-t", "ed25519", "-f"])
        .arg(&key))?;

    [Path::new("/run/sshd"), &rig.folder.join("host/files")]
        .into_iter()
        .try_for_each(fs::create_dir_all)?;

    let key = key.display();
    let config = rig.folder.join("sshd_config");
    let settings = format!(
        "HostKey {key}\nAuthorizedKeysFile {key}.pub\nStrictModes no\nPidFile none\nSubsystem sftp internal-sftp\n"
    );
    fs::write(
        &config,
        settings + &format!("ListenAddress {HOST_IP}\nPasswordAuthentication no\n"),
    )?;

    start(rig, "host", &format!("/usr/sbin/sshd -D -f {}", config.display()))
}
