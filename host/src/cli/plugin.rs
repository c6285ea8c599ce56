//! `farhand-host plugin`: creates, tests, packs, installs and removes plugins.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use farhand_actions::MAX_PLAN_BYTES;
use farhand_cli::Failure;
use farhand_plugins::{Catalog, FileAccess, Language, PluginInfo};
use farhand_protocol::{Permissions, printable};
use farhand_system::{Home, read_text};
use serde_json::{Value, json};

use super::local::{built_in_commands, local_automation, plans_in};
use super::output::print;
use crate::automation::{Automation, into_result};
use crate::support::failed;

const LIBRARY_NOTE: &str = "it has no commands, only Lua modules for other plugins";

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
    let catalog = Catalog::new(home, farhand_desktop::current(), &built_in_commands());
    match command {
        PluginCommand::New { folder, python } => {
            let language = if python { Language::Python } else { Language::Lua };
            Catalog::scaffold(&folder, language).map_err(failed)?;
            print(format_args!(
                "Made {0}. Next:\n  farhand-host plugin test {0}\n  farhand-host plugin install {0}\n",
                folder.display()
            ))
        }
        PluginCommand::List => list(&catalog, home),
        PluginCommand::Test { plugin } => test(catalog, &plugin),
        PluginCommand::Pack { folder, out } => {
            let (path, entry) = Catalog::pack(&folder, out).map_err(failed)?;
            eprintln!("Wrote {}. Its entry for an index:", path.display());
            print(format_args!("{entry}\n"))
        }
        PluginCommand::Install { source, index } => install(&catalog, &source, &index),
        PluginCommand::Remove { name } => catalog.remove(&name).map_err(failed),
        PluginCommand::Allow { name, needs } => catalog.allow(&name, needs).map_err(failed),
    }
}

fn list(catalog: &Catalog, home: &Home) -> Result<(), Failure> {
    let plugins = catalog.list();
    if plugins.is_empty() {
        return print(format_args!(
            "There are no plugins in {}.\n",
            home.plugins_folder().display()
        ));
    }

    for line in plugins.iter().flat_map(describe) {
        print(format_args!("{}\n", printable(line.trim_end())))?;
    }
    Ok(())
}

/// The lines of one plugin in the list.
fn describe(plugin: &PluginInfo) -> Vec<String> {
    let mut lines = vec![format!("{} {}  {}", plugin.name, plugin.version, plugin.description)];

    if !plugin.commands.is_empty() {
        let kind = sandbox_note(plugin.is_sandboxed);
        lines.push(format!("  commands: {}", plugin.commands.join(", ")));
        lines.push(format!("  {kind}; a remote caller needs {}", plugin.needs));
    } else if plugin.problem.is_none() {
        lines.push(format!("  {LIBRARY_NOTE}"));
    }

    if let Some(problem) = &plugin.problem {
        lines.push(format!("  problem: {problem:.600}"));
    }
    lines
}

fn install(catalog: &Catalog, source: &str, indexes: &[String]) -> Result<(), Failure> {
    for (name, version, is_sandboxed) in catalog.install(source, indexes).map_err(failed)? {
        let mut line = format!("Installed {name} {version} ({})", sandbox_note(is_sandboxed));
        if catalog.is_library(&name) {
            line += &format!(": {LIBRARY_NOTE}");
        }
        print(line + "\n")?;
    }
    Ok(())
}

fn sandbox_note(is_sandboxed: bool) -> &'static str {
    if is_sandboxed {
        "sandboxed"
    } else {
        "unsandboxed: it can do whatever you can"
    }
}

fn test(mut catalog: Catalog, plugin: &str) -> Result<(), Failure> {
    let info = catalog.load_for_testing(plugin).map_err(failed)?;
    if let Some(problem) = &info.problem {
        return Err(failed(format_args!("plugin {}: {problem}", info.name)));
    }

    let automation = local_automation(Some(catalog));
    let folder = info.path.join("tests");
    let mut files = plans_in(&folder).unwrap_or_default();
    files.extend(lua_files_in(&folder));
    files.retain(|file| !info.listed_tests.contains(file));
    files.extend(info.listed_tests);

    let mut count = 0;
    let mut failures = 0;
    for file in &files {
        for TestResult {
            name,
            error,
            is_skipped,
        } in test_file(&automation, &info.path, file)
        {
            count += 1;
            let line = match error {
                None if is_skipped => format!("skipped {name}"),
                None => format!("ok      {name}"),
                Some(error) => {
                    failures += 1;
                    format!("failed  {name}: {error}")
                }
            };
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

fn lua_files_in(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = folder.read_dir() else {
        return Vec::new();
    };

    let mut files: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "lua"));
    files.sort();
    files
}

struct TestResult {
    name: String,
    error: Option<String>,
    is_skipped: bool,
}

/// Runs the tests in one file. A plan is one test, and a Lua file may hold several.
fn test_file(automation: &Arc<Automation>, plugin: &Path, file: &Path) -> Vec<TestResult> {
    let name = file.strip_prefix(plugin).unwrap_or(file).display().to_string();
    let is_lua = name.ends_with(".lua");
    let source = if is_lua {
        Ok(json!([[Catalog::TEST_COMMAND, [name]]]).to_string())
    } else {
        read_text(file, MAX_PLAN_BYTES).map_err(|error| error.to_string())
    };

    let lua_result = |case: &Value| TestResult {
        name: format!("{name}: {}", case["name"].as_str().unwrap_or("")),
        error: case["error"].as_str().map(str::to_owned),
        is_skipped: case["skipped"] == true,
    };
    match source.and_then(|source| run_plan(automation, plugin, &source)) {
        Ok(Value::Array(cases)) if is_lua => cases.iter().map(lua_result).collect(),
        other => vec![TestResult {
            name,
            error: other.err(),
            is_skipped: false,
        }],
    }
}

/// Runs a plan whose relative paths start at the plugin's folder, and returns the value of its last step.
fn run_plan(automation: &Arc<Automation>, plugin: &Path, source: &str) -> Result<Value, String> {
    let plan = automation
        .parse(source, Permissions::all())
        .map_err(|error| error.to_string())?;
    let run = automation
        .new_caller(FileAccess::From(plugin.to_owned()))
        .new_run(Permissions::all());

    let mut last_value = Value::Null;
    into_result(plan.run(run, &mut |step| last_value = step.value))?;
    Ok(last_value)
}
