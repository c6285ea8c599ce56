//! `farhand-host commands`: describes the commands that plans can use.

use farhand_actions::reference;
use farhand_cli::{Failure, table};

use super::local::local_automation;
use super::output::{print, print_json};
use crate::support::bad_usage;

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct CommandsArgs {
    /// The command to explain
    name: Option<String>,
    /// Print the JSON Schema of plans, for an editor
    #[arg(long)]
    schema: bool,
    /// Print the whole reference, as Markdown
    #[arg(long)]
    markdown: bool,
}

pub fn execute(args: &CommandsArgs) -> Result<(), Failure> {
    let automation = local_automation(None);
    let registry = &automation.commands;

    if let Some(name) = &args.name {
        let command = registry
            .find(name)
            .ok_or_else(|| bad_usage(registry.unknown_command_message(name)))?;
        return print(reference::help(command.description()));
    }

    let commands = registry.describe();
    if args.schema {
        return print_json(reference::plan_schema(&commands, "#"));
    }
    if args.markdown {
        return print(reference::manual(&commands));
    }

    let mut rows = Vec::new();
    for command in commands {
        let first_sentence = command.help.split_inclusive(". ").next().unwrap_or_default();
        rows.push([command.name, first_sentence.to_owned()]);
    }
    print(table(&rows))
}
