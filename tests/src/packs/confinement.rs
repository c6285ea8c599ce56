//! A remote caller cannot leave the files root, or use the network or files without the permission.

use super::*;

/// A step for every pack command that takes a path. `@` stands for a path that leads out of the root, where `secret` is
/// a file.
fn steps_on_paths() -> Value {
    let key = "0123456789abcdef";
    json!([
        ["FA_create_file", ["@/new"]], ["FA_create_file", ["@/secret"]], ["FA_remove_file", ["@/secret"]],
        ["FA_create_dir", ["@/new"]], ["FA_remove_dir_tree", ["@/inner"]], ["FA_rename_file", ["@", "x"]],
        ["FA_copy_file", ["@/secret", "x"]], ["FA_copy_file", ["d/own", "@/new"]],
        ["FA_copy_dir", ["@", "x"]], ["FA_copy_dir", ["d", "@/new"]], ["FA_sync_dir", ["@", "x"]], ["FA_sync_dir", ["d", "@", "checksum", true]],
        ["FA_rename_dir", ["@/inner", "x"]], ["FA_rename_dir", ["d", "@/new"]],
        ["FA_copy_all_file_to_dir", ["@/inner", "d"]], ["FA_copy_all_file_to_dir", ["d", "@"]],
        ["FA_copy_specify_extension_file", ["@", "", "x"]], ["FA_copy_specify_extension_file", ["d", "", "@"]],
        ["FA_zip_dir", ["@", "x"]], ["FA_zip_dir", ["d", "@/new"]], ["FA_zip_file", ["x", "@/secret"]],
        ["FA_zip_info", ["@/secret"]], ["FA_zip_file_info", ["@/secret"]], ["FA_read_zip_file", ["@/secret", "a"]], ["FA_set_zip_password", ["@/secret", "a"]],
        ["FA_unzip_all", ["d.zip", null, "@"]], ["FA_unzip_file", ["d.zip", "own", "@"]],
        ["FA_create_tar", ["@", "x"]], ["FA_create_tar", ["d", "@/new"]], ["FA_extract_tar", ["d.tar", "@"]],
        ["FA_fast_find", ["@"]], ["FA_grep", ["@", "a"]], ["FA_find_duplicates", ["@"]], ["FA_rotate_backups", ["@"]],
        ["FA_file_checksum", ["@/secret"]], ["FA_verify_checksum", ["@/secret", "0"]],
        ["FA_write_manifest", ["@", "x"]], ["FA_write_manifest", ["d", "@/new"]], ["FA_verify_manifest", ["d", "@/secret"]],
        ["FA_json_get", ["@/secret", "a"]], ["FA_json_set", ["@/secret", "a", 1]], ["FA_json_delete", ["@/secret", "a"]],
        ["FA_encrypt_file", ["@/secret", "x", key]], ["FA_encrypt_file", ["d/own", "@/new", key]], ["FA_decrypt_file", ["@/secret", "x", key]],
        ["FA_if_exists", ["@/secret"]], ["FA_if_newer", ["d", "@/secret"]], ["FA_if_size_gt", ["@/secret", 0]],
        ["FA_watch_start", ["w", "@", []]], ["FA_integrity_watch_start", ["m", "d", "@/secret"]],
        ["FA_copy_between", ["@/secret", "x"]], ["FA_copy_between", ["local:d/own", "file://@/new"]],
        ["FA_download_file", [PUBLIC, "@/new"]], ["FA_download_file", {"file_url": PUBLIC, "file_name": "@/new", "resume": true}],
        ["FA_s3_upload_file", ["@/secret", "b", "k"]], ["FA_s3_upload_dir", ["@", "b"]], ["FA_s3_download_file", ["b", "k", "@/new"]],
        ["FA_drive_later_init", ["@/secret"]], ["FA_sftp_later_init", ["127.0.0.1", "a", null, "@/secret"]],
        ["FA_sftp_later_init", {"host": "127.0.0.1", "username": "a", "known_hosts": "@/secret"}],
        ["AT_load_env_profile", ["@/secret"]], ["AT_read_rows", ["@/secret"]], ["AT_import", ["@/secret"]],
        ["AT_assert_snapshot", ["new", 1, "@"]], ["AT_generate_html_report", ["@/new"]],
        ["AT_test_api_method", {"http_method": "post", "test_url": SERVICE, "files": {"a": "@/secret"}}],
        ["AT_test_api_method", {"http_method": "get", "test_url": SERVICE, "cert": "@/secret"}],
        ["AT_test_api_method", {"http_method": "get", "test_url": SERVICE, "verify": "@/secret"}],
        ["WEB_screenshot", ["@/new"]],
    ])
}

