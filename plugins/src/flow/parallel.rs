//! Commands that run steps beside one another.

use std::collections::HashMap;

use farhand_actions::{Body, Branch, BranchEnd, Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::types::{Whole, yes};

pub fn register(registry: &mut Registry) {
    registry.add::<Parallel>().add::<Graph>();
}

/// Run lists of steps at the same time, and wait for all. Each starts with a copy of the variables, and what it sets is
/// kept when it ends. Returns `{branches, results}`: their number and their records.
#[derive(Deserialize, JsonSchema)]
struct Parallel {
    #[serde(default)]
    branches: Vec<Body>,
}

impl Command for Parallel {
    const NAME: &str = "AC_parallel";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let branches: Vec<_> = self
            .branches
            .into_iter()
            .map(|body| Branch::new(body, Vec::new()))
            .collect();
        let ends = context.run_branches(&branches, usize::MAX, false, false)?;
        let results = values(context, ends, |index| index.to_string())?;
        Ok(json!({"branches": branches.len(), "results": results}))
    }
}

/// Run steps in the order of their dependencies, beside one another where they can. Variables pass from a node to those
/// that depend on it. A check that answers no, such as FA_verify_checksum, fails if later steps depend on it, unless
/// `save_as` keeps the answer. Returns each node's value by its `id`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Graph {
    /// Each is `{id, action, depends_on}`, where `action` is a step or a list of steps.
    #[schemars(with = "Vec<Node>")]
    nodes: Nodes,
    #[serde(default = "Whole::of::<4>")]
    max_workers: Whole,
    /// Skip the nodes that depend on one that has failed.
    #[serde(default = "yes")]
    fail_fast: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Node {
    id: String,
    #[schemars(extend("x-steps" = "step"))]
    action: Body,
    #[serde(default)]
    depends_on: Vec<String>,
}

// Being read with the plan, a graph that cannot be run is found before any step is.
#[derive(Deserialize)]
#[serde(try_from = "Vec<Node>")]
struct Nodes {
    ids: Vec<String>,
    branches: Vec<Branch>,
}

impl TryFrom<Vec<Node>> for Nodes {
    type Error = String;

    fn try_from(nodes: Vec<Node>) -> Result<Self, String> {
        let mut places = HashMap::new();
        if let Some((_, twin)) = nodes
            .iter()
            .enumerate()
            .find(|(at, node)| places.insert(&node.id, *at).is_some())
        {
            return Err(format!("two nodes have the id `{}`; rename one", twin.id));
        }

        let branch = |node: &Node| {
            let unknown = |id| format!("`{}` depends on `{id}`, which is no node's id", node.id);
            let after = node
                .depends_on
                .iter()
                .map(|id| places.get(id).copied().ok_or_else(|| unknown(id)));
            Ok(Branch::new(node.action, after.collect::<Result<_, String>>()?))
        };

        let branches = nodes.iter().map(branch).collect::<Result<Vec<_>, String>>()?;
        match Branch::find_blocked(&branches) {
            Some(at) => Err(format!(
                "`{}` waits for a circle of dependencies; take one out",
                nodes[at].id
            )),
            None => Ok(Self {
                ids: nodes.into_iter().map(|node| node.id).collect(),
                branches,
            }),
        }
    }
}

impl Command for Graph {
    const NAME: &str = "FA_execute_action_dag";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Nodes { ids, mut branches } = self.nodes;
        Branch::require_checks(&mut branches, context);
        let ends = context.run_branches(&branches, self.max_workers.count(), self.fail_fast, true)?;
        let values = values(context, ends, |index| ids[index].clone())?;
        Ok(ids.into_iter().zip(values).collect())
    }
}

/// A branch that has failed fails the step, unless the plan is to keep going: then its value is the cause.
fn values(context: &Context<'_>, ends: Vec<BranchEnd>, name: impl Fn(usize) -> String) -> Result<Vec<Value>, Stop> {
    let value = |(index, end)| match end {
        BranchEnd::Done(value) => Ok(value),
        BranchEnd::Failed(why) if context.keeps_going() => Ok(why.into()),
        BranchEnd::Failed(_) => Err(Stop::Failed(format!("branch {} failed", name(index)))),
        BranchEnd::Skipped(before) => Ok(format!("skipped: dep '{}' failed", name(before)).into()),
    };
    ends.into_iter().enumerate().map(value).collect()
}
