//! Finds someone to put each question to: in the window, or else at the terminal.

use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::Reason;
use tokio::sync::oneshot;

use super::scene::called;
use super::{Face, window};
use crate::roster::{Answer, Question};

/// A window may be closing just as it is needed.
const TRIES: usize = 3;
/// How long a window that was open already may take to find the host.
const FINDING_TIME: Duration = Duration::from_secs(3);

impl Face {
    pub(super) async fn put_questions(self: Arc<Self>) {
        let roster = &self.host.roster;
        let mut changes = roster.changes();
        while changes.changed().await.is_ok() {
            while let Some(question) = roster.question() {
                let settled = async {
                    while roster.question().is_some_and(|open| open.number == question.number) {
                        let _ = changes.changed().await;
                    }
                };
                let put = async {
                    self.keep_window().await;
                    at_terminal(&question).await
                };
                tokio::select! {
                    biased;
                    () = settled => {}
                    answer = put => roster.settle(question.number, answer.ok_or(Reason::Unanswered)),
                }
            }
        }
    }

    /// Returns once no window can be had.
    async fn keep_window(&self) {
        let mut windows = self.windows.subscribe();
        for _ in 0..TRIES {
            let _ = windows.wait_for(|&count| count == 0).await;
            let mut command = tokio::process::Command::from(window::command());
            command
                .arg("--asking")
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::piped());

            let Ok(child) = command.spawn() else { return };

            // The window may outlast the question, and its errors must be read all the while.
            let ended = tokio::spawn(child.wait_with_output());
            let has_failed = async {
                match ended.await {
                    Ok(Ok(output)) if output.status.success() => tokio::time::sleep(FINDING_TIME).await,
                    Ok(Ok(output)) => return Some(String::from_utf8_lossy(&output.stderr).into_owned()),
                    _ => {}
                }
                None
            };

            tokio::select! {
                _ = async { windows.wait_for(|&count| count > 0).await.is_ok() } => {}
                failure = has_failed => if let Some(why) = failure {
                    return log::info!("no window can ask: {}", why.trim().trim_start_matches("farhand-host: "));
                },
            }
        }

        let _ = windows.wait_for(|&count| count == 0).await;
    }
}

/// `None` if there is no terminal, or nobody at it.
async fn at_terminal(Question { request, time_left, .. }: &Question) -> Option<Answer> {
    // A device is asked about here only when there is no terminal.
    request.device.is_none().then_some(())?;

    let who = called(Some(&request.name), request.peer);
    let from = request.peer;
    let also = if request.pairs { ", and to be remembered" } else { "" };
    let text = format!(
        "{who} at {from} wants to connect, with permission for {}{also}. Accept? [yes, view, NO]",
        request.permissions
    );
    let (wanted, _waiting) = oneshot::channel::<()>();
    let patience = *time_left;
    let typed = tokio::task::spawn_blocking(move || farhand_desktop::ask(&text, patience, || !wanted.is_closed()));
    Some(match typed.await.ok()??.to_lowercase().as_str() {
        "y" | "yes" => Answer::Accept,
        "v" | "view" => Answer::ViewOnly,
        _ => Answer::Refuse,
    })
}
