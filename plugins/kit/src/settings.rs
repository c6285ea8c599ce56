//! Reads the settings in `config.toml` that concern packs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use farhand_cli::parse_list;
use farhand_protocol::Network;
use serde::Deserialize;

use crate::secret_references::Resolver;
use crate::types::{OneOrMany, Seconds, Text, default_true};

const MAX_CONFIG_BYTES: usize = 1 << 20;

/// The packs' settings. An environment variable overrides the file.
#[derive(Default)]
pub struct Settings {
    /// Private addresses that a download may come from.
    pub private_downloads: Vec<Network>,
    /// The browser's program.
    pub chromium: Option<PathBuf>,
    /// Where notifications go.
    pub sinks: Vec<Sink>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct ConfigFile {
    private_downloads: Option<OneOrMany<String>>,
    chromium: Option<PathBuf>,
    notify: Option<Notify>,
    secrets: Option<SecretFiles>,
    defaults: Option<Defaults>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Defaults {
    #[serde(default, alias = "dedup-seconds")]
    dedup_seconds: Seconds,
}

impl ConfigFile {
    fn load(path: &Path) -> Result<Self, String> {
        let text = match farhand_system::read_text(path, MAX_CONFIG_BYTES) {
            Err(error) if error.is_missing() => String::new(),
            text => text.map_err(|error| error.to_string())?,
        };
        // The error's own display would quote the line, which may hold a secret.
        toml::from_str(&text).map_err(|error| in_file(path, error.message().trim()))
    }
}

fn in_file(path: &Path, reason: &str) -> String {
    format!("{}: {reason}; correct that", path.display())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SecretFiles {
    /// The folder in which `${file:NAME}` is looked for.
    #[serde(alias = "file-root")]
    file_root: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Notify {
    sinks: Vec<toml::Table>,
}

/// A destination for notifications.
#[allow(missing_docs, reason = "the names say it all")]
pub struct Sink {
    pub name: String,
    pub type_name: String,
    pub kind: SinkKind,
}

/// The service behind a sink, with its address and credentials.
#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase", deny_unknown_fields)]
#[allow(missing_docs, reason = "they are the keys in the file")]
pub enum SinkKind {
    Webhook {
        url: String,
        #[serde(default)]
        extra_headers: BTreeMap<String, String>,
    },
    Slack {
        webhook_url: String,
    },
    Teams {
        webhook_url: String,
    },
    Discord {
        webhook_url: String,
    },
    Telegram {
        bot_token: String,
        chat_id: Text,
        url: Option<String>,
    },
    Pagerduty {
        routing_key: String,
        url: Option<String>,
    },
    Email {
        host: String,
        port: u16,
        sender: String,
        recipients: OneOrMany<String>,
        username: Option<String>,
        password: Option<String>,
        #[serde(default = "default_true")]
        use_tls: bool,
    },
}

impl Settings {
    /// Reads the settings from the file at `path`. A missing file counts as an empty one.
    pub fn load(path: &Path) -> Result<Self, String> {
        Self::load_with_problems(path).map(|(settings, _)| settings)
    }

    /// Like [`Settings::load`], and also returns for each sink the reason why it cannot be used, if it has a reference
    /// with no value. That does not keep a host from starting, or the other sinks from being used.
    pub fn load_with_problems(path: &Path) -> Result<(Self, Vec<Option<String>>), String> {
        Self::from_file(ConfigFile::load(path)?, path.parent().unwrap_or(path)).map_err(|reason| in_file(path, &reason))
    }

    /// Reads the time within which a plan sends the same notification only once.
    pub fn load_dedup_window(path: &Path) -> Result<Duration, String> {
        Ok(ConfigFile::load(path)?
            .defaults
            .map_or(Duration::ZERO, |defaults| defaults.dedup_seconds.0))
    }

    /// `folder` is the one that holds the file.
    fn from_file(file: ConfigFile, folder: &Path) -> Result<(Self, Vec<Option<String>>), String> {
        let secrets_folder = file.secrets.and_then(|secrets| secrets.file_root);
        let secrets_folder = folder.join(secrets_folder.unwrap_or_default());
        let tables = file.notify.map(|notify| notify.sinks).unwrap_or_default();
        let mut sinks: Vec<Sink> = Vec::new();
        let mut problems = Vec::new();
        for (table, number) in tables.into_iter().zip(1..) {
            let (mut sink, problem) =
                Sink::read(table, &secrets_folder).map_err(|reason| format!("sink {number} of `notify`: {reason}"))?;
            // Results are keyed by the sinks' names, so those must be unique.
            while sinks.iter().any(|earlier| earlier.name == sink.name) {
                sink.name += &format!(" {number}");
            }
            sinks.push(sink);
            problems.push(problem);
        }

        let ranges_in_file = file.private_downloads.map(|ranges| ranges.all().join(","));
        let ranges = std::env::var("FARHAND_PRIVATE_DOWNLOADS").ok().or(ranges_in_file);
        let chromium = std::env::var_os("FARHAND_CHROMIUM").map(PathBuf::from);
        let settings = Self {
            private_downloads: parse_list(&ranges.unwrap_or_default())?,
            chromium: chromium.or(file.chromium),
            sinks,
        };

        Ok((settings, problems))
    }
}

impl Sink {
    /// Returns the sink, and the reason why it cannot be used, if there is one.
    fn read(mut table: toml::Table, file_root: &Path) -> Result<(Self, Option<String>), String> {
        let mut resolver = Resolver::new(file_root);
        for (key, value) in &mut table {
            resolver.apply(key, value);
        }

        let text = |value: Option<&toml::Value>| value.and_then(toml::Value::as_str).map(str::to_owned);
        let type_name = text(table.get("type")).unwrap_or_default();
        let name = text(table.remove("name").as_ref()).unwrap_or_else(|| type_name.clone());
        let kind = table
            .try_into()
            .map_err(|error: toml::de::Error| error.message().trim().to_owned())?;
        Ok((Self { name, type_name, kind }, resolver.problem))
    }
}
