//! The commands for remote storage, each against a real server.

use super::*;

/// A site with files to upload: one that needs several parts, an empty one, and one whose name needs quoting.
fn site_with_uploads() -> ServerNamespace {
    let site = ServerNamespace::new();
    site.user.write("up/big", random_bytes(17 << 20, 1));
    site.user.write("up/empty", "");
    site.user.write("up/in here/語 100%+#.txt", "text");
    site.user.sh("mkdir -p served/small");
    site.create_certificates();
    site
}

impl ServerNamespace {
    /// Starts a server for which `served/small` is a disk that is too small for `up/big`.
    fn serve_files(&mut self, port: u16, words: &[&str]) {
        let script = r#"mount -t tmpfs -o size=1m small served/small; exec "$@""#;
        self.serve(
            port,
            &[&["unshare", "--mount", "sh", "-ec", script, "sh"], words].concat(),
        );
    }
}

const ODD_NAME: &str = "to/in here/語 100%+#.txt";

/// Checks the commands of an object store. `verbs` end the names of its commands to delete and to list.
fn check_bucket(user: &User, login: Value, (kind, scheme): (&str, &str), verbs: [&str; 2]) {
    let name = |verb: &str| format!("FA_{kind}_{verb}");
    #[rustfmt::skip]
    user.check(json!([
        [name(verbs[1]), ["box"]], fails(&format!("use {} first", name("later_init"))),
        login, null,
        [name("upload_dir"), ["up", "box", "to/"]], ["to/big", "to/empty", ODD_NAME],
        [name("upload_file"), ["up/empty", "absent", "a"]], fails("cannot write `a`"),
        [name("download_file"), ["box", "to/big", "down/big"]], true,
        [name("download_file"), ["box", "to/empty", "down/empty"]], true,
        [name("download_file"), ["box", "absent", "down/absent"]], fails("NotFound"),
        ["FA_copy_between", [format!("{scheme}://box/{ODD_NAME}"), format!("{scheme}://box/top")]], true,
        ["FA_copy_between", [format!("{scheme}://box/top"), "down/in here/語 100%+#.txt"]], true,
        [name(verbs[0]), ["box", "top "]], fails("a space at its start or end"),
        [name(verbs[0]), ["box", "to//empty"]], fails("an empty part"),
        [name(verbs[0]), ["box", "a/../top"]], fails("an empty part"),
        [name(verbs[0]), ["absent", "top"]], fails("cannot delete"),
        [name(verbs[0]), ["box", "absent"]], true,
        [name(verbs[1]), ["box", "top "]], [],
        [name(verbs[0]), ["box", "to/big"]], true,
        [name(verbs[1]), ["box", "to"]], ["to/empty", ODD_NAME, "top"],
        [name(verbs[1]), ["box", "to/e"]], ["to/empty"],
        [name(verbs[1]), ["absent"]], fails(if kind == "s3" {
            "NoSuchBucket: The specified"
        } else {
            "ContainerNotFound: The specified"
        }),
    ]));

    user.sh("diff -r up down");
}

