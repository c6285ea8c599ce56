//! The commands for local files and folders.

use super::*;

#[test]
fn files_and_folders_are_made_copied_moved_and_removed_or_the_step_fails() {
    let user = User::new();
    user.sh(
        "mkdir -p a/b twins/x; echo 1 > a/one.txt; echo 2 > a/b/two.txt; echo 3 > a/b/three.log; ln -s /etc a/link
        chmod 700 a/b a/one.txt; touch -d 2001-01-01 a/one.txt; touch twins/t.txt twins/x/t.txt; mkfifo pipe
        mkdir n; echo first > n/a.txt; echo second > n/n_0.txt",
    );

    user.check(json!([
        ["FA_create_file", ["new/é.txt", "café", "latin-1"]], null,
        ["FA_create_file", ["new/é.txt", "語", "latin-1"]], fails("a character that latin-1 lacks"),
        ["FA_create_file", ["pipe", "x"]], fails("no plain file"),
        ["FA_copy_file", ["pipe", "x"]], fails("no plain file"),
        ["FA_copy_file", {"source": "a/one.txt", "target": "new"}], true,
        ["FA_copy_file", ["a/one.txt", "a/one.txt"]], true,
        ["FA_copy_file", ["absent", "x"]], fails("cannot read absent"),
        ["FA_copy_dir", ["a", "c"]], true,
        ["FA_copy_dir", ["c", "c/b/within"]], true,
        ["FA_copy_specify_extension_file", ["a", ".txt", "texts"]], true,
        ["FA_copy_specify_extension_file", ["twins", "txt", "texts"]], fails("have one name"),
        ["FA_rename_file", ["n", "n"]], true,
        ["FA_rename_dir", ["texts", "a"]], fails("is there already"),
        ["FA_rename_dir", ["texts", "moved"]], true,
        ["FA_copy_all_file_to_dir", {"source_dir": "moved", "target_dir": "new"}], true,
        ["FA_remove_file", ["absent"]], fails("cannot remove absent"),
        ["FA_remove_dir_tree", ["a/one.txt"]], fails("cannot open the folder"),
        ["FA_remove_dir_tree", [""]], fails("ends in no name"),
        ["FA_remove_dir_tree", ["c/b/within"]], true,
        ["FA_if_exists", {"path": "moved", "else_": [["FA_create_dir", ["d/e"]]]}],
            {"matched": false, "results": {"execute[0]: ['FA_create_dir', ['d/e']]": true}},
        ["FA_if_newer", {"source": "a/b/two.txt", "target": "new/one.txt"}], {"matched": true},
        ["FA_if_size_gt", {"path": "a/one.txt", "size": 2}], {"matched": false},
    ]));

    assert_eq!(std::fs::read(user.path("new/é.txt")).unwrap(), b"caf\xe9");
    assert_eq!(
        user.sh("cat n/n_0.txt n/n_1.txt a/one.txt new/moved/*; ls c/b"),
        "first\nsecond\n1\n1\n2\nthree.log\ntwo.txt\n"
    );
    assert_eq!(
        user.sh("stat -c %a c/b c/one.txt; date -r c/one.txt +%Y; readlink c/link; find -name '.farhand-*'"),
        "700\n700\n2001\n/etc\n"
    );
}

#[test]
fn a_sync_copies_what_differs_and_deletes_nothing_after_an_error() {
    let user = User::new();
    user.sh("mkdir -p a/b c/old; echo 1 > a/one; echo 2 > a/b/two; ln -s one a/link; touch c/old/extra");

    let sync = |more: Value| json!(["FA_sync_dir", more]);
    user.check(json!([
        sync(json!({"src": "a", "dst": "c", "delete": true, "dry_run": true})), {"copied": ["b/two", "link", "one"], "deleted": ["old/extra"]},
        ["FA_sync_dir", ["a", "c"]], {"copied": ["b/two", "link", "one"], "deleted": []},
        ["FA_create_file", ["a/one", "9\n"]], null,
        ["FA_sync_dir", ["a", "c"]], {"copied": ["one"], "skipped": ["b/two", "link"]},
        ["FA_run_shell", [["sh", "-c", "echo 8 > c/one; touch -r a/one c/one; mkfifo a/pipe"]]], "*",
        ["FA_sync_dir", ["a", "c", "checksum", true]], fails("1 could not be copied, and 1 were"),
        ["FA_if_exists", ["c/old/extra"]], {"matched": true},
        ["FA_remove_file", ["a/pipe"]], true,
        ["FA_sync_dir", ["a", "c", "checksum", true]], {"copied": [], "deleted": ["old/extra"]},
        ["FA_sync_dir", ["a/b", "a", "checksum", true]], fails("within the other"),
    ]));

    user.sh("diff -r a c");
}

