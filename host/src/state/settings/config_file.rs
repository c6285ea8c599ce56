//! Reads and edits `config.toml`.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use farhand_cli::{Failure, parse_list, parse_listen_address};
use farhand_protocol::rendezvous::SignalUrl;
use farhand_protocol::transport::{DEFAULT_PORT, Proxy};
use farhand_protocol::{Network, Permission, Permissions};
use farhand_system::{Home, HomeLock, read_text};
use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer};

use super::command_rules::CommandRules;
use crate::support::failed;

pub const CONFIG_FILE: &str = "config.toml";
/// This key may hold a password.
pub const PROXY: &str = "proxy";
const MAX_CONFIG_BYTES: usize = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Config {
    #[serde(default, deserialize_with = "read_listen")]
    pub listen: Option<SocketAddr>,
    pub udp_port: Option<NonZeroU16>,
    #[serde(default, deserialize_with = "read_proxy")]
    pub proxy: Option<Proxy>,
    #[serde(default, deserialize_with = "read_address")]
    pub api: Option<SocketAddr>,
    #[serde(default, deserialize_with = "read_permissions")]
    pub allow: Option<Permissions>,
    #[serde(default, deserialize_with = "read_list")]
    pub signal: Vec<SignalUrl>,
    #[serde(default, deserialize_with = "read_list")]
    pub allow_from: Vec<Network>,
    pub files_root: Option<PathBuf>,
    #[serde(default)]
    pub share: BTreeMap<String, PathBuf>,
    #[serde(default)]
    pub share_read_only: BTreeMap<String, PathBuf>,
    #[serde(default)]
    pub ask: bool,
    #[serde(default, deserialize_with = "read_token")]
    pub token: Option<String>,
    #[serde(default)]
    pub commands: CommandRules,
    // The packs read these keys. They are listed so that the host accepts them.
    #[serde(rename = "private-downloads")]
    _private_downloads: Option<IgnoredAny>,
    #[serde(rename = "chromium")]
    _chromium: Option<IgnoredAny>,
    #[serde(rename = "notify")]
    _notify: Option<IgnoredAny>,
    #[serde(rename = "secrets")]
    _secrets: Option<IgnoredAny>,
    #[serde(rename = "defaults")]
    _defaults: Option<IgnoredAny>,
}

impl Config {
    /// Returns the defaults if there is no such file.
    pub(super) fn load(path: &Path) -> Result<Self, String> {
        let text = match read_text(path, MAX_CONFIG_BYTES) {
            Ok(text) => text,
            Err(error) if error.is_missing() => return Ok(Self::default()),
            Err(error) => return Err(error.to_string()),
        };
        toml::from_str(&text).map_err(|error| describe_error(path, &text, &error))
    }
}

impl CommandRules {
    /// If the file has rules and cannot be read, no command is allowed.
    pub fn load(home: &Home) -> Self {
        match Config::load(&home.config_file()) {
            Ok(config) => config.commands,
            Err(_) if config_text(home).is_ok_and(|text| !text.unwrap_or_default().contains("commands")) => {
                Self::default()
            }
            Err(reason) => {
                log::error!("no command is allowed: {reason}");
                Self::allowing_none()
            }
        }
    }
}

/// Words a parse error. The error's own display would quote the line, which may hold the token.
fn describe_error(path: &Path, text: &str, error: &toml::de::Error) -> String {
    let offset = error.span().map_or(0, |span| span.start);
    let line_index = text[..offset].matches('\n').count();
    let line = text.lines().nth(line_index).unwrap_or_default();

    let remedy = if line.contains(['“', '”', '„', '‘', '’']) {
        "replace curly quotes with straight ones (\")"
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "replace its no-break spaces with plain ones"
    } else {
        "correct or remove that line"
    };
    format!(
        "{}:{}: {}; {remedy}",
        path.display(),
        line_index + 1,
        error.message().trim()
    )
}

/// Sets `signal` in `config.toml`, and leaves the rest as it was written.
pub fn save_signal(home: &Home, list: &str) -> Result<(), Failure> {
    let to_texts = |urls: Vec<SignalUrl>| urls.iter().map(SignalUrl::to_string).collect::<Vec<_>>();
    let wanted = to_texts(parse_list(list).map_err(failed)?);

    let home_lock = home.lock()?;
    let config = Config::load(&home.config_file()).map_err(failed)?;
    if to_texts(config.signal) == wanted {
        return Ok(());
    }

    edit(home, &home_lock, |document| {
        document["signal"] = toml_edit::value(wanted.join(","))
    })
}

