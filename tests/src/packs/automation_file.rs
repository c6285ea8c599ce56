//! Compatibility with the real `automation-file` Python package.

use super::*;

/// Runs `plan` with `automation-file` in the user's folder, and returns the value of each step.
fn run_in_python(user: &User, plan: &Value) -> Vec<Value> {
    let home = User::new();
    let input = json!({"folder": user.path(""), "home": home.path(""), "plan": plan});
    run_python_script("automation_file_peer", &input)
        .as_array()
        .unwrap()
        .clone()
}

#[test]
fn one_plan_gives_the_same_values_and_files_in_both() {
    let plan = json!({"auto_control": [
        ["FA_create_dir", {"dir_path": "w/a/b"}],
        ["FA_create_file", ["w/a/one.txt", "één\ntwo\n"]],
        ["FA_create_file", {"file_path": "w/a/b/c.json", "content": "{\n  \"list\": 1\n}\n"}],
        ["FA_copy_file", ["w/a/one.txt", "w/a/b"]],
        ["FA_json_set", ["w/a/b/c.json", "server.port", 80]],
        ["FA_json_delete", ["w/a/b/c.json", "list"]],
        ["FA_json_get", ["w/a/b/c.json", "server"]],
        ["FA_copy_dir", ["w/a", "w/copy"]],
        ["FA_sync_dir", ["w/a/b", "w/mirror"]],
        ["FA_sync_dir", {"src": "w/a/b", "dst": "w/copy/b", "compare": "checksum", "delete": true}],
        ["FA_copy_specify_extension_file", ["w/a", "json", "w"]],
        ["FA_rename_file", ["w/mirror", "doc", "txt"]],
        ["FA_rename_dir", ["w/mirror", "w/m"]],
        ["FA_copy_all_file_to_dir", ["w/m", "w/copy"]],
        ["FA_grep", {"root": "w/a/b", "pattern": "TWO", "ignore_case": true}],
        ["FA_fast_find", {"root": "w/a", "pattern": "*.json", "use_index": false}],
        ["FA_find_duplicates", ["w/a"]],
        ["FA_file_checksum", ["w/a/b/c.json", "sha1"]],
        ["FA_verify_checksum", ["w/a/one.txt", "00"]],
        ["FA_zip_dir", ["w/a", "a"]],
        ["FA_unzip_all", {"zip_file_path": "a.zip", "extract_path": "w/unzipped"}],
        ["FA_zip_file", ["one.zip", "w/a/one.txt"]],
        ["FA_zip_file_info", ["one.zip"]],
        ["FA_read_zip_file", ["one.zip", "one.txt"]],
        ["FA_create_tar", {"source": "w/a", "target": "a.txz", "compression": "xz"}],
        ["FA_extract_tar", ["a.txz", "w/untarred"]],
        ["FA_rotate_backups", {"directory": "w", "pattern": "*.json", "dry_run": true}],
        ["FA_copy_between", ["w/c.json", "local:w/between.json"]],
        ["FA_if_size_gt", ["w/c.json", 1, [["FA_remove_file", ["w/c.json"]]]]],
        ["FA_if_newer", ["w/absent", "w/a"]],
        ["FA_execute_action", [[["FA_remove_dir_tree", ["w/copy/b"]]]]],
        ["FA_execute_action", {"action_list": [["FA_remove_dir_tree", ["w"]]], "dry_run": true}],
        ["FA_execute_action_parallel", [[["FA_create_dir", ["w/p"]], ["FA_create_dir", ["w/p"]]]]],
        ["FA_execute_action_dag", {"nodes": [{"id": "a", "action": ["FA_create_dir", ["w/q"]]}]}],
        ["FA_run_shell", {"argv": ["echo", "hello"]}],
        ["FA_progress_list", {}],
    ]});

    let farhand_user = User::new();
    let python_user = User::new();
    let without_home = |values: Vec<Value>, user: &User| {
        values
            .iter()
            .map(|value| value.to_string().replace(user.path("").to_str().unwrap(), ""))
            .collect::<Vec<_>>()
    };

    let farhand_values = without_home(
        farhand_user.run_local_plan(plan.clone()).succeeded().step_values(),
        &farhand_user,
    );
    assert_eq!(
        farhand_values,
        without_home(run_in_python(&python_user, &plan), &python_user)
    );

    farhand_user.sh(&format!("diff -r w {}", python_user.path("w").display()));
}

#[test]
fn each_decrypts_the_others_files_and_verifies_its_manifests() {
    let user = User::new();
    user.write("d/plain", random_bytes(100_000, 1));
    user.write("d/empty", "");

    for (size, name) in [(16, "plain"), (24, "empty"), (32, "plain")] {
        let key = format!("hex:{}", "a7".repeat(size));
        let encrypt = |by: &str| json!(["FA_encrypt_file", {"source": format!("d/{name}"), "target": by, "key": key, "associated_data": "hex:00ff"}]);
        let decrypt = |by: &str| json!(["FA_decrypt_file", {"source": by, "target": format!("{by}.out"), "key": key}]);
        #[rustfmt::skip]
        user.check(json!([
            encrypt("ours"), "*",
            ["FA_write_manifest", ["d", "ours.json"]], "*",
        ]));

        let plan = json!([
            encrypt("theirs"),
            decrypt("ours"),
            ["FA_verify_manifest", ["d", "ours.json"]],
            ["FA_write_manifest", ["d", "theirs.json"]]
        ]);

        let values = run_in_python(&user, &json!({"auto_control": plan}));
        user.check(
            json!([decrypt("theirs"), values[1], ["FA_verify_manifest", ["d", "theirs.json"]], {"ok": true, "extra": []}]),
        );

        assert_eq!(values[2]["ok"], true);

        user.sh(&format!("cmp d/{name} ours.out; cmp d/{name} theirs.out"));
    }

    user.sh("cp ours changed; printf x | dd of=changed bs=1 seek=25 conv=notrunc");
    user.check(json!([
        ["FA_decrypt_file", ["ours", "out", "a7".repeat(32)]], {"plaintext_bytes": 100_000},
        ["FA_decrypt_file", ["changed", "no", "a7".repeat(32)]], fails("has been changed"),
        ["FA_decrypt_file", ["ours", "no", "0123456789abcdef"]], fails("the key is wrong"),
        ["FA_decrypt_file", ["d/plain", "no", "0123456789abcdef"]], fails("not as FA_encrypt_file makes"),
        ["FA_encrypt_file", ["d/plain", "no", "short"]], fails("has 5 bytes"),
        ["FA_if_exists", ["no"]], {"matched": false},
    ]));
}
