//! The MSI and the system service, under Wine. Only `cargo xtask cross` makes that MSI and runs these tests.
//!
//! Wine has one account, one session and one desktop. So these tests cannot show that each process has only its own
//! rights, nor that the service follows a login, the lock screen or a UAC prompt.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::*;

const SERVICES: &str = r"HKLM\System\CurrentControlSet\Services";
const POLICIES: &str = r"HKLM\Software\Microsoft\Windows\CurrentVersion\Policies\System";
const PARTS: [&str; 4] = [
    "--seat-broker",
    "--seat-service",
    "--seat-desktop-helper",
    "--seat-helper",
];

/// Wine's own `SendSAS` ends its caller. This one records the policy that Windows would have seen.
const SEND_SAS_SOURCE: &str = r#"#include <stdio.h>
#include <windows.h>
__declspec(dllexport) void WINAPI SendSAS(BOOL as_user) {
    DWORD policy = 0, size = sizeof policy;
    RegGetValueA(HKEY_LOCAL_MACHINE, "Software\\Microsoft\\Windows\\CurrentVersion\\Policies\\System",
                 "SoftwareSASGeneration", RRF_RT_DWORD, NULL, &policy, &size);
    FILE *calls = fopen("C:\\sas.txt", "a");
    fprintf(calls, "policy %lu, as user %d;", policy, as_user);
    fclose(calls);
}"#;

fn msi() -> PathBuf {
    let name = format!("package/farhand-{}-windows-x86_64.msi", env!("CARGO_PKG_VERSION"));
    let msi = BINARIES.with_file_name(name);
    assert!(msi.is_file(), "there is no MSI; run `cargo xtask cross`");
    msi
}

struct Windows(Wine);

impl Windows {
    /// Boots a machine that has a file of variables, as Windows PowerShell would save it.
    fn boot() -> Self {
        let wine = Wine::start(Display::start(800, 600));
        let text = format!("\u{feff}FARHAND_TOKEN={TOKEN}\r\n");
        let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        fs::write(wine.path("our secrets.txt"), bytes).unwrap();

        wine.replace_library("sas", SEND_SAS_SOURCE);
        wine.boot();
        Self(wine)
    }

    /// Installs the MSI with its service, which gets these flags.
    fn with_service(flags: &str) -> Self {
        let windows = Self::boot();
        let flags = format!("FLAGS=--listen 127.0.0.1:0 {flags}");
        windows
            .msiexec("/i", &msi(), &["SERVICE=1", r"VARIABLES=C:\our secrets.txt", &flags])
            .succeeded();
        windows
    }

    /// The standard error has a line for each run of `netsh`, which Wine only pretends to carry out.
    fn msiexec(&self, action: &str, package: &Path, properties: &[&str]) -> Finished {
        // The installer needs the quotes after the equals sign, where only a script can put them.
        let mut line = format!("msiexec {action} Z:{} /qn", package.display()).replace("Z:/", r"Z:\");
        for property in properties {
            line += &format!(" {}\"", property.replacen('=', "=\"", 1));
        }
        let script = format!("@set WINEDEBUG=-all,fixme+netsh\r\n@{line}\r\n@exit %errorlevel%\r\n");
        fs::write(self.0.path("setup.bat"), script).unwrap();

        Process::start(&mut self.0.command(&["cmd", "/c", r"C:\setup.bat"])).finish_without_timeout()
    }

    /// Runs the installed `farhand-host`, with no variables of Farhand's.
    fn host(&self, arguments: &[&str]) -> Finished {
        let user = self.0.user_of_installed();
        let mut command = user.command("host", arguments);
        Process::run(command.env_remove("FARHAND_HOME").env_remove("FARHAND_TOKEN"))
    }

    fn registry(&self, key: &str) -> String {
        let listing = Process::run(&mut self.0.command(&["reg", "query", key])).stdout;
        listing.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    fn log(&self, name: &str) -> String {
        fs::read_to_string(self.0.path("ProgramData/Farhand").join(name)).unwrap_or_default()
    }

    /// Waits until the service has started this many times, and returns its address.
    fn address(&self, starts: usize) -> String {
        wait_for("the service", || {
            let log = self.log("home/host.log");
            let mut addresses = log.lines().filter_map(|line| line.strip_prefix("Listening:"));
            Some(addresses.nth(starts - 1)?.trim().to_owned())
        })
    }

    fn running_parts(&self) -> [usize; 4] {
        PARTS.map(|part| self.0.processes(part).len())
    }

    fn kill(&self, part: &str) {
        let ids = wait_for(part, || Some(self.0.processes(part)).filter(|ids| !ids.is_empty()));
        Process::run(Command::new("kill").arg("-9").args(ids)).succeeded();
    }

    fn reboot(&self) {
        self.0.log_out();
        self.0.boot();
    }

    /// In Wine, a new thread gets the desktop of its process's parent, and not the one that the process was started on.
    /// So the helper's input reaches windows only if the broker has their desktop too.
    fn let_broker_interact(&self) {
        let key = format!(r"{SERVICES}\FarhandBroker");
        let change = ["reg", "add", &key, "/v", "Type", "/t", "REG_DWORD", "/d", "0x110", "/f"];
        Process::run(&mut self.0.command(&change)).succeeded();
        self.reboot();
    }
}

impl Drop for Windows {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let setup = fs::read_to_string(self.0.path("Program Files/Farhand/setup.log"));
            eprintln!("{setup:?}\n{}\n{}", self.log("broker.log"), self.log("home/host.log"));
        }
    }
}

