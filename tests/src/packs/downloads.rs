//! `FA_download_file`: private addresses, resuming, and progress.

use super::*;

fn download(url: &str, more: Value) -> Value {
    let mut arguments = more;
    arguments["file_url"] = url.into();
    arguments["file_name"] = "got".into();
    json!(["FA_download_file", arguments])
}

#[test]
fn a_private_address_needs_the_setting_however_it_is_reached() {
    let site = ServerNamespace::with_service();
    let get = |url: &str| download(url, json!({}));
    let private = [
        "127.0.0.1",
        "localhost",
        "2130706433",
        "0x7f.1",
        "0.0.0.0",
        "[::1]",
        "[::ffff:127.0.0.1]",
        "[64:ff9b::a00:1]",
        "10.0.0.1",
        "[fd00::1]",
    ];

    let urls = private.iter().flat_map(|address| {
        [
            format!("http://{address}:8080/secret"),
            format!("{PUBLIC}/?to=http://{address}:8080/secret"),
        ]
    });

    site.user
        .check(urls.flat_map(|url| [get(&url), fails("`private-downloads`")]).collect());
    #[rustfmt::skip]
    site.user.check(json!([
        ["FA_copy_between", [format!("{SERVICE}/secret"), "got"]], fails("`private-downloads`"),
        get(&format!("{PUBLIC}/?to=file:///etc/passwd")), fails("no web address"),
        get(&format!("{PUBLIC}/?to=/open")), true,
    ]));

    assert!(!site.servers[0].stdout().contains("secret"));
    assert!(site.user.read("got").contains("/open"));

    site.user.write("config.toml", "private-downloads = [\"127.0.0.0/8\"]");
    #[rustfmt::skip]
    site.user.check(json!([
        get(SERVICE), true,
        get("http://10.0.0.1/"), fails("`private-downloads`"),
    ]));
}

#[test]
fn a_download_is_atomic_and_resumes_after_an_interruption() {
    let site = ServerNamespace::with_service();
    let user = &site.user;
    let url_of = |path: &str| format!("{PUBLIC}/{path}");
    user.write("served", random_bytes(300_000, 1));
    user.write("got", "old");

    let sum = user.sh("sha256sum served")[..64].to_owned();
    let resume = || json!({"resume": true});
    #[rustfmt::skip]
    user.check(json!([
        download(&url_of("file?cut=1"), json!({})), fails("the request to 93.184.216.34:8080 failed"),
        download(&url_of("file"), json!({"max_bytes": 299_999})), fails("it has 300000 bytes"),
        download(&url_of("endless"), json!({"max_bytes": 5000})), fails("larger than `max_bytes`"),
        download(&url_of("file"), json!({"expected_sha256": "00", "resume": true})),
            fails(&format!("SHA-256 is {sum}")),
        download(&url_of("?status=404"), json!({})), fails("404 Not Found"),
        download(&url_of("?sleep=50"), json!({"timeout": 0.2})), fails("did not answer within 0.2 s"),
        download(&url_of("file?cut=2"), resume()), fails("failed"),
    ]));

    assert_eq!(user.read("got"), "old");

    #[rustfmt::skip]
    user.check(json!([
        download(&url_of("file?cut=2"), json!({"resume": true, "expected_sha256": sum})), true,
        download(&url_of("file?cut=3"), resume()), fails("failed"),
    ]));

    assert!(site.servers[0].stdout().ends_with("from 1000\nfrom 0\n"));

    user.write("served", random_bytes(300_000, 2));
    user.check(json!([download(&url_of("file?cut=3"), resume()), true]));
    assert_eq!(user.sh("cmp got served; ls -d got*; find -name '.farhand-*'"), "got\n");
}

#[test]
fn a_download_resumes_only_from_a_part_of_the_same_file() {
    let site = ServerNamespace::with_service();
    let user = &site.user;
    let get = |query: &str| download(&format!("{PUBLIC}/file?{query}"), json!({"resume": true}));

    for query in ["cut=1&bare=1", "cut=1&deaf=1"] {
        user.write("served", random_bytes(5000, 1));
        user.check(json!([get(query), fails("failed")]));
        user.write("served", random_bytes(5000, 2));
        user.check(json!([get(query), true]));
        user.sh("cmp got served");
    }

    #[rustfmt::skip]
    user.check(json!([
        get("cut=1&short=1"), fails("failed"),
        get("cut=1&short=1"), true,
    ]));

    user.sh("cmp got served; echo stray > got.part");
    #[rustfmt::skip]
    user.check(json!([
        get(""), true,
        ["FA_download_file", [PUBLIC, "to/"]], fails("add the file's name"),
    ]));

    user.sh("cmp got served");

    // If the server gives no version of the file, an expected checksum also allows resuming.
    let checked = json!({"resume": true, "expected_sha256": user.sh("sha256sum served")[..64]});
    let checked = download(&format!("{PUBLIC}/file?cut=2&bare=1"), checked);
    #[rustfmt::skip]
    user.check(json!([
        checked, fails("failed"),
        checked, true,
        get("cut=3"), fails("failed"),
        get("other"), true,
    ]));

    assert!(
        site.servers[0]
            .stdout()
            .ends_with("from 0\nfrom 1000\nfrom 0\nfrom 0\n")
    );

    user.write("got.part", "stray");
    user.check(json!([checked, true]));
}

#[test]
fn a_parallel_step_sees_a_downloads_progress_and_cancels_it() {
    let site = ServerNamespace::with_service();
    let read_progress =
        json!([["FA_progress_list", [], {"save_as": "all"}], ["AC_set_var", ["seen", "${all.0.transferred}"]]]);
    let wait = json!(["AC_while_var", {"name": "seen", "value": 0, "body": [["AC_try", {"body": read_progress}], ["AC_sleep", [0.05]]]}]);
    let fetch = download(&format!("{PUBLIC}/endless"), json!({"progress_name": "big"}));
    site.user.check(json!([
        ["AC_set_var", ["seen", 0]], 0,
        ["AC_parallel", [[[["AC_try", {"body": [fetch], "error_var": "why"}]], [wait, ["FA_progress_cancel", ["big"]]]]]], "*",
        ["TEST_expect", ["contains", "why", "cancelled by FA_progress_cancel"]], null,
        ["FA_progress_list"], [{"name": "big", "status": "cancelled"}],
        ["FA_progress_clear"], 1,
        ["FA_download_file", [format!("{PUBLIC}/endless"), "got"], {"timeout": 0.3}], fails("longer than its limit"),
    ]));

    assert_eq!(site.user.sh("find -name got -o -name '.farhand-*'"), "");
}
