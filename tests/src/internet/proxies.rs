//! Offices from which only a proxy gets out, with the real tinyproxy, microsocks and Squid.

use std::time::Duration;

use super::*;

const PROXY: &str = "10.1.0.1:3128";
/// The password is `p@ss`.
const LOGIN: &str = "ada:p%40ss";

/// Both homes are closed, and each router runs the proxy that `start_proxy` starts.
fn offices(start_proxy: impl Fn(&Machine, &User) -> Process) -> World {
    let mut world = World::new([Nat::Closed; 2]);
    for home in &world.homes {
        world.services.push(start_proxy(&home.router, &world.operator));
        home.router.wait_for_listener(3128);
    }
    world
}

/// It lets only port 443 through. `more` is further lines for its configuration.
fn tinyproxy(router: &Machine, operator: &User, more: &str) -> Process {
    operator.write(
        "tinyproxy.conf",
        format!("Port 3128\nListen 10.1.0.1\nConnectPort 443\n{more}\n"),
    );
    Process::start(
        router
            .command("tinyproxy")
            .args(["-d", "-c"])
            .arg(operator.path("tinyproxy.conf")),
    )
}

fn share_through(world: World, proxy_variable: (&str, &str)) -> Internet {
    let certificate = Certificate::for_server(SERVER);
    world
        .operator
        .write("authority.pem", std::fs::read(&certificate.authority).unwrap());
    let authority = world.operator.path("authority.pem").display().to_string();

    let signal = world.start_tls_server(&certificate);
    world.share(signal, TLS_URL, &[proxy_variable, ("SSL_CERT_FILE", &authority)])
}

#[test]
fn the_window_and_the_browser_get_through_a_proxy_that_allows_only_port_443() {
    let world = offices(|router, operator| tinyproxy(router, operator, ""));
    let internet = share_through(world, ("https_proxy", PROXY));

    internet.assert_window_connects_by("ws, relay");
    internet.assert_browser_connects_by("ws, relay", &[&format!("--proxy-server={PROXY}")]);
}

#[test]
fn a_proxy_gets_its_password_and_each_refusal_has_its_remedy() {
    let world = offices(|router, operator| tinyproxy(router, operator, "BasicAuth ada hunter2"));
    let proxy = format!("http://ada:hunter2@{PROXY}");
    let internet = share_through(world, ("HTTPS_PROXY", &proxy));
    let screenshot = |variables: &[(&str, &str)]| {
        let mut command = internet.viewer(&["screenshot", &internet.id, "shot.png"]);
        let finished = Process::run(command.envs(variables.iter().copied()));
        assert!(!finished.stderr.contains("hunter"), "{finished:?}");
        finished
    };

    screenshot(&[("https_proxy", PROXY)]).failed(4, &["407", "USER:PASSWORD"]);
    screenshot(&[("https_proxy", &proxy.replace("r2", "r3"))]).failed(4, &["refused the user or the password"]);
    screenshot(&[("https_proxy", "10.1.0.1:1")]).failed(4, &["cannot reach the proxy"]);
    screenshot(&[("FARHAND_SIGNAL", "wss://198.51.100.1:9951")]).failed(4, &["403", "use port 443"]);
    screenshot(&[]).succeeded();

    // The router now refuses at once what would go past the proxy.
    let router = &internet.world.homes[1].router;
    router.sh("nft insert rule ip router through meta l4proto tcp reject with tcp reset");
    screenshot(&[("no_proxy", "example.org, 198.51.100.0/24")]).failed(4, &["cannot reach the signaling server"]);
    assert!(!internet.host.process.stderr().contains("hunter"));
}

