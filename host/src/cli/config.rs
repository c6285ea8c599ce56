//! `farhand-host config`: exports the settings and stores as one file, and imports such a file.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use farhand_cli::Failure;
use farhand_protocol::printable;
use farhand_system::{Home, decode_text, read_text, write_private};
use serde_json::Value;

use super::output::print;
use crate::state::audit::{Audit, AuditRecorder};
use crate::state::bundle::{self, ImportReport, Sensitivity};
use crate::support::{bad_usage, failed};
use crate::ways_in::control_socket::{ControlRequest, client};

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
    let recorder = Audit::start(Some(home.clone())).local_recorder();
    match command {
        ConfigCommand::Export { file, with_secrets } => export(home, file, with_secrets, &recorder),
        ConfigCommand::Import { file, replace_identity } => import(home, &file, replace_identity, &recorder).await,
    }
}

fn export(home: &Home, file: Option<PathBuf>, with_secrets: bool, recorder: &AuditRecorder) -> Result<(), Failure> {
    let max_sensitivity = if with_secrets {
        Sensitivity::Identity
    } else {
        Sensitivity::Personal
    };
    let mut bundle = bundle::export(home, max_sensitivity)?;
    if with_secrets {
        recorder.record("settings", "config export --with-secrets");
    } else {
        leave_out_jobs_with_variables(&mut bundle);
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

async fn import(home: &Home, file: &Path, replace_identity: bool, recorder: &AuditRecorder) -> Result<(), Failure> {
    let report = bundle::import(home, &read(file)?, replace_identity)?;
    recorder.record("settings", format_args!("config import: {}", report.written.join(", ")));
    print(format_report(home, &report))?;

    let is_host_running = client::send(home, ControlRequest::ReloadJobs).await.is_ok();
    if is_host_running && !report.written.is_empty() {
        eprintln!("A host is running here. It takes up config.toml and host-key.json when it is next started.");
    }
    Ok(())
}

/// Removes the jobs that have variables. Those may be secret, and the job would not work without them.
fn leave_out_jobs_with_variables(bundle: &mut Value) {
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
        Ok(metadata) if !metadata.is_file() => std::fs::write(file, text),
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

    let text = text.map_err(bad_usage)?;
    farhand_actions::read_json(&text).map_err(|error| bad_usage(format_args!("{}: {error}", file.display())))
}

fn format_report(home: &Home, report: &ImportReport) -> String {
    let mut lines = Vec::new();
    for name in &report.written {
        let mut line = format!("wrote {}", home.file(name).display());
        if let Some(backup) = report.backups.get(name) {
            line += &format!("; the old one is kept as {backup}");
        }
        lines.push(line);
    }

    if report.written.is_empty() {
        lines.push("the bundle has nothing to import".to_owned());
    }
    lines.extend(report.notes.iter().cloned());
    lines.iter().map(|line| format!("{}\n", printable(line))).collect()
}
