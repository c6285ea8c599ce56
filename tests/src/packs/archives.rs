//! The commands for zip and tar archives.

use super::*;

#[test]
fn archives_are_exchanged_with_tar_and_zip() {
    let user = User::new();
    user.sh("mkdir -p t/empty t/$(seq -s '' 80); echo 語 > t/語.txt; echo run > t/run; chmod +x t/run; echo far > t/$(seq -s '' 80)/far
        head -c 300000 /dev/urandom > t/noise; zip -qrP secret theirs.zip t; cp -r t plain; ln -s ../run t/empty/link; ln t/run t/hard");

    for (kind, flag) in [("gz", "z"), ("bz2", "j"), ("xz", "J"), ("none", "")] {
        user.sh(&format!("rm -rf a b; tar c{flag}f theirs t"));
        #[rustfmt::skip]
        user.check(json!([
            ["FA_create_tar", ["t", "ours", kind]], "ours",
            ["FA_extract_tar", ["theirs", "a"]], "*",
        ]));

        user.sh(&format!("mkdir b; tar x{flag}f ours -C b; for d in a b; do diff -r t $d/t; test -x $d/t/run -a -L $d/t/empty/link; done"));
    }

    user.check(json!([
        ["FA_zip_dir", ["plain", "ours.1"]], null,
        ["FA_zip_file", ["two.zip", ["t/語.txt", "t/run"]]], null,
        ["FA_zip_file_info", ["two.zip"]], ["語.txt", "run"],
        ["FA_zip_info", ["two.zip"]], [{"filename": "語.txt", "file_size": 4}, "*"],
        ["FA_unzip_file", ["two.zip", "run", "one"]], null,
        ["FA_unzip_file", ["two.zip", "walk"]], fails("no member `walk`"),
        ["FA_unzip_all", ["theirs.zip", null, "z"]], fails("is encrypted"),
        ["FA_set_zip_password", ["theirs.zip", "secret"]], null,
        ["FA_read_zip_file", ["theirs.zip", "t/run"]], "run\n",
        ["FA_unzip_all", ["theirs.zip", null, "z"]], null,
    ]));

    user.sh("python3 -m zipfile -e ours.1.zip y; diff -r plain y; diff -r plain z/t; test -x one/run");
}

#[test]
fn an_archive_never_overwrites_its_sources_and_its_format_follows_its_name() {
    let user = User::new();
    user.write("a.txt", "mine");
    #[rustfmt::skip]
    user.check(json!([
        ["FA_zip_file", ["a.txt", "./a.txt"]], fails("its own archive"),
        ["FA_create_tar", ["a.txt", "a.txt"]], fails("its own archive"),
        ["FA_zip_file", ["old.jar", "a.txt"]], null,
        ["FA_zip_file", ["old.jar", "a.txt"]], null,
        ["FA_zip_file", ["a.txt", "old.jar"]], fails("is no zip"),
        ["FA_create_tar", ["old.jar", "a.txt"]], fails("is no tar"),
        ["FA_create_tar", ["a.txt", "a.tar.xz"]], "*",
        ["FA_create_tar", ["a.txt", "a.tgz"]], "*",
    ]));

    user.write(
        "plan.json",
        json!([["FA_create_tar", ["old.jar", "a.txt"]]]).to_string(),
    );

    let run = format!(
        "HOME=$PWD {} {} run plan.json",
        UNPRIVILEGED.join(" "),
        BINARIES.join("farhand-host").display()
    );
    let output = user.sh(&format!("chmod 200 a.txt; {run} 2>&1 || chmod 600 a.txt"));
    assert!(output.contains("cannot read a.txt (Permission denied"), "{output}");
    assert_eq!(
        user.sh("cat a.txt; xz -dc a.tar.xz | tar xO; gzip -dc a.tgz | tar xO"),
        "mineminemine"
    );
}

#[test]
fn a_malicious_or_truncated_archive_extracts_nothing() {
    let user = User::new();
    run_python_script("hostile_archives", &json!(user.path("")));
    user.sh("mkdir planted; ln -s .. planted/up");

    let tar = |name| json!(["FA_extract_tar", [name, "out"]]);
    let zip = |name| json!(["FA_unzip_all", [name, null, "out"]]);
    user.check(json!([
        tar("up.tar"), fails("outside the target"),
        tar("absolute.tar"), fails("outside the target"),
        tar("link.tar"), fails("leads outside"),
        tar("chain.tar"), fails("leads outside"),
        tar("hard.tar"), fails("outside the target"),
        tar("device.tar"), fails("a device or a pipe"),
        tar("bomb.tar.gz"), fails("raise `max_bytes`"),
        tar("name.tar.gz"), fails("a header is too long"),
        tar("cut.tar"), fails("cannot be unpacked"),
        tar("up.zip"), fails("cannot be unpacked"),
        zip("up.zip"), fails("outside the target"),
        zip("backslash.zip"), fails("outside the target"),
        zip("bomb.zip"), fails("raise `max_bytes`"),
        zip("liar.zip"), fails("cannot be unpacked"),
        ["FA_if_exists", ["out"]], {"matched": false},
        ["FA_extract_tar", ["through.tar", "planted"]], fails("led outside"),
        ["FA_extract_tar", ["deep.tar", "deep"]], fails("leads outside"),
        ["FA_fast_find", [".", "escaped"]], [],
    ]));
}
