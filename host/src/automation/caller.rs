//! The state that one caller's plans share.

use std::sync::{Arc, Mutex};

use farhand_actions::Run;
use farhand_plugins::{FileAccess, PlanServices};
use farhand_protocol::Permissions;
use serde_json::Value;

use super::Automation;
use crate::access::Grant;
use crate::state::audit::AuditRecorder;
use crate::support::server::BackgroundServer;

/// One caller's files root, and the recordings and servers that its plans have started.
///
/// Those end when the last clone is dropped.
#[derive(Clone)]
pub struct CallerContext {
    pub automation: Arc<Automation>,
    pub services: PlanServices,
    pub files: FileAccess,
    pub servers: Arc<PlanServers>,
    /// Whether this process's standard input and output are the caller's.
    pub has_terminal: bool,
    /// Records the caller's plans in the audit log.
    pub recorder: AuditRecorder,
    /// Set if the caller is a viewer. The background tasks of its plans end when this is withdrawn.
    pub grant: Option<Grant>,
}

/// The servers that a caller's plans have started. Each stops when it is dropped.
#[derive(Default)]
pub struct PlanServers {
    pub host: Mutex<Option<Box<dyn PlanHost>>>,
    pub mcp: Mutex<Option<BackgroundServer>>,
}

/// A host that a plan has started. The `ways_in` layer implements this, as it owns the listeners.
pub trait PlanHost: Send {
    /// The value of the command `AC_remote_host_status`.
    fn status(&self) -> Value;
}

impl Automation {
    /// Makes the context of a new caller. Its plans are recorded as this machine's user's, until `recorder` is changed.
    pub fn new_caller(self: &Arc<Self>, files: FileAccess) -> CallerContext {
        CallerContext {
            automation: self.clone(),
            services: PlanServices::new(self.desktop_for_plans(), files.clone(), self.home.clone()),
            files,
            servers: Arc::default(),
            has_terminal: false,
            recorder: self.audit.local_recorder(),
            grant: None,
        }
    }
}

impl CallerContext {
    /// Names the way by which the caller's plans come in, for the audit log.
    pub fn with_origin(self, origin: &str) -> Self {
        Self {
            recorder: self.recorder.with_origin(origin),
            ..self
        }
    }

    /// Makes a context for steps that outlive the plan which starts them.
    pub fn for_background_task(&self) -> Self {
        Self {
            services: self.services.for_detached_steps(),
            servers: Arc::default(),
            has_terminal: false,
            ..self.clone()
        }
    }

    /// Whether the caller's plans can touch only the files root. That is so for every remote caller.
    pub fn is_confined(&self) -> bool {
        matches!(self.files, FileAccess::Under(_))
    }

    /// Makes the run for one plan. Commands find this context among its resources.
    pub fn new_run(&self, permissions: Permissions) -> Run {
        let mut run = Run::default();
        run.resources = self.services.resources();
        run.resources.share(self.clone());
        run.vault = Some(self.automation.secrets_for(permissions));
        run.observer = Some(self.recorder.plan_observer());
        run
    }
}
