//! Lets a download start again although its target cannot be rewound.

use std::io::{self, Write};

use farhand_actions::Stop;
use farhand_pack::fail;
use sha2::{Digest, Sha256};

const CHANGED: &str = "the file changed while the connection was lost";

/// Passes on each byte once. The bytes that come a second time must be the same as the first time.
pub struct RepeatedDownload<'t> {
    target: &'t mut dyn Write,
    written: u64,
    written_hash: Sha256,
    /// How many bytes the running attempt has yet to repeat.
    to_repeat: u64,
    repeated_hash: Sha256,
}

impl<'t> RepeatedDownload<'t> {
    pub fn new(target: &'t mut dyn Write) -> Self {
        Self {
            target,
            written: 0,
            written_hash: Sha256::new(),
            to_repeat: 0,
            repeated_hash: Sha256::new(),
        }
    }

    /// `download` writes the file from its start.
    pub fn attempt(&mut self, download: impl FnOnce(&mut dyn Write) -> Result<(), Stop>) -> Result<(), Stop> {
        self.to_repeat = self.written;
        self.repeated_hash = Sha256::new();
        download(self)?;
        if self.to_repeat > 0 {
            fail!("{CHANGED}");
        }
        Ok(())
    }
}

impl Write for RepeatedDownload<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.to_repeat == 0 {
            let length = self.target.write(bytes)?;
            self.written += length as u64;
            self.written_hash.update(&bytes[..length]);
            return Ok(length);
        }

        let length = self.to_repeat.min(bytes.len() as u64);
        self.to_repeat -= length;
        self.repeated_hash.update(&bytes[..length as usize]);
        if self.to_repeat == 0 && self.repeated_hash.clone().finalize() != self.written_hash.clone().finalize() {
            return Err(io::Error::other(CHANGED));
        }
        Ok(length as usize)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_attempt_adds_the_rest_unless_the_file_has_changed() {
        for (second, expected) in [("abcdef", Some("abcdef")), ("abXdef", None), ("ab", None)] {
            let mut target = Vec::new();
            let mut download = RepeatedDownload::new(&mut target);
            download.attempt(|target| Ok(target.write_all(b"abc")?)).unwrap();

            let result = download.attempt(|target| Ok(target.write_all(second.as_bytes())?));

            assert_eq!(result.ok().map(|()| &target[..]), expected.map(str::as_bytes));
        }
    }
}
