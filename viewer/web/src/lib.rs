//! The browser viewer, as files to serve.
//!
//! Its TypeScript is in `app`. The bundles in `dist` are made from that and committed, so that building needs no Node.

const PAGE: &str = include_str!("../static/index.html");
const FILES: [(&str, &str, &str); 5] = [
    ("viewer.js", "text/javascript", include_str!("../dist/viewer.js")),
    ("worker.js", "text/javascript", include_str!("../dist/worker.js")),
    ("notices.txt", "text/plain", include_str!("../dist/notices.txt")),
    ("style.css", "text/css", include_str!("../static/style.css")),
    ("icon.svg", "image/svg+xml", include_str!("../static/icon.svg")),
];

/// The page handles a secret and what a stranger's host sends, so it may load and reach nothing but its own server.
const GUARDS: &str = "Content-Security-Policy: default-src 'none'; script-src 'self'; worker-src 'self'; \
    style-src 'self'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types worker\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Referrer-Policy: same-origin\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    Cache-Control: no-store";

/// The whole HTTP response for a path at a host's port, if there is such a file.
pub fn for_host(path: &str) -> Option<String> {
    respond(path, "host")
}

/// The same at a signaling server, whose page asks for an ID.
pub fn for_signaling(path: &str) -> Option<String> {
    respond(path, "signaling")
}

/// Only the last name counts, as a reverse proxy may put any before it.
fn respond(path: &str, server: &str) -> Option<String> {
    let (kind, body) = match path.rsplit_once('/')?.1 {
        "" => ("text/html", PAGE.replace("{server}", server)),
        name => FILES
            .iter()
            .find(|file| file.0 == name)
            .map(|&(_, kind, body)| (kind, body.to_owned()))?,
    };

    let head = format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Type: {kind}; charset=utf-8\r\n{GUARDS}");
    Some(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()))
}