/// Checks the commands of a file server that stores its files in `served`. `wrong` is a login that must fail.
fn check_server(user: &User, kind: &str, login: Value, wrong: Value) {
    let name = |verb: &str| format!("FA_{kind}_{verb}");
    #[rustfmt::skip]
    user.check_with(
        json!([
            [name("later_init"), wrong], fails("cannot log in to 127.0.0.1"),
            [name("later_init"), login], null,
            [name("upload_dir"), ["up", "to"]], ["to/big", "to/empty", ODD_NAME],
            ["FA_run_shell", ["diff -r up served/to"]], "*",
            [name("upload_file"), ["up/empty", "a\r\nDELE to/big"]], fails("control character"),
            [name("upload_file"), ["up/empty", "new/"]], fails("add the file's name"),
            [name("list_dir")], ["small", "to"],
            [name("list_dir"), ["to"]], ["big", "empty", "in here"],
            [name("list_dir"), ["absent"]], fails("cannot list `absent`"),
            [name("download_file"), ["to/big", "down/big"]], true,
            [name("download_file"), ["to/empty", "down/empty"]], true,
            [name("download_file"), ["absent", "down/absent"]], fails("cannot read `absent`"),
            ["FA_copy_between", [format!("{kind}:{ODD_NAME}"), format!("{kind}:to/big")]], true,
            ["FA_copy_between", [format!("{kind}:/to/big"), "down/in here/語 100%+#.txt"]], true,
            [name("delete_path"), ["to/in here"]], fails("cannot delete"),
            [name("delete_path"), [ODD_NAME]], true,
            [name("delete_path"), ["to/in here"]], true,
            [name("delete_path"), ["absent"]], fails("cannot delete `absent`"),
        ]),
        |command| command.env("SSL_CERT_FILE", "ca.pem"),
    );

    assert_eq!(
        user.sh("diff -r up down; ls -A served/to; rm -r down served/to"),
        "big\nempty\n"
    );

    check_failed_uploads(user, kind, login);
}

fn check_failed_uploads(user: &User, kind: &str, login: Value) {
    let upload = format!("FA_{kind}_upload_file");
    #[rustfmt::skip]
    user.check_with(
        json!([
            [format!("FA_{kind}_later_init"), login], null,
            [upload, ["ca.pem", "small/old"]], true,
            [upload, ["up/big", "small/old"]], fails("cannot write `small/old`"),
            [upload, ["up/big", "small/new"]], fails("cannot write `small/new`"),
            [upload, ["up/empty", "small"]], fails("cannot write `small`"),
            [format!("FA_{kind}_list_dir"), ["small"]], ["old"],
            [format!("FA_{kind}_download_file"), ["small/old", "kept"]], true,
        ]),
        |command| command.env("SSL_CERT_FILE", "ca.pem"),
    );

    user.sh("cmp ca.pem kept");
}

fn check_modes(user: &User, kind: &str, login: Value) {
    user.sh("cd served; echo old | tee private locked; chmod 640 private; chmod 444 locked");

    let upload = format!("FA_{kind}_upload_file");
    #[rustfmt::skip]
    user.check(json!([
        [format!("FA_{kind}_later_init"), login], null,
        [upload, ["up/empty", "private"]], true,
        [upload, ["up/empty", "locked"]], fails("it is read-only"),
    ]));

    assert_eq!(
        user.sh("cd served; stat -c '%a %s' private locked; rm -f private locked"),
        "640 0\n444 4\n"
    );
}

/// Breaks an upload and a download of the server on `port`. `login` is for port 7000.
fn check_broken_transfers(site: &mut ServerNamespace, port: u16, kind: &str, login: Value) {
    let proxy = repository_path("tests/python/breaking_proxy.py");
    site.serve(
        7000,
        &[python().to_str().unwrap(), "-u", &proxy, "7000", &port.to_string()],
    );
    let remote = if kind == "s3" {
        "s3://box/broken".to_owned()
    } else {
        format!("{kind}:broken")
    };

    #[rustfmt::skip]
    site.user.check(json!([
        [format!("FA_{kind}_later_init"), login], null,
        ["FA_copy_between", ["up/big", remote]], true,
        ["FA_copy_between", [remote, "back"]], true,
    ]));

    assert_eq!(site.servers.pop().unwrap().stdout(), "up\ndown\n");
    assert_eq!(
        site.user
            .sh("cmp up/big back; rm -f served/broken; find served -name '.farhand*'"),
        ""
    );
}

