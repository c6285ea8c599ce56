//! Assembles an update.

use super::pieces::Piece;
use crate::compress::Packer;
use crate::format::{EXACT, Op, write_number};
use crate::jpeg::JpegEncoder;
use crate::{Error, Frame, Rect, lossless};

pub struct Writer {
    main: Packer,
    /// Apart from `main`, so that photographs do not push glyphs out of its history.
    photos: Packer,
    pub jpeg: JpegEncoder,
    tail: Vec<u8>,
    update: Vec<u8>,
}

impl Writer {
    pub fn new() -> Result<Self, Error> {
        let (main, photos) = (Packer::new(3, 22)?, Packer::new(1, 17)?);
        Ok(Self { main, photos, jpeg: JpegEncoder::new()?, tail: Vec::new(), update: Vec::new() })
    }

    pub fn is_empty(&self) -> bool {
        self.main.plain.is_empty()
    }

    pub fn lossless(&mut self, frame: Frame<'_>, piece: &Piece) {
        if piece.is_photo {
            Op::Photo(piece.area).write(&mut self.main.plain);
            lossless::pack_photo(frame, piece.area, &mut self.photos.plain);
        } else {
            Op::Text(piece.area).write(&mut self.main.plain);
            lossless::pack_text(frame, piece.area, &mut self.main.plain);
        }
    }

    pub fn jpeg(&mut self, frame: Frame<'_>, area: Rect) -> Result<(), Error> {
        Op::Jpeg(area).write(&mut self.main.plain);
        self.jpeg.encode(frame, area, &mut self.tail)
    }

    /// Returns the update, and starts the next.
    pub fn finish(&mut self, screen: Rect, is_exact: bool) -> Result<&[u8], Error> {
        self.update.clear();
        self.update.push(if is_exact { EXACT } else { 0 });
        write_number(screen.width, &mut self.update);
        write_number(screen.height, &mut self.update);
        self.main.finish(&mut self.update)?;
        self.photos.finish(&mut self.update)?;
        self.update.append(&mut self.tail);
        Ok(&self.update)
    }
}
