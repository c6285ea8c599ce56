//! One plugin, and the commands that it brings.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use farhand_actions::{Context, Declaration, Stop};
use farhand_desktop::Desktop;
use farhand_protocol::Permissions;
use serde_json::{Map, Value, json};

use super::inspection::NO_FUNCTIONS;
use super::lua::Script;
use super::manifest::{LuaCommand, Manifest};
use super::mcp::Server;
use super::python::adapter;

/// The name of the command that runs a file of Lua tests, which only a plugin on trial has.
pub const TEST_COMMAND: &str = "run_lua_tests";

/// Says whose fault a failure is.
fn declare(
    plugin: &str,
    (name, help): (&str, &str),
    schema: Map<String, Value>,
    needs: Permissions,
    run: impl Fn(&Map<String, Value>, &mut Context<'_>) -> Result<Value, Stop> + Send + Sync + 'static,
) -> Declaration {
    let plugin = plugin.to_owned();
    Declaration::new(name, help, schema, needs, move |arguments, context| {
        run(arguments, context).map_err(|stop| match stop {
            Stop::Failed(why) => Stop::Failed(format!("plugin {plugin}: {why}")),
            other => other,
        })
    })
}

/// The commands of a Lua plugin.
pub fn of_script(script: Script, needs: Permissions, is_on_trial: bool) -> Vec<Declaration> {
    let script = Arc::new(script);
    let command = |(name, command): (&String, &LuaCommand)| {
        let schema = [
            ("properties", json!(command.parameters)),
            ("required", json!(command.required)),
            ("additionalProperties", false.into()),
        ];
        let defaults = command
            .parameters
            .iter()
            .filter_map(|(name, it)| Some((name.clone(), it.get("default")?.clone())));
        let own = script.clone();
        let function = name.clone();
        let defaults: Map<_, _> = defaults.collect();
        let schema = schema.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
        declare(
            &script.manifest.id,
            (name, &command.description),
            schema,
            needs,
            move |given, context| {
                let arguments = defaults.clone().into_iter().chain(given.clone()).collect();
                own.run(
                    own.manifest.lua.as_deref().unwrap_or_default(),
                    Some(&function),
                    arguments,
                    context,
                )
            },
        )
    };

    let own = script.clone();
    let schema = Map::from_iter([("properties".to_owned(), json!({"file": {}}))]);
    let tests = Declaration::new(TEST_COMMAND, "", schema, needs, move |arguments, context| {
        own.run(
            arguments.get("file").and_then(Value::as_str).unwrap_or_default(),
            None,
            Value::Null,
            context,
        )
    });

    script
        .manifest
        .commands
        .iter()
        .map(command)
        .chain(is_on_trial.then_some(tests))
        .collect()
}

/// Starts a plugin that is a program, and asks for its commands. This may take a while.
pub fn of_program(
    manifest: &Manifest,
    folder: PathBuf,
    desktop: Arc<dyn Desktop>,
    needs: Permissions,
) -> Result<Vec<Declaration>, String> {
    let own = manifest.clone();
    let limit = manifest.timeout();
    let server = Arc::new(Server::new(move || {
        let mut command = command_of(&own, &folder);
        desktop.invite(command.current_dir(&folder));
        command
    }));
    let tools = server.tools(&|| Ok(())).map_err(super::cause)?;
    if tools.is_empty() {
        let why = if manifest.python.is_some() {
            NO_FUNCTIONS
        } else {
            "it has no commands; make it list a tool"
        };
        return Err(why.to_owned());
    }

    let command = |tool: rmcp::model::Tool| {
        let server = server.clone();
        let name = tool.name.clone();
        let help = tool.description.unwrap_or_default();
        let schema = Arc::unwrap_or_clone(tool.input_schema);
        declare(
            &manifest.id,
            (&tool.name, &help),
            schema,
            needs,
            move |arguments, context| context.within(limit, |context| server.call(&name, arguments.clone(), context)),
        )
    };

    Ok(tools.into_iter().map(command).collect())
}

fn command_of(manifest: &Manifest, folder: &Path) -> Command {
    let Some((program, arguments)) = manifest.program.as_deref().and_then(<[_]>::split_first) else {
        return adapter("file", manifest.python.as_deref().unwrap_or_default());
    };

    // A bare name is looked for on the path.
    let is_bare = Path::new(program).parent() == Some("".as_ref());
    let mut command = if is_bare {
        Command::new(program)
    } else {
        Command::new(folder.join(program))
    };
    command.args(arguments);
    command
}
