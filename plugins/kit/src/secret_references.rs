//! Resolves `${env:NAME}` and `${file:NAME}` in a sink's settings. They keep its secrets out of `config.toml`.

use std::path::{Path, PathBuf};

const MAX_SECRET_BYTES: usize = 64 << 10;

/// Replaces references by their values, and records the first one that has no value.
pub struct Resolver {
    /// The folder in which relative file names start.
    folder: PathBuf,
    pub problem: Option<String>,
}

impl Resolver {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            problem: None,
        }
    }

    /// Expands each string in the setting called `key`, at any depth. A reference that has no value stays as written.
    pub fn apply(&mut self, key: &str, value: &mut toml::Value) {
        match value {
            toml::Value::String(text) => *text = self.expand(key, text),
            toml::Value::Array(items) => {
                for item in items {
                    self.apply(key, item);
                }
            }
            toml::Value::Table(table) => {
                for (_, item) in table {
                    self.apply(key, item);
                }
            }
            _ => {}
        }
    }

    fn expand(&mut self, key: &str, mut text: &str) -> String {
        let mut expanded = String::new();
        while let Some((before, opened)) = text.split_once("${")
            && let Some((reference, after)) = opened.split_once('}')
        {
            expanded += before;
            match self.look_up(key, reference) {
                Ok(value) => expanded += &value,
                Err(reason) => {
                    self.problem.get_or_insert(reason);
                    expanded += &format!("${{{reference}}}");
                }
            }
            text = after;
        }
        expanded + text
    }

    fn look_up(&self, key: &str, reference: &str) -> Result<String, String> {
        match reference.split_once(':') {
            Some(("env", name)) => {
                std::env::var(name).map_err(|_| format!("${{env:{name}}} is not set; set it where the host runs"))
            }
            Some(("file", name)) => {
                let path = self.folder.join(name);
                let text = farhand_system::read_text(&path, MAX_SECRET_BYTES)
                    .map_err(|error| format!("${{file:{name}}} has no value: {error}"))?;
                match text.trim_end_matches('\n') {
                    "" => Err(format!("${{file:{name}}} has no value; put it into {}", path.display())),
                    secret => Ok(secret.to_owned()),
                }
            }
            // The reference may really be a part of a password, so the message does not quote it.
            _ => Err(format!(
                "its `{key}` has a ${{…}} of an unknown kind; write ${{env:NAME}} or ${{file:NAME}}, and put any text \
                 with `${{` into such a file"
            )),
        }
    }
}
