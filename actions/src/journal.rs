//! The log of steps that reports are made from.

use serde_json::Value;

use crate::Stop;
use crate::variables::{MAX_VALUE, weigh};

/// A step that ended while the journal was on. It holds no secret.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct JournalEntry {
    /// The name of its command.
    pub command: String,
    /// Its arguments, with placeholders replaced and without the steps that it holds.
    pub arguments: Value,
    /// When it ended.
    pub at: jiff::Timestamp,
    /// How long it took, in seconds.
    pub seconds: f64,
    /// Why it failed.
    pub error: Option<String>,
}

#[derive(Default)]
pub struct Journal {
    pub is_on: bool,
    entries: Vec<JournalEntry>,
    weight: usize,
}

impl Journal {
    const MAX_WEIGHT: usize = 4 * MAX_VALUE;

    pub fn add(&mut self, entry: JournalEntry) {
        let text = entry.command.len() + entry.error.as_ref().map_or(0, String::len);
        self.weight = self.weight.saturating_add(128 + text + weigh(&entry.arguments).unwrap_or(MAX_VALUE));
        if self.weight <= Self::MAX_WEIGHT {
            self.entries.push(entry);
        }
    }

    /// A report that silently lacked steps would mislead.
    pub fn entries(&self) -> Result<Vec<JournalEntry>, Stop> {
        if self.weight > Self::MAX_WEIGHT {
            let limit = Self::MAX_WEIGHT >> 20;
            return Err(Stop::Failed(format!("the log exceeds its limit of {limit} MiB; turn it on for fewer steps")));
        }
        Ok(self.entries.clone())
    }
}