#[test]
fn files_are_found_by_name_line_and_content() {
    let user = User::new();
    user.sh("mkdir -p t/u; printf 'one\\r\\nTwo.\\r\\n' > t/a.txt; cp t/a.txt t/u/b.log; printf 'one\\r\\nTwoX\\r\\n' > t/c.txt
        iconv -t UTF-16 t/a.txt > t/wide.txt; ln -s .. t/u/up");

    let absolute = |name: &str| user.path(name).display().to_string();
    user.check(json!([
        ["FA_fast_find", ["t", "*.txt", 2]], [absolute("t/a.txt"), absolute("t/c.txt")],
        ["FA_fast_find", ["absent"]], fails("cannot find absent"),
        ["FA_grep", {"root": "t", "pattern": "two.", "ignore_case": true, "glob": "*.txt"}],
            [{"path": "t/a.txt", "line": 2, "text": "Two."}, {"path": "t/wide.txt", "line": 2, "text": "Two."}],
        ["FA_grep", {"root": "t", "pattern": "^T.*X$", "regex": true, "max_line_len": 2}], [{"path": "t/c.txt", "text": "Tw…"}],
        ["FA_find_duplicates", {"root": "t", "sample_bytes": 4}], [[absolute("t/a.txt"), absolute("t/u/b.log")]],
        ["FA_file_checksum", ["t/c.txt", "sha512"]], user.sh("sha512sum t/c.txt")[..128],
        ["FA_verify_checksum", ["t/c.txt", user.sh("md5sum t/c.txt")[..32].to_uppercase(), "md5"]], true,
        ["FA_verify_checksum", ["t/c.txt", "00"]], false,
        ["FA_write_manifest", ["t", "t/manifest.json"]], {"version": 1, "files": {"u/b.log": {"size": 11}}},
        ["FA_verify_manifest", ["t", "t/manifest.json"]], {"ok": true, "extra": []},
        ["FA_copy_file", ["t/c.txt", "t/a.txt"]], true,
        ["FA_rename_dir", ["t/u", "t/v"]], true,
        ["FA_verify_manifest", ["t", "t/manifest.json"]], {"ok": false, "modified": ["a.txt"], "missing": ["u/b.log"], "extra": ["v/b.log"]},
    ]));
}

#[test]
fn an_edit_of_json_keeps_the_rest_of_the_file() {
    let user = User::new();
    let file = |port: &str, rest: &str| {
        format!(
            "\u{feff}{{\r\n\t// Ours.\r\n\t\"id\": 12345678901234567890123,\r\n\t\"ports\": [{port}, 2.50]{rest}\r\n}}\r\n"
        )
    };
    user.write("c.json", file("1", ",\r\n\t\"old\": 1"));
    user.write("bad.json", "{\"a\": }");

    let odd = "\"\\\n\u{1}é";
    user.check(json!([
        ["FA_json_get", ["c.json", "ports.-1"]], 2.5,
        ["FA_json_get", ["c.json", "ports.2", "none"]], "none",
        ["FA_json_set", ["c.json", "ports.0", 80]], true,
        ["FA_json_set", ["c.json", "ports.5", 80]], fails("no place in a list of 2"),
        ["FA_json_set", ["c.json", "id.a", 1]], fails("is in the way"),
        ["FA_json_set", ["c.json", format!("new.{odd}"), [odd]]], true,
        ["FA_json_get", ["c.json", "new"]], {odd: [odd]},
        ["FA_json_delete", ["c.json", "new"]], true,
        ["FA_json_delete", ["c.json", "old"]], true,
        ["FA_json_delete", ["c.json", "old.x"]], false,
        ["FA_json_set", ["bad.json", "a", 1]], fails("bad.json: line 1, column"),
    ]));

    assert_eq!(user.read("c.json"), file("80", ""));
}

#[test]
fn a_key_path_may_have_brackets_and_finds_a_key_with_dots() {
    let user = User::new();
    user.write(
        "c.json",
        r#"{"l": [1, {"a": 2}], "editor.size": 1, "$schema": 3, "[py]": {}}"#,
    );

    #[rustfmt::skip]
    user.check(json!([
        ["FA_json_get", ["c.json", "$.l[-1].a"]], 2,
        ["FA_json_get", ["c.json", "$schema"]], 3,
        ["FA_json_set", ["c.json", "l[0]", 4]], true,
        ["FA_json_set", ["c.json", "editor.size", 5]], true,
        ["FA_json_set", ["c.json", "[py][\"a.b\"]", 6]], true,
        ["FA_json_set", ["c.json", "[c].d", 7]], true,
        ["FA_json_set", ["c.json", "new[1]", 8]], fails("no place in a new list"),
        ["FA_json_set", ["c.json", "new[0].0", 8]], true,
        ["FA_json_set", ["c.json", "l[]", 8]], fails("`l[]` is no key"),
        ["FA_json_delete", ["c.json", "l[1]"]], true,
    ]));

    let expected =
        json!({"l": [4], "editor.size": 5, "$schema": 3, "[py]": {"a.b": 6}, "[c]": {"d": 7}, "new": [{"0": 8}]});
    assert_eq!(serde_json::from_str::<Value>(&user.read("c.json")).unwrap(), expected);
}

#[test]
fn a_file_made_from_a_private_file_is_private() {
    let user = User::new();
    let key = "k".repeat(16);
    user.sh("echo mine > a; chmod 600 a");
    #[rustfmt::skip]
    user.check(json!([
        ["FA_encrypt_file", ["a", "b", key]], "*",
        ["FA_decrypt_file", ["b", "c", key]], "*",
        ["FA_copy_between", ["c", "d"]], true,
        ["FA_create_file", ["e/"]], fails("add the file's name"),
    ]));

    assert_eq!(user.sh("stat -c %a b c d"), "600\n".repeat(3));
}

#[test]
fn a_rotation_keeps_the_latest_of_each_period() {
    let user = User::new();
    user.sh(
        "mkdir b; for d in 2024-12-30 2025-01-05 2025-01-06 2025-01-07 2025-01-08 2023-06-01 2023-05-01; do
        touch -d \"$d 12:00Z\" b/$d.bak; done; touch -d 2000-01-01 b/notes.txt",
    );

    user.check(json!([
        ["FA_rotate_backups", ["b", "*", 0, 0, 0]], fails("no backup at all"),
        ["FA_rotate_backups", ["b", "*.bak", 2, 2, 0, 3]], {"deleted": ["b/2025-01-06.bak", "b/2023-05-01.bak"]},
    ]));

    assert_eq!(user.sh("ls b").lines().count(), 6);
}

#[test]
fn a_host_without_its_packs_says_what_is_missing_and_runs_other_plans() {
    let folder = tempfile::tempdir_in(&*BINARIES).unwrap();
    std::fs::hard_link(BINARIES.join("farhand-host"), folder.path().join("farhand-host")).unwrap();
    let user = User::with_binaries(folder.path().into());
    user.run_local_plan(json!([["FA_create_dir", ["a"]]]))
        .failed(2, &["farhand-pack-files cannot be started"]);
    user.check(json!([["FA_if_exists", ["a"]], {"matched": false}]));
}

#[test]
fn no_node_of_a_graph_runs_after_a_failed_check() {
    let user = User::new();
    user.write("d/download", "changed");
    user.write("d.json", r#"{"files": {"download": {"checksum": "00"}}}"#);

    let wrong_sum = json!(["FA_verify_checksum", ["d/download", "00"]]);
    let unpack = json!(["FA_create_file", ["unpacked"]]);
    let after = |check: &Value| json!([{"id": "check", "action": check}, {"id": "unpack", "action": unpack, "depends_on": ["check"]}]);
    let run = |nodes: Value| user.run_local_plan(json!([["FA_execute_action_dag", [nodes]]]));
    run(after(&wrong_sum)).failed(1, &["does not have the expected checksum"]);
    run(after(&json!(["FA_verify_manifest", ["d", "d.json"]]))).failed(1, &["missing or modified"]);
    run(json!([{"id": "both", "action": [wrong_sum, unpack]}])).failed(1, &["does not have the expected checksum"]);
    assert!(!user.path("unpacked").exists());
    assert_eq!(
        run(json!([{"id": "ask", "action": wrong_sum}]))
            .succeeded()
            .step_values()
            .pop(),
        Some(json!({"ask": false}))
    );

    run(after(
        &json!(["FA_verify_checksum", ["d/download", "00"], {"save_as": "is_whole"}]),
    ))
    .succeeded();

    assert!(user.path("unpacked").exists());
}

#[test]
fn blake2_checksums_are_those_of_pythons_hashlib() {
    let user = User::new();
    user.write("data", random_bytes(100_000, 3));

    for name in ["blake2b", "blake2s"] {
        let expected = user.sh(&format!(
            "python3 -c \"import hashlib; print(hashlib.{name}(open('data', 'rb').read()).hexdigest())\""
        ));
        user.check(json!([["FA_file_checksum", ["data", name]], expected.trim()]));
    }
}
