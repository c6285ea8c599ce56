//! No path or link leads out of the files root, whatever the peer sends.

use farhand_protocol::message::{ConflictPolicy, Entry, Files, Kind, Sha256};
use farhand_protocol::{Connection, Pipe, Pipes};

use super::*;

#[test]
fn no_path_or_link_leads_out_of_the_hosts_root() {
    let host = host();
    let user = User::new();
    let secret = host.owner.path("outside/secret");
    let outside = host.owner.path("outside");
    write(&secret, "secret");
    write(host.file("folder/fine"), "fine");

    for (name, target) in [
        ("up", Path::new("../outside")),
        ("folder/absolute", &secret),
        ("secret", &secret),
        ("inner", Path::new("folder")),
    ] {
        symlink(target, host.file(name)).unwrap();
    }

    write(user.path("up/secret"), "mine");

    for path in [
        "../outside/secret",
        secret.to_str().unwrap(),
        "up/secret",
        "up",
        "secret",
        "folder/../../outside",
        "..",
    ] {
        user.run("viewer", &["get", &host.address, path, "in"])
            .failed(1, &["is outside the files root"]);
        user.run(
            "viewer",
            &["send", &host.address, "up/secret", "--overwrite", "--to", path],
        )
        .failed(1, &["is outside the files root"]);
    }

    assert_eq!(
        user.run("viewer", &["send", &host.address, "up", "--overwrite"]).status,
        Some(1)
    );

    let got = user.run("viewer", &["get", &host.address, "inner", "in"]).succeeded();
    assert!(
        got.stderr
            .contains("inner/absolute was skipped: it is a link that leads out"),
        "{got:?}"
    );
    assert_eq!(names(user.path("in")), ["inner"]);
    assert_eq!(names(user.path("in/inner")), ["fine"]);

    user.run("viewer", &["send", &host.address, "up/secret", "--overwrite"])
        .succeeded();
    assert_eq!(names(&outside), ["secret"]);
    assert_eq!(read(&secret), "secret");
    assert_eq!(read(host.file("secret")), "mine");
}

#[test]
fn a_link_out_of_what_is_sent_and_a_named_pipe_are_skipped_and_named() {
    let host = host();
    let user = User::new();
    write(user.path("tree/fine"), "fine");
    write(user.path("secret"), "secret");
    symlink("../secret", user.path("tree/link")).unwrap();
    rustix::fs::mkfifoat(rustix::fs::CWD, user.path("tree/pipe"), 0o600.into()).unwrap();

    let output = user.run("viewer", &["send", &host.address, "tree"]).succeeded().stderr;
    assert!(output.contains("tree/link was skipped"), "{output}");
    assert!(output.contains("tree/pipe was skipped"), "{output}");
    assert_eq!(names(host.file("tree")), ["fine"]);
}

fn entry(path: &str, kind: Kind) -> Entry {
    Entry {
        path: path.into(),
        kind,
        modified: (i64::MIN, u32::MAX),
        private: false,
    }
}

/// Acts as a sender. It offers a link at `a/link` that points two folders up, and then an empty file at `path`.
async fn offer(pipe: &Pipe<Files>, path: &str, digest: [u8; 32]) {
    let file = entry(
        path,
        Kind::File {
            size: 0,
            executable: false,
        },
    );

    let link = Files::Entries(vec![entry("a/link", Kind::Link(b"../..".into()))]);
    let rest = [
        Files::Entries(vec![file.clone()]),
        Files::Begin {
            index: 0,
            from: 0,
            entry: file,
        },
        Files::Seal(Sha256(digest)),
        Files::Done,
    ];

    for message in [link].iter().chain(&rest) {
        let _ = pipe.send(message).await;
    }

    while pipe.recv().await.is_ok() {}
}

/// Hands the connection's messages to `pipes`, until the connection ends.
pub async fn feed(connection: &mut Connection, pipes: &Pipes<Files>) {
    while let Ok(message) = connection.recv().await {
        pipes.handle(message).unwrap();
    }
}

#[test]
fn a_malicious_sender_writes_nothing_outside_the_target_and_nothing_unverified() {
    // The SHA-256 of an empty file.
    let halves = [
        0xe3b0c442_98fc1c14_9afbf4c8_996fb924,
        0x27ae41e4_649b934c_a495991b_7852b855,
    ];
    let empty_digest: [u8; 32] = halves.map(u128::to_be_bytes).concat().try_into().unwrap();
    let host = host();
    let user = User::new();
    let absolute = user.path("evil").display().to_string();
    let bad_paths = ["../evil", "a/../../evil", &absolute, "a/link/evil", "other"].map(|path| (path, empty_digest));

    for (path, digest) in bad_paths
        .into_iter()
        .chain([("a/forged", [0; 32]), ("a/honest", empty_digest)])
    {
        block_on(async {
            let mut connection = log_in(&host.target("tls")).await;
            let pipes = Pipes::new(&connection);
            let pipe = pipes.open();
            pipe.send(&Files::Put {
                folder: Vec::new().into(),
                existing: ConflictPolicy::Replace,
            })
            .await
            .unwrap();

            tokio::select! { () = offer(&pipe, path, digest) => {}, () = feed(&mut connection, &pipes) => {} }

            let impostor = FakeHost::listen().await;
            let mut viewer = Process::start(&mut user.command("viewer", &["get", &impostor.target("tls"), "a", "in"]));
            let mut connection = impostor.admit().await;
            let pipes = Pipes::new(&connection);
            let pipe = pipes.handle(connection.recv().await.unwrap()).unwrap().unwrap();
            tokio::select! { () = offer(&pipe, path, digest) => {}, () = feed(&mut connection, &pipes) => {} }
            drop(connection);

            let is_accepted = ["a/link/evil", "a/honest"].contains(&path);
            assert_eq!(viewer.finish().status, Some(if is_accepted { 0 } else { 1 }), "{path}");

            user.run("viewer", &["forget", &impostor.target("tls")]).succeeded();
        });
    }

    assert!(!user.path("evil").exists());
    assert!(!host.owner.path("evil").exists());
    assert_eq!(names(user.path("in")), ["a"]);

    // The link was refused, so the file that was meant to go through it is in an ordinary folder.
    for folder in [user.path("in/a"), host.file("a")] {
        assert_eq!(names(&folder), ["honest", "link"]);
        assert!(!folder.join("link").is_symlink());
    }
}
