//! Shows each consent prompt to the host's user: in the window, or else at the terminal.

use std::io;
use std::process::{Output, Stdio};

use std::time::Duration;

use farhand_protocol::Reason;
use tokio::process::Child;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::messages::display_name;
use super::{HostUi, window};
use crate::access::{ConsentAnswer, ConsentPrompt};

/// How often the host tries to open a window. One may be closing just as it is needed.
const WINDOW_ATTEMPTS: usize = 3;
/// How long a window that was already open may take to connect to the host.
const WINDOW_CONNECT_TIME: Duration = Duration::from_secs(3);

impl HostUi {
    pub(super) async fn show_prompts(&self) {
        let sessions = &self.sessions;
        let mut changes = sessions.changes();
        while changes.changed().await.is_ok() {
            while let Some(prompt) = sessions.current_prompt() {
                let resolved = async {
                    while sessions
                        .current_prompt()
                        .is_some_and(|open| open.number == prompt.number)
                    {
                        let _ = changes.changed().await;
                    }
                };
                let ask = async {
                    self.keep_window_open().await;
                    ask_at_terminal(&prompt).await
                };
                tokio::select! {
                    biased;
                    () = resolved => {}
                    answer = ask => sessions.resolve_prompt(prompt.number, answer.ok_or(Reason::Unanswered)),
                }
            }
        }
    }

    /// Keeps a window open, and opens another if it closes. Returns when no window can be opened.
    async fn keep_window_open(&self) {
        let mut windows = self.windows.subscribe();
        for _ in 0..WINDOW_ATTEMPTS {
            let _ = windows.wait_for(|&count| count == 0).await;

            let Ok(child) = spawn_window() else { return };

            // The window may outlast the prompt, and its standard error must be read all that time.
            let ended = tokio::spawn(child.wait_with_output());
            tokio::select! {
                _ = async { windows.wait_for(|&count| count > 0).await.is_ok() } => {}
                failure = window_failure(ended) => if let Some(reason) = failure {
                    return log::info!("no window can ask: {}", reason.trim().trim_start_matches("farhand-host: "));
                },
            }
        }

        let _ = windows.wait_for(|&count| count == 0).await;
    }
}

fn spawn_window() -> io::Result<Child> {
    let mut command = tokio::process::Command::from(window::command());
    command.arg("--asking");
    command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    command.spawn()
}

/// Waits for the window's process to end, and returns its error output if it has failed.
async fn window_failure(ended: JoinHandle<io::Result<Output>>) -> Option<String> {
    let output = ended.await.ok()?.ok()?;
    if !output.status.success() {
        return Some(String::from_utf8_lossy(&output.stderr).into_owned());
    }

    // The process may only have raised a window that was already open.
    tokio::time::sleep(WINDOW_CONNECT_TIME).await;
    None
}

/// Returns `None` if there is no terminal, or nobody answers at it.
async fn ask_at_terminal(ConsentPrompt { request, time_left, .. }: &ConsentPrompt) -> Option<ConsentAnswer> {
    // A prompt about a USB device is queued only when there is no terminal.
    if request.device.is_some() {
        return None;
    }

    let name = display_name(Some(&request.name), request.peer);
    let from = request.peer;
    let also = if request.pairs { ", and to be remembered" } else { "" };
    let text = format!(
        "{name} at {from} wants to connect, with permission for {}{also}. Accept? [yes, view, NO]",
        request.permissions
    );

    // Dropping this future closes the channel, which withdraws the prompt.
    let (wanted, _waiting) = oneshot::channel::<()>();
    let timeout = *time_left;
    let typed = tokio::task::spawn_blocking(move || farhand_system::prompt(&text, timeout, || !wanted.is_closed()));
    Some(match typed.await.ok()??.to_lowercase().as_str() {
        "y" | "yes" => ConsentAnswer::Accept,
        "v" | "view" => ConsentAnswer::ViewOnly,
        _ => ConsentAnswer::Refuse,
    })
}
