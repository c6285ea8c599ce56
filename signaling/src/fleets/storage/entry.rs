//! The types that both back ends take and return.

pub struct Entry {
    pub value: Vec<u8>,
    /// Changes with each write of the key.
    pub revision: u64,
}

/// What a key must hold for a write to happen.
#[derive(Clone, Copy)]
pub enum Expect {
    Any,
    Absent,
    Revision(u64),
}

/// Whether a write must outlast a loss of power. Either kind outlasts a crash of the server.
#[derive(Clone, Copy, PartialEq)]
pub enum Flush {
    Now,
    Later,
}

/// A page of a listing ends once it has this many bytes.
pub const PAGE_BYTES: usize = 1 << 20;
