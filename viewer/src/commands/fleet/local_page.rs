//! What the console and the sign-in share: a port on loopback, and a browser to open a page in.

use std::io::{self, IsTerminal};
use std::net::Ipv4Addr;
use std::time::Duration;

use farhand_cli::{Exit, Failure};
use farhand_http::HeadLimits;
use farhand_system::{Home, Program, write_private};
use tokio::net::TcpListener;

pub const HEAD_LIMITS: HeadLimits = HeadLimits {
    max_bytes: 64 << 10,
    timeout: Some(Duration::from_secs(15)),
};
/// Any user of this machine can open connections, so their number is limited.
pub const MAX_CONNECTIONS: usize = 64;

pub async fn listen(port: Option<u16>) -> Result<TcpListener, Failure> {
    let port = port.unwrap_or(0);
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(|cause| {
        Exit::Failed.because(format_args!(
            "cannot listen on port {port} ({cause}); choose another with --port"
        ))
    })
}

/// Opens `url` in the user's browser, if a person is running this.
///
/// Other users can read a browser's arguments. So it is given a private file, which leads on to the page.
pub fn open_in_browser(url: &str, home: &Home) {
    if !io::stdout().is_terminal() {
        return;
    }

    let url = url.replace('&', "&amp;").replace('"', "&quot;");
    let page = format!(r#"<!doctype html><title>Farhand</title><meta http-equiv="refresh" content="0;url={url}">"#);
    let path = home.file("open.html");
    if let Err(error) = write_private(&path, page.as_bytes()).and_then(|()| Program::open_file(&path)) {
        log::warn!("no browser has opened ({error}); open the link yourself");
    }
}
