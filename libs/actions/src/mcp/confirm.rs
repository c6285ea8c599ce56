//! Has the client ask its user before a destructive call, by MCP's elicitation.
//!
//! Up to the protocol of 2025, the server sends the question and waits. From 2026-07-28 on, it answers the call with the
//! question, and the client repeats the call with the user's answer.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use farhand_protocol::printable;
use rmcp::RoleServer;
use rmcp::model::{
    CallToolRequestParams, ElicitRequest, ElicitRequestParams, ElicitationAction, InputRequest, InputRequiredResult,
};
use rmcp::service::RequestContext;
use serde_json::json;

use super::tools::ToolError;

const QUESTION_NAME: &str = "confirm";
const MAX_OPEN_QUESTIONS: usize = 64;

/// The questions that have been asked, each with its call. An answer counts once, and only for that very call.
#[derive(Default)]
pub struct Confirmations(Mutex<VecDeque<(String, String)>>);

pub enum Answer {
    Accepted,
    /// The client must ask its user, and call again.
    Pending(InputRequiredResult),
}

impl Confirmations {
    /// It fails if the user declines, or cannot be asked.
    pub async fn ask(
        &self,
        request: &CallToolRequestParams,
        context: &RequestContext<RoleServer>,
    ) -> Result<Answer, ToolError> {
        let elicitation = context.client_capabilities().and_then(|it| it.elicitation);
        if elicitation.is_none_or(|modes| modes.form.is_none() && modes.url.is_some()) {
            return Err(not_run(
                "this client cannot ask its user; use one that has elicitation, or leave out --confirm",
            ));
        }

        let call = format!(
            "{} {}",
            request.name,
            json!(request.arguments.clone().unwrap_or_default())
        );
        let is_accepted = if context
            .protocol_version()
            .is_none_or(|version| version.has_initialize())
        {
            let answer = tokio::select! {
                answer = context.peer.create_elicitation(question(&call)) => answer.ok(),
                () = context.ct.cancelled() => None,
            };
            answer.is_some_and(|answer| answer.action == ElicitationAction::Accept)
        } else if self.take(request.request_state.as_deref(), &call) {
            let answer = request.input_responses.as_ref().and_then(|all| all.get(QUESTION_NAME));
            answer.is_some_and(|answer| answer["action"] == "accept")
        } else {
            return Ok(Answer::Pending(self.open(call)));
        };

        if !is_accepted {
            return Err(not_run("the user has not allowed it; ask them what they want instead"));
        }
        Ok(Answer::Accepted)
    }

    fn open(&self, call: String) -> InputRequiredResult {
        let state = uuid::Uuid::new_v4().to_string();
        let request = InputRequest::Elicitation(ElicitRequest::new(question(&call)));

        let mut open = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if open.len() >= MAX_OPEN_QUESTIONS {
            open.pop_front();
        }
        open.push_back((state.clone(), call));
        InputRequiredResult::new(Some([(QUESTION_NAME.to_owned(), request)].into()), Some(state))
    }

    fn take(&self, state: Option<&str>, call: &str) -> bool {
        let mut open = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let index = open
            .iter()
            .position(|(known, asked)| Some(known.as_str()) == state && asked == call);
        index.and_then(|index| open.remove(index)).is_some()
    }
}

fn question(call: &str) -> ElicitRequestParams {
    let no_fields = json!({"type": "object", "properties": {}});
    ElicitRequestParams::FormElicitationParams {
        meta: None,
        message: format!("Let the assistant do this on the desktop? {}", printable(call)),
        requested_schema: serde_json::from_value(no_fields).expect("that is a schema"),
    }
}

fn not_run(reason: &str) -> ToolError {
    format!("the call has not run, as {reason}").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_counts_once_and_only_for_its_call() {
        let confirmations = Confirmations::default();
        let state = confirmations.open("click".to_owned()).request_state;

        assert!(!confirmations.take(None, "click"));
        assert!(!confirmations.take(state.as_deref(), "type_text"));
        assert!(confirmations.take(state.as_deref(), "click"));
        assert!(!confirmations.take(state.as_deref(), "click"));
    }
}
