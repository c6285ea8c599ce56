//! The viewer's half: applies updates to its copy of the screen.

use crate::compress::Unpacker;
use crate::format::{EXACT, MAX_CARRIED, Op, Reader};
use crate::jpeg::JpegDecoder;
use crate::picture::Picture;
use crate::{Error, Frame, Rect, lossless};

/// Beyond this many, the changed rectangles are reported as one.
const MAX_DAMAGE: usize = 128;

/// Rebuilds a screen from updates. It trusts none of them: a bad one is an error, after which it is of no more use.
pub struct Decoder {
    picture: Picture,
    main: Unpacker,
    photos: Unpacker,
    jpeg: JpegDecoder,
    is_exact: bool,
}

impl Decoder {
    /// A decoder with an empty screen.
    pub fn new() -> Result<Self, Error> {
        let (main, photos) = (Unpacker::new()?, Unpacker::new()?);
        Ok(Self { picture: Picture::default(), main, photos, jpeg: JpegDecoder::new()?, is_exact: false })
    }

    /// The screen so far. It has no pixels before the first update.
    pub fn frame(&self) -> Frame<'_> {
        self.picture.frame()
    }

    /// Whether the screen has exactly the pixels that the host last captured.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Applies the next update, and adds what it changed to `damage`. A change of size replaces `damage`.
    pub fn apply(&mut self, update: &[u8], damage: &mut Vec<Rect>) -> Result<(), Error> {
        let mut tail = Reader(update);
        let (flags, width, height) = (tail.byte()?, tail.number()?, tail.number()?);
        if self.picture.pixels.is_empty() || (width, height) != (self.picture.width, self.picture.height) {
            self.picture = Picture::black(width, height)?;
            damage.clear();
            damage.push(self.picture.bounds());
        }
        let (mut main, mut photos) = (self.main.section(&mut tail)?, self.photos.section(&mut tail)?);
        let picture = &mut self.picture;
        let mut carried = 0;
        while !main.is_empty() {
            let op = Op::read(&mut main, picture.bounds())?;
            let (Op::Text(area) | Op::Photo(area) | Op::Jpeg(area)) = op;
            carried += area.area();
            if carried > MAX_CARRIED {
                return Err(Error::Malformed("paints too many pixels"));
            }
            match op {
                Op::Text(_) => lossless::unpack_text(main.bytes(3 * area.area())?, area, picture),
                Op::Photo(_) => lossless::unpack_photo(photos.bytes(3 * area.area())?, area, picture),
                Op::Jpeg(_) => self.jpeg.decode(tail.blob()?, area, picture)?,
            }
            add_damage(damage, area);
        }
        if !(photos.is_empty() && tail.is_empty()) {
            return Err(Error::Malformed("has bytes that nothing uses"));
        }
        self.is_exact = flags & EXACT != 0;
        Ok(())
    }
}

fn add_damage(damage: &mut Vec<Rect>, area: Rect) {
    if damage.len() >= MAX_DAMAGE {
        let all = damage.drain(..).fold(area, Rect::union);
        damage.push(all);
    } else if !damage.iter().any(|known| known.contains(area)) {
        damage.push(area);
    }
}
