use farhand_protocol::Secret;
use farhand_protocol::message::RoomRequest;
use rustix::process::Signal as Sig;

use super::*;

const ICON: (usize, usize) = (16, 16);
/// Where the icon's dot is, and its colours.
const DOT: (usize, usize) = (24, 24);
const RED: u32 = 0xf86969;
const AMBER: u32 = 0xf5b43c;

#[test]
fn the_tray_tells_of_viewers_and_works_by_clicks() {
    let near = Display::start(64, 64);
    let far = Display::start(520, 740);
    let owner = User::new();
    let user = User::new();
    let bus = Bus::start();
    let dunst = ["stdbuf", "-oL", "dunst", "-print", "-config", "/dev/null"];
    let notices = bus.serve(&far, &dunst, "org.freedesktop.Notifications");
    let mut host = Host::with(owner, |command| {
        command
            .args(["--listen", "127.0.0.1:0"])
            .env("DISPLAY", &far.name)
            .env("DBUS_SESSION_BUS_ADDRESS", &bus.address)
    });

    block_on(async {
        let greeting = greet(&host, introduction(Some("<b>Ada & co"))).await;
        let mut connection = greeting
            .prove(&Secret::new(TOKEN).unwrap(), None)
            .await
            .unwrap()
            .connection;
        for request in [
            RoomRequest::Join(String::new()),
            RoomRequest::Say("Is it <b>on</b>?".to_owned()),
        ] {
            connection.outlet().send(&request).unwrap();
        }

        while !notices.stdout().contains("Is it &lt;b&gt;on") {
            drop(
                tokio::time::timeout(std::time::Duration::from_millis(50), connection.recv())
                    .await
                    .map(Result::unwrap),
            );
        }
    });

    notices.wait_for_output("<b>Ada & co has connected to this computer");
    drop(notices);

    // The desktop gets its tray only now. This one does not draw an icon that comes before its own window.
    host.process.signal(Sig::STOP);

    let _watcher = bus.serve(&far, &["status-notifier-watcher"], "org.kde.StatusNotifierWatcher");
    let _tray = Process::start(&mut bus.command(
        &far,
        &[
            "gtk-sni-tray-standalone",
            "--top",
            "--beginning",
            "-s",
            "32",
            "-c",
            "#202020",
        ],
    ));

    eventually(|| far.capture().at(300, 16), 0x202020);
    host.process.signal(Sig::CONT);

    let dot = || far.capture().at(DOT.0, DOT.1);
    let choose = |text| {
        far.xdotool(&["mousemove", &ICON.0.to_string(), &ICON.1.to_string(), "click", "3"]);
        far.click(text);
    };
    let mut viewer = user.open(&near, &[&host.address, "--remember", "--view-only"]);
    eventually(dot, RED);
    assert!(!has_window(&far));
    choose("Pause");
    eventually(dot, AMBER);
    User::new().try_secret(&host.address, TOKEN).failed(3, &["paused"]);
    choose("Resume");
    eventually(dot, RED);
    choose("Disconnect");
    assert_eq!(viewer.finish().status, Some(3));
    eventually(|| dot() == RED, false);

    far.click_at(ICON);
    far.find("Viewers need the token");
    far.click("Paired devices");
    far.click("Revoke");
    eventually(|| host.order(&["devices", "list"]), "");
    choose("Open Farhand");
    far.click("Stop sharing");
    host.process.finish().succeeded();
    far.find("Start sharing");
    assert_eq!(audited(&host.owner, "revoke").len(), 1);
}

#[test]
fn a_host_serves_with_no_bus_and_after_losing_it() {
    let display = Display::start(64, 64);
    let owner = User::new();
    let bus = Bus::start();
    let start = |owner, address: &str| {
        Host::with(owner, |command| {
            command
                .args(["--listen", "127.0.0.1:0"])
                .env("DISPLAY", &display.name)
                .env("DBUS_SESSION_BUS_ADDRESS", address)
        })
    };

    let hosts = [start(owner, &bus.address), start(User::new(), "unix:path=/nonexistent")];
    let names = [
        "gdbus",
        "call",
        "-e",
        "-d",
        "org.freedesktop.DBus",
        "-o",
        "/",
        "-m",
        "org.freedesktop.DBus.ListNames",
    ];

    eventually(
        || {
            Process::start(&mut bus.command(&display, &names))
                .finish()
                .stdout
                .contains("StatusNotifierItem")
        },
        true,
    );

    drop(bus);
    for host in hosts {
        User::new().try_secret(&host.address, TOKEN).succeeded();
    }
}