#[test]
fn no_path_leads_out_of_the_files_root() {
    let site = ServerNamespace::with_service();
    let host = site.host("plans,files,network");
    host.owner.sh("mkdir -p out/inner files/d files/links; echo '{\"a\": \"hidden\"}' > out/secret; touch files/d/own; cd files
        ln -s ../out relative; ln -s \"$PWD/../out\" absolute; ln -s ../../out/secret links/file; ln -s ../../out/new links/dangling");

    let state = || host.owner.sh("find out -printf '%p %s %T@\\n'");
    let before = state();
    let outside = host.owner.path("out").display().to_string();
    let mut table = json!([
        ["FA_zip_dir", ["d", "d"]], null,
        ["FA_create_tar", ["d", "d.tar"]], "d.tar",
        ["FA_s3_later_init", ["id", "key", null, SERVICE]], null,
        ["AT_test_api_method", ["get", SERVICE]], "*",
        ["FA_copy_file", ["links/file", "x"]], fails("files root"),
        ["FA_create_file", ["links/dangling"]], fails("files root"),
        ["FA_zip_dir", ["links", "x"]], fails("files root"),
        ["FA_write_manifest", ["links", "x"]], fails("files root"),
        ["FA_grep", [".", "hidden"]], [],
        ["FA_fast_find", [host.file("").display().to_string(), "own"]], ["d/own"],
        ["FA_remove_dir_tree", ["."]], fails("ends in no name"),
        ["AT_check_json_schema", [1, {"$ref": format!("file://{outside}/secret")}]], fails("the schema cannot be used"),
        ["WEB_goto", [format!("file://{outside}/secret")]], fails("`file:` cannot be opened"),
        ["WEB_goto", [format!(" view-source:file://{outside}/secret")]], fails("cannot be opened"),
        ["WEB_goto", [format!("{SERVICE}/?to=file://{outside}/secret")]], fails("UNSAFE_REDIRECT"),
        ["WEB_goto", ["about:blank"]], null,
        ["WEB_evaluate", [format!("fetch('file://{outside}/secret')")]], fails("Failed to fetch"),
        ["WEB_evaluate", [format!("location = 'file://{outside}/secret'; new Promise(done => setTimeout(() => done(location.href), 300))")]], "about:blank",
        ["FA_s3_later_init"], fails("needs the `shell` permission"),
        ["FA_azure_blob_later_init", [null, SERVICE]], fails("needs the `shell` permission"),
    ]);

    for escape in ["../out", "d/../../out", &outside, "relative", "absolute"] {
        let steps: Vec<Value> = serde_json::from_str(&steps_on_paths().to_string().replace('@', escape)).unwrap();
        let rows = table.as_array_mut().unwrap();
        for step in steps {
            rows.push(step);
            rows.push(fails("files root"));
        }
    }

    site.user.check_on(&host, table);
    assert_eq!(state(), before);
}

#[test]
fn nothing_reaches_the_network_or_a_file_without_the_permission() {
    let site = ServerNamespace::with_service();
    let reference = site.user.run("host", &["commands", "--markdown"]).stdout;
    let network_commands = [
        "s3", "azure", "ftp", "smb", "webdav", "dropbox", "drive", "download", "notify", "test_api", "WEB_",
    ];
    let sections: Vec<_> = reference
        .split("\n## ")
        .filter(|section| {
            network_commands
                .iter()
                .any(|word| section.lines().next().unwrap().contains(word))
        })
        .collect();
    assert!(sections.len() > 60);

    for section in sections {
        let needs = section.split(" Needs ").nth(1).unwrap_or_default();
        let permissions = needs.split('.').next().unwrap();
        assert!(permissions.contains("network"), "{section}");
    }

    let host = site.host("plans,files");
    let request = json!(["AT_test_api_method", ["get", SERVICE]]);

    for step in [
        request.clone(),
        json!(["FA_schedule_add", ["a", "* * * * *", [request]]]),
        json!(["TEST_case", {"steps": [["WEB_goto", [SERVICE]]]}]),
    ] {
        site.user
            .run_plan(&host.address, json!([step]), &[])
            .failed(3, &["`network` permission"]);
    }

    site.user.check_on(
        &host,
        json!([
            ["FA_copy_between", [format!("{PUBLIC}/a"), "x"]], fails("`network` permission"),
            ["FA_copy_between", ["x", "s3://a/b"]], fails("`network` permission"),
            ["FA_execute_action", [json!([request]).to_string()]], fails("`network` permission"),
            ["AT_check_json_schema", [1, {"$ref": format!("{SERVICE}/a")}]], fails("the schema cannot be used"),
        ]),
    );

    let host = site.host("plans,network");
    host.owner.write("files/own", "");
    site.user.check_on(&host, json!([
        ["FA_copy_between", ["own", "x"]], fails("`files` permission"),
        ["AT_test_api_method", {"http_method": "post", "test_url": SERVICE, "files": {"a": "own"}}], fails("`files` permission"),
        ["AT_test_api_method", ["get", format!("{SERVICE}/{{{{secrets.A}}}}")]], fails("is not set"),
        ["AT_test_api_method", ["get", format!("{SERVICE}/{{{{cwd}}}}")]], fails("`shell` permission"),
    ]));

    assert_eq!(site.servers[0].stderr(), "");
}
