//! Tries what a host depends on.

use std::io::Write;

use farhand_desktop::{Desktop, Home};
use serde::Serialize;

use crate::audit::Log;

#[derive(Serialize)]
pub struct Check {
    name: &'static str,
    pub ok: bool,
    severity: &'static str,
    /// What was found; or the cause of the failure, and its remedy.
    detail: String,
    extra: serde_json::Map<String, serde_json::Value>,
}

type Finding = Result<String, Box<dyn std::error::Error + Send + Sync>>;

pub fn diagnose(desktop: &dyn Desktop, home: &Home) -> Vec<Check> {
    let check = |name, finding: Finding| Check {
        name,
        ok: finding.is_ok(),
        severity: if finding.is_ok() { "info" } else { "error" },
        detail: finding.unwrap_or_else(|error| error.to_string()),
        extra: serde_json::Map::new(),
    };
    vec![
        check("display", display(desktop)),
        check("input", input(desktop)),
        check("disk", disk(home)),
        check("audit", audit(home)),
    ]
}

fn display(desktop: &dyn Desktop) -> Finding {
    let bounds = desktop.screen()?.capture(&mut Vec::new())?.bounds();
    Ok(format!("a screen of {}x{} can be captured", bounds.width, bounds.height))
}

fn input(desktop: &dyn Desktop) -> Finding {
    desktop.controls()?.pointer()?;
    Ok("the mouse and keyboard can be worked".to_owned())
}

fn disk(home: &Home) -> Finding {
    let path = home.private_file(".lock")?;
    let folder = path.parent().unwrap_or(&path);
    let written = tempfile::tempfile_in(folder)
        .and_then(|mut file| file.write_all(&vec![0; 1 << 20]).and_then(|()| file.sync_all()));
    written.map_err(|cause| format!("cannot write in {} ({cause}); free some space", folder.display()))?;
    Ok("the home folder can be written to".to_owned())
}

fn audit(home: &Home) -> Finding {
    match Log::open(home)?.verify()? {
        None => Ok("the audit log is whole".to_owned()),
        Some(id) => {
            Err(format!("row {id} of the audit log is changed or missing; keep a copy, and find out who did it").into())
        }
    }
}
