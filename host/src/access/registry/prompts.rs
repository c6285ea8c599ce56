//! Those who wait for the host's user to let them in, or their USB device through.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use farhand_protocol::{Permissions, Reason};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{Roster, Viewer, tidy_name};
use crate::lock;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub peer: SocketAddr,
    /// What it calls itself, which may be nothing.
    pub name: String,
    /// What it may do if it is accepted.
    pub permissions: Permissions,
    /// Whether its device would be paired.
    pub pairs: bool,
    /// With one, it is connected already, and the question is whether that may pass.
    pub device: Option<Passenger>,
}

/// A USB device.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Passenger {
    pub description: String,
    /// Whether it is plugged into the host.
    pub is_ours: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Question {
    pub number: u64,
    pub request: Request,
    pub time_left: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer {
    Accept,
    ViewOnly,
    Refuse,
}

#[derive(Default)]
pub(super) struct Questions {
    last_number: u64,
    /// The oldest first.
    open: Vec<Open>,
}

struct Open {
    number: u64,
    request: Request,
    deadline: Instant,
    reply: oneshot::Sender<Result<Answer, Reason>>,
}

/// Withdraws a question when it is dropped.
struct Asked<'a>(&'a Roster, u64);

impl Drop for Asked<'_> {
    fn drop(&mut self) {
        self.0.settle(self.1, Err(Reason::Unanswered));
    }
}

impl Roster {
    /// Waits for the host's user. Dropping this withdraws the question.
    pub async fn ask(&self, request: Request, patience: Duration) -> Result<Answer, Reason> {
        let request = Request {
            name: tidy_name(&request.name),
            ..request
        };
        let (reply, answer) = oneshot::channel();
        let _asked = self.change_questions(|questions| {
            questions.last_number += 1;

            let number = questions.last_number;
            let deadline = Instant::now() + patience;
            questions.open.push(Open {
                number,
                request,
                deadline,
                reply,
            });

            Asked(self, number)
        });

        tokio::time::timeout(patience, answer)
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or(Err(Reason::Unanswered))
    }

    /// Whether the host's user lets a viewer pass `device`.
    pub async fn ask_about(&self, viewer: u64, device: Passenger, patience: Duration) -> bool {
        let Some(Viewer {
            peer,
            name,
            permissions,
            ..
        }) = self.viewer(viewer)
        else {
            return false;
        };

        let request = Request {
            peer,
            name: name.unwrap_or_default(),
            permissions,
            pairs: false,
            device: Some(device),
        };

        self.ask(request, patience).await == Ok(Answer::Accept)
    }

    /// The one that has waited longest. They are put one at a time.
    pub fn question(&self) -> Option<Question> {
        lock(&self.questions).open.first().map(
            |Open {
                 number,
                 request,
                 deadline,
                 ..
             }| Question {
                number: *number,
                request: request.clone(),
                time_left: deadline.saturating_duration_since(Instant::now()),
            },
        )
    }

    /// An answer that comes too late is lost, and never counts for the next.
    pub fn settle(&self, number: u64, outcome: Result<Answer, Reason>) {
        self.settle_all(|open| open == number, outcome);
    }

    pub(super) fn settle_all(&self, is_meant: impl Fn(u64) -> bool, outcome: Result<Answer, Reason>) {
        self.change_questions(|questions| {
            let settled = questions.open.extract_if(.., |open| is_meant(open.number));
            settled.for_each(|open| drop(open.reply.send(outcome.clone())));
        });
    }

    fn change_questions<T>(&self, change: impl FnOnce(&mut Questions) -> T) -> T {
        let mut questions = lock(&self.questions);
        let result = change(&mut questions);
        self.curtain.set_asking(!questions.open.is_empty());
        self.touch();
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::console::Console;

    #[test]
    fn a_question_times_out_and_its_late_answer_does_not_count_for_the_next() {
        let roster = Roster::new(Console::new(std::io::sink()));
        let peer = ([127, 0, 0, 1], 1).into();
        let permissions = Permissions::default();
        let ask = |patience| {
            roster.ask(
                Request {
                    peer,
                    name: "a\n\u{202e}b".into(),
                    permissions,
                    pairs: false,
                    device: None,
                },
                patience,
            )
        };

        crate::listening::runtime().unwrap().block_on(async {
            assert_eq!(ask(Duration::from_millis(1)).await, Err(Reason::Unanswered));
            assert!(roster.question().is_none());

            let (second, ()) = tokio::join!(biased; ask(Duration::from_secs(600)), async {
                roster.settle(1, Ok(Answer::Accept));
                assert_eq!(roster.question().unwrap().request.name, r"a\nb");
                roster.pause(true);
            });
            assert_eq!(second, Err(Reason::Paused));
        });
    }
}
