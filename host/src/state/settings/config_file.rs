//! Reads and edits `config.toml`.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use farhand_cli::{Failure, parse_list};
use farhand_protocol::rendezvous::SignalUrl;
use farhand_protocol::{Network, Permission, Permissions};
use farhand_system::{Home, read_text};
use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer};

use crate::support::failed;

pub const CONFIG_FILE: &str = "config.toml";
const MAX_CONFIG_BYTES: usize = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Config {
    #[serde(default, deserialize_with = "read_address")]
    pub listen: Option<SocketAddr>,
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
    pub ask: bool,
    #[serde(default, deserialize_with = "read_token")]
    pub token: Option<String>,
    // The packs read these keys. They are listed so that the host accepts them.
    #[serde(rename = "private-downloads")]
    _private_downloads: Option<IgnoredAny>,
    #[serde(rename = "chromium")]
    _chromium: Option<IgnoredAny>,
    #[serde(rename = "notify")]
    _notify: Option<IgnoredAny>,
    #[serde(rename = "secrets")]
    _secrets: Option<IgnoredAny>,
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

    let mut document: toml_edit::DocumentMut = config_text(home)?.unwrap_or_default().parse().map_err(failed)?;
    document["signal"] = toml_edit::value(wanted.join(","));
    home_lock.replace(&[(CONFIG_FILE.to_owned(), document.to_string())].into())?;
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
    let address = text
        .trim()
        .to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next());
    address.ok_or_else(|| format!("`{text}` is no address and port; write it as in 0.0.0.0:9950 or [::]:9950"))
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
