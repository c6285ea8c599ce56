//! The API's ports: who is admitted through them, and how a pause affects their plans.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::*;

const PORTS: [&str; 4] = ["--api", "127.0.0.1:0", "--api-socket", "127.0.0.1:0"];

fn start_api_host(flags: &[&str]) -> Host {
    Host::headless(&[&PORTS[..], &ALLOW_FILES, flags].concat())
}

fn bearer(token: &str) -> String {
    format!("Authorization: Bearer {token}\r\n")
}

/// Sends a request with these header lines, and asks the server to close the connection after its response.
fn send(address: &str, request: &str, headers: &str, body: &str) -> TcpStream {
    let host = if headers.contains("Host:") {
        String::new()
    } else {
        format!("Host: {address}\r\n")
    };
    let length = body.len();
    let mut stream = TcpStream::connect(address).unwrap();
    write!(
        stream,
        "{request} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}"
    )
    .unwrap();
    stream
}

fn read_response(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

fn status(host: &Host, request: &str, headers: &str) -> String {
    read_response(send(&host.api_address(), request, headers, ""))[9..12].to_owned()
}

/// Steps that write `NAME-started`, wait for ten minutes, and write `NAME-went-on`.
fn slow_steps(name: &str) -> Value {
    json!([
        ["FA_create_file", [format!("{name}-started")]],
        ["AC_sleep", [600]],
        ["FA_create_file", [format!("{name}-went-on")]]
    ])
}

#[test]
fn a_pause_cancels_plans_from_every_interface() {
    let host = start_api_host(&[]);
    let rest = send(
        &host.api_address(),
        "POST /execute",
        &bearer(TOKEN),
        &json!({"actions": slow_steps("rest")}).to_string(),
    );

    let call = json!({
        "jsonrpc": "2.0", "id": 1, "method": "tools/call",
        "params": {"name": "AC_loop", "arguments": {"times": 1, "body": slow_steps("mcp")}},
    });
    let headers = bearer(TOKEN) + "Content-Type: application/json\r\nAccept: application/json, text/event-stream\r\n";
    let mcp = send(&host.api_address(), "POST /mcp", &headers, &call.to_string());
    let mut socket = TcpStream::connect(host.printed("API socket:")).unwrap();
    write!(socket, "{}", slow_steps("socket")).unwrap();

    let user = User::new();
    let mut session = user.start_plan(&host.address, slow_steps("session"), &[]);
    let interfaces = ["rest", "mcp", "socket", "session"];
    eventually(
        || interfaces.map(|interface| host.file(format!("{interface}-started")).exists()),
        [true; 4],
    );

    host.cli(&["viewers", "pause"]);

    for text in [
        read_response(rest),
        read_response(mcp),
        read_response(socket),
        session.finish().stdout,
    ] {
        assert!(text.contains("cancelled"), "{text}");
        assert!(text.contains("paused sharing"), "{text}");
    }

    assert_eq!(
        interfaces.map(|interface| host.file(format!("{interface}-went-on")).exists()),
        [false; 4]
    );

    let export = read_response(send(&host.api_address(), "POST /config/export", &bearer(TOKEN), "{}"));
    assert!(export.starts_with("HTTP/1.1 503"), "{export}");
    assert_eq!(status(&host, "GET /status", &bearer(TOKEN)), "200");
}

#[test]
fn a_read_only_api_has_its_own_token_and_runs_no_plan_that_writes() {
    let host = start_api_host(&["--api-read-only"]);
    let token = host.printed("API token:");
    assert_ne!(token, TOKEN);

    for token in [&token, TOKEN] {
        assert_eq!(status(&host, "GET /status", &bearer(token)), "200");

        let plan = json!({"actions": [["FA_create_file", ["made"]]]}).to_string();
        assert!(
            read_response(send(&host.api_address(), "POST /execute", &bearer(token), &plan))
                .starts_with("HTTP/1.1 403")
        );
    }

    User::new()
        .screenshot_with_secret(&host.address, &token)
        .failed(3, &["secret is wrong"]);
}

#[test]
fn the_token_alone_is_refused_once_totp_is_enabled() {
    let host = start_api_host(&[]);
    assert_eq!(status(&host, "GET /status", &bearer(TOKEN)), "200");

    host.cli(&["totp", "enable"]);
    assert_eq!(status(&host, "GET /status", &bearer(TOKEN)), "401");
}

#[test]
fn a_foreign_page_is_refused_and_cannot_lock_the_owner_out() {
    let host = start_api_host(&[]);
    let pages = [
        "Origin: https://page.example\r\n",
        "Origin: null\r\n",
        "Origin: http://127.0.0.1:1\r\n",
        "Host: page.example\r\nOrigin: http://page.example\r\n",
    ];

    for page in pages {
        for request in [
            "POST /mcp",
            "POST /execute",
            "GET /status",
            "GET /health",
            "OPTIONS /mcp",
            "GET /nothing",
        ] {
            for token in [TOKEN, "a guess"] {
                assert_eq!(
                    status(&host, request, &(bearer(token) + page)),
                    "403",
                    "{request} from {page}"
                );
            }
        }
    }

    // Browsers send no `Origin` for an image on another site, or for a request after DNS rebinding.
    for _ in 0..10 {
        let image = "Sec-Fetch-Site: cross-site\r\nAuthorization: Basic eDp5\r\n";
        assert_eq!(status(&host, "GET /dashboard/live", image), "403");
        assert_ne!(
            status(&host, "GET /status", &(bearer("a guess") + "Host: page.example\r\n")),
            "200"
        );
    }

    let own_page = format!("Origin: http://{}\r\n", host.api_address());
    assert_eq!(status(&host, "GET /status", &(bearer(TOKEN) + &own_page)), "200");
}

#[test]
fn wrong_api_tokens_from_many_addresses_share_a_limit_with_the_handshake() {
    let host = start_api_host(&[]);
    let address = host.api_address().parse().unwrap();
    let guess_from = async |last: u8| {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 9, last], 0).into()).unwrap();

        let mut stream = socket.connect(address).await.unwrap().into_std().unwrap();
        stream.set_nonblocking(false).unwrap();
        write!(
            stream,
            "GET /status HTTP/1.1\r\nHost: {address}\r\n{}Connection: close\r\n\r\n",
            bearer("a guess")
        )
        .unwrap();

        read_response(stream)[9..12].to_owned()
    };

    block_on(async {
        for last in 1..=20 {
            assert_eq!(guess_from(last).await, "401");
        }

        // The limit allows one more guess every six seconds, and a slow machine may take that long. So this tries
        // repeatedly.
        let mut refusals = 0;
        for last in 21..=60 {
            let viewer = prove_token(greet(&host.address, login_options()).await);
            refusals += usize::from(guess_from(last).await == "429");
            if matches!(viewer.await, Err(Ended::ByPeer(Reason::TooManyGuesses { .. }))) && refusals > 0 {
                return;
            }
        }

        panic!("no guess was held up");
    });
}

