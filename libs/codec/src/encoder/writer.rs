//! Serialises the instructions and pixel data of an update.

use super::classify::Content;
use super::reference::ReferenceFrame;
use super::regions::Region;
use crate::compress::SectionCompressor;
use crate::format::{EXACT, Op, write_blob, write_number, write_rect};
use crate::jpeg::JpegEncoder;
use crate::text::{CONTEXT_RADIUS, TextModel};
use crate::video::VideoEncoder;
use crate::{Error, Frame, Rect, photo};

pub struct UpdateWriter {
    main: SectionCompressor,
    /// A separate stream, so that photographs do not push glyphs out of the history of `main`.
    photos: SectionCompressor,
    text: TextModel,
    pub jpeg: JpegEncoder,
    /// The H.264 data, which follows the two sections uncompressed.
    tail: Vec<u8>,
    update: Vec<u8>,
}

impl UpdateWriter {
    pub fn new() -> Result<Self, Error> {
        let main = SectionCompressor::new(3, 21)?;
        let photos = SectionCompressor::new(1, 17)?;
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

    /// Writes an instruction, without any pixel data.
    pub fn op(&mut self, op: Op) {
        op.write(&mut self.main.plain);
    }

    /// Writes a region losslessly. `reference` must be what the viewer will have when it decodes this region.
    pub fn lossless(&mut self, frame: Frame<'_>, region: &Region, reference: &ReferenceFrame) -> Result<(), Error> {
        let area = region.area;
        if region.kind == Content::Photo {
            self.op(Op::Photo(area));
            photo::pack(frame, area, &mut self.photos.plain);
            return Ok(());
        }

        let has_context = area.y >= CONTEXT_RADIUS
            && reference.is_exact_at(Rect {
                y: area.y - CONTEXT_RADIUS,
                height: CONTEXT_RADIUS,
                ..area
            });

        self.op(Op::Text(area, has_context));
        self.text.encode(
            frame,
            area,
            has_context.then(|| reference.frame()),
            &mut self.main.plain,
        )
    }

    pub fn jpeg(&mut self, frame: Frame<'_>, area: Rect) -> Result<(), Error> {
        self.op(Op::Jpeg(area));
        // Every JPEG file repeats the same tables. Inside a compressed section they cost almost nothing.
        self.jpeg.encode(frame, area, &mut self.photos.plain)
    }

    /// Writes an H.264 frame of `area`, of which the viewer paints `parts`. Returns its size in bytes.
    pub fn video(
        &mut self,
        encoder: &mut dyn VideoEncoder,
        frame: Frame<'_>,
        area: Rect,
        parts: &[Rect],
        quantiser: u8,
    ) -> Result<usize, Error> {
        self.op(Op::Video(area, parts.len()));
        for &part in parts {
            write_rect(part, &mut self.main.plain);
        }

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