#[test]
fn dropbox_gets_a_fresh_token_an_escaped_name_and_another_try_when_it_is_busy() {
    let mut site = site_with_uploads();
    site.serve_script(3128, "dropbox_server");
    let login = |token| json!(["FA_dropbox_later_init", {"oauth2_refresh_token": token, "app_key": "app"}]);

    #[rustfmt::skip]
    site.user.check_with(
        json!([
            ["FA_dropbox_later_init", ["old"]], null,
            ["FA_copy_between", ["ca.pem", "dropbox:a"]], fails("log in with `oauth2_refresh_token`"),
            login("revoked"), null,
            ["FA_copy_between", ["ca.pem", "dropbox:a"]], fails("refuses the refresh token"),
            login("lasting"), null,
            ["FA_copy_between", ["ca.pem", "dropbox:für/語 😀.pem"]], true,
            ["FA_copy_between", ["dropbox:für/語 😀.pem", "back"]], true,
            ["FA_dropbox_list_folder", ["/für"]], ["/für/語 😀.pem"],
            ["FA_dropbox_list_folder", ["/für", true]], ["/für/語 😀.pem"],
        ]),
        |command| command.env("SSL_CERT_FILE", "ca.pem").env("HTTPS_PROXY", "http://127.0.0.1:3128").env("https_proxy", "http://127.0.0.1:3128"),
    );

    site.user.sh("cmp ca.pem back");
}

#[test]
fn s3_commands_work_against_moto() {
    let mut site = site_with_uploads();
    site.serve(9000, &[python().to_str().unwrap(), "-m", "moto.server", "-p", "9000"]);
    let create = "import urllib.request as r; r.urlopen(r.Request('http://127.0.0.1:9000/box', method='PUT'))";
    site.machine.sh(&format!("python3 -c \"{create}\""));
    let login = json!(["FA_s3_later_init", ["id", "secret", null, "http://127.0.0.1:9000"]]);
    check_bucket(&site.user, login, ("s3", "s3"), ["delete_object", "list_bucket"]);
    check_broken_transfers(
        &mut site,
        9000,
        "s3",
        json!(["id", "secret", null, "http://127.0.0.1:7000"]),
    );
}

#[test]
fn azure_commands_work_against_azurite() {
    const KEY: &str = "a2V5IGZvciB0ZXN0cw==";
    const URL: &str = "http://127.0.0.1:10000/ann";

    let mut site = site_with_uploads();
    let folder = BINARIES.with_file_name("azurite").join("node_modules");
    let account = format!("AZURITE_ACCOUNTS=ann:{KEY}");
    let azurite = folder.join(".bin/azurite-blob");
    site.serve(
        10000,
        &[
            "env",
            &account,
            azurite.to_str().unwrap(),
            "--disableTelemetry",
            "--skipApiVersionCheck",
        ],
    );

    let create = format!(
        "const date = new Date().toUTCString();
        const text = 'PUT' + '\\n'.repeat(12) + `x-ms-date:${{date}}\\nx-ms-version:2022-11-02\\n/ann/ann/box\\nrestype:container`;
        const authorization = 'SharedKey ann:' + require('crypto').createHmac('sha256', Buffer.from('{KEY}', 'base64')).update(text).digest('base64');
        const headers = {{authorization, 'x-ms-date': date, 'x-ms-version': '2022-11-02'}};
        fetch('{URL}/box?restype=container', {{method: 'PUT', headers}}).then(it => console.log(it.status))"
    );

    assert_eq!(
        Process::run(site.machine.command("node").args(["-e", &create])).stdout,
        "201\n"
    );

    let login = json!([
        "FA_azure_blob_later_init",
        [format!("AccountName=ann;AccountKey={KEY};BlobEndpoint={URL};")]
    ]);
    check_bucket(
        &site.user,
        login,
        ("azure_blob", "azure"),
        ["delete_blob", "list_container"],
    );

    #[rustfmt::skip]
    site.user.check(json!([
        ["FA_azure_blob_later_init", [null, URL, KEY]], null,
        ["FA_azure_blob_upload_file", ["up/empty", "box", "top", false]], fails("is there already"),
        ["FA_azure_blob_later_init", [null, URL, "d3Jvbmc="]], null,
        ["FA_azure_blob_list_container", ["box"]], fails("PermissionDenied"),
    ]));
}

