//! AutoControl's socket protocol: one plan a connection, and a line of Python's text for each step.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::{Cancel, MAX_PLAN_BYTES, python_text};
use farhand_protocol::Permission;
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::Api;
use super::plans::MAX_AT_ONCE;
use crate::audit::Witness;
use crate::listening::{Server, accept};

const PATIENCE: Duration = Duration::from_secs(30);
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

pub fn serve(listener: std::net::TcpListener, api: Arc<Api>) -> std::io::Result<Server> {
    Server::start(listener, async move |listener, mut stopped| {
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                (tcp, peer) = accept(&listener), if connections.len() < MAX_AT_ONCE => {
                    connections.spawn(attend(tcp, peer.ip(), api.clone()));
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
async fn attend(mut tcp: TcpStream, peer: IpAddr, api: Arc<Api>) -> bool {
    let request = timeout(PATIENCE, read(&mut tcp))
        .await
        .unwrap_or(Err("the plan did not end within 30 s; end it with a newline"));
    let answer = match request {
        Ok(request) if request.trim_ascii() == QUIT => return false,
        Ok(request) => {
            let cancel = Cancel::default();
            let _guard = cancel.on_drop();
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
    true
}

/// A newline ends the plan, unless the JSON so far is only a beginning. So a web page's request is never taken for one.
async fn read(tcp: &mut TcpStream) -> Result<Vec<u8>, &'static str> {
    let mut request = Vec::with_capacity(64 << 10);
    while tcp.read_buf(&mut request).await.map_err(|_| "the connection broke")? > 0 {
        if request.len() > MAX_PLAN_BYTES {
            return Err("the plan is larger than the limit of 8 MiB; split it");
        }
        if request.ends_with(b"\n")
            && !serde_json::from_slice::<IgnoredAny>(&request).is_err_and(|error| error.is_eof())
        {
            break;
        }
    }
    Ok(request)
}

fn run(api: &Api, request: &[u8], cancel: &Cancel, witness: &Witness) -> Result<String, String> {
    let source = farhand_desktop::decode_text(request, "the plan".as_ref()).map_err(|error| error.to_string())?;
    let recorded = api.require(Permission::Plans, witness).and_then(|()| {
        api.with_plan(&source, cancel, witness, |plan, mut run| {
            run.keep_going = true;
            plan.record(&mut run).1
        })
    });
    let line = |(step, value): (&String, &Value)| {
        let (text, name) = (python_text(value), step.trim_start_matches("execute: ['"));
        let is_tuple = value.is_array() && TUPLES.iter().any(|start| name.starts_with(start));
        if is_tuple { format!("({})\n", &text[1..text.len() - 1]) } else { format!("{text}\n") }
    };
    let record = recorded.map_err(|refusal| python_text(&refusal.body["error"]).into_owned())?;
    Ok(record.as_object().into_iter().flatten().map(line).collect())
}
