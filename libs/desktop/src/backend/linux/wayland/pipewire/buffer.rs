//! Reads what a compositor has put in a PipeWire buffer: a frame, its damage, and the cursor.

use farhand_codec::Rect;
use farhand_protocol::message::CursorShape;

use super::pod::{format_of, meta};
use crate::backend::linux::wayland::compositor::orientation_of;
use crate::common::shared_capture::{Format, Image};

pub struct Buffer<'a> {
    /// `None` if the buffer carries only the cursor.
    pub pixels: Option<&'a [u8]>,
    pub stride: usize,
    pub format: Format,
    pub size: [usize; 2],
    /// The kind and the bytes of each piece of metadata.
    pub metadata: Vec<(u32, &'a [u8])>,
}

/// The first `N` 32-bit words.
fn words<const N: usize>(bytes: &[u8]) -> Option<[i32; N]> {
    Some(bytes.as_chunks().0.first_chunk::<N>()?.map(i32::from_ne_bytes))
}

impl Buffer<'_> {
    fn meta(&self, kind: u32) -> Option<&[u8]> {
        self.metadata
            .iter()
            .find(|(found, _)| *found == kind)
            .map(|&(_, bytes)| bytes)
    }

    pub fn image(&self) -> Option<Image<'_>> {
        const CORRUPTED: i32 = 2;

        if let Some([flags]) = self.meta(meta::HEADER).and_then(words)
            && flags & CORRUPTED != 0
        {
            return None;
        }

        let mut image = Image::new(self.pixels?, self.size, self.stride, self.format)?;
        if let Some([transform]) = self.meta(meta::TRANSFORM).and_then(words) {
            image.orientation = orientation_of(transform as u32);
        }
        Some(image)
    }

    /// The buffer's sequence number. Some compositors leave it out, and some leave it at 0.
    pub fn sequence(&self) -> Option<u64> {
        const OFFSET: usize = 24;

        let bytes = self.meta(meta::HEADER)?.get(OFFSET..)?.first_chunk()?;
        Some(u64::from_ne_bytes(*bytes))
    }

    /// Returns `None` if the damage is not reported, or if its list is full and so may have been truncated.
    pub fn damage(&self) -> Option<Vec<Rect>> {
        let (regions, _) = self.meta(meta::DAMAGE)?.as_chunks::<16>();

        let mut damage = Vec::new();
        for region in regions {
            let [x, y, width, height] = words(region)?.map(|word| word.max(0) as usize);
            let area = Rect::new(x, y, width, height);

            // An empty region ends the list.
            if area.is_empty() {
                return (!damage.is_empty()).then_some(damage);
            }
            damage.push(area);
        }
        None
    }

    /// If the cursor is on this monitor, returns its pixel, and its shape if that has changed.
    pub fn cursor(&self) -> Option<([i32; 2], Option<CursorShape>)> {
        let bytes = self.meta(meta::CURSOR)?;
        let [id, _flags, x, y, hotspot_x, hotspot_y, bitmap_offset] = words(bytes)?;
        if id == 0 {
            return None;
        }

        let bitmap = if bitmap_offset > 0 {
            bytes.get(bitmap_offset as usize..)
        } else {
            None
        };
        let shape = bitmap.and_then(|bitmap| cursor_shape(bitmap, [hotspot_x, hotspot_y]));
        Some(([x, y], shape))
    }
}

/// Reads a `spa_meta_bitmap`. One that has no usable image stands for a hidden cursor.
fn cursor_shape(bitmap: &[u8], hotspot: [i32; 2]) -> Option<CursorShape> {
    let [format, width, height, stride, start] = words(bitmap)?.map(|word| word.max(0) as usize);

    if let Some(format) = format_of(format as u32)
        && let Some(pixels) = bitmap.get(start..)
        && let Some(image) = Image::new(pixels, [width, height], stride, format)
    {
        return Some(image.to_cursor(hotspot));
    }

    Some(CursorShape {
        size: (1, 1),
        hot: (0, 0),
        rgba: vec![0; 4],
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_metadata<'a>(kind: u32, words: &'a [i32]) -> Buffer<'a> {
        let metadata = vec![(kind, bytemuck::cast_slice(words))];
        Buffer {
            pixels: Some(&[0; 4]),
            stride: 4,
            format: Format::Bgrx,
            size: [1, 1],
            metadata,
        }
    }

    #[test]
    fn damage_is_trusted_only_if_its_list_has_an_end() {
        assert_eq!(
            with_metadata(meta::DAMAGE, &[1, 2, 3, 4, 0, 0, 0, 0, 9, 9, 9, 9]).damage(),
            Some(vec![Rect::new(1, 2, 3, 4)])
        );
        assert_eq!(with_metadata(meta::DAMAGE, &[1, 2, 3, 4]).damage(), None);
        assert_eq!(with_metadata(meta::DAMAGE, &[0; 8]).damage(), None);
    }

    #[test]
    fn a_corrupted_frame_is_no_image() {
        assert_eq!(
            [0, 2].map(|flags| with_metadata(meta::HEADER, &[flags]).image().is_some()),
            [true, false]
        );
    }
}
