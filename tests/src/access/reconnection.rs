//! Viewers that lose their connection, and reconnect.

use std::time::Duration;

use rustix::process::Signal;

use super::*;

/// A viewer's window that has logged in with a one-time code, through a proxy.
struct ProxiedSession {
    viewer: Process,
    host: Host,
    proxy: Proxy,
    _user: User,
    viewer_display: Display,
    host_display: Display,
}

impl ProxiedSession {
    fn start() -> Self {
        Self::with_viewer_flags(&[])
    }

    /// The host pairs a viewer that asks for it.
    fn with_viewer_flags(flags: &[&str]) -> Self {
        let viewer_display = Display::start(200, 200);
        let host_display = Display::start(200, 200);
        let host = Host::with(User::new(), |command| {
            command
                .args(["--listen", "127.0.0.1:0", "--pairing"])
                .env_remove("FARHAND_TOKEN")
                .env("DISPLAY", &host_display.name)
        });
        let proxy = Proxy::start(&host.address);
        let user = User::new();
        let mut command = user.command("viewer", &[&format!("tls://{}", proxy.address), "--fullscreen"]);
        let viewer = Process::start(
            command
                .args(flags)
                .env("FARHAND_TOKEN", host.printed("Code:"))
                .env("DISPLAY", &viewer_display.name),
        );
        viewer_display.wait_for_focus();
        Self {
            viewer,
            host,
            proxy,
            _user: user,
            viewer_display,
            host_display,
        }
    }

    fn break_connection(&self) {
        self.proxy.refuse_connections(true);
        self.proxy.cut();
        wait_until("the viewer to be away", || {
            viewers(&self.host).contains("(away, may return for")
        });
    }
}

#[test]
fn a_disconnected_viewer_that_missed_the_goodbye_cannot_reconnect() {
    let mut session = ProxiedSession::start();
    session.proxy.drop_host_traffic();
    session.host.cli(&["viewers", "disconnect", "1"]);
    session.proxy.cut_viewer_side();
    session.viewer.finish().failed(3, &["has ended this session"]);
    eventually(|| viewers(&session.host), "");
}

#[test]
fn a_viewer_that_lost_its_connection_is_listed_and_can_be_disconnected() {
    let mut session = ProxiedSession::start();
    session.break_connection();

    let status = session.host.owner.run("host", &["status", "--json"]).succeeded().json();
    assert_eq!(status["sessions"].as_array().unwrap().len(), 0);
    assert_eq!(status["away"][0]["number"], 1);

    session.host.cli(&["viewers", "disconnect", "1"]);
    assert_eq!(viewers(&session.host), "");

    session.proxy.refuse_connections(false);
    session.viewer.finish().failed(3, &["has ended this session"]);
}

#[test]
fn a_pause_delays_a_reconnection_which_then_has_the_changed_permissions() {
    let session = ProxiedSession::start();
    session.break_connection();
    session.host.cli(&["viewers", "allow", "1", "view,input"]);
    session.host.cli(&["viewers", "pause"]);
    session.proxy.refuse_connections(false);
    session.viewer.wait_for_output("paused sharing");
    assert!(viewers(&session.host).contains("(away,"));

    session.host.cli(&["viewers", "resume"]);
    wait_until("its return", || {
        viewers(&session.host).ends_with("(tls, direct)  view, input\n")
    });

    assert!(viewers(&session.host).starts_with("1  "));

    session.host_display.paint_photo((0, 0, 200, 200), 3);
    wait_for_same_picture(&session.viewer_display, &session.host_display);
}

#[test]
fn a_reconnecting_viewer_keeps_its_slot_on_a_full_host() {
    let host = Host::headless(&ALLOW_FILES);
    let log_in_with_resume_key = async |key: &DeviceKey| {
        let mut login_options = login_options();
        login_options.resume = Some(key.id());
        prove_token(greet(&host.address, login_options).await).await
    };

    block_on(async {
        let keys = [(); 32].map(|()| DeviceKey::generate());
        let mut sessions = Vec::new();
        for key in &keys {
            sessions.push(log_in_with_resume_key(key).await.unwrap());
        }

        // The first viewer reconnects before the host has noticed that its connection is gone.
        sessions.push(log_in_by_key(&host.address, &keys[0]).await.unwrap());

        drop(sessions.remove(1));
        wait_until_async(|| viewers(&host).contains("away")).await;

        assert_eq!(
            log_in_with_resume_key(&DeviceKey::generate()).await.err(),
            Some(Ended::ByPeer(Reason::Full))
        );

        sessions.push(log_in_by_key(&host.address, &keys[1]).await.unwrap());
        assert_eq!(viewers(&host).matches("(tls, direct)").count(), 32);
    });
}

#[test]
fn a_paired_window_outlives_a_clean_restart_of_its_host() {
    let viewer_display = Display::start(200, 200);
    let host_display = Display::start(200, 200);

    // The host restarts on the same port. No other test uses this address, so none can take the port in between.
    let start = |owner, address: &str| {
        Host::with(owner, |command| {
            command.args(["--listen", address]).env("DISPLAY", &host_display.name)
        })
    };
    let Host {
        mut process,
        address,
        owner,
    } = start(User::new(), "127.0.0.82:0");
    let user = User::new();
    let _viewer = user.open_viewer(&viewer_display, &[&address, "--fullscreen", "--remember"]);
    viewer_display.wait_for_focus();
    process.signal(Signal::TERM);
    process.finish().succeeded();

    let host = start(owner, &address);
    host_display.paint_photo((0, 0, 200, 200), 10);
    eventually(|| viewers(&host).lines().count(), 1);
    eventually(|| viewer_display.title().contains("direct"), true);

    wait_for_same_picture(&viewer_display, &host_display);
}

#[test]
#[ignore = "it takes an hour"]
fn after_an_hour_of_sleep_a_paired_viewer_returns_and_another_is_told_why_it_cannot() {
    let mut sessions = [&["--remember"][..], &[]].map(ProxiedSession::with_viewer_flags);

    // A sleeping machine runs nothing, and nothing that is sent to it arrives.
    for session in &sessions {
        session.viewer.signal(Signal::STOP);
        session.proxy.drop_host_traffic();
    }
    let_time_pass(
        Duration::from_secs(3600),
        "the viewers' machines must sleep for an hour",
    );
    for session in &sessions {
        assert_eq!(viewers(&session.host), "");
        session.host_display.paint_photo((0, 0, 200, 200), 4);
        session.viewer.signal(Signal::CONT);
    }

    let [paired, other] = &mut sessions;
    eventually(|| viewers(&paired.host).lines().count(), 1);
    eventually(|| paired.viewer_display.title().contains("direct"), true);
    paired.host_display.paint((0, 0, 5, 5), |_, _| 0xff00ff);
    eventually(|| paired.viewer_display.capture().at(1, 1), 0xff00ff);
    wait_for_same_picture(&paired.viewer_display, &paired.host_display);
    other
        .viewer
        .finish()
        .failed(4, &["more than five minutes", "--remember"]);
}
