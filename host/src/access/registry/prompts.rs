//! The queue of consent prompts: viewers and USB devices that wait for the host's user to accept them.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use farhand_protocol::{Permissions, Reason};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{SessionRegistry, ViewerInfo, sanitize_name};
use crate::support::lock;

/// How long the host's user has to answer.
pub const CONSENT_TIMEOUT: Duration = Duration::from_secs(60);

/// What the host's user is asked to accept.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ConsentRequest {
    pub peer: SocketAddr,
    /// The name that the viewer gives itself. It may be empty.
    pub name: String,
    /// What the viewer may do if it is accepted.
    pub permissions: Permissions,
    /// Whether its device would be paired.
    pub pairs: bool,
    /// If this is set, the viewer is connected already and asks to pass this USB device through.
    pub device: Option<UsbRequest>,
}

/// The USB device that a viewer asks for, or offers.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct UsbRequest {
    pub description: String,
    /// Whether it is plugged into the host.
    pub is_ours: bool,
}

/// An open request, as the window and the tray show it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ConsentPrompt {
    pub number: u64,
    pub request: ConsentRequest,
    pub time_left: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ConsentAnswer {
    Accept,
    ViewOnly,
    Refuse,
}

#[derive(Default)]
pub(super) struct Prompts {
    last_number: u64,
    /// The oldest first.
    open: Vec<OpenPrompt>,
}

struct OpenPrompt {
    number: u64,
    request: ConsentRequest,
    deadline: Instant,
    reply: oneshot::Sender<Result<ConsentAnswer, Reason>>,
}

/// Withdraws a prompt when it is dropped.
struct PromptGuard<'a> {
    sessions: &'a SessionRegistry,
    number: u64,
}

impl Drop for PromptGuard<'_> {
    fn drop(&mut self) {
        self.sessions.resolve_prompt(self.number, Err(Reason::Unanswered));
    }
}

impl SessionRegistry {
    /// Waits for the answer of the host's user. Dropping the future withdraws the prompt.
    pub async fn ask(&self, request: ConsentRequest, timeout: Duration) -> Result<ConsentAnswer, Reason> {
        let request = ConsentRequest {
            name: sanitize_name(&request.name),
            ..request
        };
        let (reply, answer) = oneshot::channel();
        let _guard = self.update_prompts(|prompts| {
            prompts.last_number += 1;

            let number = prompts.last_number;
            let deadline = Instant::now() + timeout;
            prompts.open.push(OpenPrompt {
                number,
                request,
                deadline,
                reply,
            });

            PromptGuard { sessions: self, number }
        });

        match tokio::time::timeout(timeout, answer).await {
            Ok(Ok(outcome)) => outcome,
            _ => Err(Reason::Unanswered),
        }
    }

    /// Asks whether a connected viewer may pass `device` through.
    pub async fn ask_about_usb(&self, viewer: u64, device: UsbRequest, timeout: Duration) -> bool {
        let Some(ViewerInfo {
            peer,
            name,
            permissions,
            ..
        }) = self.viewer(viewer)
        else {
            return false;
        };

        let request = ConsentRequest {
            peer,
            name: name.unwrap_or_default(),
            permissions,
            pairs: false,
            device: Some(device),
        };

        self.ask(request, timeout).await == Ok(ConsentAnswer::Accept)
    }

    /// The prompt that has waited longest. The user is shown one at a time.
    pub fn current_prompt(&self) -> Option<ConsentPrompt> {
        let prompts = lock(&self.prompts);
        let oldest = prompts.open.first()?;

        Some(ConsentPrompt {
            number: oldest.number,
            request: oldest.request.clone(),
            time_left: oldest.deadline.saturating_duration_since(Instant::now()),
        })
    }

    /// Answers the prompt with this number. A late answer is dropped, and never counts for the next prompt.
    pub fn resolve_prompt(&self, number: u64, outcome: Result<ConsentAnswer, Reason>) {
        self.resolve_prompts(|open| open == number, outcome);
    }

    pub(super) fn resolve_prompts(&self, is_selected: impl Fn(u64) -> bool, outcome: Result<ConsentAnswer, Reason>) {
        self.update_prompts(|prompts| {
            for open in prompts.open.extract_if(.., |open| is_selected(open.number)) {
                let _ = open.reply.send(outcome.clone());
            }
        });
    }

    fn update_prompts<T>(&self, change: impl FnOnce(&mut Prompts) -> T) -> T {
        let mut prompts = lock(&self.prompts);
        let result = change(&mut prompts);
        self.desktop_filter.set_prompt_open(!prompts.open.is_empty());
        self.notify_change();
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::Console;

    #[test]
    fn a_prompt_times_out_and_its_late_answer_does_not_count_for_the_next() {
        let sessions = SessionRegistry::new(Console::new(std::io::sink()));
        let peer = ([127, 0, 0, 1], 1).into();
        let permissions = Permissions::default();
        let ask = |timeout| {
            sessions.ask(
                ConsentRequest {
                    peer,
                    name: "a\n\u{202e}b".into(),
                    permissions,
                    pairs: false,
                    device: None,
                },
                timeout,
            )
        };

        crate::support::server::runtime().unwrap().block_on(async {
            assert_eq!(ask(Duration::from_millis(1)).await, Err(Reason::Unanswered));
            assert!(sessions.current_prompt().is_none());

            let (second, ()) = tokio::join!(biased; ask(Duration::from_secs(600)), async {
                sessions.resolve_prompt(1, Ok(ConsentAnswer::Accept));
                assert_eq!(sessions.current_prompt().unwrap().request.name, r"a\nb");
                sessions.set_paused(true);
            });
            assert_eq!(second, Err(Reason::Paused));
        });
    }
}
