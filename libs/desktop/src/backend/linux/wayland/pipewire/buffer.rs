//! What a compositor puts in a buffer: a frame, what changed in it, and the cursor.

use farhand_codec::Rect;
use farhand_protocol::message::CursorShape;

use super::super::outputs::turn_of;
use super::pod::{format_of, meta};
use crate::stage::{Format, Image};

pub struct Buffer<'a> {
    /// `None` if it only tells of the cursor.
    pub pixels: Option<&'a [u8]>,
    pub stride: usize,
    pub format: Format,
    pub size: [usize; 2],
    pub metadata: Vec<(u32, &'a [u8])>,
}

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

        let is_sound = self
            .meta(meta::HEADER)
            .and_then(words)
            .is_none_or(|[flags]| flags & CORRUPTED == 0);
        let mut image = Image::new(self.pixels.filter(|_| is_sound)?, self.size, self.stride, self.format)?;
        image.turn = turn_of(
            self.meta(meta::TRANSFORM)
                .and_then(words)
                .map_or(0, |[transform]| transform as u32),
        );
        Some(image)
    }

    /// Its number in the stream. Some compositors leave it out, and some leave it at 0.
    pub fn sequence(&self) -> Option<u64> {
        const OFFSET: usize = 24;
        self.meta(meta::HEADER)?
            .get(OFFSET..)?
            .first_chunk()
            .copied()
            .map(u64::from_ne_bytes)
    }

    /// `None` if it is not told, or the list is full and so may have been cut short.
    pub fn damage(&self) -> Option<Vec<Rect>> {
        let regions = self.meta(meta::DAMAGE)?.as_chunks::<16>().0;
        let area = |region: &[u8; 16]| {
            let [x, y, width, height] = words(region)?.map(|it| it.max(0) as usize);
            Some(Rect::new(x, y, width, height)).filter(|area| !area.is_empty())
        };
        Some(regions.iter().map_while(area).collect::<Vec<_>>()).filter(|all| (1..regions.len()).contains(&all.len()))
    }

    /// The pixel that it points at, if it is on this monitor; and its shape, if that is new.
    pub fn cursor(&self) -> Option<([i32; 2], Option<CursorShape>)> {
        let bytes = self.meta(meta::CURSOR)?;
        let [id, _flags, x, y, hot_x, hot_y, offset] = words(bytes)?;
        let shape = || {
            let bitmap = bytes.get(usize::try_from(offset).ok().filter(|&offset| offset > 0)?..)?;
            let [format, width, height, stride, start] = words(bitmap)?.map(|it| it.max(0) as usize);
            let image =
                format_of(format as u32).and_then(|it| Image::new(bitmap.get(start..)?, [width, height], stride, it));
            let hidden = || CursorShape {
                size: (1, 1),
                hot: (0, 0),
                rgba: vec![0; 4],
            };
            Some(image.map_or_else(hidden, |image| image.cursor([hot_x, hot_y])))
        };

        (id != 0).then(|| ([x, y], shape()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with<'a>(kind: u32, words: &'a [i32]) -> Buffer<'a> {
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
    fn damage_is_believed_only_if_its_list_has_an_end() {
        assert_eq!(
            with(meta::DAMAGE, &[1, 2, 3, 4, 0, 0, 0, 0, 9, 9, 9, 9]).damage(),
            Some(vec![Rect::new(1, 2, 3, 4)])
        );
        assert_eq!(with(meta::DAMAGE, &[1, 2, 3, 4]).damage(), None);
        assert_eq!(with(meta::DAMAGE, &[0; 8]).damage(), None);
    }

    #[test]
    fn a_corrupted_frame_is_no_image() {
        assert_eq!(
            [0, 2].map(|flags| with(meta::HEADER, &[flags]).image().is_some()),
            [true, false]
        );
    }
}
