//! `farhand-host service`, against a real systemd that boots in its own namespaces.

use std::process::Command;

use rustix::process::Signal;

use crate::rig::*;

/// Boots systemd in a container. It sees none of the real machine's units, and its changes to `/etc` go to an overlay.
const BOOT: &str = r#"
    mkdir "$0"; echo $$ > "$0/cgroup.procs"; mkdir -p -m 1777 /tmp/.X11-unix
    exec unshare --map-root-user --mount --net --pid --cgroup --ipc --uts --kill-child --mount-proc sh -ec '
        mount -t tmpfs none /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup
        for folder in /run /tmp/.X11-unix /lib/systemd/system /lib/systemd/user /lib/systemd/*-generators /var/lib/systemd
        do mount -t tmpfs none $folder; done
        mkdir -p /run/etc/upper /run/etc/work /run/user /run/home
        mount -t overlay -o lowerdir=/etc,upperdir=/run/etc/upper,workdir=/run/etc/work none /etc
        mount -t tmpfs none /etc/systemd; ip link set lo up; cd /lib/systemd
        for target in system/sysinit system/basic system/multi-user user/basic user/default user/graphical-session
        do echo "[Unit]" > $target.target; done
        printf "[Service]\nType=notify\nDelegate=yes\nEnvironment=HOME=/run/home XDG_RUNTIME_DIR=/run/user
            ExecStart=/lib/systemd/systemd --user\n" > system/login.service
        container=test exec ./systemd --unit=multi-user.target'"#;
/// Every character that a unit file or a shell could treat as special.
const SPECIAL_CHARACTERS: &str = r#"a "b" $HOME ${HOME} %h \n `c` 'é;"#;

struct Systemd {
    holder: Process,
    group: String,
    init: String,
}

impl Systemd {
    fn boot() -> Self {
        let find = r#"echo "$(findmnt -nfo TARGET -t cgroup2)$(sed -n 's/^0:://p' /proc/self/cgroup)/farhand-test-$$""#;
        let group = Process::run(Command::new("sh").args(["-c", find]))
            .succeeded()
            .stdout
            .trim()
            .to_owned();

        let holder = Process::start(
            Command::new("sh")
                .args(["-ec", BOOT, &group])
                .env_clear()
                .env("PATH", search_path()),
        );

        let children = format!("/proc/{0}/task/{0}/children", holder.id());
        let init = wait_for("systemd", || {
            let child = std::fs::read_to_string(&children).ok()?.trim().to_owned();
            (std::fs::read_to_string(format!("/proc/{child}/comm")).ok()? == "systemd\n").then_some(child)
        });
        let systemd = Self { holder, group, init };
        eventually(|| systemd.sh("systemctl is-system-running || true"), "running\n");

        systemd
    }

    fn prefix(&self) -> Vec<String> {
        let enter = ["nsenter", "--all", "--preserve-credentials", "--target", &self.init];
        enter
            .into_iter()
            .chain(["env", "HOME=/run/home", "XDG_RUNTIME_DIR=/run/user"])
            .map(str::to_owned)
            .collect()
    }

    #[track_caller]
    fn sh(&self, script: &str) -> String {
        let mut command = Command::new("nsenter");
        command
            .args(&self.prefix()[1..])
            .args(["sh", "-ec", script])
            .env_clear()
            .env("PATH", search_path());
        Process::run(&mut command).succeeded().stdout
    }
}

impl Drop for Systemd {
    fn drop(&mut self) {
        self.holder.signal(Signal::KILL);

        let mut remove = Command::new("find");
        remove.args([&self.group, "-depth", "-type", "d", "-exec", "rmdir", "{}", "+"]);
        wait_for("an empty group", || {
            remove
                .output()
                .ok()
                .filter(|_| !std::path::Path::new(&self.group).exists())
        });
    }
}

#[test]
fn a_service_starts_at_boot_or_login_comes_back_after_a_crash_and_is_removed() {
    let systemd = Systemd::boot();
    let owner = User::with_prefix(systemd.prefix());
    let user = User::with_prefix(systemd.prefix());
    let service = |words: &[&str]| {
        let mut command = owner.command("host", &[&["service"], words].concat());
        Process::run(command.env("FARHAND_TOKEN", SPECIAL_CHARACTERS).env("DISPLAY", ":7"))
    };
    let shot = user.path("shot.png").display().to_string();
    let as_viewer =
        |words: &[&str]| Process::run(user.command("viewer", words).env("FARHAND_TOKEN", SPECIAL_CHARACTERS));
    let wait_for_width = |width: usize| {
        eventually(
            || as_viewer(&["screenshot", "tls://127.0.0.1:9950", &shot]).status,
            Some(0),
        );
        assert_eq!(Image::from_png(shot.as_ref()).width, width);
    };

    service(&["status"]).failed(1, &["no service is installed"]);
    service(&["install"]).failed(1, &["in your desktop session", "--virtual"]);
    service(&["install", "--virtual", "640x480"]).failed(2, &["--user"]);
    service(&["install", "--virtual", "640x480", "--user", "nobody-here"]).failed(1, &["no account", "useradd"]);
    assert_eq!(
        service(&["install", "--virtual", "big", "--user", "root"]).status,
        Some(2)
    );
    assert_eq!(systemd.sh("find /etc/systemd /run/home -type f"), "");

    let root = owner.path(SPECIAL_CHARACTERS).display().to_string();
    service(&[
        "install",
        "--virtual",
        "640x480",
        "--user",
        "root",
        "--",
        "--files-root",
        &root,
    ])
    .succeeded();

    wait_for_width(640);
    as_viewer(&["send", "127.0.0.1:9950", &shot]).succeeded();
    assert!(owner.path(SPECIAL_CHARACTERS).join("shot.png").exists());
    assert_eq!(
        systemd.sh("systemctl is-enabled farhand-host; stat -c %a /etc/farhand/service.env"),
        "enabled\n600\n"
    );

    let before = service(&["status"]).succeeded().stdout;
    systemd.sh("kill -9 $(systemctl show -p MainPID --value farhand-host)");
    wait_for_width(640);
    assert_ne!(service(&["status"]).succeeded().stdout, before);

    service(&["uninstall"]).succeeded();
    as_viewer(&["screenshot", "127.0.0.1:9950", &shot]).failed(4, &["nothing is listening"]);
    assert_eq!(systemd.sh("find /etc/systemd /etc/farhand ! -type d"), "");

    // The user service is installed before its display exists.
    systemd.sh("systemctl start login");

    let early = service(&["install"]);
    assert!(early.stdout.contains("journalctl --user"), "{early:?}");

    // A lock file would stay in the real `/tmp`, with a process ID that may be in use in the next container.
    systemd.sh("systemd-run Xvfb :7 -nolock -noreset -screen 0 320x200x24");
    wait_for_width(320);
    assert_eq!(systemd.sh("systemctl --user is-enabled farhand-host"), "enabled\n");

    service(&["uninstall"]).succeeded();
    service(&["status"]).failed(1, &["no service is installed"]);
    assert!(owner.path("host-key.json").exists());
}

#[test]
fn a_service_keeps_the_proxy_that_it_was_installed_with() {
    let systemd = Systemd::boot();
    let owner = User::with_prefix(systemd.prefix());
    let operator = User::with_prefix(systemd.prefix());
    let _signal = SignalServer::start(&operator, &["--listen", "127.0.0.1:9951"]);

    // Only the proxy can reach the server by this name.
    let settings = "Port 3128\nListen 127.0.0.1\nBasicAuth ada hunter2\n";
    operator.write("tinyproxy.conf", settings);
    operator.write("hosts", "127.0.0.1 signal.example\n");
    systemd.sh(&format!(
        "systemd-run -p BindPaths={}:/etc/hosts tinyproxy -d -c {}",
        operator.path("hosts").display(),
        operator.path("tinyproxy.conf").display()
    ));

    let mut install = owner.command("host", &["service", "install", "--virtual", "64x64", "--user", "root"]);
    install.env("FARHAND_SIGNAL", "ws://signal.example:9951");
    Process::run(install.env("http_proxy", "http://ada:hunter2@127.0.0.1:3128")).succeeded();

    let shot = operator.path("shot.png").display().to_string();
    let id = owner.host_cli(&["id"]);
    let screenshot = [
        "screenshot",
        id.trim(),
        &shot,
        "--no-mdns",
        "--signal",
        "ws://127.0.0.1:9951",
    ];
    eventually(|| operator.run("viewer", &screenshot).status, Some(0));
}
