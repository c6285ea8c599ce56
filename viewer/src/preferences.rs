//! The settings that the user has chosen on the home screen.

use farhand_cli::{Exit, Failure};
use farhand_protocol::transport::Proxy;
use farhand_system::{Home, Store};
use farhand_ui::{Language, Translator};
use serde::{Deserialize, Serialize};

/// The content of `preferences.json`. An empty string means that the setting is not set.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Preferences {
    pub signal: String,
    pub language: String,
}

impl Preferences {
    pub fn store(home: &Home) -> Store<Self> {
        home.store("preferences.json", 1)
    }

    /// Logs a failure and returns the defaults, so that a window opens even if the file cannot be read.
    pub fn load_or_default(home: &Home) -> Self {
        match Self::store(home).load() {
            Ok(preferences) => preferences.unwrap_or_default(),
            Err(error) => {
                log::warn!("{error}");
                Self::default()
            }
        }
    }

    pub fn translator(&self) -> Translator {
        let language = Language::of_user(Language::parse(&self.language));
        Translator::new(crate::translations::CATALOGUE, language.or_legible())
    }
}

/// The content of `proxy.json`. It is a file of its own, because the URL may hold a password.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SavedProxy {
    pub url: String,
}

impl SavedProxy {
    pub fn store(home: &Home) -> Store<Self> {
        home.store("proxy.json", 1)
    }

    /// The proxy that is saved in `home`, if there is one.
    pub fn load(home: &Home) -> Result<Option<Proxy>, Failure> {
        let proxy = Self::store(home).load()?.unwrap_or_default().parse();
        proxy.map_err(|reason| Exit::Usage.because(format_args!("proxy.json: {reason}")))
    }

    /// Returns `None` if the URL is empty.
    pub fn parse(&self) -> Result<Option<Proxy>, String> {
        Some(self.url.trim())
            .filter(|url| !url.is_empty())
            .map(str::parse)
            .transpose()
    }
}
