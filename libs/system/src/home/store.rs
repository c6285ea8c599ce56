//! A JSON file with a version.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Home, StoreError, unwritable, write_private};
use crate::text::read_text;

const MAX_STORE: usize = 16 << 20;

/// A JSON file with a format version, readable by its owner alone. It is replaced whole or not at all.
pub struct Store<T> {
    home: Home,
    path: PathBuf,
    version: u32,
    steps: &'static [fn(&mut Value)],
    content: PhantomData<T>,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl Home {
    /// The state file of this name, whose format is at `version`.
    pub fn store<T>(&self, name: &str, version: u32) -> Store<T> {
        Store {
            home: self.clone(),
            path: self.state.join(name),
            version,
            steps: &[],
            content: PhantomData,
        }
    }
}

impl<T: Serialize + DeserializeOwned> Store<T> {
    /// Each of `steps` leads from one format to the next, and the last to this store's. They are done as an older file
    /// is read, which itself changes only when it is next saved.
    pub fn with_migrations(self, steps: &'static [fn(&mut Value)]) -> Self {
        Self { steps, ..self }
    }

    /// Where the file is, or would be.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What the file holds; `None` if there is no file.
    pub fn load(&self) -> Result<Option<T>, StoreError> {
        self.home.settle()?;

        let text = match read_text(&self.path, MAX_STORE) {
            Err(error) if error.is_missing() => return Ok(None),
            text => text?,
        };
        let damaged = |cause| StoreError::Damaged {
            path: self.path.clone(),
            cause,
        };
        let Versioned { version, content: () } = serde_json::from_str(&text).map_err(damaged)?;
        let content = match farhand_store::steps_due(self.steps, version, self.version) {
            None => {
                return Err(StoreError::TooNew {
                    path: self.path.clone(),
                    version,
                });
            }
            Some([]) => serde_json::from_str(&text),
            Some(steps) => serde_json::from_str(&text).and_then(|mut content| {
                steps.iter().for_each(|step| step(&mut content));
                serde_json::from_value(content)
            }),
        };

        content.map(Some).map_err(damaged)
    }

    /// What the file holds. If there is none, it is made, by this process or by one that is quicker.
    pub fn load_or_create(&self, make: impl FnOnce() -> T) -> Result<T, StoreError> {
        self.load()?
            .map_or_else(|| self.update(|raced| raced.unwrap_or_else(make)), Ok)
    }

    /// Saves and returns what `change` makes of the content, while other processes wait their turn.
    pub fn update(&self, change: impl FnOnce(Option<T>) -> T) -> Result<T, StoreError> {
        let _turn = self.home.take_turn()?;
        let content = change(self.load()?);
        let text = serde_json::to_string_pretty(&Versioned {
            version: self.version,
            content: &content,
        });
        let saved = text
            .map_err(Into::into)
            .and_then(|text| write_private(&self.path, (text + "\n").as_bytes()));
        saved.map(|()| content).map_err(unwritable(&self.path))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::json;

    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Third {
        names: Vec<String>,
    }

    const STEPS: [fn(&mut Value); 2] = [
        |it| it["name"] = it["nom"].take(),
        |it| it["names"] = json!([it["name"]]),
    ];

    #[test]
    fn older_formats_are_read_through_their_steps_and_a_later_one_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let store = Home::at(folder.path().into())
            .store::<Third>("s.json", 3)
            .with_migrations(&STEPS);
        let saved = || serde_json::from_slice::<Value>(&fs::read(store.path()).unwrap()).unwrap();
        let latest = json!({"version": 3, "names": ["a"]});
        for old in [
            json!({"version": 1, "nom": "a"}),
            json!({"version": 2, "name": "a"}),
            latest.clone(),
        ] {
            fs::write(store.path(), old.to_string()).unwrap();
            assert_eq!(
                (store.load().unwrap().unwrap().names, saved()),
                (vec!["a".to_owned()], old)
            );
            store.update(Option::unwrap).unwrap();
            assert_eq!(saved(), latest);
        }

        fs::write(store.path(), r#"{"version": 4}"#).unwrap();

        let refusal = store.update(|_| Third { names: Vec::new() }).unwrap_err().to_string();
        assert!(
            refusal.contains("later release (format 4)") && saved() == json!({"version": 4}),
            "{refusal}"
        );
    }
}
