//! Declares the commands of one plugin.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use farhand_actions::{Declaration, Stop};
use farhand_desktop::Desktop;
use farhand_protocol::Permissions;
use serde_json::{Map, Value, json};

use super::inspection::NO_FUNCTIONS;
use super::lua::LuaPlugin;
use super::manifest::{LuaCommand, Manifest};
use super::mcp::McpServer;
use super::python::adapter_command;
use super::stop_message;

/// The name of the command that runs a file of Lua tests. Only a plugin under test has it.
pub const TEST_COMMAND: &str = "run_lua_tests";

/// Declares the commands in a Lua plugin's manifest.
pub fn for_lua(plugin: LuaPlugin, needs: Permissions, is_under_test: bool) -> Vec<Declaration> {
    let plugin = Arc::new(plugin);
    let mut declarations = Vec::new();
    for (name, command) in &plugin.manifest.commands {
        declarations.push(lua_command(plugin.clone(), name, command, needs));
    }
    if is_under_test {
        declarations.push(lua_test_command(plugin, needs));
    }
    declarations
}

fn lua_command(plugin: Arc<LuaPlugin>, name: &str, command: &LuaCommand, needs: Permissions) -> Declaration {
    let mut schema = Map::new();
    schema.insert("properties".into(), json!(command.parameters));
    schema.insert("required".into(), json!(command.required));
    schema.insert("additionalProperties".into(), false.into());

    let mut defaults = Map::new();
    for (parameter, schema) in &command.parameters {
        if let Some(default) = schema.get("default") {
            defaults.insert(parameter.clone(), default.clone());
        }
    }

    let function = name.to_owned();
    Declaration::new(name, &command.description, schema, needs, move |given, context| {
        let mut arguments = defaults.clone();
        arguments.extend(given.clone());

        let file = plugin.manifest.lua.as_deref().unwrap_or_default();
        let result = plugin.run(file, Some(&function), arguments.into(), context);
        result.map_err(|stop| name_plugin(&plugin.manifest.id, stop))
    })
}

fn lua_test_command(plugin: Arc<LuaPlugin>, needs: Permissions) -> Declaration {
    let schema = Map::from_iter([("properties".to_owned(), json!({"file": {}}))]);
    Declaration::new(TEST_COMMAND, "", schema, needs, move |arguments, context| {
        let file = arguments.get("file").and_then(Value::as_str).unwrap_or_default();
        plugin.run(file, None, Value::Null, context)
    })
}

/// Starts a plugin that is a program, and declares a command for each of its tools. This may take a while.
pub fn for_program(
    manifest: &Manifest,
    folder: PathBuf,
    desktop: Arc<dyn Desktop>,
    needs: Permissions,
) -> Result<Vec<Declaration>, String> {
    let server_manifest = manifest.clone();
    let server = Arc::new(McpServer::new(move || {
        let mut command = program_command(&server_manifest, &folder);
        command.current_dir(&folder);
        desktop.invite(&mut command);
        command
    }));

    let tools = server.list_tools(&|| Ok(())).map_err(stop_message)?;
    if tools.is_empty() {
        return Err(match manifest.python {
            Some(_) => NO_FUNCTIONS.to_owned(),
            None => "it has no commands; make it list a tool".to_owned(),
        });
    }

    let mut declarations = Vec::new();
    for tool in tools {
        let help = tool.description.unwrap_or_default();
        let schema = Arc::unwrap_or_clone(tool.input_schema);
        let name = tool.name.clone();
        let server = server.clone();
        let plugin = manifest.id.clone();
        let timeout = manifest.timeout();

        let declaration = Declaration::new(&tool.name, &help, schema, needs, move |arguments, context| {
            let result = context.within(timeout, |context| server.call(&name, arguments.clone(), context));
            result.map_err(|stop| name_plugin(&plugin, stop))
        });
        declarations.push(declaration);
    }
    Ok(declarations)
}

fn program_command(manifest: &Manifest, folder: &Path) -> Command {
    let Some([program, arguments @ ..]) = manifest.program.as_deref() else {
        return adapter_command("file", manifest.python.as_deref().unwrap_or_default());
    };

    // A bare name is looked up on the path.
    let is_bare = Path::new(program).parent() == Some("".as_ref());
    let mut command = if is_bare {
        Command::new(program)
    } else {
        Command::new(folder.join(program))
    };
    command.args(arguments);
    command
}

/// Puts the plugin's name in front of a failure, so that the user knows where it comes from.
fn name_plugin(plugin: &str, stop: Stop) -> Stop {
    match stop {
        Stop::Failed(message) => Stop::Failed(format!("plugin {plugin}: {message}")),
        other => other,
    }
}