#[test]
fn idle_connections_are_evicted_for_new_callers_on_both_ports() {
    let host = start_api_host(&[]);
    let socket = host.printed("API socket:");
    let open_idle_connections = |address: &str| {
        (0..300)
            .map(|_| TcpStream::connect(address).unwrap())
            .collect::<Vec<_>>()
    };

    // The newest idle connection is still open after the response, which shows that the caller did not wait for their
    // timeout.
    let is_open = |stream: &TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream
            .peek(&mut [0])
            .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    };

    let idle = open_idle_connections(&host.api_address());
    assert_eq!(status(&host, "GET /status", &bearer(TOKEN)), "200");
    assert_eq!(idle.iter().filter(|stream| is_open(stream)).count(), 127);

    drop(idle);

    let idle = open_idle_connections(&socket);
    let mut caller = TcpStream::connect(&socket).unwrap();

    // AutoControl's client sends no newline, and keeps its end open.
    caller.write_all(br#"[["AC_set_var", ["a", 7]]]"#).unwrap();
    assert_eq!(read_response(caller), "7\nReturn_Data_Over_JE\n");
    assert!(is_open(&idle[299]));
    assert!(!is_open(&idle[0]));
}

#[test]
fn the_dashboard_link_works_with_or_without_a_trailing_slash() {
    let host = start_api_host(&[]);

    for (path, link) in [("/dashboard", "dashboard/live"), ("/dashboard/", "live")] {
        let page = read_response(send(&host.api_address(), &format!("GET {path}"), "", ""));
        assert!(page.starts_with("HTTP/1.1 200"), "{page}");
        assert!(page.contains(&format!("href=\"{link}\"")), "{page}");
    }

    assert_eq!(
        ["GET /docs/", "GET /dashboard/live/"].map(|request| status(&host, request, "")),
        ["200", "401"]
    );
}
