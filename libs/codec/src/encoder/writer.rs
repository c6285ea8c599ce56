//! Assembles an update.

use super::classify::Kind;
use super::mirror::Mirror;
use super::pieces::Piece;
use crate::compress::Packer;
use crate::format::{EXACT, Op, write_blob, write_number, write_rect};
use crate::jpeg::JpegEncoder;
use crate::text::{REACH, TextModel};
use crate::video::VideoEncoder;
use crate::{Error, Frame, Rect, photo};

pub struct Writer {
    main: Packer,
    /// Apart from `main`, so that photographs do not push glyphs out of its history.
    photos: Packer,
    text: TextModel,
    pub jpeg: JpegEncoder,
    tail: Vec<u8>,
    update: Vec<u8>,
}

impl Writer {
    pub fn new() -> Result<Self, Error> {
        let main = Packer::new(3, 21)?;
        let photos = Packer::new(1, 17)?;
        Ok(Self {
            main,
            photos,
            text: TextModel::new(),
            jpeg: JpegEncoder::new()?,
            tail: Vec::new(),
            update: Vec::new(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.main.plain.is_empty()
    }

    /// An instruction that needs no pixels.
    pub fn op(&mut self, op: Op) {
        op.write(&mut self.main.plain);
    }

    /// `mirror` is what the viewer will have when it comes to this piece.
    pub fn lossless(&mut self, frame: Frame<'_>, piece: &Piece, mirror: &Mirror) -> Result<(), Error> {
        let area = piece.area;
        if piece.kind == Kind::Photo {
            self.op(Op::Photo(area));
            photo::pack(frame, area, &mut self.photos.plain);
            return Ok(());
        }

        let has_context = area.y.checked_sub(REACH).is_some_and(|y| {
            mirror.is_exact_at(Rect {
                y,
                height: REACH,
                ..area
            })
        });

        self.op(Op::Text(area, has_context));
        self.text
            .encode(frame, area, has_context.then(|| mirror.frame()), &mut self.main.plain)
    }

    pub fn jpeg(&mut self, frame: Frame<'_>, area: Rect) -> Result<(), Error> {
        self.op(Op::Jpeg(area));
        // In a section, the tables that every file repeats cost next to nothing.
        self.jpeg.encode(frame, area, &mut self.photos.plain)
    }

    /// Returns the size of the picture.
    pub fn video(
        &mut self,
        encoder: &mut dyn VideoEncoder,
        frame: Frame<'_>,
        area: Rect,
        parts: &[Rect],
        quantiser: u8,
    ) -> Result<usize, Error> {
        self.op(Op::Video(area, parts.len()));
        parts.iter().for_each(|&part| write_rect(part, &mut self.main.plain));
        // The last update has been sent, so its buffer is free.
        self.update.clear();
        encoder.encode(frame, area, quantiser, &mut self.update)?;
        write_blob(&self.update, &mut self.tail);
        Ok(self.update.len())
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
