//! AutoControl's socket protocol (`--api-socket`): a connection sends one plan, and gets a line for each step,
//! formatted as Python would print it.

use std::net::IpAddr;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::{Cancel, MAX_PLAN_BYTES, python_text};
use farhand_protocol::{Permission, Reason};
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::context::{Api, MAX_CONCURRENT_PLANS};
use crate::access::PendingConnections;
use crate::state::audit::AuditRecorder;
use crate::support::server::{BackgroundServer, accept};

const TIMEOUT: Duration = Duration::from_secs(30);
/// How long a caller has to close its end, once it has been answered.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
/// This is more than the limit on pending connections, so idle ones cannot use it up. Further callers wait to be
/// accepted.
const MAX_CONNECTIONS: usize = 192;
const SMALL_PLAN: usize = 64 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const END_MARKER: &str = "Return_Data_Over_JE\n";
const QUIT: &[u8] = b"quit_server";
/// The prefixes of the commands whose value is a tuple in AutoControl.
const TUPLE_COMMANDS: [&str; 13] = [
    "AC_click_mouse",
    "AC_click_text",
    "AC_get_mouse_position",
    "AC_hotkey",
    "AC_locate_and_click",
    "AC_locate_image_center",
    "AC_locate_text",
    "AC_mouse_",
    "AC_press_mouse",
    "AC_release_mouse",
    "AC_screen_size",
    "AC_set_mouse_position",
    "AC_wait_text",
];

/// What all connections share.
struct Shared {
    api: Arc<Api>,
    /// A connection is pending until its plan has arrived.
    pending: PendingConnections,
    /// Has a permit for each plan that runs.
    permits: Semaphore,
}

pub fn serve(listener: std::net::TcpListener, api: Arc<Api>) -> std::io::Result<BackgroundServer> {
    BackgroundServer::start(listener, async move |listener, mut stopped| {
        let shared = Arc::new(Shared {
            api,
            pending: PendingConnections::default(),
            permits: Semaphore::new(MAX_CONCURRENT_PLANS),
        });
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                (tcp, peer) = accept(&listener), if connections.len() < MAX_CONNECTIONS => {
                    connections.spawn(serve_connection(tcp, peer.ip(), shared.clone()));
                    // The new task joins the pending connections, which may free a descriptor, before the next is
                    // accepted.
                    tokio::task::yield_now().await;
                }
                Some(ended) = connections.join_next() => {
                    if matches!(ended, Ok(ControlFlow::Break(()))) {
                        break;
                    }
                }
                _ = &mut stopped => return,
            }
        }

        log::info!("the API's socket has been told to stop");
        drop(listener);
        tokio::select! {
            _ = connections.join_all() => {}
            _ = stopped => {}
        }
    })
}

/// Serves one connection. Returns `Break` if the caller has told the server to quit.
async fn serve_connection(mut tcp: TcpStream, peer: IpAddr, shared: Arc<Shared>) -> ControlFlow<()> {
    let request = tokio::select! {
        biased;
        request = timeout(TIMEOUT, read(&mut tcp, &shared.permits)) => {
            request.unwrap_or(Err("the plan did not end within 30 s; check that its JSON is complete"))
        }
        _ = shared.pending.add(peer) => {
            let _ = tcp.try_write(format!("too many others are waiting; try again\n{END_MARKER}").as_bytes());
            return ControlFlow::Continue(());
        }
    };

    let answer = match request {
        Ok((request, _)) if request.trim_ascii() == QUIT => return ControlFlow::Break(()),
        Ok((request, permit)) => {
            let _permit = match permit {
                Some(permit) => Some(permit),
                None => shared.permits.acquire().await.ok(),
            };
            run_on_thread(shared.api.clone(), request, peer).await
        }
        Err(reason) => Err(reason.to_owned()),
    };

    let text = answer.unwrap_or_else(|reason| format!("{}\n", farhand_protocol::printable(&reason))) + END_MARKER;
    let _ = timeout(TIMEOUT, tcp.write_all(text.as_bytes())).await;

    // Closing with a late newline unread would reset the connection, and the caller could lose the answer.
    let _ = tcp.shutdown().await;
    let _ = timeout(CLOSE_TIMEOUT, tokio::io::copy(&mut tcp, &mut tokio::io::sink())).await;
    ControlFlow::Continue(())
}

