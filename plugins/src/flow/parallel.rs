//! Commands that run steps in parallel.

use std::collections::HashMap;

use farhand_actions::{Body, Branch, BranchEnd, Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::types::{Integer, default_true};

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
        let results = branch_values(context, ends, |index| index.to_string())?;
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
    #[serde(default = "Integer::of::<4>")]
    max_workers: Integer,
    /// Skip the nodes that depend on one that has failed.
    #[serde(default = "default_true")]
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

// This is deserialized when the plan is validated, so a graph that cannot run is rejected before any step starts.
#[derive(Deserialize)]
#[serde(try_from = "Vec<Node>")]
struct Nodes {
    ids: Vec<String>,
    branches: Vec<Branch>,
}

impl TryFrom<Vec<Node>> for Nodes {
    type Error = String;

    fn try_from(nodes: Vec<Node>) -> Result<Self, String> {
        let mut indices = HashMap::new();
        for (index, node) in nodes.iter().enumerate() {
            if indices.insert(&node.id, index).is_some() {
                return Err(format!("two nodes have the id `{}`; rename one", node.id));
            }
        }

        let mut branches = Vec::new();
        for node in &nodes {
            let mut dependencies = Vec::new();
            for id in &node.depends_on {
                let Some(&index) = indices.get(id) else {
                    return Err(format!("`{}` depends on `{id}`, which is no node's id", node.id));
                };
                dependencies.push(index);
            }
            branches.push(Branch::new(node.action, dependencies));
        }

        if let Some(index) = Branch::find_blocked(&branches) {
            let id = &nodes[index].id;
            return Err(format!("`{id}` waits for a circle of dependencies; take one out"));
        }

        let ids = nodes.into_iter().map(|node| node.id).collect();
        Ok(Self { ids, branches })
    }
}

impl Command for Graph {
    const NAME: &str = "FA_execute_action_dag";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Nodes { ids, mut branches } = self.nodes;
        Branch::require_checks(&mut branches, context);
        let ends = context.run_branches(&branches, self.max_workers.count(), self.fail_fast, true)?;
        let values = branch_values(context, ends, |index| ids[index].clone())?;
        Ok(ids.into_iter().zip(values).collect())
    }
}

/// Returns the value of each branch. A branch that has failed fails the step, unless the plan is to keep going: then
/// its value is the error message.
fn branch_values(
    context: &Context<'_>,
    ends: Vec<BranchEnd>,
    name_of: impl Fn(usize) -> String,
) -> Result<Vec<Value>, Stop> {
    let mut values = Vec::new();
    for (index, end) in ends.into_iter().enumerate() {
        values.push(match end {
            BranchEnd::Done(value) => value,
            BranchEnd::Failed(message) if context.keeps_going() => message.into(),
            BranchEnd::Failed(_) => return Err(Stop::Failed(format!("branch {} failed", name_of(index)))),
            BranchEnd::Skipped(dependency) => format!("skipped: dep '{}' failed", name_of(dependency)).into(),
        });
    }
    Ok(values)
}
