//! Reads a file as its data and its holes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use farhand_desktop::Folder;

use super::hash::Hash;

const CHUNK: u64 = 64 << 10;

pub enum Piece {
    Data(Vec<u8>),
    /// So many zeros, which take no space.
    Hole(u64),
}

/// Goes on from where its hash has got to, and adds what it reads to that.
pub struct Reader<'a> {
    file: &'a File,
    pub hash: Hash,
    end: u64,
    /// The stretch of data that is being read, or that comes next.
    data: Range<u64>,
}

impl<'a> Reader<'a> {
    /// It reads up to byte `end`. Unless it `finds_holes`, their zeros are data.
    pub fn new(file: &'a File, hash: Hash, end: u64, finds_holes: bool) -> Self {
        Self {
            file,
            hash,
            end,
            data: 0..if finds_holes { 0 } else { end },
        }
    }

    /// `None` at the end, which comes early if the file has shrunk.
    pub fn next_piece(&mut self) -> io::Result<Option<Piece>> {
        let position = self.hash.length;
        if position >= self.end {
            return Ok(None);
        }

        if position >= self.data.end {
            self.data = Folder::next_data(self.file, position)?;
        }

        if position < self.data.start {
            let length = self.data.start.min(self.end) - position;
            self.hash.update_with_zeros(length);
            return Ok(Some(Piece::Hole(length)));
        }

        let length = self.data.end.min(self.end).saturating_sub(position).min(CHUNK);
        let mut bytes = Vec::with_capacity(length as usize);
        self.file.seek(SeekFrom::Start(position))?;
        self.file.take(length).read_to_end(&mut bytes)?;
        self.hash.update(&bytes);
        Ok((!bytes.is_empty()).then_some(Piece::Data(bytes)))
    }
}
