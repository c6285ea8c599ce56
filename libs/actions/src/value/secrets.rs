//! Keeps the secrets that a plan has used out of all that it tells.

use std::cmp::Reverse;
use std::sync::Mutex;

use serde_json::Value;

use crate::lock;
use crate::python::Repr;

pub const MASK: &str = "***";

/// Whether an argument or environment variable of this name is likely to hold a secret.
pub fn looks_secret(name: &str) -> bool {
    const PARTS: [&str; 7] = [
        "token",
        "password",
        "passwd",
        "passphrase",
        "secret",
        "apikey",
        "credential",
    ];

    let name = name.to_ascii_lowercase().replace("tokens", "");
    PARTS.iter().any(|part| name.contains(part)) || ["_key", "_pass", "_pwd"].iter().any(|end| name.ends_with(end))
}

/// Each secret in each way that a message may quote it, the longest first.
#[derive(Default)]
pub struct Secrets(Mutex<Vec<String>>);

impl Clone for Secrets {
    fn clone(&self) -> Self {
        Self(lock(&self.0).clone().into())
    }
}

impl Secrets {
    pub fn add(&self, secret: &str) {
        let value = Value::from(secret);
        let quoted = [value.to_string(), Repr(&value).to_string(), format!("{secret:?}")];

        // An error may quote just one line of what a program has printed.
        let lines = secret.lines().map(str::trim).filter(|line| line.len() > 3);
        let mut known = lock(&self.0);
        for form in quoted
            .iter()
            .map(|text| &text[1..text.len() - 1])
            .chain([secret, secret.trim()])
            .chain(lines)
        {
            if !form.is_empty() && !known.iter().any(|it| it == form) {
                known.push(form.to_owned());
            }
        }

        known.sort_by_key(|form| Reverse(form.len()));
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        lock(&self.0).iter().map(|form| size_of::<String>() + form.len()).sum()
    }

    pub fn hide_in_text(&self, mut text: String) -> String {
        hide_in_text(&lock(&self.0), &mut text);
        text
    }

    pub fn hide(&self, mut value: Value) -> Value {
        let known = lock(&self.0);
        if !known.is_empty() {
            hide(&known, &mut value);
        }
        value
    }
}

fn hide_in_text(known: &[String], text: &mut String) {
    for secret in known {
        if text.contains(secret) {
            // No longer than the secret, so that a value stays within its limit.
            *text = text.replace(secret, &MASK[..MASK.len().min(secret.len())]);
        }
    }
}

fn hide(known: &[String], value: &mut Value) {
    match value {
        Value::String(text) => hide_in_text(known, text),
        Value::Number(number) if known.contains(&number.to_string()) => *value = MASK.into(),
        Value::Array(items) => items.iter_mut().for_each(|item| hide(known, item)),
        Value::Object(fields) => {
            for (mut key, mut item) in std::mem::take(fields) {
                hide_in_text(known, &mut key);
                // A short secret would turn up in any picture, by chance.
                if key != "png_base64" || item.as_str().is_none_or(|text| !text.starts_with("iVBORw0KGg")) {
                    hide(known, &mut item);
                }
                fields.insert(key, item);
            }
        }
        _ => {}
    }
}

/// Masks the arguments that are secrets by their names.
pub fn mask_by_name(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(mask_by_name),
        Value::Object(fields) => {
            for (name, item) in fields {
                if looks_secret(name) {
                    *item = MASK.into()
                } else {
                    mask_by_name(item)
                }
            }
        }
        _ => {}
    }
}
