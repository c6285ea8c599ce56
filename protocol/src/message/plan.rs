//! The messages of the plans channel. Plans, variables and results travel as JSON text, which the protocol does not
//! parse. So a field can be added to a result without a change here.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::Permissions;

/// A viewer's message on the plans channel. A session runs one plan at a time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PlanRequest {
    /// Validate this plan, then run it.
    Run(PlanRun),
    /// Stop the running plan, if there is one.
    Cancel,
    /// Run the step that is paused. With `false`, do not pause before later steps. This needs
    /// [`super::Capability::PLAN_TOOLS`].
    Proceed(bool),
    /// List the available commands, instead of running a plan. This needs [`super::Capability::PLAN_TOOLS`].
    List,
}

impl Message for PlanRequest {
    const CHANNEL: Channel = Channel::Plans;
}

/// A plan and how to run it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PlanRun {
    /// The plan's text.
    pub source: String,
    /// The variables to start with, as a JSON object; empty for none.
    pub vars: String,
    /// Report each step as skipped, and run none.
    pub dry_run: bool,
    /// Continue after a step has failed.
    pub keep_going: bool,
    /// Pause before each step, until [`PlanRequest::Proceed`]. This field and those below it need
    /// [`super::Capability::PLAN_TOOLS`].
    pub stepwise: bool,
    /// How long the plan may take, in milliseconds.
    pub timeout_ms: Option<u64>,
    /// Continue from the session's last plan that had this set, with its variables and the keys that it holds down.
    pub continues: bool,
    /// Limit the plan to these permissions.
    pub only: Option<Permissions>,
}

/// A host's message on the plans channel. For each plan, any number of steps are followed by one final event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PlanEvent {
    /// A step has ended; this is its report as a JSON object.
    Step(String),
    /// The plan has ended; this is its outcome as a JSON object.
    Done(String),
    /// Nothing ran, because the plan is invalid in this way.
    Invalid(String),
    /// Nothing ran, because a step needs this permission that the viewer lacks.
    Forbidden(String),
    /// The plan is paused before the step that this JSON object describes. More events follow.
    Held(String),
    /// The commands that the viewer may use, as a JSON list.
    Commands(String),
}

impl Message for PlanEvent {
    const CHANNEL: Channel = Channel::Plans;
}
