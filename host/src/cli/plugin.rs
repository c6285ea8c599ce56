//! `farhand-host plugin`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use farhand_actions::MAX_PLAN_BYTES;
use farhand_actions::terminal::Failure;
use farhand_desktop::{Home, read_text};
use farhand_plugins::{Catalog, FileAccess, Language, PluginInfo};
use farhand_protocol::{Permissions, printable};
use serde_json::{Value, json};

use crate::automation::{Automation, built_in};
use crate::{failed, local, print};

const LIBRARY: &str = "it has no commands, only Lua modules for other plugins";
const UNSANDBOXED: &str = "unsandboxed: it can do whatever you can";

#[derive(clap::Subcommand)]
pub enum PluginCommand {
    /// Make a plugin to start from, in a new folder
    New {
        /// The folder, which names the plugin
        folder: PathBuf,
        /// Write it in Python, which is not sandboxed, and not in Lua
        #[arg(long)]
        python: bool,
    },
    /// List them with their commands, and say what is wrong with any
    List,
    /// Load one, and run the plans and Lua tests in its `tests` folder
    Test {
        /// Its folder, or its name if it is installed
        plugin: String,
    },
    /// Make a zip of one, and print its entry for an index
    Pack {
        /// Its folder
        folder: PathBuf,
        /// The file to write [default: NAME-VERSION.zip]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Install or update one, with what it depends on
    Install {
        /// A folder, a .py file, a zip or its URL, a git URL with perhaps #TAG, or NAME[@VERSIONS] in an index
        source: String,
        /// The file or URL of an index; of several, the first that has a package wins
        #[arg(long, value_name = "INDEX", env = "FARHAND_PLUGIN_INDEX")]
        index: Vec<String>,
    },
    /// Delete one
    Remove {
        /// Its name
        name: String,
    },
    /// Say what a remote caller needs for an unsandboxed plugin, in place of `shell`
    Allow {
        /// Its name
        name: String,
        /// The permissions, as in view or files,network
        #[arg(value_name = "LIST")]
        needs: Permissions,
    },
}

pub fn execute(command: PluginCommand, home: &Home) -> Result<(), Failure> {
    let catalog = Catalog::new(home, farhand_desktop::current(), &built_in());
    match command {
        PluginCommand::New { folder, python } => {
            Catalog::scaffold(&folder, if python { Language::Python } else { Language::Lua }).map_err(failed)?;
            print(format_args!(
                "Made {0}. Next:\n  farhand-host plugin test {0}\n  farhand-host plugin install {0}\n",
                folder.display()
            ))
        }
        PluginCommand::List => match catalog.list() {
            none if none.is_empty() => print(format_args!(
                "There are no plugins in {}.\n",
                home.plugins_folder().display()
            )),
            all => print(all.iter().map(describe).collect::<String>()),
        },
        PluginCommand::Test { plugin } => test(catalog, &plugin),
        PluginCommand::Pack { folder, out } => {
            let (path, entry) = Catalog::pack(&folder, out).map_err(failed)?;
            eprintln!("Wrote {}. Its entry for an index:", path.display());
            print(format_args!("{entry}\n"))
        }
        PluginCommand::Install { source, index } => {
            let line = |(name, version, is_sandboxed): &(String, String, bool)| {
                let kind = if *is_sandboxed { "sandboxed" } else { UNSANDBOXED };
                let note = if catalog.is_library(name) {
                    format!(": {LIBRARY}")
                } else {
                    String::new()
                };
                format!("Installed {name} {version} ({kind}){note}\n")
            };

            print(
                catalog
                    .install(&source, &index)
                    .map_err(failed)?
                    .iter()
                    .map(line)
                    .collect::<String>(),
            )
        }
        PluginCommand::Remove { name } => catalog.remove(&name).map_err(failed),
        PluginCommand::Allow { name, needs } => catalog.allow(&name, needs).map_err(failed),
    }
}

fn describe(plugin: &PluginInfo) -> String {
    let kind = if plugin.is_sandboxed { "sandboxed" } else { UNSANDBOXED };
    let works = !plugin.commands.is_empty();
    let lines = [
        Some(format!("{} {}  {}", plugin.name, plugin.version, plugin.description)),
        works.then(|| format!("  commands: {}", plugin.commands.join(", "))),
        works.then(|| format!("  {kind}; a remote caller needs {}", plugin.needs)),
        (!works && plugin.problem.is_none()).then(|| format!("  {LIBRARY}")),
        plugin
            .problem
            .as_ref()
            .map(|problem| format!("  problem: {problem:.600}")),
    ];

    lines
        .into_iter()
        .flatten()
        .map(|line| format!("{}\n", printable(line.trim_end())))
        .collect()
}

fn test(mut catalog: Catalog, plugin: &str) -> Result<(), Failure> {
    let info = catalog.try_out(plugin).map_err(failed)?;
    if let Some(problem) = &info.problem {
        return Err(failed(format_args!("plugin {}: {problem}", info.name)));
    }

    let automation = Automation::here(Some(catalog));
    let folder = info.path.join("tests");
    let mut scripts: Vec<PathBuf> = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();

    scripts.retain(|path| path.extension().is_some_and(|ending| ending == "lua"));
    scripts.sort();

    let mut count = 0;
    let mut failures = 0;
    for file in local::plans_in(&folder).unwrap_or_default().iter().chain(&scripts) {
        for (name, error) in test_file(&automation, &info.path, file) {
            (count, failures) = (count + 1, failures + usize::from(error.is_some()));
            let line = error.map_or_else(|| format!("ok      {name}"), |why| format!("failed  {name}: {why}"));
            print(format_args!("{}\n", printable(&line)))?;
        }
    }

    match (count, failures) {
        (0, _) => Err(failed(format_args!(
            "it loads, but has no tests; put a plan in {}",
            folder.display()
        ))),
        (_, 0) => Ok(()),
        _ => Err(failed(format_args!("{failures} of {count} tests failed"))),
    }
}

/// Each test's name, and its error. A plan is one test.
fn test_file(automation: &Arc<Automation>, plugin: &Path, file: &Path) -> Vec<(String, Option<String>)> {
    let name = file.strip_prefix(plugin).unwrap_or(file).display().to_string();
    let is_lua = name.ends_with(".lua");
    let run = || {
        let source = match is_lua {
            true => json!([[Catalog::TEST_COMMAND, [name]]]).to_string(),
            false => read_text(file, MAX_PLAN_BYTES).map_err(|error| error.to_string())?,
        };
        let plan = automation
            .parse(&source, Permissions::all())
            .map_err(|error| error.to_string())?;
        let mut last = Value::Null;
        let run = automation
            .desk(FileAccess::From(plugin.to_owned()))
            .run(Permissions::all());
        plan.run(run, &mut |step| last = step.value).error.map_or(Ok(last), Err)
    };

    let case = |it: &Value| {
        (
            format!("{name}: {}", it["name"].as_str().unwrap_or("")),
            it["error"].as_str().map(str::to_owned),
        )
    };

    match run() {
        Ok(Value::Array(cases)) if is_lua => cases.iter().map(case).collect(),
        other => vec![(name.clone(), other.err())],
    }
}
