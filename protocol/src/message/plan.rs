//! Plans, and what becomes of them. Plans, variables and results are JSON text, which the protocol does not read.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::Permissions;

/// What a viewer says about plans. A session runs one plan at a time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PlanRequest {
    /// Validate this plan, then run it.
    Run(PlanRun),
    /// Stop the running plan, if there is one.
    Cancel,
    /// Start the step that is held; and if false, hold no more. This needs [`super::Capability::PLAN_TOOLS`].
    Proceed(bool),
    /// Say which commands there are. This needs the same capability, and takes the place of a plan.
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
    /// Go on after a step has failed.
    pub keep_going: bool,
    /// Hold each step until [`PlanRequest::Proceed`]. This and what follows need [`super::Capability::PLAN_TOOLS`].
    pub stepwise: bool,
    /// How long the plan may take, in milliseconds.
    pub timeout_ms: Option<u64>,
    /// Go on from the session's last plan that had this set, with its variables and the keys that it holds.
    pub continues: bool,
    /// Do without any permission that is not among these.
    pub only: Option<Permissions>,
}

/// What a host says about a plan: any number of steps, then one of the others.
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
    /// The next step is held; this tells of it, as a JSON object. More events follow.
    Held(String),
    /// The commands that the viewer may use, as a JSON list.
    Commands(String),
}

impl Message for PlanEvent {
    const CHANNEL: Channel = Channel::Plans;
}
