//! The commands of automation-file that hold steps. Its records number them: `execute[0]: STEP`.

use std::path::PathBuf;

use farhand_actions::{Body, Branch, BranchEnd, Command, Context, Nested, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::FileAccess;
use crate::types::Whole;

pub fn register(registry: &mut Registry) {
    registry
        .add::<IfExists>()
        .add::<IfNewer>()
        .add::<IfLarger>()
        .add::<Execute>()
        .add::<ExecuteParallel>();
}

fn numbered(records: impl IntoIterator<Item = Value>) -> Value {
    let entry = |(index, (key, value)): (usize, (String, Value))| {
        let (verb, step) = key.split_once(": ").unwrap_or_default();
        let step = &step[..step.rfind(']').map_or(0, |end| end + 1)];
        let unrun = || format!("dry_run:{}", step.split('\'').nth(1).unwrap_or_default()).into();
        (
            format!("execute[{index}]: {step}"),
            if verb == "dry-run" { unrun() } else { value },
        )
    };

    let entries = |record| {
        if let Value::Object(entries) = record {
            Some(entries)
        } else {
            None
        }
    };

    records
        .into_iter()
        .filter_map(entries)
        .flatten()
        .enumerate()
        .map(entry)
        .collect()
}

fn choose(context: &mut Context<'_>, matched: bool, then: Body, otherwise: Body) -> Result<Value, Stop> {
    Ok(json!({"matched": matched, "results": numbered([context.run_body(if matched { then } else { otherwise })?])}))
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
        choose(context, matched, self.then, self.otherwise)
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
        let changed = |path| Ok::<_, Stop>(disk.metadata(path)?.map(|it| it.modified()).transpose()?);
        choose(
            context,
            changed(&self.path)? > changed(&self.reference)?,
            self.then,
            self.otherwise,
        )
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
        let found = FileAccess::of(context)?.disk()?.metadata(&self.path)?;
        choose(
            context,
            found.is_some_and(|it| it.is_file() && it.len() > self.bytes_threshold),
            self.then,
            self.otherwise,
        )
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
        Ok(numbered([context.run_nested(&self.action_list, None, self.dry_run)?]))
    }
}

/// Run steps beside one another, and wait for all. Returns the record.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ExecuteParallel {
    #[schemars(extend("items" = {"type": "array", "items": {}, "x-steps": "step"}))]
    action_list: Vec<Body>,
    #[serde(default = "Whole::of::<4>")]
    max_workers: Whole,
    #[serde(default)]
    dry_run: bool,
}

impl Command for ExecuteParallel {
    const NAME: &str = "FA_execute_action_parallel";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.dry_run {
            let rehearse = |&body: &Body| context.run_nested(&body.into(), None, true);
            return self
                .action_list
                .iter()
                .map(rehearse)
                .collect::<Result<Vec<_>, _>>()
                .map(numbered);
        }

        let branches: Vec<_> = self
            .action_list
            .into_iter()
            .map(|body| Branch::new(body, Vec::new()))
            .collect();
        let ends = context.run_branches(&branches, self.max_workers.count(), false, false)?;
        let record = |end| match end {
            BranchEnd::Done(record) => Ok(record),
            BranchEnd::Failed(why) if context.keeps_going() => Ok(json!({"execute: []": why})),
            _ => Err(Stop::because("one of its steps failed")),
        };
        ends.into_iter()
            .map(record)
            .collect::<Result<Vec<_>, _>>()
            .map(numbered)
    }
}
