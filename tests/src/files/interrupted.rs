//! Transfers that are cut, or whose disk fills up.

use rustix::process::Signal;

use super::*;

const SIZE: usize = 6_000_000;

/// Waits until a megabyte or more of some file lies in `folder` under a hidden name.
pub fn wait_for_part(folder: &Path) {
    let is_part =
        |name: &String| name.ends_with(".part") && folder.join(name).metadata().is_ok_and(|it| it.len() > 1_000_000);
    eventually(|| names(folder).iter().any(is_part), true);
}

/// Starts to send `big` with `--overwrite`, and returns when a third of it has arrived and the rest is held up.
fn stuck(host: &Host, user: &User) -> (Process, Proxy) {
    let proxy = Proxy::start(&host.address);
    proxy.allow(SIZE as i64 / 3);
    let process = Process::start(&mut user.command("viewer", &["send", &proxy.address, "big", "--overwrite"]));
    wait_for_part(&host.file(""));
    (process, proxy)
}

#[test]
fn a_cut_leaves_the_old_file_whole_and_the_next_try_resumes_unless_the_source_has_changed() {
    for (changed_at, resumes) in [(None, true), (Some(5), false)] {
        let host = host();
        let user = User::new();
        let mut content = noise(SIZE, 1);
        write(host.file("big"), "old");
        write(user.path("big"), &content);
        set_time(user.path("big"), 1000);

        let (mut process, proxy) = stuck(&host, &user);
        process.signal(Signal::KILL);
        process.finish();
        proxy.cut();
        assert_eq!(read(host.file("big")), "old");

        // Neither its size nor its time gives the change away.
        changed_at.into_iter().for_each(|at: usize| content[at] ^= 1);
        write(user.path("big"), &content);
        set_time(user.path("big"), 1000);

        let said = user
            .run("viewer", &["send", &host.address, "big", "--overwrite"])
            .succeeded()
            .stdout;
        assert_eq!(
            (said.contains("were there already"), said.contains("Sent 6.00 MB")),
            (resumes, !resumes),
            "{said}"
        );

        assert!(fs::read(host.file("big")).unwrap() == content);
        assert_eq!(names(host.file("")), ["big"]);
    }
}

#[test]
fn a_broken_session_is_resumed_by_itself_and_a_source_that_changes_meanwhile_starts_again() {
    for is_cut in [true, false] {
        let host = host();
        let user = User::new();
        let content = noise(4 * SIZE, 2);
        write(
            user.path("big"),
            if is_cut { content.clone() } else { noise(4 * SIZE, 1) },
        );

        let (mut process, proxy) = stuck(&host, &user);
        if is_cut {
            proxy.cut();
        } else {
            File::options()
                .write(true)
                .open(user.path("big"))
                .and_then(|mut file| std::io::Write::write_all(&mut file, &content))
                .unwrap();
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
    let content = noise(2 * SIZE, 1);
    let fast = Host::headless(&["--allow", "files", "--files-root", host.file("").to_str().unwrap()]);
    write(host.file("big"), &content);
    for transport in TRANSPORTS {
        let user = User::new();
        let mut process = Process::start(&mut user.command("viewer", &["get", &host.target(transport), "big", "in"]));
        wait_for_part(&user.path("in"));
        process.signal(Signal::INT);
        process.finish().failed(1, &["cancelled; the same command resumes it"]);
        assert!(!user.path("in/big").exists());
        assert!(
            user.run("viewer", &["get", &fast.target(transport), "big", "in"])
                .succeeded()
                .stdout
                .contains("were there already")
        );

        assert!(fs::read(user.path("in/big")).unwrap() == content);
    }
}

#[test]
fn before_its_end_a_transfer_has_kept_a_private_folder_private_and_said_what_it_replaced() {
    let host = Host::headless(&["--allow", "files"]);
    let user = User::new();
    let proxy = Proxy::start(&host.address);
    write(host.file("a"), "old");
    write(user.path("a"), "new");
    write(user.path("private/big"), noise(8 * SIZE, 1));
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
    let cramped = User::with_small_disk("files");
    let disk = cramped.path_inside("files");
    let small = Host::with(cramped, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "files"])
    });
    write(disk.join("big"), "old");
    [user.path("big"), host.file("big")]
        .into_iter()
        .for_each(|path| write(path, noise(SIZE, 1)));

    user.run("viewer", &["send", &small.address, "big", "--overwrite"])
        .failed(1, &["the disk is full", "free some space"]);
    small
        .owner
        .run("viewer", &["get", &host.address, "big", "files", "--overwrite"])
        .failed(1, &["the disk is full"]);

    assert_eq!(
        (names(&disk), read(disk.join("big"))),
        (vec!["big".to_owned()], "old".to_owned())
    );
}