#[test]
fn ftp_commands_work_with_and_without_tls() {
    let mut site = site_with_uploads();
    site.serve_files(
        2121,
        &[
            python().to_str().unwrap(),
            "-uB",
            &repository_path("tests/python/ftp_server.py"),
        ],
    );

    for tls in [false, true] {
        let login = |password| json!(["127.0.0.1", "ann", password, 2121, tls]);
        check_server(&site.user, "ftp", login("pass word"), login("wrong"));
    }

    check_modes(&site.user, "ftp", json!(["127.0.0.1", "ann", "pass word", 2121]));
    site.user
        .sh("echo whole > served/cut; mkdir served/cuts; echo old > served/cuts/old; echo old > served/taken");
    #[rustfmt::skip]
    site.user.check(json!([
        ["FA_ftp_later_init", ["127.0.0.1", "ann", "pass word", 2121, true]], fails("certificate"),
        ["FA_ftp_later_init", ["127.0.0.1", "endless", "", 2121]], fails("262144 bytes"),
        ["FA_ftp_later_init", ["127.0.0.1", "ann", "pass word", 2121]], null,
        ["FA_ftp_download_file", ["cut", "cut"]], fails("only 4 of its 6 bytes came"),
        ["FA_ftp_upload_file", ["up/big", "cuts/old"]], fails("the server has 2 of its 17825792 bytes"),
        ["FA_ftp_later_init", ["127.0.0.1", "windows", "", 2121]], null,
        ["FA_ftp_upload_file", ["up/empty", "taken"]], true,
        ["FA_ftp_later_init", ["127.0.0.1", "dropper", "", 2121]], null,
        ["FA_ftp_upload_file", ["ca.pem", "new"]], true,
        ["FA_ftp_upload_file", ["up/empty", "new"]], fails("log in with `in_place`"),
        ["FA_run_shell", ["cmp ca.pem served/new"]], "*",
        ["FA_ftp_later_init", {"host": "127.0.0.1", "username": "dropper", "port": 2121, "in_place": true}], null,
        ["FA_ftp_upload_file", ["up/empty", "new"]], true,
        ["FA_ftp_close"], true,
        ["FA_sftp_close"], false,
        ["FA_ftp_list_dir"], fails("use FA_ftp_later_init first"),
    ]));

    assert!(!site.user.path("cut").exists());
    assert_eq!(
        site.user.sh("cd served; ls -A . cuts; cat cuts/old new taken"),
        ".:\ncut\ncuts\nnew\nsmall\ntaken\n\ncuts:\nold\nold\n"
    );
}

#[test]
fn webdav_commands_work_against_rclone() {
    let mut site = site_with_uploads();
    site.serve_files(
        8080,
        &[
            "rclone",
            "serve",
            "webdav",
            "served",
            "--baseurl",
            "/dav",
            "--user",
            "ann",
            "--pass",
            "pass word",
        ],
    );

    let login = |password| json!(["http://127.0.0.1:8080/dav/", "ann", password]);
    check_server(&site.user, "webdav", login("pass word"), login("wrong"));
    check_broken_transfers(
        &mut site,
        8080,
        "webdav",
        json!(["http://127.0.0.1:7000/dav/", "ann", "pass word"]),
    );
}

