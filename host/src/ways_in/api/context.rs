//! What the API's handlers are given: the state that all requests share, and one admitted request.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use farhand_actions::{ALLOW_PERMISSION_HINT, Cancel, Plan, PlanError, Run, mcp};
use farhand_http::StatusCode;
use farhand_plugins::FileAccess;
use farhand_protocol::{Permission, Permissions};
use serde_json::Value;
use tokio::sync::Semaphore;

use super::response::ApiError;
use crate::access::RunningPlan;
use crate::automation::CallerContext;
use crate::state::audit::{AuditDatabase, AuditRecorder};
use crate::state::settings::Settings;
use crate::state::settings::Way;
use crate::ways_in::running_host::RunningHost;

pub const MAX_CONCURRENT_PLANS: usize = 16;

/// The latest events of USB devices being plugged and unplugged, the oldest first.
pub type UsbEvents = Arc<Mutex<VecDeque<Value>>>;

pub struct Api {
    pub host: RunningHost,
    /// All requests share one context, so that one can stop a recording that another has started.
    pub caller: CallerContext,
    pub permissions: Permissions,
    is_read_only: bool,
    plan_permits: Semaphore,
    pub started_at: Instant,
    pub request_counts: Mutex<BTreeMap<RequestLabels, u64>>,
    /// Set when a caller first asks for the events, which starts the task that collects them.
    pub usb_events: OnceLock<UsbEvents>,
}

/// What requests are counted by. No label is a caller's own text, so the number of counters is bounded.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestLabels {
    pub method: &'static str,
    pub path: &'static str,
    pub status: StatusCode,
}

/// A request that has been admitted and read.
pub struct ApiRequest {
    /// The part of the path that follows the route's own.
    pub path_suffix: String,
    pub query: HashMap<String, String>,
    pub body: Value,
    /// Cancelled if the caller hangs up.
    pub cancel: Cancel,
    pub recorder: AuditRecorder,
}

impl Api {
    pub fn new(host: RunningHost, settings: &Settings) -> Self {
        let is_read_only = settings.is_api_read_only;
        let allowed = settings.policy.permissions;
        let files = FileAccess::Under(settings.files_root.clone());

        Self {
            caller: host.context.automation.for_way(Way::Api).new_caller(files),
            host,
            permissions: if is_read_only { mcp::read_only(allowed) } else { allowed },
            is_read_only,
            plan_permits: Semaphore::new(MAX_CONCURRENT_PLANS),
            started_at: Instant::now(),
            request_counts: Mutex::default(),
            usb_events: OnceLock::new(),
        }
    }

    /// Checks a plan, and hands it to `work` with a new run. A pause cancels the plan.
    pub fn with_plan<T>(
        &self,
        source: &str,
        cancel: &Cancel,
        recorder: &AuditRecorder,
        work: impl FnOnce(Plan<'_>, Run, &RunningPlan) -> T,
    ) -> Result<T, ApiError> {
        let running = self
            .host
            .context
            .sessions
            .begin_plan(cancel)
            .map_err(ApiError::paused)?;
        let Ok(_permit) = self.plan_permits.try_acquire() else {
            let message = format!("{MAX_CONCURRENT_PLANS} plans are running; wait for one to end");
            return Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, message));
        };

        let plan = self
            .caller
            .automation
            .parse(source, self.permissions)
            .map_err(|error| {
                recorder.record_refusal(&error);
                self.reject_plan(source, &error)
            })?;

        let mut run = self.caller.new_run(self.permissions);
        run.cancel = cancel.clone();
        run.observer = Some(recorder.plan_observer());
        Ok(work(plan, run, &running))
    }

    fn reject_plan(&self, source: &str, error: &PlanError) -> ApiError {
        if matches!(error, PlanError::Forbidden { .. } | PlanError::Denied { .. }) {
            return self.forbidden(&error.to_string()).with_kind(Some(error.kind()));
        }

        let mut rejection = ApiError::bad_request(error).with_kind(Some(error.kind()));
        let unknown = Plan::unknown_commands(source, &self.caller.automation.commands);
        if !unknown.is_empty() {
            rejection.body["unknown_commands"] = unknown.into();
        }
        rejection
    }

    pub fn require(&self, permission: Permission, recorder: &AuditRecorder) -> Result<(), ApiError> {
        if self.permissions.contains(permission) {
            return Ok(());
        }

        recorder.record("refused", format_args!("a request to the API needs `{permission}`"));
        Err(self.forbidden(&format!(
            "this needs the `{permission}` permission; {ALLOW_PERMISSION_HINT}"
        )))
    }

    /// The error for a missing permission, with the remedy that fits this API.
    fn forbidden(&self, message: &str) -> ApiError {
        let remedy = if self.is_read_only {
            "the API is read-only; start the host without --api-read-only"
        } else {
            ALLOW_PERMISSION_HINT
        };
        ApiError::new(StatusCode::FORBIDDEN, message.replace(ALLOW_PERMISSION_HINT, remedy))
    }

    /// Opens the audit log, once the queued events have been written.
    pub fn audit_log(&self) -> Result<AuditDatabase, ApiError> {
        self.host.context.audit.drain();
        AuditDatabase::open(&self.host.home).map_err(ApiError::internal)
    }
}

impl ApiRequest {
    /// Returns a parameter of the query. An empty one counts as missing.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(String::as_str).filter(|text| !text.is_empty())
    }

    pub fn number(&self, name: &str, default: u32) -> Result<u32, ApiError> {
        let Some(text) = self.text(name) else {
            return Ok(default);
        };
        text.parse()
            .map_err(|_| ApiError::bad_request(format!("`{name}` must be a whole number, from 0 up")))
    }
}
