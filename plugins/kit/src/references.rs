//! `${env:NAME}` and `${file:NAME}` in a sink's settings, which keep its secrets out of `config.toml`.

use std::path::{Path, PathBuf};

const MAX_SECRET: usize = 64 << 10;

/// Replaces references, and notes the first that it cannot follow.
pub struct Resolver {
    /// Where the relative names of files start.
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

    /// Works on the texts in the setting called `key`, at any depth. A reference that cannot be followed stays.
    pub fn apply(&mut self, key: &str, value: &mut toml::Value) {
        match value {
            toml::Value::String(text) => *text = self.expand(key, text),
            toml::Value::Array(items) => items.iter_mut().for_each(|item| self.apply(key, item)),
            toml::Value::Table(table) => table.iter_mut().for_each(|(_, item)| self.apply(key, item)),
            _ => {}
        }
    }

    fn expand(&mut self, key: &str, mut text: &str) -> String {
        let mut expanded = String::new();
        while let Some((before, opened)) = text.split_once("${")
            && let Some((reference, after)) = opened.split_once('}')
        {
            expanded += before;
            expanded += &self.follow(key, reference).unwrap_or_else(|why| {
                self.problem.get_or_insert(why);
                format!("${{{reference}}}")
            });
            text = after;
        }
        expanded + text
    }

    fn follow(&self, key: &str, reference: &str) -> Result<String, String> {
        match reference.split_once(':') {
            Some(("env", name)) => {
                std::env::var(name).map_err(|_| format!("${{env:{name}}} is not set; set it where the host runs"))
            }
            Some(("file", name)) => {
                let path = self.folder.join(name);
                let text = farhand_desktop::read_text(&path, MAX_SECRET)
                    .map_err(|error| format!("${{file:{name}}} has no value: {error}"))?;
                match text.trim_end_matches('\n') {
                    "" => Err(format!("${{file:{name}}} has no value; put it into {}", path.display())),
                    secret => Ok(secret.to_owned()),
                }
            }
            // It may be a part of a password, so it is not quoted.
            _ => Err(format!(
                "its `{key}` has a ${{…}} of an unknown kind; write ${{env:NAME}} or ${{file:NAME}}, and put any text \
                 with `${{` into such a file"
            )),
        }
    }
}