#[test]
fn sftp_commands_work_by_password_and_by_key_with_a_known_host_key() {
    let mut site = site_with_uploads();
    site.user.sh("ssh-keygen -qN '' -t ed25519 -f host1; ssh-keygen -qN '' -t ecdsa -f host2; ssh-keygen -qN phrase -t rsa -f own
        echo \"[127.0.0.1]:2222 $(cat host2.pub)\" > known; ssh-keygen -qHf known");

    let fingerprint = site.user.sh("ssh-keygen -lf host1.pub | cut -d' ' -f2");
    site.serve_files(
        2022,
        &[
            "rclone",
            "serve",
            "sftp",
            "served",
            "--key",
            "host1",
            "--user",
            "ann",
            "--pass",
            "pass word",
        ],
    );

    let login = |password| json!({"host": "127.0.0.1", "port": 2022, "username": "ann", "password": password, "fingerprint": fingerprint});
    check_server(&site.user, "sftp", login("pass word"), login("wrong"));
    #[rustfmt::skip]
    site.user.check(json!([
        ["FA_sftp_later_init", ["127.0.0.1", "ann", "pass word", null, 2022]], fails(fingerprint.trim()),
    ]));

    let home = site.user.path("").display().to_string();
    let config = format!(
        "Port 2222\nListenAddress 127.0.0.1\nHostKey {home}host1\nHostKey {home}host2\nAuthorizedKeysFile {home}own.pub\n\
        StrictModes no\nPidFile none\nSubsystem sftp internal-sftp -d {home}served\n"
    );
    site.user.write("sshd.conf", &config);
    site.serve_files(
        2222,
        &[&UNPRIVILEGED[..], &["/usr/sbin/sshd", "-Def", "sshd.conf"]].concat(),
    );

    let login = |user| json!(["127.0.0.1", user, "phrase", "own", 2222, "known"]);
    check_server(&site.user, "sftp", login("daemon"), login("ann"));
    check_modes(&site.user, "sftp", login("daemon"));
    site.user.sh("echo \"[127.0.0.1]:7000 $(cat host2.pub)\" > known");
    check_broken_transfers(
        &mut site,
        2222,
        "sftp",
        json!(["127.0.0.1", "daemon", "phrase", "own", 7000, "known"]),
    );

    // sshd starts any other subsystem by the user's shell, and `daemon` has none.
    site.user.write(
        "passwd",
        "root:x:0:0::/:/bin/sh\nsshd:x:2:2::/:/bin/false\ndaemon:x:1:1::/:/bin/sh\n",
    );

    let endless = format!(
        "{} {}",
        python().display(),
        repository_path("tests/python/endless_sftp.py")
    );
    site.user.write(
        "endless.conf",
        config
            .replace("Port 2222", "Port 2223")
            .replace("internal-sftp", &endless),
    );

    let sshd = format!(
        "mount --bind passwd /etc/passwd; exec {} /usr/sbin/sshd -Def endless.conf",
        UNPRIVILEGED.join(" ")
    );
    site.serve(2223, &["unshare", "--mount", "sh", "-ec", &sshd]);
    site.user.sh("echo \"[127.0.0.1]:2223 $(cat host2.pub)\" > known");
    #[rustfmt::skip]
    site.user.check(json!([
        ["FA_sftp_later_init", ["127.0.0.1", "daemon", "phrase", "own", 2223, "known"]], null,
        ["FA_sftp_list_dir"], fails("it has too many entries"),
    ]));
}

#[test]
fn smb_commands_work_against_samba() {
    let mut site = site_with_uploads();
    let home = site.user.path("").display().to_string();
    let folders = [
        "private dir",
        "lock directory",
        "state directory",
        "cache directory",
        "pid directory",
        "ncalrpc dir",
    ];

    let folders = folders.map(|name| format!("{name} = {home}samba\n")).concat();
    let global = "smb ports = 4445\nload printers = no\nserver signing = mandatory\ninterfaces = 127.0.0.1";
    site.user.write(
        "smb.conf",
        format!("[global]\n{folders}{global}\n[box]\npath = {home}served\nread only = no\n"),
    );

    let unprivileged = UNPRIVILEGED.join(" ");
    site.user.sh(&format!(
        "mkdir samba; printf 'pass word\\npass word\\n' | {unprivileged} pdbedit -s smb.conf -tau daemon"
    ));

    site.serve_files(
        4445,
        &[&UNPRIVILEGED[..], &["smbd", "-F", "-l", "samba", "-s", "smb.conf"]].concat(),
    );

    let login = |password| json!(["127.0.0.1", "box", "daemon", password, 4445]);
    check_server(&site.user, "smb", login("pass word"), login("wrong"));
    check_broken_transfers(
        &mut site,
        4445,
        "smb",
        json!(["127.0.0.1", "box", "daemon", "pass word", 7000]),
    );
}
