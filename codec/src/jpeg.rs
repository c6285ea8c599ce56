//! Photographs, through libjpeg-turbo.

use turbojpeg::{Compressor, Decompressor, Image, PixelFormat, Subsamp};

use crate::format::write_blob;
use crate::picture::Picture;
use crate::{Error, Frame, Rect};

const FORMAT: PixelFormat = if cfg!(target_endian = "little") { PixelFormat::BGRX } else { PixelFormat::XRGB };

fn image<T>(pixels: T, area: Rect, screen_width: usize) -> Image<T> {
    Image { pixels, width: area.width, pitch: 4 * screen_width, height: area.height, format: FORMAT }
}

pub struct JpegEncoder {
    compressor: Compressor,
    file: Vec<u8>,
}

impl JpegEncoder {
    pub fn new() -> Result<Self, Error> {
        Ok(Self { compressor: Compressor::new().map_err(Error::library)?, file: Vec::new() })
    }

    /// Picks the quality at which a typical photograph takes about this many bytes a pixel.
    pub fn aim_at(&mut self, bytes_per_pixel: f64) -> Result<(), Error> {
        let (quality, subsampling) = match bytes_per_pixel {
            0.35.. => (90, Subsamp::None),
            0.15.. => (85, Subsamp::Sub2x2),
            0.07.. => (70, Subsamp::Sub2x2),
            _ => (50, Subsamp::Sub2x2),
        };
        self.compressor.set_quality(quality).and(self.compressor.set_subsamp(subsampling)).map_err(Error::library)
    }

    pub fn encode(&mut self, frame: Frame<'_>, area: Rect, out: &mut Vec<u8>) -> Result<(), Error> {
        let bound = self.compressor.buf_len(area.width, area.height).map_err(Error::library)?;
        if self.file.len() < bound {
            // Fresh zeroes cost no memory until they are written, and the bound is many times the real size.
            self.file = vec![0; bound];
        }
        let width = frame.bounds().width;
        let pixels = bytemuck::cast_slice(&frame.pixels()[area.y * width + area.x..]);
        let length = self.compressor.compress_to_slice(image(pixels, area, width), &mut self.file);
        write_blob(&self.file[..length.map_err(Error::library)?], out);
        Ok(())
    }
}

pub struct JpegDecoder(Decompressor);

impl JpegDecoder {
    pub fn new() -> Result<Self, Error> {
        Ok(Self(Decompressor::new().map_err(Error::library)?))
    }

    pub fn decode(&mut self, file: &[u8], area: Rect, picture: &mut Picture) -> Result<(), Error> {
        if !is_baseline(file, area) {
            return Err(Error::Malformed("has a JPEG that is not a baseline file of its rectangle's size"));
        }
        let pixels = bytemuck::cast_slice_mut(&mut picture.pixels[area.y * picture.width + area.x..]);
        self.0.decompress(file, image(pixels, area, picture.width)).map_err(Error::library)
    }
}

/// Whether the file's frame header says baseline, three components, and the size of `area`. This keeps a peer away
/// from the library's rarer paths, where a small file can cost much time and memory.
fn is_baseline(file: &[u8], area: Rect) -> bool {
    const FRAME: u8 = 0xc0;
    const MAY_PRECEDE: [u8; 4] = [0xe0, 0xdb, 0xc4, 0xdd];
    let number = |high, low| usize::from(u16::from_be_bytes([high, low]));
    let mut rest = file.strip_prefix(&[0xff, 0xd8]);
    loop {
        match rest {
            Some(&[0xff, FRAME, _, _, 8, h1, h0, w1, w0, 3, ..]) => {
                return (number(w1, w0), number(h1, h0)) == (area.width, area.height);
            }
            Some(segment @ &[0xff, marker, high, low, ..]) if MAY_PRECEDE.contains(&marker) => {
                rest = segment.get(2 + number(high, low)..);
            }
            _ => return false,
        }
    }
}