/// Dropping the future cancels the plan.
async fn run_on_thread(api: Arc<Api>, request: Vec<u8>, peer: IpAddr) -> Result<String, String> {
    let recorder = api
        .host
        .context
        .audit
        .recorder(peer, None)
        .with_origin("the API's socket");
    recorder.record("socket_api", "a plan");

    let cancel = Cancel::default();
    let _guard = cancel.on_drop();
    let thread = tokio::task::spawn_blocking(move || run(&api, &request, &cancel, &recorder));
    thread.await.unwrap_or_else(|panic| Err(panic.to_string()))
}

/// Reads one request. A large one takes a plan's permit while it is read, so that few are in memory at once.
async fn read<'t>(
    tcp: &mut TcpStream,
    permits: &'t Semaphore,
) -> Result<(Vec<u8>, Option<SemaphorePermit<'t>>), &'static str> {
    let mut request = Vec::with_capacity(SMALL_PLAN);
    let mut permit = None;
    while tcp.read_buf(&mut request).await.map_err(|_| "the connection broke")? > 0 {
        if request.len() > MAX_PLAN_BYTES {
            return Err("the plan is larger than the limit of 8 MiB; split it");
        }

        if is_complete(&request) {
            break;
        }

        if request.len() >= SMALL_PLAN && permit.is_none() {
            permit = permits.acquire().await.ok();
        }
    }

    Ok((request, permit))
}

/// Whether the request is complete: a whole JSON value, or a line that cannot become one.
///
/// The first line of a web page's request is not JSON, so the body of such a request is never taken for a plan.
fn is_complete(request: &[u8]) -> bool {
    let text = request.strip_prefix(BYTE_ORDER_MARK).unwrap_or(request).trim_ascii();
    let may_have_ended = request.ends_with(b"\n") || matches!(text.last(), Some(b']' | b'}'));
    let is_cut_short = || serde_json::from_slice::<IgnoredAny>(text).is_err_and(|error| error.is_eof());
    text == QUIT || (may_have_ended && !is_cut_short())
}

fn run(api: &Api, request: &[u8], cancel: &Cancel, recorder: &AuditRecorder) -> Result<String, String> {
    let source = farhand_system::decode_text(request, "the plan".as_ref()).map_err(|error| error.to_string())?;
    let recorded = api.require(Permission::Plans, recorder).and_then(|()| {
        api.with_plan(&source, cancel, recorder, |plan, mut run, running| {
            run.keep_going = true;
            let (outcome, record) = plan.record(&mut run);
            let is_cut_short = running.is_cancelled_by_pause() && !outcome.ok;
            (record, is_cut_short)
        })
    });

    let (record, is_cut_short) = recorded.map_err(|error| python_text(&error.body["error"]).into_owned())?;
    let mut answer = String::new();
    if let Value::Object(steps) = &record {
        for (step, value) in steps {
            answer += &format_step(step, value);
        }
    }
    if is_cut_short {
        answer += &format!("the plan was cancelled: {}\n", Reason::Paused);
    }
    Ok(answer)
}

/// Formats the value of one step as a line. `step` is its key in the plan's record.
fn format_step(step: &str, value: &Value) -> String {
    let text = python_text(value);
    let name = step.trim_start_matches("execute: ['");

    let is_tuple = value.is_array() && TUPLE_COMMANDS.iter().any(|prefix| name.starts_with(prefix));
    if is_tuple {
        format!("({})\n", &text[1..text.len() - 1])
    } else {
        format!("{text}\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_whole_with_its_last_bracket_and_no_sooner() {
        let plan = "\u{feff}[[\"AC_write\", [\"]}\\\"]\"]],\n [\"AC_sleep\", {\"seconds\": 0}]]".as_bytes();
        let whole_at: Vec<usize> = (0..=plan.len())
            .filter(|&length| is_complete(&plan[..length]))
            .collect();
        assert_eq!(whole_at, [plan.len()]);
        for request in [
            "quit_server",
            "[] ",
            "{\"auto_control\": []}",
            "[oops]",
            "POST / HTTP/1.1\r\n",
        ] {
            assert!(is_complete(request.as_bytes()), "{request}");
        }
    }
}
