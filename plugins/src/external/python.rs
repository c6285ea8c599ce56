//! Makes Python functions into commands, through an adapter script that serves them by MCP.

use std::process;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::mcp::McpServer;
use crate::environment::Environment;

pub fn register(registry: &mut Registry) {
    registry.add::<AddPackage<false>>().add::<AddPackage<true>>();
}

/// The process that runs the adapter. `kind` is `file` or `package`.
pub fn adapter_command(kind: &str, source: &str) -> process::Command {
    // Python would import from the working folder, which may hold anybody's files.
    const BOOTSTRAP: &str = "import sys; sys.path[:] = filter(None, sys.path); exec(sys.argv.pop(1))";

    let mut command = process::Command::new(std::env::var_os("FARHAND_PYTHON").unwrap_or("python3".into()));
    command.args(["-B", "-c", BOOTSTRAP, include_str!("adapter.py"), kind, source]);
    command
}

/// Make the functions of an installed Python package commands for the rest of the plan, each as `PACKAGE_FUNCTION`.
/// They run unsandboxed.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AddPackage<const CALLBACK: bool> {
    #[schemars(extend("x-family" = true))]
    package: String,
}

impl<const CALLBACK: bool> Command for AddPackage<CALLBACK> {
    const NAME: &'static str = if CALLBACK {
        "AC_add_package_to_callback_executor"
    } else {
        "AC_add_package_to_executor"
    };
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let package = self.package.clone();
        let desktop = Environment::of(context)?.desktop;
        let server = McpServer::new(move || {
            let mut command = adapter_command("package", &package);
            desktop.invite(&mut command);
            command
        });
        // This makes the step fail at once if the package cannot be imported.
        server.list_tools(&|| context.check_cancelled())?;

        context.add_family(&self.package, move |function, arguments, context| {
            context.require(Permission::Shell)?;
            let arguments = match arguments {
                Value::Object(named) => named.clone(),
                Value::Null => Map::new(),
                positional => Map::from_iter([("*".to_owned(), positional.clone())]),
            };
            server.call(function, arguments, context)
        })?;
        Ok(Value::Null)
    }
}
