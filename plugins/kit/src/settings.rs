//! What `config.toml` says to packs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use farhand_actions::terminal::parse_list;
use farhand_protocol::Network;
use serde::Deserialize;

use crate::references::Resolver;
use crate::types::{OneOrMany, Text, default_true};

const MAX_CONFIG: usize = 1 << 20;

/// The environment beats the file.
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
struct Written {
    private_downloads: Option<OneOrMany<String>>,
    chromium: Option<PathBuf>,
    notify: Option<Notify>,
    secrets: Option<SecretFiles>,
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

/// A place that notifications go to.
#[allow(missing_docs, reason = "the names say it all")]
pub struct Sink {
    pub name: String,
    pub type_name: String,
    pub kind: SinkKind,
}

/// How a sink is reached.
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
    /// A file that is not there says nothing.
    pub fn load(path: &Path) -> Result<Self, String> {
        Self::load_with_problems(path).map(|(settings, _)| settings)
    }

    /// The same, and for each sink why it cannot be used, if it has a reference that cannot be followed. That does not
    /// keep a host from starting, or the other sinks from being used.
    pub fn load_with_problems(path: &Path) -> Result<(Self, Vec<Option<String>>), String> {
        let text = match farhand_desktop::read_text(path, MAX_CONFIG) {
            Err(error) if error.is_missing() => String::new(),
            text => text.map_err(|error| error.to_string())?,
        };
        Self::parse(&text, path.parent().unwrap_or(path))
            .map_err(|why| format!("{}: {why}; correct that", path.display()))
    }

    /// `folder` is that of the file.
    fn parse(text: &str, folder: &Path) -> Result<(Self, Vec<Option<String>>), String> {
        // The error's own display would quote the line, which may hold a secret.
        let written: Written = toml::from_str(text).map_err(|error| error.message().trim().to_owned())?;
        let ranges = std::env::var("FARHAND_PRIVATE_DOWNLOADS").ok();
        let ranges = ranges.or(written.private_downloads.map(|it| it.all().join(",")));
        let tables = written.notify.into_iter().flat_map(|it| it.sinks);
        let file_root = folder.join(written.secrets.and_then(|it| it.file_root).unwrap_or_default());
        let sink =
            |(table, number)| Sink::read(table, &file_root).map_err(|why| format!("sink {number} of `notify`: {why}"));
        let (mut sinks, problems): (Vec<_>, Vec<_>) = tables.zip(1..).map(sink).collect::<Result<_, _>>()?;

        // A result tells of each by its name.
        for at in 0..sinks.len() {
            while sinks[..at].iter().any(|earlier| earlier.name == sinks[at].name) {
                sinks[at].name += &format!(" {}", at + 1);
            }
        }

        let settings = Self {
            private_downloads: parse_list(&ranges.unwrap_or_default())?,
            chromium: std::env::var_os("FARHAND_CHROMIUM")
                .map(PathBuf::from)
                .or(written.chromium),
            sinks,
        };

        Ok((settings, problems))
    }
}

impl Sink {
    /// The sink, and why it cannot be used.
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
