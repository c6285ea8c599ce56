//! The log of steps from which reports are made.

use serde_json::Value;

use crate::error::Stop;
use crate::value::budget::MemoryShare;
use crate::value::size::{MAX_VALUE_SIZE, heap_size, json_size};

/// The largest JSON size of all entries together.
const MAX_JOURNAL_SIZE: usize = 4 * MAX_VALUE_SIZE;
/// The JSON size of an entry, besides its texts and arguments.
const ENTRY_OVERHEAD: usize = 128;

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
    total_size: usize,
    /// Why an entry could not be kept. Reading then fails, because a report that silently lacked steps would mislead.
    overflow: Option<Stop>,
}

impl Journal {
    pub fn add(&mut self, entry: JournalEntry, budget: &MemoryShare) {
        if self.overflow.is_some() {
            return;
        }
        match self.reserve(&entry, budget) {
            Ok(share) => self.entries.push((entry, share)),
            Err(stop) => self.discard(stop),
        }
    }

    /// Drops all entries, because one could not be kept for this reason.
    pub fn discard(&mut self, reason: Stop) {
        self.entries = Vec::new();
        self.overflow.get_or_insert(reason);
    }

    fn reserve(&mut self, entry: &JournalEntry, budget: &MemoryShare) -> Result<MemoryShare, Stop> {
        let text_size = entry.command.len() + entry.error.as_ref().map_or(0, String::len);
        let arguments_size = json_size(&entry.arguments).unwrap_or(MAX_VALUE_SIZE);
        self.total_size += ENTRY_OVERHEAD + text_size + arguments_size;
        if self.total_size > MAX_JOURNAL_SIZE {
            return Err(Stop::Failed(format!(
                "the log exceeds its limit of {} MiB; turn it on for fewer steps",
                MAX_JOURNAL_SIZE >> 20
            )));
        }

        budget.sibling_with(size_of::<JournalEntry>() + text_size + heap_size(&entry.arguments))
    }

    /// Copies the entries. `share` grows by enough for the copy, and for a report that is made from it.
    pub fn entries(&self, share: &mut MemoryShare) -> Result<Vec<JournalEntry>, Stop> {
        if let Some(reason) = &self.overflow {
            return Err(reason.clone());
        }

        let entries = self.entries.iter().map(|(entry, _)| entry);
        let copy_size: usize = entries.clone().map(|entry| heap_size(&entry.arguments)).sum();
        share.grow(self.total_size + copy_size)?;

        Ok(entries.cloned().collect())
    }
}
