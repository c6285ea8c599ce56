//! What `config.toml` says to packs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use farhand_actions::terminal::parse_list;
use farhand_protocol::Network;
use serde::Deserialize;

use crate::types::{Several, Text, yes};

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
    private_downloads: Option<Several<String>>,
    chromium: Option<PathBuf>,
    notify: Option<Notify>,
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
        recipients: Several<String>,
        username: Option<String>,
        password: Option<String>,
        #[serde(default = "yes")]
        use_tls: bool,
    },
}

impl Settings {
    /// A file that is not there says nothing.
    pub fn load(path: &Path) -> Result<Self, String> {
        let text = match farhand_desktop::read_text(path, MAX_CONFIG) {
            Err(error) if error.is_missing() => String::new(),
            text => text.map_err(|error| error.to_string())?,
        };
        Self::parse(&text).map_err(|why| format!("{}: {why}; correct that", path.display()))
    }

    fn parse(text: &str) -> Result<Self, String> {
        // The error's own display would quote the line, which may hold a secret.
        let written: Written = toml::from_str(text).map_err(|error| error.message().trim().to_owned())?;
        let ranges = std::env::var("FARHAND_PRIVATE_DOWNLOADS").ok();
        let ranges = ranges.or(written.private_downloads.map(|it| it.all().join(",")));
        let tables = written.notify.into_iter().flat_map(|it| it.sinks);
        let sink = |(table, number)| Sink::read(table).map_err(|why| format!("sink {number} of `notify`: {why}"));
        let mut sinks: Vec<_> = tables.zip(1..).map(sink).collect::<Result<_, _>>()?;
        // A result tells of each by its name.
        for at in 0..sinks.len() {
            while sinks[..at].iter().any(|earlier| earlier.name == sinks[at].name) {
                sinks[at].name += &format!(" {}", at + 1);
            }
        }
        Ok(Self {
            private_downloads: parse_list(&ranges.unwrap_or_default())?,
            chromium: std::env::var_os("FARHAND_CHROMIUM").map(PathBuf::from).or(written.chromium),
            sinks,
        })
    }
}

impl Sink {
    fn read(mut table: toml::Table) -> Result<Self, String> {
        for (_, value) in &mut table {
            let name = value.as_str().and_then(|it| it.strip_prefix("${env:")?.strip_suffix('}'));
            // One that is not set is told of when the sink is used.
            if let Some(found) = name.and_then(|name| std::env::var(name).ok()) {
                *value = found.into();
            }
        }
        let text = |value: Option<&toml::Value>| value.and_then(toml::Value::as_str).map(str::to_owned);
        let type_name = text(table.get("type")).unwrap_or_default();
        let name = text(table.remove("name").as_ref()).unwrap_or_else(|| type_name.clone());
        Ok(Self {
            name,
            type_name,
            kind: table.try_into().map_err(|error: toml::de::Error| error.message().trim().to_owned())?,
        })
    }
}
