//! The bytes of an update, as `docs/protocol.md` describes them.

use crate::{Error, Rect};

/// In an update's first byte: with it applied, the viewer has exactly the pixels that were captured.
pub const EXACT: u8 = 1;
/// The most pixels that one update carries: a 4K screen. It keeps an update within a message's limit.
pub const MAX_CARRIED: usize = 1 << 23;
/// The most bytes in a section once it is unpacked.
pub const MAX_SECTION: usize = 4 * MAX_CARRIED;

/// One instruction to the viewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Its pixels follow in the main section, as they are.
    Text(Rect),
    /// Its pixels are next in the photo section, as differences.
    Photo(Rect),
    /// A JPEG file is next in the tail.
    Jpeg(Rect),
}

impl Op {
    pub fn write(self, out: &mut Vec<u8>) {
        let (code, area) = match self {
            Self::Text(area) => (0, area),
            Self::Photo(area) => (1, area),
            Self::Jpeg(area) => (2, area),
        };
        out.push(code);
        write_rect(area, out);
    }

    pub fn read(reader: &mut Reader<'_>, bounds: Rect) -> Result<Self, Error> {
        Ok(match reader.byte()? {
            0 => Self::Text(reader.rect(bounds)?),
            1 => Self::Photo(reader.rect(bounds)?),
            2 => Self::Jpeg(reader.rect(bounds)?),
            _ => return Err(Error::Malformed("has an unknown instruction")),
        })
    }
}

/// Unsigned LEB128.
pub fn write_number(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn write_rect(area: Rect, out: &mut Vec<u8>) {
    [area.x, area.y, area.width, area.height].into_iter().for_each(|number| write_number(number, out));
}

pub fn write_blob(bytes: &[u8], out: &mut Vec<u8>) {
    write_number(bytes.len(), out);
    out.extend_from_slice(bytes);
}

/// Reads bytes that cannot be trusted.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], Error> {
        self.0.split_off(..count).ok_or(Error::Malformed("is cut short"))
    }

    pub fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.bytes(1)?[0])
    }

    /// A number below 2^28.
    pub fn number(&mut self) -> Result<usize, Error> {
        let mut number = 0;
        for shift in [0, 7, 14, 21] {
            let byte = self.byte()?;
            number |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::Malformed("has a number that is too large"))
    }

    pub fn blob(&mut self) -> Result<&'a [u8], Error> {
        let length = self.number()?;
        self.bytes(length)
    }

    /// A rectangle within `bounds`, and not empty.
    pub fn rect(&mut self, bounds: Rect) -> Result<Rect, Error> {
        let area = Rect::new(self.number()?, self.number()?, self.number()?, self.number()?);
        if bounds.contains(area) && !area.is_empty() {
            Ok(area)
        } else {
            Err(Error::Malformed("reaches off the screen"))
        }
    }
}
