//! `status`, and the dashboard.

use farhand_protocol::message::RoomRequest;

use super::*;

const NAME: &str = "<img src=x>\u{1b}[2J&";

#[test]
fn status_shows_each_session_with_its_own_stats() {
    User::new()
        .run("host", &["status", "--json"])
        .failed(4, &["no host answers", "farhand-host serve"]);

    let pair = Pair::with_size((320, 240), "tls", &["--api", "127.0.0.1:0"], &[]);

    let host = &pair.host;
    let bearer = format!("Bearer {TOKEN}");
    let sessions = || host.owner.run("host", &["status", "--json"]).succeeded().json()["sessions"].take();
    let mut seeds = 0..;
    wait_until("a picture's bits", || {
        pair.host_display.paint_photo((0, 0, 100, 100), seeds.next().unwrap());
        sessions()[0]["figures"]["bitrate_kbps"]["mean"].as_f64() > Some(1.0)
    });

    let target = host.target("tls");
    let idle = std::thread::spawn(move || {
        block_on(async {
            let mut connection = log_in(&target).await;
            connection.sender().send(&RoomRequest::Join(NAME.to_owned())).unwrap();
            while connection.recv().await.is_ok() {}
        })
    });

    let all = wait_for("figures", || {
        Some(sessions()).filter(|all| all[1]["figures"]["rtt_ms"]["last"].is_number() && all[1]["name"].is_string())
    });
    let sent = |index: usize| all[index]["figures"]["bitrate_kbps"]["mean"].as_f64().unwrap();
    assert!(sent(0) > 0.0, "{all}");
    assert_eq!(sent(1), 0.0, "{all}");
    assert!(all[0]["figures"]["fps"]["p95"].is_number(), "{all}");

    let text = host.cli(&["status"]);

    for phrase in [
        "2 viewers are connected",
        "Viewer 2: <img src=x>\\u{1b}[2J&\n",
        "(tls, direct)",
        "p95\n",
    ] {
        assert!(text.contains(phrase), "{text}");
    }

    // `x:` and the token, in base 64.
    let page = api(host, "GET /dashboard/live", "Basic eDphIHRva2VuIGZvciB0ZXN0cw==", "");
    let html = page.text();
    let policy = page.header("content-security-policy").unwrap();
    assert!(html.contains("Viewer 2: &lt;img src=x&gt;"), "{html}");
    assert!(!html.contains("<img"), "{html}");
    assert_eq!(html.matches("<td>Round trip (ms)</td>").count(), 2);
    assert!(policy.starts_with("default-src 'none'"), "{policy}");
    assert!(!policy.contains("unsafe"), "{policy}");
    assert_eq!(api(host, "GET /status", &bearer, "").json()["sessions"][1]["number"], 2);
    assert_eq!(
        api(
            host,
            &format!("GET /dashboard/live?token={}", TOKEN.replace(' ', "+")),
            "",
            ""
        )
        .status(),
        "401"
    );

    host.cli(&["viewers", "disconnect", "2"]);
    idle.join().unwrap();
    eventually(|| sessions().as_array().unwrap().len(), 1);

    host.cli(&["viewers", "pause"]);
    assert!(host.cli(&["status"]).contains("Paused"));
    assert_eq!(api(host, "GET /screen_size", &bearer, "").status(), "503");
}
