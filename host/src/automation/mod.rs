//! Runs plans for a caller, whichever way that caller came in.
//!
//! [`Automation`] holds what all plans of this process share. Each way in asks it for a [`CallerContext`], which holds
//! what one caller's plans share and makes the `Run` of each plan.

mod alerts;
pub mod background;
mod caller;
mod history;
pub mod triggers;

use std::sync::Arc;

use background::BackgroundTasks;
pub use caller::{CallerContext, PlanHost};
use farhand_actions::{Description, Outcome, Plan, PlanError, Registry};
use farhand_desktop::Desktop;
use farhand_protocol::Permissions;
use farhand_system::Home;
pub use history::{HistoryEntry, MANUAL_SOURCE};

use crate::access::{OnBlocked, SessionRegistry};
use crate::state::audit::Audit;
use crate::state::secrets::{self, SecretStore};
use crate::state::settings::{CommandRules, Way};

/// What all plans of this process share.
#[derive(Clone)]
pub struct Automation {
    pub commands: Arc<Registry>,
    /// The desktop, with no filter. A remote caller's plans get it through one.
    pub desktop: Arc<dyn Desktop>,
    /// A plan that uses no plugin, secret or history can run without a home folder.
    pub home: Option<Home>,
    /// Remote plans register here, so that a pause cancels them.
    pub sessions: Arc<SessionRegistry>,
    pub audit: Audit,
    pub tasks: Arc<BackgroundTasks>,
    rules: Arc<CommandRules>,
    waiting_alerts: alerts::WaitingAlerts,
    is_for_remote_callers: bool,
}

impl Automation {
    /// For this machine's own plans, such as jobs, which continue during a pause.
    pub fn new(
        mut commands: Registry,
        desktop: Arc<dyn Desktop>,
        home: Option<Home>,
        sessions: Arc<SessionRegistry>,
        audit: Audit,
    ) -> Arc<Self> {
        let rules = Arc::new(home.as_ref().map(CommandRules::load).unwrap_or_default());
        let for_all = rules.clone();
        commands.restrict(move |names| for_all.allow(None, names));

        Arc::new(Self {
            rules,
            commands: Arc::new(commands),
            desktop,
            home,
            sessions,
            audit,
            tasks: Arc::default(),
            waiting_alerts: Default::default(),
            is_for_remote_callers: false,
        })
    }

    /// Returns a copy for remote callers, whose use of the desktop fails during a pause.
    pub fn for_remote_callers(&self) -> Arc<Self> {
        Arc::new(Self {
            is_for_remote_callers: true,
            ..self.clone()
        })
    }

    /// Returns a copy under the owner's rules for one way in, in place of those for any other.
    pub fn for_way(&self, way: Way) -> Arc<Self> {
        let rules = self.rules.clone();
        self.with_filter(move |names| rules.allow(Some(way), names))
    }

    /// Warns of each entry of the owner's rules that names no command, and so may be a mistake. It starts the plugins.
    pub fn check_command_rules(&self) {
        if self.rules.unmatched(&[]).is_empty() {
            return;
        }

        let commands = self.without_command_rules().commands.describe();
        let names: Vec<_> = commands.into_iter().map(|command| command.name).collect();
        for entry in self.rules.unmatched(&names) {
            log::warn!("`{entry}` under [commands] in config.toml names no command; check its spelling");
        }
    }

    /// Returns a copy for the host's own steps.
    pub fn without_command_rules(&self) -> Arc<Self> {
        self.with_filter(|_| true)
    }

    fn with_filter(&self, is_allowed: impl Fn(&[&str]) -> bool + Send + Sync + 'static) -> Arc<Self> {
        let mut commands = Registry::clone(&self.commands);
        commands.lift_restrictions();
        commands.restrict(is_allowed);
        Arc::new(Self {
            commands: commands.into(),
            ..self.clone()
        })
    }

    /// Checks a plan of a caller with `permissions`.
    pub fn parse(&self, source: &str, permissions: Permissions) -> Result<Plan<'_>, PlanError> {
        Plan::parse(source, &self.commands, permissions)
    }

    /// The commands that a caller with `permissions` can use.
    pub fn allowed_commands(&self, permissions: Permissions) -> Vec<Description> {
        let mut commands = self.commands.describe();
        commands.retain(|command| command.is_allowed_by(permissions));
        commands
    }

    /// Returns the function by which a plan of a caller with `permissions` looks up `${secrets.NAME}`.
    pub fn secrets_for(&self, permissions: Permissions) -> Arc<farhand_actions::Vault> {
        let store = self.home.as_ref().map(SecretStore::new);
        Arc::new(move |name| secrets::look_up(store.as_ref(), name, permissions))
    }

    fn desktop_for_plans(&self) -> Arc<dyn Desktop> {
        if self.is_for_remote_callers {
            self.sessions.filter_desktop(self.desktop.clone(), OnBlocked::Fail)
        } else {
            self.desktop.clone()
        }
    }
}

/// Turns the outcome of a plan into its error message, if it has failed.
pub fn into_result(outcome: Outcome) -> Result<(), String> {
    match outcome.error {
        Some(error) => Err(error),
        None => Ok(()),
    }
}
