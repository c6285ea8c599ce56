//! Transfers that are interrupted, or whose disk fills up.

use rustix::process::Signal;

use super::*;

const SIZE: usize = 6_000_000;

/// Waits until `folder` has a partial file of more than a megabyte.
pub fn wait_for_part(folder: &Path) {
    let is_part = |name: &String| {
        name.ends_with(".part")
            && folder
                .join(name)
                .metadata()
                .is_ok_and(|metadata| metadata.len() > 1_000_000)
    };
    eventually(|| names(folder).iter().any(is_part), true);
}

/// Starts to send `big` with `--overwrite`, through a proxy that stalls after a third of it.
fn start_stalled_send(host: &Host, user: &User) -> (Process, Proxy) {
    let proxy = Proxy::start(&host.address);
    proxy.allow(SIZE as i64 / 3);
    let process = Process::start(&mut user.command("viewer", &["send", &proxy.address, "big", "--overwrite"]));
    wait_for_part(&host.file(""));
    (process, proxy)
}

#[test]
fn an_interrupted_send_keeps_the_old_file_and_resumes_unless_the_source_changed() {
    for (changed_at, resumes) in [(None, true), (Some(5), false)] {
        let host = host();
        let user = User::new();
        let mut content = random_bytes(SIZE, 1);
        write(host.file("big"), "old");
        write(user.path("big"), &content);
        set_time(user.path("big"), 1000);

        let (mut process, proxy) = start_stalled_send(&host, &user);
        process.signal(Signal::KILL);
        process.finish();
        proxy.cut();
        assert_eq!(read(host.file("big")), "old");

        // The changed file keeps its size and its time.
        if let Some(index) = changed_at {
            content[index] ^= 1;
        }
        write(user.path("big"), &content);
        set_time(user.path("big"), 1000);

        let output = user
            .run("viewer", &["send", &host.address, "big", "--overwrite"])
            .succeeded()
            .stdout;
        assert_eq!(output.contains("were there already"), resumes, "{output}");
        assert_eq!(output.contains("Sent 6.00 MB"), !resumes, "{output}");
        assert!(fs::read(host.file("big")).unwrap() == content);
        assert_eq!(names(host.file("")), ["big"]);
    }
}

#[test]
fn a_transfer_resumes_after_a_reconnect_and_restarts_if_its_source_changes() {
    for is_cut in [true, false] {
        let host = host();
        let user = User::new();
        let content = random_bytes(4 * SIZE, 2);
        write(
            user.path("big"),
            if is_cut {
                content.clone()
            } else {
                random_bytes(4 * SIZE, 1)
            },
        );

        let (mut process, proxy) = start_stalled_send(&host, &user);
        if is_cut {
            proxy.cut();
        } else {
            let mut file = File::options().write(true).open(user.path("big")).unwrap();
            std::io::Write::write_all(&mut file, &content).unwrap();
            proxy.allow(i64::MAX);
        }

        assert_eq!(
            process.finish().succeeded().stdout.contains("were there already"),
            is_cut
        );
        assert!(fs::read(host.file("big")).unwrap() == content);
    }
}

#[test]
fn a_cancelled_get_resumes_on_every_transport() {
    let host = Host::headless(&["--allow", "files", "--max-rate", "16M"]);
    let content = random_bytes(2 * SIZE, 1);
    let fast = Host::headless(&["--allow", "files", "--files-root", host.file("").to_str().unwrap()]);
    write(host.file("big"), &content);

    for transport in TRANSPORTS {
        let user = User::new();
        let mut process = Process::start(&mut user.command("viewer", &["get", &host.target(transport), "big", "in"]));
        wait_for_part(&user.path("in"));
        process.signal(Signal::INT);
        process.finish().failed(1, &["cancelled; the same command resumes it"]);
        assert!(!user.path("in/big").exists());

        let finished = user
            .run("viewer", &["get", &fast.target(transport), "big", "in"])
            .succeeded();
        assert!(finished.stdout.contains("were there already"), "{finished:?}");
        assert!(fs::read(user.path("in/big")).unwrap() == content);
    }
}

#[test]
fn an_unfinished_transfer_keeps_a_folder_private_and_reports_replaced_files() {
    let host = Host::headless(&["--allow", "files"]);
    let user = User::new();
    let proxy = Proxy::start(&host.address);
    write(host.file("a"), "old");
    write(user.path("a"), "new");
    write(user.path("private/big"), random_bytes(8 * SIZE, 1));
    fs::set_permissions(user.path("private"), Permissions::from_mode(0o700)).unwrap();
    proxy.allow(SIZE as i64);

    let process = Process::start(&mut user.command("viewer", &["send", &proxy.address, "a", "private", "--overwrite"]));
    wait_for_part(&host.file("private"));
    assert_eq!(host.file("private").metadata().unwrap().mode() & 0o777, 0o700);

    proxy.allow(SIZE as i64);
    process.wait_for_output("a was replaced");
    host.process.wait_for_output("a was replaced");
}

#[test]
fn a_full_disk_at_either_end_damages_nothing_and_leaves_nothing() {
    let host = host();
    let user = User::new();
    let owner_of_small_disk = User::with_small_disk("files");
    let disk = owner_of_small_disk.path_inside("files");
    let small = Host::with(owner_of_small_disk, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "files"])
    });
    write(disk.join("big"), "old");
    write(user.path("big"), random_bytes(SIZE, 1));
    write(host.file("big"), random_bytes(SIZE, 1));

    user.run("viewer", &["send", &small.address, "big", "--overwrite"])
        .failed(1, &["the disk is full", "free some space"]);
    small
        .owner
        .run("viewer", &["get", &host.address, "big", "files", "--overwrite"])
        .failed(1, &["the disk is full"]);

    assert_eq!(names(&disk), ["big"]);
    assert_eq!(read(disk.join("big")), "old");
}
