//! The window's file transfers, and the host's folder that it shows.

use std::path::PathBuf;

use farhand_channels::files::Report;
use farhand_protocol::message::Entry;

use crate::progress::SpeedMeter;

/// What a transfer is to copy. Paths on the host are bytes, relative to its files root.
#[derive(Clone)]
pub enum TransferJob {
    Send { paths: Vec<PathBuf>, folder: Vec<u8> },
    Get { path: Vec<u8> },
}

pub struct Transfer {
    pub id: u64,
    pub job: TransferJob,
    pub title: String,
    pub report: Report,
    pub meter: SpeedMeter,
    /// A message that says how it has ended, or `None` while it runs.
    pub outcome: Option<Result<String, String>>,
}

/// One of the host's folders.
#[derive(Default)]
pub struct Listing {
    pub path: Vec<u8>,
    /// `None` until the host has answered.
    pub entries: Option<Result<Vec<Entry>, String>>,
}
