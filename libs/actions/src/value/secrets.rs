//! Redacts the secrets that a plan has used from everything that it reports.

use std::cmp::Reverse;
use std::sync::Mutex;

use serde_json::Value;

use super::python::Repr;
use crate::lock;

const MASK: &str = "***";

/// The secrets of a run, in each form in which a message may quote them. The longest form comes first.
#[derive(Default)]
pub struct Secrets(Mutex<Vec<String>>);

impl Clone for Secrets {
    fn clone(&self) -> Self {
        Self(Mutex::new(lock(&self.0).clone()))
    }
}

impl Secrets {
    pub fn add(&self, secret: &str) {
        let value = Value::from(secret);
        let quoted = [value.to_string(), Repr(&value).to_string(), format!("{secret:?}")];

        let mut forms: Vec<&str> = quoted.iter().map(|text| &text[1..text.len() - 1]).collect();
        forms.push(secret);
        forms.push(secret.trim());
        // An error may quote just one line of what a program has printed.
        forms.extend(secret.lines().map(str::trim).filter(|line| line.len() > 3));

        let mut known = lock(&self.0);
        for form in forms {
            if !form.is_empty() && !known.iter().any(|other| other == form) {
                known.push(form.to_owned());
            }
        }
        known.sort_by_key(|form| Reverse(form.len()));
    }

    pub fn heap_size(&self) -> usize {
        lock(&self.0).iter().map(|form| size_of::<String>() + form.len()).sum()
    }

    pub fn redact_text(&self, mut text: String) -> String {
        redact_text(&lock(&self.0), &mut text);
        text
    }

    pub fn redact(&self, mut value: Value) -> Value {
        let known = lock(&self.0);
        if !known.is_empty() {
            redact(&known, &mut value);
        }
        value
    }
}

fn redact_text(known: &[String], text: &mut String) {
    for secret in known {
        if text.contains(secret) {
            // The mask is no longer than the secret, so that a value stays within its limit.
            let mask = &MASK[..MASK.len().min(secret.len())];
            *text = text.replace(secret, mask);
        }
    }
}

fn redact(known: &[String], value: &mut Value) {
    match value {
        Value::String(text) => redact_text(known, text),
        Value::Number(number) if known.contains(&number.to_string()) => *value = MASK.into(),
        Value::Array(items) => {
            for item in items {
                redact(known, item);
            }
        }
        Value::Object(fields) => {
            for (mut key, mut item) in std::mem::take(fields) {
                redact_text(known, &mut key);
                // A short secret would turn up in any image by chance.
                if !is_png_field(&key, &item) {
                    redact(known, &mut item);
                }
                fields.insert(key, item);
            }
        }
        _ => {}
    }
}

fn is_png_field(key: &str, value: &Value) -> bool {
    const PNG_SIGNATURE_IN_BASE64: &str = "iVBORw0KGg";
    key == "png_base64"
        && value
            .as_str()
            .is_some_and(|text| text.starts_with(PNG_SIGNATURE_IN_BASE64))
}

/// Whether an argument or environment variable of this name is likely to hold a secret.
pub fn is_secret_name(name: &str) -> bool {
    const PARTS: [&str; 7] = [
        "token",
        "password",
        "passwd",
        "passphrase",
        "secret",
        "apikey",
        "credential",
    ];
    const SUFFIXES: [&str; 3] = ["_key", "_pass", "_pwd"];

    // `max_tokens` is a count, and no secret.
    let name = name.to_ascii_lowercase().replace("tokens", "");
    PARTS.iter().any(|part| name.contains(part)) || SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
}

/// Masks every field, at any depth, whose name suggests a secret.
pub fn mask_by_name(value: &mut Value) {
    match value {
        Value::Array(items) => {
            for item in items {
                mask_by_name(item);
            }
        }
        Value::Object(fields) => {
            for (name, item) in fields {
                if is_secret_name(name) {
                    *item = MASK.into();
                } else {
                    mask_by_name(item);
                }
            }
        }
        _ => {}
    }
}
