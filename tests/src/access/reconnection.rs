//! Viewers whose connection breaks.

use rustix::process::Signal as Sig;

use super::*;

/// A window that has come in by a one-time code, through a proxy.
struct Visit {
    viewer: Process,
    host: Host,
    proxy: Proxy,
    _user: User,
    near: Display,
    far: Display,
}

impl Visit {
    fn start() -> Self {
        let near = Display::start(200, 200);
        let far = Display::start(200, 200);
        let host = host_with_codes(&far);
        let proxy = Proxy::start(&host.address);
        let user = User::new();
        let mut command = user.command("viewer", &[&format!("tls://{}", proxy.address), "--fullscreen"]);
        let viewer = Process::start(
            command
                .env("FARHAND_TOKEN", host.said("Code:", 0))
                .env("DISPLAY", &near.name),
        );
        near.wait_for_focus();
        Self {
            viewer,
            host,
            proxy,
            _user: user,
            near,
            far,
        }
    }

    fn break_connection(&self) {
        self.proxy.turn_away(true);
        self.proxy.cut();
        wait_for("the viewer to be away", || {
            viewers(&self.host).contains("(away, may return for").then_some(())
        });
    }
}

#[test]
fn a_disconnected_viewer_that_misses_the_goodbye_is_refused() {
    let mut visit = Visit::start();
    visit.proxy.drop_answers();
    visit.host.order(&["viewers", "disconnect", "1"]);
    visit.proxy.cut_off_viewers();
    visit.viewer.finish().failed(3, &["has ended this session"]);
    eventually(|| viewers(&visit.host), "");
}

#[test]
fn a_viewer_that_is_away_is_listed_and_can_be_sent_away() {
    let mut visit = Visit::start();
    visit.break_connection();

    let status = visit.host.owner.run("host", &["status", "--json"]).succeeded().json();
    assert_eq!(
        (
            status["sessions"].as_array().unwrap().len(),
            &status["away"][0]["number"]
        ),
        (0, &1.into())
    );

    visit.host.order(&["viewers", "disconnect", "1"]);
    assert_eq!(viewers(&visit.host), "");
    visit.proxy.turn_away(false);
    visit.viewer.finish().failed(3, &["has ended this session"]);
}

#[test]
fn a_pause_keeps_a_returning_viewer_out_and_it_returns_to_what_it_was_left() {
    let visit = Visit::start();
    visit.break_connection();
    visit.host.order(&["viewers", "allow", "1", "view,input"]);
    visit.host.order(&["viewers", "pause"]);
    visit.proxy.turn_away(false);
    visit.viewer.wait_for_output("paused sharing");
    assert!(viewers(&visit.host).contains("(away,"));

    visit.host.order(&["viewers", "resume"]);
    wait_for("its return", || {
        viewers(&visit.host)
            .ends_with("(tls, direct)  view, input\n")
            .then_some(())
    });

    assert!(viewers(&visit.host).starts_with("1  "));
    visit.far.paint_photo((0, 0, 200, 200), 3);
    converge(&visit.near, &visit.far);
}

#[test]
fn a_viewer_of_a_full_host_gets_its_seat_back() {
    let host = Host::headless(&FEW);
    let enter = async |key: &DeviceKey| {
        let mut introduction = introduction();
        introduction.resume = Some(key.id());
        prove_token(greet(&host.address, introduction).await).await
    };
    block_on(async {
        let keys = [(); 32].map(|()| DeviceKey::generate());
        let mut sessions = Vec::new();
        for key in &keys {
            sessions.push(enter(key).await.unwrap());
        }

        // The host has not noticed that this one's connection is gone.
        sessions.push(log_in_by_key(&host.address, &keys[0]).await.unwrap());

        drop(sessions.remove(1));
        while !viewers(&host).contains("away") {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }

        assert_eq!(
            enter(&DeviceKey::generate()).await.err(),
            Some(Ended::ByPeer(Reason::Full))
        );

        sessions.push(log_in_by_key(&host.address, &keys[1]).await.unwrap());
        assert_eq!(viewers(&host).matches("(tls, direct)").count(), 32);
    });
}

#[test]
fn a_paired_window_outlives_a_clean_restart_of_its_host() {
    let near = Display::start(200, 200);
    let far = Display::start(200, 200);

    // An address of its own, so that no other test is given the port in between.
    let start = |owner, address: &str| {
        Host::with(owner, |command| {
            command.args(["--listen", address]).env("DISPLAY", &far.name)
        })
    };
    let Host {
        mut process,
        address,
        owner,
    } = start(User::new(), "127.0.0.82:0");
    let user = User::new();
    let _viewer = user.open(&near, &[&address, "--fullscreen", "--remember"]);
    near.wait_for_focus();
    process.signal(Sig::TERM);
    process.finish().succeeded();

    let host = start(owner, &address);
    far.paint_photo((0, 0, 200, 200), 10);
    eventually(|| viewers(&host).lines().count(), 1);
    eventually(|| near.title().contains("direct"), true);
    converge(&near, &far);
}
