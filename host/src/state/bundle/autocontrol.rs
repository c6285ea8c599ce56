//! AutoControl's bundle, as the files that it adds to.

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::Home;
use serde_json::{Value, json};

use super::{CONFIG, Report, Texts, check_all, config_text, parse_config};
use crate::failed;

pub fn convert(home: &Home, bundle: &Value, report: &mut Report) -> Result<Texts, Failure> {
    // A file that cannot be read must not be taken for one that is not there.
    check_all(home).map_err(failed)?;

    let config = config_text(home)?.unwrap_or_default();
    let settings = json!(parse_config(&config)?);
    let current = |name: &str| match name {
        CONFIG => Some(settings.clone()),
        _ => home.store(name, u32::MAX).load().ok().flatten(),
    };
    let converted = farhand_autocontrol::convert_bundle(bundle, current).map_err(|why| Exit::Usage.because(why))?;
    let mut texts: Texts = converted
        .stores
        .iter()
        .map(|(name, it)| (name.to_string(), format!("{it:#}\n")))
        .collect();
    if !converted.settings.is_empty() {
        texts.insert(
            CONFIG.to_owned(),
            toml::to_string(&converted.settings).map_err(failed)? + &config,
        );
    }

    report.notes.extend(converted.notes);
    converted.skipped.iter().for_each(|(name, why)| report.skip(name, why));
    Ok(texts)
}
