//! What the user has set on the home screen.

use farhand_desktop::{Home, Store};
use farhand_ui::{Language, Translator};
use serde::{Deserialize, Serialize};

/// Empty text is not set.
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

    /// A window opens even if they cannot be read.
    pub fn load_or_default(home: &Home) -> Self {
        Self::store(home)
            .load()
            .inspect_err(|error| log::warn!("{error}"))
            .ok()
            .flatten()
            .unwrap_or_default()
    }

    pub fn translator(&self) -> Translator {
        Translator::new(
            crate::words::WORDS,
            Language::of_user(Language::parse(&self.language)).or_legible(),
        )
    }
}
