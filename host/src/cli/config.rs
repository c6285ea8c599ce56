//! `farhand-host config`.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, decode_text, read_text, write_private};
use farhand_protocol::printable;
use serde_json::Value;

use super::{Class, Report, export, import};
use crate::audit::Audit;
use crate::orders::{self, Order};
use crate::{failed, print};

const MAX_BUNDLE: usize = 64 << 20;

#[derive(clap::Subcommand)]
pub enum ConfigCommand {
    /// Save the settings, paired devices, rules, jobs and the viewer's hosts as one file
    Export {
        /// The file to write; one that is there is kept as FILE.bak [default: standard output]
        file: Option<PathBuf>,
        /// Put in the token, plans' secrets, jobs that have variables, and this machine's keys, all unencrypted
        #[arg(long)]
        with_secrets: bool,
    },
    /// Take over such a file, or one of AutoControl's: all of it or nothing, with a backup of what it replaces
    Import {
        /// The file, or - for standard input
        file: PathBuf,
        /// Take its host ID and keys too, even if this machine has its own
        #[arg(long)]
        replace_identity: bool,
    },
}

pub async fn execute(command: ConfigCommand, home: &Home) -> Result<(), Failure> {
    let witness = Audit::start(Some(home.clone())).here();
    match command {
        ConfigCommand::Export { file, with_secrets } => {
            let mut bundle = export(home, if with_secrets { Class::Identity } else { Class::Personal })?;
            if with_secrets {
                witness.note("settings", "config export --with-secrets");
            } else {
                leave_out_variables(&mut bundle);
            }

            let text = format!("{bundle:#}\n");
            let Some(file) = file.filter(|file| file != "-") else {
                return print(text);
            };

            save(&file, &text).map_err(|cause| {
                failed(format_args!(
                    "cannot write {} ({cause}); choose another place",
                    file.display()
                ))
            })
        }
        ConfigCommand::Import { file, replace_identity } => {
            let report = import(home, &read(&file)?, replace_identity)?;
            witness.note("settings", format_args!("config import: {}", report.written.join(", ")));
            print(show(home, &report))?;
            if orders::give(home, Order::ReloadJobs).await.is_ok() && !report.written.is_empty() {
                eprintln!("A host is running here. It takes up config.toml and host-key.json when it is next started.");
            }
            Ok(())
        }
    }
}

/// A job would not work without them, so it stays behind too.
fn leave_out_variables(bundle: &mut Value) {
    let Some(Value::Object(jobs)) = bundle.pointer_mut("/files/jobs.json/content/jobs") else {
        return;
    };

    jobs.retain(|name, job| {
        let is_plain = job["vars"].as_object().is_some_and(|vars| vars.is_empty());
        if !is_plain {
            eprintln!(
                "The job {} is left out, as its variables may be secret; see --with-secrets.",
                printable(name)
            );
        }
        is_plain
    });
}

fn save(file: &Path, text: &str) -> io::Result<()> {
    match file.metadata() {
        // A pipe or a terminal is written to, and not replaced.
        Ok(there) if !there.is_file() => std::fs::write(file, text),
        Ok(_) => {
            let file = file.canonicalize()?;
            write_private(&file.with_added_extension("bak"), &std::fs::read(&file)?)?;
            write_private(&file, text.as_bytes())
        }
        Err(_) => write_private(file, text.as_bytes()),
    }
}

fn read(file: &Path) -> Result<Value, Failure> {
    let text = if file == "-" {
        let mut bytes = Vec::new();
        io::stdin().take(MAX_BUNDLE as u64).read_to_end(&mut bytes)?;
        decode_text(&bytes, "standard input".as_ref())
    } else {
        read_text(file, MAX_BUNDLE)
    };

    farhand_actions::read_json(&text.map_err(|why| Exit::Usage.because(why))?)
        .map_err(|why| Exit::Usage.because(format_args!("{}: {why}", file.display())))
}

fn show(
    home: &Home,
    Report {
        written,
        backups,
        notes,
        ..
    }: &Report,
) -> String {
    let line = |name: &String| {
        let kept = backups
            .get(name)
            .map(|backup| format!("; the old one is kept as {backup}"));
        format!("wrote {}{}", home.file(name).display(), kept.unwrap_or_default())
    };

    let nothing = written
        .is_empty()
        .then(|| "the bundle has nothing to import".to_owned());
    written
        .iter()
        .map(line)
        .chain(nothing)
        .chain(notes.clone())
        .map(|line| format!("{}\n", printable(&line)))
        .collect()
}