/// A copy of the MSI that is another product, of this version.
fn msi_of_version(windows: &Windows, version: &str, code: u32) -> PathBuf {
    let copy = windows.0.path(&format!("farhand-{code}.msi"));
    fs::copy(msi(), &copy).unwrap();

    let code = format!("{{{code:08}-0000-4000-8000-000000000000}}");
    let statements = [
        format!("UPDATE Property SET Value = '{code}' WHERE Property = 'ProductCode'"),
        format!("UPDATE Property SET Value = '{version}' WHERE Property = 'ProductVersion'"),
    ];
    for statement in statements {
        Process::run(Command::new("msibuild").arg(&copy).args(["-q", &statement])).succeeded();
    }
    let summary = ["-s", "Farhand", "The Farhand project", "x64;1033", &code];
    Process::run(Command::new("msibuild").arg(&copy).args(summary)).succeeded();
    copy
}

#[test]
#[ignore = "needs the Windows build"]
fn a_plain_installation_starts_nothing_and_its_removal_leaves_nothing() {
    let windows = Windows::boot();
    let environment = r"HKLM\System\CurrentControlSet\Control\Session Manager\Environment";
    let entries = || {
        let mut find = Command::new("find");
        let found = Process::run(
            find.arg(windows.0.path(""))
                .args(["-path", "*/Start Menu/*", "-type", "f"]),
        )
        .stdout;
        ["Farhand Host.lnk", "Farhand Viewer.lnk"].map(|name| found.contains(name))
    };

    let installed = windows.msiexec("/i", &msi(), &[]).succeeded();

    assert!(
        installed.stderr.contains(r#"L"add" L"rule" L"name=Farhand host""#),
        "{installed:?}"
    );
    assert!(
        installed
            .stderr
            .contains(r"program=C:\\Program Files\\Farhand\\farhand-host.exe")
    );
    assert_eq!(entries(), [true, true]);
    assert!(windows.registry(environment).contains(r"C:\Program Files\Farhand"));
    assert!(
        windows
            .registry(&format!(r"{SERVICES}\FarhandHost"))
            .contains("Start REG_DWORD 0x3")
    );
    assert_eq!(windows.running_parts(), [0; 4]);
    windows
        .host(&["service", "status"])
        .failed(1, &["no service is installed"]);

    let removed = windows.msiexec("/x", &msi(), &[]).succeeded();

    assert!(
        removed.stderr.contains(r#"L"delete" L"rule" L"name=Farhand host""#),
        "{removed:?}"
    );
    assert_eq!(entries(), [false, false]);
    assert!(!windows.registry(environment).contains("Farhand"));
    assert!(!windows.registry(SERVICES).contains("Farhand"));
    assert!(!windows.0.path("Program Files/Farhand").exists());
}

#[test]
#[ignore = "needs the Windows build"]
fn the_service_is_seen_and_typed_into_through_its_helpers_and_outlives_each_of_them() {
    let windows = Windows::with_service("--allow view,input,clipboard,files,plans");
    windows.let_broker_interact();
    let address = windows.address(2);
    // The user's helper shows its icon in a window of Wine's, which the test window then covers.
    windows
        .0
        .display
        .xdotool(&["search", "--sync", "--onlyvisible", "--name", "System Tray"]);
    let owner = windows.0.user();
    let test_window = Process::start(&mut owner.command("conformance", &["test-window"]));

    assert_viewing_and_typing_work(&address, &test_window);
    assert_eq!(windows.running_parts(), [1; 4]);

    let user = User::new();
    let display = Display::start(800, 600);
    let _viewer = user.open_viewer(&display, &[&address, "--fullscreen"]);
    display.wait_for_focus();
    let _copy = display.copy("UTF8_STRING", "from afar ✓");
    eventually(|| windows.0.display.pasted(), "from afar ✓");

    let content = random_bytes(20 << 20, 1);
    user.write("report.bin", &content);
    user.run("viewer", &["send", &address, "report.bin"]).succeeded();

    // The viewer's one connection lasts through all of this.
    for (seed, part) in (3..).zip(["--seat-helper", "--seat-desktop-helper"]) {
        let old = windows.0.processes(part);
        windows.kill(part);
        wait_until("new helpers", || {
            windows.0.processes(part) != old && windows.running_parts() == [1; 4]
        });

        wait_until("the file", || {
            user.run("viewer", &["get", &address, "report.bin", &format!("back{seed}")])
                .status
                == Some(0)
        });
        assert!(fs::read(user.path(&format!("back{seed}/report.bin"))).unwrap() == content);

        display.xdotool_line("mousemove 400 400 key Return");
        eventually(|| display.capture().at(60, 540), picture(seed).at(60, 540));
    }

    let audit = windows.host(&["audit", "list", "--json"]).succeeded().json();
    let received = audit
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["event_type"] == "file_in");
    assert!(
        received.unwrap()["detail"].as_str().unwrap().starts_with("as "),
        "{audit}"
    );
    assert!(windows.host(&["status"]).succeeded().stdout.contains("Running on port"));
}

#[test]
#[ignore = "needs the Windows build"]
fn ctrl_alt_del_reaches_the_broker_which_respects_the_policy() {
    let windows = Windows::with_service("--allow view,input,privacy");
    let address = windows.address(1);
    let user = User::new();
    let display = Display::start(800, 600);
    let presses = || fs::read_to_string(windows.0.path("sas.txt")).unwrap_or_default();
    wait_until("the screen", || {
        user.screenshot_with_secret(&address, TOKEN).status == Some(0)
    });

    // Wine cannot keep a window out of captures, and the guard's refusal reaches the viewer.
    let mut private = user.open_viewer(&display, &[&address, "--privacy"]);
    private.finish().failed(1, &["Windows 10 2004"]);

    let _viewer = user.open_viewer(&display, &[&address, "--fullscreen"]);
    display.wait_for_focus();
    display.xdotool_line("mousemove 400 400 key ctrl+alt+Delete");
    eventually(presses, "policy 1, as user 0;");
    eventually(|| windows.registry(POLICIES).contains("SoftwareSASGeneration"), false);

    let forbid = [
        "reg",
        "add",
        POLICIES,
        "/v",
        "SoftwareSASGeneration",
        "/t",
        "REG_DWORD",
        "/d",
        "0",
    ];
    Process::run(&mut windows.0.command(&forbid)).succeeded();
    display.xdotool_line("key ctrl+alt+Delete");
    display.find_text("reserves");
    assert!(
        windows
            .log("broker.log")
            .contains("a policy keeps services from pressing")
    );
    assert_eq!(presses(), "policy 1, as user 0;");
}

#[test]
#[ignore = "needs the Windows build"]
fn the_service_keeps_its_id_and_settings_through_a_restart_a_reboot_a_repair_and_an_upgrade() {
    let windows = Windows::with_service("--allow view");
    let id = windows.host(&["id"]).succeeded().stdout;
    let user = User::new();
    let assert_works = |starts| {
        let address = windows.address(starts);
        wait_until("the screen", || {
            user.screenshot_with_secret(&address, TOKEN).status == Some(0)
        });
        assert_eq!(windows.host(&["id"]).succeeded().stdout, id);
        eventually(|| windows.running_parts(), [1; 4]);

        let definition = windows.registry(&format!(r"{SERVICES}\FarhandHost"));
        assert!(definition.contains(r"NT SERVICE\FarhandHost") && definition.contains("Start REG_DWORD 0x2"));
        assert!(!definition.contains(TOKEN));
    };
    assert_works(1);

    windows.host(&["service", "restart"]).succeeded();
    assert_works(2);

    windows.reboot();
    assert_works(3);

    let repaired = windows
        .msiexec("/i", &msi(), &["REINSTALL=ALL", "REINSTALLMODE=omus"])
        .succeeded();
    assert!(!repaired.stderr.contains("netsh"), "{repaired:?}");
    assert_works(3);

    let upgrade = msi_of_version(&windows, "100.0.0", 1);
    windows.msiexec("/i", &upgrade, &[]).succeeded();
    assert_works(4);
    let products = windows.registry(r"HKLM\Software\Microsoft\Windows\CurrentVersion\Uninstall");
    assert_eq!(products.matches('{').count(), 1, "{products}");

    assert_ne!(windows.msiexec("/i", &msi(), &[]).status, Some(0), "a downgrade");
    assert_works(4);

    windows.host(&["service", "uninstall"]).succeeded();
    assert_eq!(windows.running_parts()[2..], [0, 0], "the helpers");
    assert!(!windows.0.path("ProgramData/Farhand/service.json").exists());
    let install = [
        "service",
        "install",
        "--system",
        "--variables",
        r"C:\our secrets.txt",
        "--",
    ];
    windows.host(&[&install[..], &LOOPBACK].concat()).succeeded();
    assert_works(5);

    windows.msiexec("/x", &upgrade, &[]).succeeded();
    eventually(|| windows.running_parts(), [0; 4]);
    assert!(!windows.registry(SERVICES).contains("Farhand"));
    assert!(windows.0.path("ProgramData/Farhand/home/host-key.json").exists());
}

#[test]
#[ignore = "needs the Windows build"]
fn a_mistake_in_the_setup_installs_no_service_and_is_explained() {
    let windows = Windows::boot();
    let setup_log = || fs::read_to_string(windows.0.path("Program Files/Farhand/setup.log")).unwrap_or_default();

    assert_ne!(windows.msiexec("/i", &msi(), &["FLAGS=--ask"]).status, Some(0));
    assert_ne!(
        windows
            .msiexec("/i", &msi(), &["SERVICE=1", "FLAGS=--alow view"])
            .status,
        Some(0)
    );
    assert!(setup_log().contains("--alow"), "{}", setup_log());
    assert_eq!(windows.running_parts(), [0; 4]);

    let installed = windows.msiexec("/i", &msi(), &["FIREWALL=0"]).succeeded();
    assert!(!installed.stderr.contains(r#"L"add""#), "{installed:?}");
    windows
        .host(&["service", "install", "--system", "--variables", r"C:\missing.txt"])
        .failed(2, &["missing.txt"]);

    // Wine gives every user access to a folder that everyone on Linux may read.
    let folder = windows.0.path("ProgramData/Farhand");
    fs::create_dir(&folder).unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    windows
        .host(&["service", "install", "--system"])
        .failed(1, &["only administrators can use"]);
    assert_eq!(folder.read_dir().unwrap().count(), 0);

    let elsewhere = windows.0.user();
    let mut install = elsewhere.command("host", &["service", "install", "--system"]);
    Process::run(install.env_remove("FARHAND_HOME")).failed(1, &["install the MSI"]);
}

#[test]
#[ignore = "needs the Windows build"]
fn a_silent_installation_joins_a_fleet() {
    let ada = User::new();
    let server = SignalServer::start(&ada, &["--listen", "127.0.0.1:0"]);
    let viewer = |words: &[&str]| Process::run(ada.command("viewer", words).env_remove("FARHAND_TOKEN"));
    viewer(&["fleet", "init", "Office", "--signal", &server.url]).succeeded();
    let link = viewer(&["fleet", "invite", "--tag", "office"]).succeeded().stdout;

    let windows = Windows::boot();
    fs::write(windows.0.path("join.txt"), format!("FARHAND_JOIN={}\r\n", link.trim())).unwrap();
    let properties = ["SERVICE=1", r"VARIABLES=C:\join.txt", "FLAGS=--listen 127.0.0.1:0"];
    windows.msiexec("/i", &msi(), &properties).succeeded();

    let listed = || viewer(&["fleet", "hosts", "--json"]).succeeded().json()[0].clone();
    eventually(|| listed()["system"].clone(), "windows-x86_64");
    let id = listed()["id"].as_str().unwrap().to_owned();
    eventually(|| viewer(&["screenshot", &id, "shot.png", "--no-mdns"]).status, Some(0));
    eventually(
        || viewer(&["fleet", "audit"]).stdout.contains("fleet-administrator"),
        true,
    );
}