#[test]
fn a_session_goes_through_socks5_with_a_password() {
    let world = offices(|router, _| {
        let flags = ["-i", "10.1.0.1", "-p", "3128", "-u", "ada", "-P", "p@ss"];
        Process::start(router.command("microsocks").args(flags))
    });
    let internet = share_through(world, ("all_proxy", &format!("socks5h://{LOGIN}@{PROXY}")));
    internet.assert_window_connects_by("ws, relay");

    let mut command = internet.viewer(&["screenshot", &internet.id, "shot.png"]);
    Process::run(command.env("all_proxy", format!("socks5://{PROXY}"))).failed(4, &["wants a user"]);

    // Chromium cannot give SOCKS a password.
    let router = &internet.world.homes[1].router;
    let _open_proxy = Process::start(router.command("microsocks").args(["-i", "10.1.0.1", "-p", "1080"]));
    router.wait_for_listener(1080);
    internet.assert_browser_connects_by("ws, relay", &["--proxy-server=socks5://10.1.0.1:1080"]);
}

#[test]
fn the_proxy_of_the_settings_is_used_without_any_variable() {
    let world = offices(|router, operator| tinyproxy(router, operator, ""));
    let certificate = Certificate::for_server(SERVER);
    let _signal = world.start_tls_server(&certificate);
    let display = Display::start(64, 64);
    let [owner, user] = world.homes.each_ref().map(|home| User::on(&home.machine));
    owner.write("config.toml", format!("signal = \"{TLS_URL}\"\nproxy = \"{PROXY}\"\n"));
    user.write("proxy.json", format!(r#"{{"version": 1, "url": "{PROXY}"}}"#));
    user.run("viewer", &["server", TLS_URL]).succeeded();

    let trust = [("SSL_CERT_FILE", &certificate.authority)];
    let host = Host::with(owner, |command| command.envs(trust).env("DISPLAY", &display.name));
    host.process.wait_for_output("] reachable by ID");

    let mut command = user.command("viewer", &["screenshot", &host.printed("Host ID:"), "shot.png"]);
    Process::run(command.envs(trust)).succeeded();
}

#[test]
fn a_proxy_that_is_typed_into_each_window_carries_a_session() {
    let world = offices(|router, operator| tinyproxy(router, operator, ""));
    let certificate = Certificate::for_server(SERVER);
    let _signal = world.start_tls_server(&certificate);
    let [owner, user] = world.homes.each_ref().map(|home| User::on(&home.machine));
    let open = |mut command: Command, display: &Display| {
        let variables = [("DISPLAY", &display.name), ("SSL_CERT_FILE", &certificate.authority)];
        Process::start(command.envs(variables).env("FARHAND_SIGNAL", TLS_URL))
    };

    let host_display = Display::start(480, 700);
    let _host_manager = host_display.start_window_manager();
    let _host_window = open(owner.command("host", &["window"]), &host_display);
    let start = host_display.find_text("Start sharing");
    let (x, y) = host_display.find_text("Proxy");
    host_display.click_at((x, y));
    let_time_pass(Duration::from_secs(1), "the section slides open");
    host_display.click_at((x + 100, y + 35));
    host_display.xdotool(&["type", PROXY]);
    host_display.click_at(start);
    eventually(|| owner.read("config.toml").contains(PROXY), true);
    wait_until("the host to register", || {
        let id = owner.host_cli(&["id"]);
        let mut doctor = user.command("viewer", &["doctor", id.trim(), "--signal", TLS_URL]);
        Process::run(
            doctor
                .env("https_proxy", PROXY)
                .env("SSL_CERT_FILE", &certificate.authority),
        )
        .status
            == Some(0)
    });
    let (x, _) = host_display.find_text("Copy");
    host_display.click_at((x, host_display.find_text("One-time code").1 + 25));
    let code = wait_for("the code", || {
        Some(host_display.pasted()).filter(|code| !code.is_empty())
    });

    let viewer_display = Display::start(720, 660);
    let _viewer_manager = viewer_display.start_window_manager();
    let _viewer = open(user.command("viewer", &[]), &viewer_display);
    viewer_display.click_text("Settings");
    viewer_display.find_text("if this network needs one");
    viewer_display.type_line(&format!("\t{PROXY}"));
    eventually(|| user.read("proxy.json").contains(PROXY), true);

    viewer_display.find_text("Connect to a computer");
    viewer_display.type_line(owner.host_cli(&["id"]).trim());
    viewer_display.find_text("Enter the code");
    viewer_display.type_line(&code);
    host_display.click_text("View only");
    assert!(viewer_display.wait_for_session().contains("ws, relay"));
}

/// Squid decrypts each connection, and signs a certificate of its own with `office`'s authority. Only it can look up
/// the server's name.
fn squid(router: &Machine, operator: &User, office: &Certificate, server: &Certificate) -> Process {
    operator.write("hosts", format!("{SERVER} signal.example\n"));
    let settings = [
        &format!(
            "http_port {PROXY} ssl-bump generate-host-certificates=on tls-cert={} tls-key={}",
            office.authority, office.authority_key
        ),
        &format!("tls_outgoing_options cafile={}", server.authority),
        &format!("hosts_file {}", operator.path("hosts").display()),
        "sslcrtd_program /usr/lib/squid/security_file_certgen",
        "sslcrtd_children 1",
        "ssl_bump bump all",
        "http_upgrade_request_protocols websocket allow all",
        "http_access allow all",
        "dns_nameservers 127.0.0.1",
        "visible_hostname office",
        "pinger_enable off",
        "pid_filename none",
        "access_log none",
        "netdb_filename none",
        "cache_log /dev/null",
        "max_filedescriptors 1024",
        "shutdown_lifetime 0 seconds\n",
    ];
    operator.write("squid.conf", settings.join("\n"));

    // Squid names its shared memory after this name.
    let name = format!("test{}", fastrand::u64(..));
    let mut command = router.unprivileged_command("squid");
    Process::start(
        command
            .args(["-N", "-d1", "-n", &name, "-f"])
            .arg(operator.path("squid.conf")),
    )
}

#[test]
fn a_proxy_that_signs_tls_anew_works_once_its_authority_is_trusted() {
    let [office, server] = ["office.example", "signal.example"].map(Certificate::for_server);
    let world = offices(|router, operator| squid(router, operator, &office, &server));
    let signal = world.start_tls_server(&server);
    let variables = [("https_proxy", PROXY), ("SSL_CERT_FILE", &office.authority)];
    let internet = world.share(signal, "wss://signal.example", &variables);

    let mut command = internet.viewer(&["screenshot", &internet.id, "shot.png"]);
    Process::run(command.env("SSL_CERT_FILE", &server.authority)).failed(4, &["add that proxy's CA"]);

    internet.assert_window_connects_by("ws, relay");
    internet.assert_browser_connects_by("ws, relay", &[&format!("--proxy-server={PROXY}")]);
}

#[test]
fn the_authority_of_a_proxy_counts_once_it_is_in_the_systems_store() {
    let [office, server] = ["office.example", "signal.example"].map(Certificate::for_server);
    let world = offices(|router, operator| squid(router, operator, &office, &server));
    let _signal = world.start_tls_server(&server);

    // Each program gets a store of its own, which Debian's tool fills.
    let with_store = |home: &HomeNetwork, authority: &str| {
        let script = r#"
            mount -t tmpfs none /etc/ssl/certs; mount -t tmpfs none /usr/local/share/ca-certificates
            cp "$0" /usr/local/share/ca-certificates/office.crt
            /usr/sbin/update-ca-certificates --certsconf /dev/null --hooksdir /nonexistent > /dev/null
            exec "$@""#;
        let unshare = ["unshare", "--mount", "sh", "-ec", script, authority].map(str::to_owned);
        User::with_prefix([home.machine.prefix(), unshare.into()].concat())
    };
    let variables = [("https_proxy", PROXY), ("FARHAND_SIGNAL", "wss://signal.example")];

    let display = Display::start(64, 64);
    let host = Host::with(with_store(&world.homes[0], &office.authority), |command| {
        command.envs(variables).env("DISPLAY", &display.name)
    });
    host.process.wait_for_output("] reachable by ID");

    let screenshot = |authority: &str| {
        let user = with_store(&world.homes[1], authority);
        let mut command = user.command("viewer", &["screenshot", &host.printed("Host ID:"), "shot.png"]);
        Process::run(command.envs(variables))
    };
    screenshot(&server.authority).failed(4, &["add that proxy's CA"]);
    screenshot(&office.authority).succeeded();
}
