//! Offers this machine's commands as MCP tools. The same tools are served on standard input and over HTTP.

use std::sync::Arc;

use farhand_actions::mcp::{self, Tools};
use farhand_actions::{Cancel, Description, Outcome, Run};
use farhand_protocol::Permissions;
use serde_json::Value;
use tokio::task::spawn_blocking;

use crate::automation::{Automation, CallerContext};
use crate::state::audit::AuditRecorder;

/// Runs tool calls one at a time. Each continues with the variables and resources of the last.
pub struct LocalTools {
    automation: Arc<Automation>,
    permissions: Permissions,
    recorder: AuditRecorder,
    run: Arc<tokio::sync::Mutex<Run>>,
}

impl LocalTools {
    pub fn new(caller: &CallerContext, permissions: Permissions) -> Self {
        Self {
            automation: caller.automation.clone(),
            permissions,
            recorder: caller.recorder.clone(),
            run: Arc::new(caller.new_run(permissions).into()),
        }
    }
}

impl Tools for LocalTools {
    fn is_read_only(&self) -> bool {
        self.permissions == mcp::read_only(self.permissions)
    }

    async fn list(&self) -> Result<Vec<Description>, String> {
        let automation = self.automation.clone();
        let permissions = self.permissions;
        spawn_blocking(move || automation.allowed_commands(permissions))
            .await
            .map_err(|panic| panic.to_string())
    }

    async fn variables(&self) -> Option<Vec<String>> {
        Some(self.run.lock().await.vars.keys().cloned().collect())
    }

    async fn run(&self, source: String, cancel: Cancel) -> Result<(Outcome, Value), String> {
        let automation = self.automation.clone();
        let permissions = self.permissions;
        let mut run = self.run.clone().lock_owned().await;
        let running = automation
            .sessions
            .begin_plan(&cancel)
            .map_err(|reason| reason.to_string())?;
        let recorder = self.recorder.clone();
        let work = move || {
            let plan = match automation.parse(&source, permissions) {
                Ok(plan) => plan,
                Err(error) => {
                    recorder.record_refusal(&error);
                    return Ok((Outcome::from(error), Value::Null));
                }
            };
            let mut last_value = Value::Null;
            run.cancel = cancel;

            let outcome = plan.resume(&mut run, &mut |step| last_value = step.value);
            Ok((running.add_pause_cause(outcome), last_value))
        };

        spawn_blocking(work).await.map_err(|panic| panic.to_string())?
    }
}