/// The text of `proxy` in `config.toml`, with its password. It is empty if there is none.
pub fn proxy_text(home: &Home) -> String {
    let document = config_text(home)
        .ok()
        .flatten()
        .and_then(|text| text.parse::<toml::Table>().ok());
    let text = document.and_then(|document| Some(document.get(PROXY)?.as_str()?.to_owned()));
    text.unwrap_or_default()
}

/// Sets `proxy` in `config.toml`, or removes it if `text` is empty.
pub fn save_proxy(home: &Home, text: &str) -> Result<(), Failure> {
    let text = text.trim();
    let home_lock = home.lock()?;
    if text == proxy_text(home) {
        return Ok(());
    }
    if text.is_empty() {
        return edit(home, &home_lock, |document| drop(document.remove(PROXY)));
    }

    text.parse::<Proxy>().map_err(failed)?;
    edit(home, &home_lock, |document| document[PROXY] = toml_edit::value(text))
}

fn edit(home: &Home, lock: &HomeLock<'_>, change: impl FnOnce(&mut toml_edit::DocumentMut)) -> Result<(), Failure> {
    let mut document: toml_edit::DocumentMut = config_text(home)?.unwrap_or_default().parse().map_err(failed)?;
    change(&mut document);
    lock.replace(&[(CONFIG_FILE.to_owned(), document.to_string())].into())?;
    Ok(())
}

/// Returns the text of `config.toml`, or `None` if there is no such file.
pub fn config_text(home: &Home) -> Result<Option<String>, Failure> {
    match read_text(&home.config_file(), MAX_CONFIG_BYTES) {
        Err(error) if error.is_missing() => Ok(None),
        text => Ok(Some(text?)),
    }
}

pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    parse_listen_address(text, None)
}

/// Parses the address for viewers, which has a default port.
pub fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    parse_listen_address(text, Some(DEFAULT_PORT))
}

fn read_listen<'de, D: Deserializer<'de>>(source: D) -> Result<Option<SocketAddr>, D::Error> {
    parse_listen(&String::deserialize(source)?)
        .map(Some)
        .map_err(Error::custom)
}

fn read_proxy<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Proxy>, D::Error> {
    String::deserialize(source)?.parse().map(Some).map_err(Error::custom)
}

fn read_address<'de, D: Deserializer<'de>>(source: D) -> Result<Option<SocketAddr>, D::Error> {
    parse_address(&String::deserialize(source)?)
        .map(Some)
        .map_err(Error::custom)
}

/// Reads a TOML array, or one string with commas as the flag takes it.
fn read_list<'de, D: Deserializer<'de>, T: FromStr<Err = String>>(source: D) -> Result<Vec<T>, D::Error> {
    let value = toml::Value::deserialize(source)?;
    let items = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
    let texts: Option<Vec<&str>> = items.iter().map(toml::Value::as_str).collect();
    let texts = texts.ok_or_else(|| Error::custom("the values must be in quotes"))?;
    parse_list(&texts.join(",")).map_err(Error::custom)
}

fn read_permissions<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Permissions>, D::Error> {
    Ok(Some(read_list::<_, Permission>(source)?.into_iter().collect()))
}

/// Reads the token. The default error for a wrong type would show the value.
fn read_token<'de, D: Deserializer<'de>>(source: D) -> Result<Option<String>, D::Error> {
    String::deserialize(source)
        .map(Some)
        .map_err(|_| Error::custom("the token must be in quotes"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_names_the_line_and_never_quotes_the_token() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(CONFIG_FILE);

        for (line, remedy) in [
            ("token = 424242", "correct or remove"),
            ("token = “424242”", "curly quotes"),
        ] {
            std::fs::write(&path, format!("ask = true\n{line}\n")).unwrap();

            let error = Config::load(&path).err().unwrap();

            assert!(error.contains("config.toml:2: ") && error.contains(remedy), "{error}");
            assert!(!error.contains("424242"), "{error}");
        }
    }
}
