//! The browser viewer's files, as HTTP responses for a host or a signaling server to send.
//!
//! Its TypeScript is in `app`. The bundles in `dist` are made from that and committed, so that building needs no Node.

const PAGE: &str = include_str!("../static/index.html");
const FILES: [File; 7] = [
    File {
        name: "viewer.js",
        media_type: "text/javascript",
        content: include_str!("../dist/viewer.js"),
    },
    File {
        name: "worker.js",
        media_type: "text/javascript",
        content: include_str!("../dist/worker.js"),
    },
    File {
        name: "express.js",
        media_type: "text/javascript",
        content: include_str!("../dist/express.js"),
    },
    File {
        name: "terminal.js",
        media_type: "text/javascript",
        content: include_str!("../dist/terminal.js"),
    },
    File {
        name: "notices.txt",
        media_type: "text/plain",
        content: include_str!("../dist/notices.txt"),
    },
    File {
        name: "style.css",
        media_type: "text/css",
        content: include_str!("../static/style.css"),
    },
    File {
        name: "icon.svg",
        media_type: "image/svg+xml",
        content: include_str!("../static/icon.svg"),
    },
];

struct File {
    name: &'static str,
    media_type: &'static str,
    content: &'static str,
}

/// The page handles a secret, and data from hosts that may be hostile. So it may load from and connect to nothing but
/// its own server.
const SECURITY_HEADERS: &str = "Content-Security-Policy: default-src 'none'; script-src 'self'; worker-src 'self'; \
    style-src 'self'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types worker\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Referrer-Policy: same-origin\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    Cache-Control: no-store";

/// Returns the whole HTTP response for a path at a host's port, if there is such a file.
pub fn for_host(path: &str) -> Option<String> {
    respond(path, "host")
}

/// Returns the same for a signaling server, whose page also asks for the host's ID.
pub fn for_signaling(path: &str) -> Option<String> {
    respond(path, "signaling")
}

/// Returns the same for the console of a fleet, which the viewer serves.
#[doc(hidden)]
pub fn for_console(path: &str) -> Option<String> {
    let (media_type, content) = match path {
        "/" => ("text/html", include_str!("../static/console.html")),
        "/console.js" => ("text/javascript", include_str!("../dist/console.js")),
        "/console.css" => ("text/css", include_str!("../static/console.css")),
        "/icon.svg" => return respond(path, ""),
        _ => return None,
    };
    Some(format_response(media_type, content))
}

/// Only the path's last segment counts, because a reverse proxy may put any prefix before it.
fn respond(path: &str, server: &str) -> Option<String> {
    let (_, name) = path.rsplit_once('/')?;
    if name.is_empty() {
        return Some(format_response("text/html", &PAGE.replace("{server}", server)));
    }

    let file = FILES.iter().find(|file| file.name == name)?;
    Some(format_response(file.media_type, file.content))
}

fn format_response(media_type: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "HTTP/1.1 200 OK\r\n\
         Connection: close\r\n\
         Content-Type: {media_type}; charset=utf-8\r\n\
         {SECURITY_HEADERS}\r\n\
         Content-Length: {length}\r\n\
         \r\n\
         {body}"
    )
}
