//! The bytes of an update, as `docs/protocol.md` describes them.

use crate::moves::{Move, Shift};
use crate::{Error, Rect};

/// In an update's first byte: with it applied, the viewer has exactly the pixels that were captured.
pub const EXACT: u8 = 1;
/// The most pixels that one update carries: a 4K screen. It keeps an update within a message's limit.
pub const MAX_CARRIED: usize = 1 << 23;
/// The most bytes in a section once it is unpacked.
pub const MAX_SECTION: usize = 5 * MAX_CARRIED;
/// The most moves that happen at once.
pub const MAX_MOVES: usize = 1 << 14;
/// The side of a tile.
pub const TILE: usize = 64;

/// How many tiles a viewer keeps for a screen of this size: four screens' worth, within 32 to 128 MiB.
pub fn cache_slots(screen: Rect) -> usize {
    (4 * screen.width.div_ceil(TILE) * screen.height.div_ceil(TILE)).clamp(2048, 8192)
}

/// One instruction to the viewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Its pixels follow in the main section, as the misses of a prediction; which may look at the rows above it.
    Text(Rect, bool),
    /// Its pixels are next in the photo section, as differences.
    Photo(Rect),
    /// A JPEG file is next in the photo section.
    Jpeg(Rect),
    /// Its pixels are elsewhere on the screen.
    Move(Move),
    /// Copy it into this slot of the cache.
    Keep(Rect, usize),
    /// Its pixels are in this slot of the cache.
    Recall(Rect, usize),
    /// An H.264 picture of it is next in the tail. This many rectangles follow, which are the parts to paint.
    Video(Rect, usize),
}

impl Op {
    pub fn write(self, out: &mut Vec<u8>) {
        let zigzag = |number: isize| 2 * number.unsigned_abs() - usize::from(number < 0);
        let (code, area, numbers) = match self {
            Self::Text(area, has_context) => (if has_context { 7 } else { 0 }, area, [None; 2]),
            Self::Photo(area) => (1, area, [None; 2]),
            Self::Jpeg(area) => (2, area, [None; 2]),
            Self::Move(it) => (3, it.area, [Some(zigzag(it.shift().0)), Some(zigzag(it.shift().1))]),
            Self::Keep(area, slot) => (4, area, [Some(slot), None]),
            Self::Recall(area, slot) => (5, area, [Some(slot), None]),
            Self::Video(area, parts) => (6, area, [Some(parts), None]),
        };

        out.push(code);
        write_rect(area, out);
        numbers
            .into_iter()
            .flatten()
            .for_each(|number| write_number(number, out));
    }

    pub fn read(reader: &mut Reader<'_>, bounds: Rect) -> Result<Self, Error> {
        let code = reader.byte()?;
        let area = reader.rect(bounds)?;
        Ok(match code {
            0 | 7 => Self::Text(area, code == 7),
            1 => Self::Photo(area),
            2 => Self::Jpeg(area),
            3 => {
                let source = Shift(reader.signed()?, reader.signed()?).source(area, bounds);
                Self::Move(Move {
                    area,
                    source: source.ok_or(OFF_SCREEN)?,
                })
            }
            4 => Self::Keep(area, reader.number()?),
            5 => Self::Recall(area, reader.number()?),
            6 => Self::Video(area, reader.number()?),
            _ => return Err(Error::Malformed("has an unknown instruction")),
        })
    }
}

const OFF_SCREEN: Error = Error::Malformed("reaches off the screen");

/// Unsigned LEB128.
pub fn write_number(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn write_rect(area: Rect, out: &mut Vec<u8>) {
    [area.x, area.y, area.width, area.height]
        .into_iter()
        .for_each(|number| write_number(number, out));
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

    fn signed(&mut self) -> Result<isize, Error> {
        self.number()
            .map(|zigzag| (zigzag as isize >> 1) ^ -(zigzag as isize & 1))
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
            Err(OFF_SCREEN)
        }
    }
}
