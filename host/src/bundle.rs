//! A host's settings as one JSON document, to take to another. No secret is in it.

use std::error::Error;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use farhand_desktop::{Home, read_text};
use serde_json::{Map, Value, json};

use crate::devices::Devices;
use crate::settings::{MAX_CONFIG, ServeArgs, Settings};
use crate::usb_rules::UsbRules;

const VERSION: u32 = 1;
const CONFIG: &str = "config.toml";
const JOBS: &str = "jobs.json";
const STORES: [&str; 3] = ["devices.json", "usb.json", JOBS];

type Token = Option<toml::Value>;

/// The file's text, and its `token`, apart.
fn config(home: &Home) -> Result<Option<(String, Token)>, Box<dyn Error>> {
    let text = match read_text(&home.config_file(), MAX_CONFIG) {
        Err(error) if error.is_missing() => return Ok(None),
        text => text?,
    };
    // The parser's own error would quote a line. Comments are left out too, as old tokens end up in them.
    let mut table: toml::Table = text.parse().map_err(|_| "config.toml is not TOML; correct it")?;
    let token = table.remove("token");
    Ok(Some((table.to_string(), token)))
}

/// Jobs' variables may be anything, so they are in it only `with_jobs`.
pub fn export(home: &Home, with_jobs: bool) -> Result<Value, Box<dyn Error>> {
    let mut files =
        Map::from_iter(config(home)?.map(|(text, _)| (CONFIG.to_owned(), json!({"format": "text", "content": text}))));
    for name in STORES.into_iter().filter(|&name| with_jobs || name != JOBS) {
        let content = home.store::<Value>(name, u32::MAX).load()?;
        files.extend(content.map(|content| (name.to_owned(), json!({"format": "json", "content": content}))));
    }
    let manifest = json!({"version": VERSION, "exported_at": jiff::Timestamp::now().to_string(), "platform": std::env::consts::OS});
    Ok(json!({"manifest": manifest, "files": files}))
}

fn path_of(home: &Home, name: &str) -> PathBuf {
    if name == CONFIG { home.config_file() } else { home.store::<Value>(name, 0).path().to_owned() }
}

/// All files are checked before any is replaced, each whole, and the old one is kept beside it. The token stays.
pub fn import(home: &Home, bundle: &Value) -> Result<Value, Box<dyn Error>> {
    let files = bundle["files"].as_object().filter(|_| bundle["manifest"]["version"] == VERSION);
    let (mut texts, mut skipped) = (Vec::new(), Vec::new());
    for (name, file) in files.ok_or("this is no bundle of version 1; make one with POST /config/export")? {
        match &file["content"] {
            Value::String(text) if name == CONFIG && file["format"] == "text" => {
                let has_own = text.parse::<toml::Table>().is_ok_and(|table| table.contains_key("token"));
                let token = config(home)?.and_then(|(_, token)| token).filter(|_| !has_own);
                texts.push((name, token.map_or(String::new(), |token| format!("token = {token}\n")) + text));
            }
            content if STORES.contains(&name.as_str()) && file["format"] == "json" => {
                texts.push((name, format!("{content:#}\n")))
            }
            _ => skipped.push(name),
        }
    }
    check(&texts)?;
    let mut backups = Map::new();
    for (name, text) in &texts {
        let path = path_of(home, name);
        if path.exists() {
            let mut names = (jiff::Timestamp::now().as_second()..).map(|second| format!("{name}.bak.{second}"));
            let backup = names.find(|it| !path.with_file_name(it).exists()).unwrap_or_default();
            replace(&path.with_file_name(&backup), &fs::read(&path)?)?;
            backups.insert(name.to_string(), backup.into());
        }
        replace(&path, text.as_bytes())?;
    }
    Ok(
        json!({"written": texts.iter().map(|(name, _)| name).collect::<Vec<_>>(), "skipped": skipped, "backups": backups}),
    )
}

/// Reads them as a host would, in a home made for that.
fn check(texts: &[(&String, String)]) -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let trial = Home::at(folder.path().into());
    texts.iter().try_for_each(|(name, text)| fs::write(path_of(&trial, name), text))?;
    let stores = Devices::new(&trial).check().and(UsbRules::new(&trial).check()).and(crate::jobs::load(&trial));
    let fault = stores
        .err()
        .map(|it| it.to_string())
        .or(Settings::load(ServeArgs::default(), &trial).err().map(|it| it.to_string()));
    let inside = format!("{}/", folder.path().display());
    fault.map_or(Ok(()), |why| Err(format!("nothing was imported: the bundle's {}", why.replace(&inside, "")).into()))
}

fn replace(path: &Path, content: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content).and_then(|()| file.as_file().sync_all())?;
    Ok(file.persist(path).map(drop)?)
}
