//! Converts a bundle of AutoControl's into the new texts of the files that it adds to.

use farhand_cli::Failure;
use farhand_system::Home;
use serde_json::{Value, json};

use super::{CONFIG_FILE, FileTexts, ImportReport, check_all, config_text, parse_config};
use crate::support::{bad_usage, failed};

pub fn convert(home: &Home, bundle: &Value, report: &mut ImportReport) -> Result<FileTexts, Failure> {
    // A file that cannot be read must not be taken for one that is not there.
    check_all(home).map_err(failed)?;

    let config = config_text(home)?.unwrap_or_default();
    let settings = json!(parse_config(&config)?);
    let current = |name: &str| match name {
        CONFIG_FILE => Some(settings.clone()),
        _ => home.store(name, u32::MAX).load().ok().flatten(),
    };
    let converted = farhand_autocontrol::convert_bundle(bundle, current).map_err(bad_usage)?;

    let mut texts = FileTexts::new();
    for (name, content) in &converted.stores {
        texts.insert(name.to_string(), format!("{content:#}\n"));
    }
    if !converted.settings.is_empty() {
        let added = toml::to_string(&converted.settings).map_err(failed)?;
        texts.insert(CONFIG_FILE.to_owned(), added + &config);
    }

    report.notes.extend(converted.notes);
    for (name, reason) in &converted.skipped {
        report.skip(name, reason);
    }
    Ok(texts)
}
