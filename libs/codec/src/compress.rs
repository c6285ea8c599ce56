//! Compresses the sections of an update.
//!
//! Each section continues a Zstandard stream that lasts for the whole session, so content that repeats across updates,
//! such as a glyph, is sent only once.

use zstd::stream::raw::{self, CParameter, DParameter, InBuffer, Operation, OutBuffer};

use crate::Error;
use crate::format::{MAX_SECTION, Reader, write_blob, write_number};

/// The base-2 logarithm of the largest history window that the decompressor accepts.
const MAX_WINDOW_LOG: u32 = 23;

pub struct SectionCompressor {
    stream: raw::Encoder<'static>,
    /// The uncompressed bytes of the section that is being written.
    pub plain: Vec<u8>,
    compressed: Vec<u8>,
}

impl SectionCompressor {
    pub fn new(level: i32, window_log: u32) -> Result<Self, Error> {
        let mut stream = raw::Encoder::new(level).map_err(Error::library)?;
        stream
            .set_parameter(CParameter::WindowLog(window_log))
            .map_err(Error::library)?;

        Ok(Self {
            stream,
            plain: Vec::new(),
            compressed: Vec::new(),
        })
    }

    /// Compresses the current section, appends it to `out`, and starts the next.
    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<(), Error> {
        write_number(self.plain.len(), out);
        if self.plain.is_empty() {
            return Ok(());
        }

        self.compressed.clear();
        self.compressed
            .reserve(zstd::zstd_safe::compress_bound(self.plain.len()) + 1024);

        let mut input = InBuffer::around(&self.plain);
        let mut output = OutBuffer::around(&mut self.compressed);
        self.stream.run(&mut input, &mut output).map_err(Error::library)?;

        let unflushed = self.stream.flush(&mut output).map_err(Error::library)?;
        if input.pos() < self.plain.len() || unflushed > 0 {
            return Err(Error::library("Zstandard exceeded its own bound"));
        }

        write_blob(&self.compressed, out);
        self.plain.clear();
        Ok(())
    }
}

pub struct SectionDecompressor {
    stream: raw::Decoder<'static>,
    plain: Vec<u8>,
}

impl SectionDecompressor {
    pub fn new() -> Result<Self, Error> {
        let mut stream = raw::Decoder::new().map_err(Error::library)?;
        stream
            .set_parameter(DParameter::WindowLogMax(MAX_WINDOW_LOG))
            .map_err(Error::library)?;

        Ok(Self {
            stream,
            plain: Vec::new(),
        })
    }

    /// Reads the next section from `update`.
    pub fn section(&mut self, update: &mut Reader<'_>) -> Result<Reader<'_>, Error> {
        let length = match update.number()? {
            0 => return Ok(Reader(&[])),
            length @ ..=MAX_SECTION => length,
            _ => return Err(Error::Malformed("has a section that is too large")),
        };
        let compressed = update.blob()?;

        // One spare byte of output reveals a section that is longer than its declared length.
        if self.plain.len() <= length {
            self.plain.resize(length + 1, 0);
        }

        let mut input = InBuffer::around(compressed);
        let mut output = OutBuffer::around(&mut self.plain[..=length]);
        self.stream.run(&mut input, &mut output).map_err(Error::library)?;
        if input.pos() != compressed.len() || output.pos() != length {
            return Err(Error::Malformed("has a section of another length than it says"));
        }

        Ok(Reader(&self.plain[..length]))
    }
}
