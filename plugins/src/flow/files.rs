//! The commands of automation-file that hold steps. Their records number the steps, as in `execute[0]: STEP`.

use std::path::PathBuf;

use farhand_actions::{Body, Branch, BranchEnd, Command, Context, Nested, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::FileAccess;
use crate::types::Integer;

pub fn register(registry: &mut Registry) {
    registry
        .add::<IfExists>()
        .add::<IfNewer>()
        .add::<IfLarger>()
        .add::<Execute>()
        .add::<ExecuteParallel>();
}

/// Merges `records` into one, in automation-file's form.
fn numbered(records: impl IntoIterator<Item = Value>) -> Value {
    let mut merged = Map::new();
    for record in records {
        let Value::Object(entries) = record else {
            continue;
        };

        for (key, mut value) in entries {
            // A key is `VERB: ['COMMAND', …]`, followed by a count if the step occurs again.
            let (verb, step) = key.split_once(": ").unwrap_or_default();
            let step = &step[..step.rfind(']').map_or(0, |end| end + 1)];
            if verb == "dry-run" {
                let command = step.split('\'').nth(1).unwrap_or_default();
                value = format!("dry_run:{command}").into();
            }
            merged.insert(format!("execute[{}]: {step}", merged.len()), value);
        }
    }
    merged.into()
}

fn run_branch(context: &mut Context<'_>, matched: bool, then: Body, otherwise: Body) -> Result<Value, Stop> {
    let record = context.run_body(if matched { then } else { otherwise })?;
    Ok(json!({"matched": matched, "results": numbered([record])}))
}

/// Choose steps by whether a file or folder is there. Returns `{matched, results}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct IfExists {
    path: PathBuf,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else_")]
    #[schemars(extend("x-alias" = "else"))]
    otherwise: Body,
}

impl Command for IfExists {
    const NAME: &str = "FA_if_exists";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let matched = FileAccess::of(context)?.disk()?.metadata(&self.path)?.is_some();
        run_branch(context, matched, self.then, self.otherwise)
    }
}

/// Choose steps by whether a file has changed later than another. One that is not there counts as the oldest. Returns
/// `{matched, results}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct IfNewer {
    #[schemars(extend("x-alias" = "source"))]
    path: PathBuf,
    #[schemars(extend("x-alias" = "target"))]
    reference: PathBuf,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else_")]
    #[schemars(extend("x-alias" = "else"))]
    otherwise: Body,
}

impl Command for IfNewer {
    const NAME: &str = "FA_if_newer";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let disk = FileAccess::of(context)?.disk()?;
        let modified_at = |path| -> Result<_, Stop> {
            match disk.metadata(path)? {
                Some(metadata) => Ok(Some(metadata.modified()?)),
                None => Ok(None),
            }
        };

        let matched = modified_at(&self.path)? > modified_at(&self.reference)?;
        run_branch(context, matched, self.then, self.otherwise)
    }
}

/// Choose steps by whether a file has more than so many bytes. Returns `{matched, results}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct IfLarger {
    path: PathBuf,
    #[schemars(extend("x-alias" = "size"))]
    bytes_threshold: u64,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else_")]
    #[schemars(extend("x-alias" = "else"))]
    otherwise: Body,
}

impl Command for IfLarger {
    const NAME: &str = "FA_if_size_gt";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let metadata = FileAccess::of(context)?.disk()?.metadata(&self.path)?;
        let matched = metadata.is_some_and(|metadata| metadata.is_file() && metadata.len() > self.bytes_threshold);
        run_branch(context, matched, self.then, self.otherwise)
    }
}

/// Run a plan within this one. Returns the record.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Execute {
    action_list: Nested,
    #[serde(default)]
    dry_run: bool,
    /// Accepted for the sake of existing plans; every plan is checked.
    #[serde(default, rename = "validate_first")]
    _validate_first: bool,
    /// The same; placeholders are always replaced.
    #[serde(default, rename = "substitute")]
    _substitute: bool,
}

impl Command for Execute {
    const NAME: &str = "FA_execute_action";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let record = context.run_nested(&self.action_list, None, self.dry_run)?;
        Ok(numbered([record]))
    }
}

/// Run steps beside one another, and wait for all. Returns the record.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ExecuteParallel {
    #[schemars(extend("items" = {"type": "array", "items": {}, "x-steps": "step"}))]
    action_list: Vec<Body>,
    #[serde(default = "Integer::of::<4>")]
    max_workers: Integer,
    #[serde(default)]
    dry_run: bool,
}

impl Command for ExecuteParallel {
    const NAME: &str = "FA_execute_action_parallel";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut records = Vec::new();
        if self.dry_run {
            for body in self.action_list {
                records.push(context.run_nested(&body.into(), None, true)?);
            }
            return Ok(numbered(records));
        }

        let branches: Vec<_> = self
            .action_list
            .into_iter()
            .map(|body| Branch::new(body, Vec::new()))
            .collect();
        for end in context.run_branches(&branches, self.max_workers.count(), false, false)? {
            records.push(match end {
                BranchEnd::Done(record) => record,
                BranchEnd::Failed(message) if context.keeps_going() => json!({"execute: []": message}),
                BranchEnd::Failed(_) | BranchEnd::Skipped(_) => return Err(Stop::because("one of its steps failed")),
            });
        }
        Ok(numbered(records))
    }
}
