//! Reads text files in any Unicode encoding, and with any line endings.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Why a file's text cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum TextError {
    #[error("cannot read {} ({cause}); check the path and its permissions", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{} is larger than the limit of {} KiB; split it, or check that it is the right file", path.display(), limit >> 10)]
    TooLarge { path: PathBuf, limit: usize },
    #[error("{}:{line}: the file is not Unicode, and may be in a legacy code page; save it as UTF-8", path.display())]
    NotUnicode { path: PathBuf, line: usize },
}

impl TextError {
    /// Whether there is no such file.
    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Unreadable { cause, .. } if cause.kind() == io::ErrorKind::NotFound)
    }
}

/// Reads a text file of at most `limit` bytes: UTF-8 or UTF-16, with or without a byte-order mark. Every line ending
/// becomes a line feed.
pub fn read_text(path: &Path, limit: usize) -> Result<String, TextError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| TextError::Unreadable {
            path: path.into(),
            cause,
        })?;

    if bytes.len() > limit {
        return Err(TextError::TooLarge {
            path: path.into(),
            limit,
        });
    }

    decode_text(&bytes, path)
}

/// Decodes `bytes` as [`read_text`] does. `path` names their source in the error.
pub fn decode_text(bytes: &[u8], path: &Path) -> Result<String, TextError> {
    decode(bytes).map_err(|line| TextError::NotUnicode {
        path: path.into(),
        line,
    })
}

/// Returns the text, or the number of the first line that cannot be decoded.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or((guess_encoding(bytes), 0));
    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[bom_length..]);

    // DOS tools end a file with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");

    let is_invalid = |c| c == '\0' || (has_errors && c == char::REPLACEMENT_CHARACTER);
    match text.find(is_invalid) {
        Some(offset) => Err(1 + text[..offset].matches('\n').count()),
        None => Ok(text),
    }
}

/// The encoding of text that has no byte-order mark. All our formats begin with an ASCII character, which in UTF-16 has
/// a zero byte beside it.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_reads_the_same() {
        let saved = "[\"é\",\r\n\"語\"]";
        for text in [saved.to_owned(), format!("\u{feff}{saved}")] {
            let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
            for bytes in [
                text.clone().into_bytes(),
                utf16(u16::to_le_bytes),
                utf16(u16::to_be_bytes),
            ] {
                assert_eq!(decode(&bytes).unwrap(), "[\"é\",\n\"語\"]");
            }
        }
    }

    #[test]
    fn a_code_page_is_not_guessed() {
        assert_eq!(decode(b"[\r\n\"caf\xe9\"]"), Err(2));
    }
}
