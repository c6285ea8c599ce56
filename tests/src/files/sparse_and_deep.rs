//! Sparse files, and very deep folders.

use std::os::unix::fs::FileExt;
use std::process::Command;

use farhand_protocol::Pipes;
use farhand_protocol::message::{ExistingFile, Files};
use rustix::process::Signal;

use super::interrupted::wait_for_part;
use super::*;

/// Far more than could be sent, stored or hashed within a test.
const SIZE: u64 = 1 << 40;
const PIECE: usize = 1 << 20;
/// The offsets of the data. The file begins and ends with a hole, and no piece is aligned.
const OFFSETS: [u64; 4] = [5000, (1 << 30) + 1, 1 << 35, (1 << 39) - 7];

fn write_sparse(path: &Path) {
    write(path, "");
    let file = File::options().write(true).open(path).unwrap();
    file.set_len(SIZE).unwrap();

    for offset in OFFSETS {
        file.write_all_at(&random_bytes(PIECE, offset), offset).unwrap();
    }
}

#[track_caller]
fn assert_sparse(path: &Path) {
    let file = File::open(path).unwrap();
    let metadata = file.metadata().unwrap();
    assert_eq!(metadata.len(), SIZE);
    assert!(metadata.blocks() * 512 < 5 << 20, "{} blocks", metadata.blocks());

    for offset in OFFSETS {
        let mut bytes = vec![1; PIECE + 2];
        file.read_exact_at(&mut bytes, offset - 1).unwrap();
        assert!(
            bytes == [&[0], &random_bytes(PIECE, offset)[..], &[0]].concat(),
            "at {offset}"
        );
    }
}

#[test]
fn holes_are_kept_and_not_sent_by_send_get_and_sync() {
    let host = host();
    let user = User::new();
    write_sparse(&user.path("disk"));

    let run = |arguments: &[&str]| user.run("viewer", arguments).succeeded().stdout;

    for (output, copy) in [
        (run(&["send", &host.address, "disk"]), host.file("disk")),
        (
            run(&["get", &host.target("webrtc"), "disk", "back"]),
            user.path("back/disk"),
        ),
        (run(&["sync", &host.address, "back"]), host.file("back/disk")),
    ] {
        assert!(output.contains(" 4.2"), "{output}");
        assert!(output.contains("of holes"), "{output}");
        assert!(!output.contains("there already"), "{output}");
        assert_sparse(&copy);
    }

    assert!(run(&["send", &host.address, "disk"]).starts_with("Sent 0 B"));

    File::options()
        .write(true)
        .open(user.path("disk"))
        .unwrap()
        .write_all_at(b"in a hole", 1 << 20 | 1 << 32)
        .unwrap();

    assert!(run(&["send", &host.address, "disk"]).contains("disk (2)"));
}

#[test]
fn a_file_with_holes_is_resumed() {
    let host = host();
    let user = User::new();
    write_sparse(&user.path("disk"));

    let proxy = Proxy::start(&host.address);
    proxy.allow(5 * PIECE as i64 / 2);

    let mut process = Process::start(&mut user.command("viewer", &["send", &proxy.address, "disk"]));
    wait_for_part(&host.file(""));
    process.signal(Signal::KILL);
    process.finish();
    proxy.cut();
    let finished = user.run("viewer", &["send", &host.address, "disk"]).succeeded();
    assert!(finished.stdout.contains("were there already"), "{finished:?}");
    assert_sparse(&host.file("disk"));
}

#[test]
fn a_viewer_without_sparse_support_gets_zeros_and_a_plain_digest() {
    let host = host();
    write(host.file("disk"), "start");
    File::options()
        .write(true)
        .open(host.file("disk"))
        .unwrap()
        .set_len(300_000)
        .unwrap();

    let (content, digest) = block_on(async {
        let mut connection = log_in(&host.target("tls")).await;
        let pipes = Pipes::new(&connection);
        let pipe = pipes.open();
        let get = async {
            pipe.send(&Files::Get(b"disk".to_vec().into())).await.unwrap();

            let mut content = Vec::new();
            loop {
                match pipe.recv().await.unwrap() {
                    Files::Total(_) | Files::Begin { .. } => {}
                    Files::Entries(_) => pipe.send(&Files::Holdings(vec![ExistingFile::Nothing])).await.unwrap(),
                    Files::Data(bytes) => content.extend(bytes),
                    Files::Seal(digest) => return (content, digest),
                    other => panic!("{other:?}"),
                }
            }
        };

        tokio::select! { got = get => got, () = super::confinement::feed(&mut connection, &pipes) => panic!("it has ended") }
    });

    assert!(content == fs::read(host.file("disk")).unwrap());

    let expected = Process::run(Command::new("sha256sum").arg(host.file("disk"))).stdout;
    assert_eq!(digest.0.map(|byte| format!("{byte:02x}")).concat(), expected[..64]);
}

#[test]
fn a_deep_folder_arrives_up_to_the_longest_path_and_the_rest_is_named() {
    let host = host();
    let user = User::new();
    let sh = |folder: &Path, script: &str| {
        Process::run(Command::new("sh").args(["-ec", script]).current_dir(folder))
            .succeeded()
            .stdout
    };

    let half = "d/".repeat(1030);
    sh(
        &user.path(""),
        &format!("mkdir -p {half} e/{half}; echo deep > {half}file; mv e/d {half}"),
    );

    let sent = user.run("viewer", &["send", &host.address, "d"]);
    let phrases = ["longer than 4096 bytes", "send an archive", "1 could not be copied"];
    assert_eq!(sent.status, Some(1), "{sent:?}");
    assert_contains_all(&sent.stderr, &phrases);
    assert_eq!(read(host.file(half + "file")), "deep\n");
    assert_eq!(sh(&host.file(""), "find d -type d -printf x | wc -c").trim(), "2048");

    for folder in [user.path(""), host.file("")] {
        sh(&folder, "rm -r d");
    }
}
