//! A machine's settings as one JSON document, to keep or to take to another.

mod command;
mod foreign;
mod stores;

use std::collections::BTreeMap;

pub use command::{ConfigCommand, execute};
use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::Home;
use serde::Serialize;
use serde_json::{Map, Value, json};
pub use stores::Class;
use stores::STORES;

use crate::failed;
use crate::settings::{CONFIG, ServeArgs, Settings, config_text};

const VERSION: u64 = 1;
const TOKEN: &str = "token";
/// Its webhooks and passwords are secrets too.
const NOTIFY: &str = "notify";

/// Reads the settings and every store, as a host would.
pub fn check_all(home: &Home) -> Result<(), String> {
    Settings::load(ServeArgs::default(), home).map_err(|why| why.to_string())?;
    STORES.iter().try_for_each(|store| store.check(home))
}

fn parse_config(text: &str) -> Result<toml::Table, Failure> {
    // The parser's own error would quote a line.
    text.parse().map_err(|_| failed("config.toml is not TOML; correct it"))
}

/// The stores up to `class`, all as they are at one moment. The token counts as a secret.
pub fn export(home: &Home, class: Class) -> Result<Value, Failure> {
    let _turn = home.take_turn()?;
    let mut files = Map::new();
    if let Some(mut text) = config_text(home)? {
        if class < Class::Secret {
            // A token under a misspelt key is not to slip through, nor an old one in a comment.
            Settings::load(ServeArgs::default(), home)?;
            text = parse_config(&text)?
                .into_iter()
                .filter(|(key, _)| key != TOKEN && key != NOTIFY)
                .collect::<toml::Table>()
                .to_string();
        }

        files.insert(CONFIG.to_owned(), json!({"format": "text", "content": text}));
    }

    for store in STORES.iter().filter(|store| store.class <= class) {
        let content = home.store::<Value>(store.name, u32::MAX).load()?;
        files.extend(content.map(|content| (store.name.to_owned(), json!({"format": "json", "content": content}))));
    }

    let now = jiff::Timestamp::now().to_string();
    Ok(json!({"manifest": {"version": VERSION, "exported_at": now, "platform": std::env::consts::OS}, "files": files}))
}

/// What an import has done.
#[derive(Default, Serialize)]
pub struct Report {
    pub written: Vec<String>,
    skipped: Vec<String>,
    /// The old files, by the names of the new ones. Each lies beside its file.
    backups: BTreeMap<String, String>,
    notes: Vec<String>,
}

impl Report {
    fn skip(&mut self, name: &str, why: &str) {
        self.skipped.push(name.to_owned());
        self.notes.push(format!("{name} is left out: {why}"));
    }
}

/// By a file's name, its new text.
type Texts = BTreeMap<String, String>;

/// All files are checked, and then all are replaced or none. An identity that is here stays unless it `may_be_replaced`.
pub fn import(home: &Home, bundle: &Value, may_be_replaced: bool) -> Result<Report, Failure> {
    let turn = home.take_turn()?;
    let mut report = Report::default();
    let texts = match farhand_autocontrol::is_bundle(bundle) {
        true => foreign::convert(home, bundle, &mut report)?,
        false => unpack(home, bundle, may_be_replaced, &mut report)?,
    };
    turn.rehearse(&texts, |trial| {
        let folder = trial.file("").display().to_string();
        let refusal = |why: String| {
            let why = why.replace(&folder, "");
            let cause = why.split("; restore it").next().unwrap_or_default();
            let remedy = if cause == why {
                ""
            } else {
                "; correct it, or export it again"
            };
            Exit::Usage.because(format_args!("nothing was imported: the bundle's {cause}{remedy}"))
        };

        check_all(trial).map_err(refusal)
    })??;

    for (name, backup) in turn.replace(&texts)? {
        report
            .backups
            .insert(name, backup.file_name().unwrap_or_default().display().to_string());
    }

    Ok(Report {
        written: texts.into_keys().collect(),
        ..report
    })
}

fn unpack(home: &Home, bundle: &Value, may_be_replaced: bool, report: &mut Report) -> Result<Texts, Failure> {
    let files = match (bundle["manifest"]["version"].as_u64(), bundle["files"].as_object()) {
        (Some(VERSION), Some(files)) => files,
        (Some(later), _) if later > VERSION => {
            let why = format_args!("the bundle is from a later release (format {later}); update Farhand");
            return Err(Exit::Usage.because(why));
        }
        _ => return Err(Exit::Usage.because("this is no bundle; make one with `farhand-host config export`")),
    };

    let mut texts = Texts::new();
    for (name, file) in files {
        let class = STORES.iter().find(|store| store.name == name).map(|store| store.class);
        match (file["format"].as_str(), &file["content"], class) {
            (Some("text"), Value::String(text), _) if name == CONFIG => {
                texts.insert(name.clone(), with_own_secrets(home, text, report));
            }
            (_, content, Some(Class::Identity)) if !may_be_replaced && home.file(name).exists() => {
                if home.store::<Value>(name, u32::MAX).load().ok().flatten().as_ref() != Some(content) {
                    report.skip(
                        name,
                        "this machine has its own; give --replace-identity to take the bundle's",
                    );
                }
            }
            (Some("json"), content, Some(_)) => drop(texts.insert(name.clone(), format!("{content:#}\n"))),
            _ => report.skip(name, "this release has no such file, or not in that form"),
        }
    }
    Ok(texts)
}

/// The token and the sinks that are here stay, unless `text` brings its own.
fn with_own_secrets(home: &Home, text: &str, report: &mut Report) -> String {
    let is_lacking = |key| !parse_config(text).is_ok_and(|table| table.contains_key(key));
    let mut own = config_text(home)
        .and_then(|own| parse_config(&own.unwrap_or_default()))
        .unwrap_or_else(|_| {
            let note = "the old config.toml could not be read, so any token in it is only in its backup";
            report.notes.extend(is_lacking(TOKEN).then(|| note.to_owned()));
            toml::Table::new()
        });

    let [token, notify] =
        [TOKEN, NOTIFY].map(|key| toml::Table::from_iter(own.remove_entry(key).filter(|_| is_lacking(key))));
    format!("{token}{text}{}{notify}", if notify.is_empty() { "" } else { "\n" })
}
