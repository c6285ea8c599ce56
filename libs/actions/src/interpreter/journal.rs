//! The log of steps that reports are made from.

use serde_json::Value;

use crate::size::{MAX_VALUE, footprint, json_size};
use crate::{MemoryShare, Stop};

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
    entries: Vec<(JournalEntry, MemoryShare)>,
    weight: usize,
    /// Why an entry was not kept. A report that silently lacked steps would mislead.
    gap: Option<Stop>,
}

impl Journal {
    const MAX_WEIGHT: usize = 4 * MAX_VALUE;

    pub fn add(&mut self, entry: JournalEntry, budget: &MemoryShare) {
        if self.gap.is_some() {
            return;
        }
        match self.make_room(&entry, budget) {
            Ok(share) => self.entries.push((entry, share)),
            Err(stop) => self.abandon(stop),
        }
    }

    /// Lets go of all entries, because one is missing for this reason.
    pub fn abandon(&mut self, why: Stop) {
        self.entries = Vec::new();
        self.gap.get_or_insert(why);
    }

    fn make_room(&mut self, entry: &JournalEntry, budget: &MemoryShare) -> Result<MemoryShare, Stop> {
        let text = entry.command.len() + entry.error.as_ref().map_or(0, String::len);
        self.weight += 128 + text + json_size(&entry.arguments).unwrap_or(MAX_VALUE);
        if self.weight > Self::MAX_WEIGHT {
            let limit = Self::MAX_WEIGHT >> 20;
            return Err(Stop::Failed(format!(
                "the log exceeds its limit of {limit} MiB; turn it on for fewer steps"
            )));
        }

        budget.another(size_of::<JournalEntry>() + text + footprint(&entry.arguments))
    }

    /// A copy of the entries. `share` grows by enough for that, and for a report that is made from it.
    pub fn entries(&self, share: &mut MemoryShare) -> Result<Vec<JournalEntry>, Stop> {
        if let Some(why) = &self.gap {
            return Err(why.clone());
        }

        share.grow(
            self.weight
                + self
                    .entries
                    .iter()
                    .map(|(entry, _)| footprint(&entry.arguments))
                    .sum::<usize>(),
        )?;

        Ok(self.entries.iter().map(|(entry, _)| entry.clone()).collect())
    }
}
