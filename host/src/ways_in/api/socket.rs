//! AutoControl's socket protocol: one plan a connection, and a line of Python's text for each step.

use std::net::IpAddr;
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

use super::Api;
use super::plans::MAX_AT_ONCE;
use crate::audit::Witness;
use crate::listening::{Server, accept};
use crate::lobby::Lobby;

const PATIENCE: Duration = Duration::from_secs(30);
/// How long a caller has to close its end, once it has been answered.
const CLOSING_TIME: Duration = Duration::from_secs(1);
/// More than the lobby holds, so that idle connections cannot use these up. Further callers wait to be accepted.
const MAX_CONNECTIONS: usize = 192;
const SMALL_PLAN: usize = 64 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const END: &str = "Return_Data_Over_JE\n";
const QUIT: &[u8] = b"quit_server";
/// The commands whose value is a tuple there, by how their names begin.
const TUPLES: [&str; 13] = [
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
    /// A connection is in the lobby until its plan has arrived.
    lobby: Lobby,
    /// Has a permit for each plan that runs.
    turns: Semaphore,
}

pub fn serve(listener: std::net::TcpListener, api: Arc<Api>) -> std::io::Result<Server> {
    Server::start(listener, async move |listener, mut stopped| {
        let shared = Arc::new(Shared {
            api,
            lobby: Lobby::default(),
            turns: Semaphore::new(MAX_AT_ONCE),
        });
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                (tcp, peer) = accept(&listener), if connections.len() < MAX_CONNECTIONS => {
                    connections.spawn(attend(tcp, peer.ip(), shared.clone()));
                    // It takes its place in the lobby, which may free a descriptor, before the next is accepted.
                    tokio::task::yield_now().await;
                }
                Some(ended) = connections.join_next() => if ended.is_ok_and(|goes_on| !goes_on) { break },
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

/// Returns whether the server is to go on.
async fn attend(mut tcp: TcpStream, peer: IpAddr, shared: Arc<Shared>) -> bool {
    let request = tokio::select! {
        biased;
        request = timeout(PATIENCE, read(&mut tcp, &shared.turns)) => {
            request.unwrap_or(Err("the plan did not end within 30 s; check that its JSON is complete"))
        }
        _ = shared.lobby.enter(peer) => {
            let _ = tcp.try_write(format!("too many others are waiting; try again\n{END}").as_bytes());
            return true;
        }
    };

    let answer = match request {
        Ok((request, _)) if request.trim_ascii() == QUIT => return false,
        Ok((request, turn)) => {
            let _turn = if turn.is_some() {
                turn
            } else {
                shared.turns.acquire().await.ok()
            };
            let cancel = Cancel::default();
            let _guard = cancel.on_drop();
            let api = shared.api.clone();
            let witness = api.desk.automation.audit.witness(peer, None).by("the API's socket");
            witness.note("socket_api", "a plan");
            tokio::task::spawn_blocking(move || run(&api, &request, &cancel, &witness))
                .await
                .unwrap_or_else(|panic| Err(panic.to_string()))
        }
        Err(why) => Err(why.to_owned()),
    };

    let text = answer.unwrap_or_else(|why| format!("{}\n", farhand_protocol::printable(&why))) + END;
    let _ = timeout(PATIENCE, tcp.write_all(text.as_bytes())).await;

    // Closing with a late newline unread would reset the connection, and the caller could lose the answer.
    let _ = tcp.shutdown().await;
    let _ = timeout(CLOSING_TIME, tokio::io::copy(&mut tcp, &mut tokio::io::sink())).await;
    true
}

/// Reads one request. A large one takes its turn while it is read, so that few are in memory at once.
async fn read<'t>(
    tcp: &mut TcpStream,
    turns: &'t Semaphore,
) -> Result<(Vec<u8>, Option<SemaphorePermit<'t>>), &'static str> {
    let mut request = Vec::with_capacity(SMALL_PLAN);
    let mut turn = None;
    while tcp.read_buf(&mut request).await.map_err(|_| "the connection broke")? > 0 {
        if request.len() > MAX_PLAN_BYTES {
            return Err("the plan is larger than the limit of 8 MiB; split it");
        }

        if is_whole(&request) {
            break;
        }

        if request.len() >= SMALL_PLAN && turn.is_none() {
            turn = turns.acquire().await.ok();
        }
    }

    Ok((request, turn))
}

/// Whether the caller has said all: a complete JSON value, or a line that cannot become one.
///
/// The first line of a web page's request is not JSON, so its body is never taken for a plan.
fn is_whole(request: &[u8]) -> bool {
    let text = request.strip_prefix(BYTE_ORDER_MARK).unwrap_or(request).trim_ascii();
    let may_have_ended = request.ends_with(b"\n") || matches!(text.last(), Some(b']' | b'}'));
    let is_cut_short = || serde_json::from_slice::<IgnoredAny>(text).is_err_and(|error| error.is_eof());
    text == QUIT || (may_have_ended && !is_cut_short())
}

fn run(api: &Api, request: &[u8], cancel: &Cancel, witness: &Witness) -> Result<String, String> {
    let source = farhand_desktop::decode_text(request, "the plan".as_ref()).map_err(|error| error.to_string())?;
    let recorded = api.require(Permission::Plans, witness).and_then(|()| {
        api.with_plan(&source, cancel, witness, |plan, mut run, running| {
            run.keep_going = true;
            let (outcome, record) = plan.record(&mut run);
            let is_cut_short = running.is_cancelled_by_pause() && !outcome.ok;
            (record, is_cut_short)
        })
    });

    let line = |(step, value): (&String, &Value)| {
        let text = python_text(value);
        let name = step.trim_start_matches("execute: ['");
        let is_tuple = value.is_array() && TUPLES.iter().any(|start| name.starts_with(start));
        if is_tuple {
            format!("({})\n", &text[1..text.len() - 1])
        } else {
            format!("{text}\n")
        }
    };

    let (record, is_cut_short) = recorded.map_err(|refusal| python_text(&refusal.body["error"]).into_owned())?;
    let mut answer: String = record.as_object().into_iter().flatten().map(line).collect();
    if is_cut_short {
        answer += &format!("the plan was cancelled: {}\n", Reason::Paused);
    }
    Ok(answer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_whole_with_its_last_bracket_and_no_sooner() {
        let plan = "\u{feff}[[\"AC_write\", [\"]}\\\"]\"]],\n [\"AC_sleep\", {\"seconds\": 0}]]".as_bytes();
        let whole_at: Vec<usize> = (0..=plan.len()).filter(|&length| is_whole(&plan[..length])).collect();
        assert_eq!(whole_at, [plan.len()]);
        for request in [
            "quit_server",
            "[] ",
            "{\"auto_control\": []}",
            "[oops]",
            "POST / HTTP/1.1\r\n",
        ] {
            assert!(is_whole(request.as_bytes()), "{request}");
        }
    }
}
