//! Commands that run other plans, and macros.

use std::path::PathBuf;

use farhand_actions::{Body, Command, Context, ErrorKind, MAX_PLAN_BYTES, Nested, Registry, Stop};
use farhand_protocol::Permission;
use farhand_system::decode_text;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::FileAccess;
use crate::environment::Environment;

pub fn register(registry: &mut Registry) {
    registry
        .add::<ExecuteAction>()
        .add::<ExecuteFiles>()
        .add::<DefineMacro>()
        .add::<CallMacro>();
}

/// Run a plan within this one, with its variables and permissions. Returns the record.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ExecuteAction {
    /// The steps, or a placeholder for them.
    action_list: Nested,
    /// Whether to stop at the first failure; as the plan around it does, if this is not given.
    raise_on_error: Option<bool>,
    /// Accepted for the sake of existing plans; every plan is checked.
    #[serde(default, rename = "_validated")]
    _validated: bool,
    #[serde(default)]
    dry_run: bool,
}

impl Command for ExecuteAction {
    const NAME: &str = "AC_execute_action";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let keep_going = self.raise_on_error.map(|raises| !raises);
        context.run_nested(&self.action_list, keep_going, self.dry_run)
    }
}

/// Run the plans in these files, with this one's variables and permissions. Returns their records.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ExecuteFiles {
    execute_files_list: Vec<PathBuf>,
}

impl Command for ExecuteFiles {
    const NAME: &str = "AC_execute_files";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let files = FileAccess::of(context)?;
        let paths = &self.execute_files_list;
        if let Some(folder) = Environment::of(context)?.untrusted_folder
            && let Some(path) = paths.iter().find(|path| files.leads_through(path, &folder))
        {
            let message = format!(
                "viewers can change {}; move it out of the files root, or this plan into it to run as a viewer's",
                path.display()
            );
            return Err(context.fail(ErrorKind::PermissionDenied, message));
        }

        let mut records = Vec::new();
        for (index, path) in paths.iter().enumerate() {
            let source = decode_text(&files.read(path, MAX_PLAN_BYTES)?, path)?;
            let _share = context.hold(source.len())?;
            records.push(context.run_plan(&source, &path.display().to_string(), &format!("file{index}"))?);
        }
        Ok(records.into())
    }
}

/// Give a name to some steps. Returns `{defined, params}`.
#[derive(Deserialize, JsonSchema)]
struct DefineMacro {
    name: String,
    /// The names of its parameters, which are variables while it runs.
    #[serde(default)]
    params: Vec<String>,
    #[serde(default)]
    body: Body,
}

impl Command for DefineMacro {
    const NAME: &str = "AC_define_macro";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.define_macro(&self.name, self.params.clone(), self.body)?;
        Ok(json!({"defined": self.name, "params": self.params}))
    }
}

/// Run a macro. Returns its record.
#[derive(Deserialize, JsonSchema)]
struct CallMacro {
    name: String,
    /// Its parameters, by name. One that is left out is null.
    #[serde(default)]
    args: Map<String, Value>,
}

impl Command for CallMacro {
    const NAME: &str = "AC_call_macro";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.call_macro(&self.name, self.args)
    }
}
