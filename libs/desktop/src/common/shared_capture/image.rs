//! The pixels of one monitor, and the forms in which systems hand them over.

use farhand_codec::Rect;

/// Changes are told in bands of at most this many rows.
const BAND: usize = 64;

/// The bytes of a pixel, in the order in which they lie in memory. `x` is ignored.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Wayland has them all"))]
pub enum Format {
    Bgrx,
    Rgbx,
    Bgr,
    Rgb,
}

impl Format {
    fn bytes(self) -> usize {
        if matches!(self, Self::Bgr | Self::Rgb) { 3 } else { 4 }
    }

    /// Appends them as `0x00RRGGBB`.
    fn read(self, bytes: &[u8], pixels: &mut Vec<u32>) {
        let pixel = |red, green, blue| u32::from_le_bytes([blue, green, red, 0]);
        match self {
            Self::Bgrx => pixels.extend(bytes.as_chunks().0.iter().map(|&it| u32::from_le_bytes(it) & 0xff_ffff)),
            Self::Rgbx => pixels.extend(bytes.as_chunks().0.iter().map(|&it| u32::from_be_bytes(it) >> 8)),
            Self::Bgr => pixels.extend(bytes.as_chunks().0.iter().map(|&[b, g, r]| pixel(r, g, b))),
            Self::Rgb => pixels.extend(bytes.as_chunks().0.iter().map(|&[r, g, b]| pixel(r, g, b))),
        }
    }
}

/// How to set an image upright: first mirrored, then with rows and columns exchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Turn {
    pub mirrors: [bool; 2],
    pub transposes: bool,
}

/// Pixels that are the system's.
#[derive(Clone, Copy)]
pub struct Image<'a> {
    bytes: &'a [u8],
    size: [usize; 2],
    stride: usize,
    format: Format,
    pub turn: Turn,
}

impl<'a> Image<'a> {
    /// `stride` is the bytes from one row to the next. `None` if there are no pixels, or fewer than is said.
    pub fn new(bytes: &'a [u8], size: [usize; 2], stride: usize, format: Format) -> Option<Self> {
        let row = size[0]
            .checked_mul(format.bytes())
            .filter(|&row| row > 0 && row <= stride)?;
        let is_whole = size[1].checked_sub(1)?.checked_mul(stride)?.checked_add(row)? <= bytes.len();
        is_whole.then_some(Self {
            bytes,
            size,
            stride,
            format,
            turn: Turn::default(),
        })
    }

    pub fn upright_size(&self) -> [usize; 2] {
        if self.turn.transposes {
            [self.size[1], self.size[0]]
        } else {
            self.size
        }
    }

    fn bytes_at(&self, [x, y]: [usize; 2], count: usize) -> &[u8] {
        &self.bytes[y * self.stride + x * self.format.bytes()..][..count * self.format.bytes()]
    }

    /// Appends `count` pixels of a row of the upright image.
    fn read(&self, [x, y]: [usize; 2], count: usize, pixels: &mut Vec<u32>) {
        if self.turn == Turn::default() {
            return self.format.read(self.bytes_at([x, y], count), pixels);
        }

        for x in x..x + count {
            let at = if self.turn.transposes { [y, x] } else { [x, y] };
            let at = [0, 1].map(|axis| {
                if self.turn.mirrors[axis] {
                    self.size[axis] - 1 - at[axis]
                } else {
                    at[axis]
                }
            });

            self.format.read(self.bytes_at(at, 1), pixels);
        }
    }

    /// An image of four bytes a pixel as a cursor, where the last is the alpha by which the others are multiplied.
    #[cfg(not(target_os = "macos"))]
    pub fn cursor(&self, hot: [i32; 2]) -> farhand_protocol::message::CursorShape {
        use farhand_protocol::message::CursorShape;

        let [width, height] = self.size.map(|side| side.min(CursorShape::MAX_SIDE.into()));
        let straight = |&[first, green, third, alpha]: &[u8; 4]| {
            let colour = if self.format == Format::Rgbx {
                [first, green, third]
            } else {
                [third, green, first]
            };
            let [red, green, blue] = colour.map(|it| (u32::from(it) * 255 / u32::from(alpha.max(1))).min(255) as u8);
            [red, green, blue, alpha]
        };

        let rgba = (0..height)
            .flat_map(|y| self.bytes_at([0, y], width).as_chunks().0)
            .flat_map(straight)
            .collect();
        let within = |at: i32, side: usize| at.clamp(0, side as i32 - 1) as u16;
        CursorShape {
            size: (width as u16, height as u16),
            hot: (within(hot[0], width), within(hot[1], height)),
            rgba,
        }
    }
}

#[derive(Default)]
pub struct Sheet {
    pub size: [usize; 2],
    pub pixels: Vec<u32>,
    row: Vec<u32>,
}

impl Sheet {
    /// Takes from `image` the areas in `damage`, or all of it, and tells `on_change` of what is really different.
    pub fn paint(&mut self, image: Image<'_>, damage: Option<&[Rect]>, mut on_change: impl FnMut(Rect)) {
        let size @ [width, height] = image.upright_size();
        let whole = [Rect::new(0, 0, width, height)];
        let is_new = std::mem::replace(&mut self.size, size) != size;
        if is_new {
            self.pixels = vec![0; width * height];
        }

        let damage = damage
            .filter(|_| !is_new && image.turn == Turn::default())
            .unwrap_or(&whole);
        for area in damage
            .iter()
            .map(|area| area.intersection(whole[0]))
            .filter(|area| !area.is_empty())
        {
            for top in (area.y..area.bottom()).step_by(BAND) {
                let rows = (top..area.bottom().min(top + BAND)).filter_map(|y| self.paint_row(image, area, y));
                rows.reduce(Rect::union).map(&mut on_change);
            }
        }
    }

    /// Returns the part that has changed, in steps of a few pixels.
    fn paint_row(&mut self, image: Image<'_>, area: Rect, y: usize) -> Option<Rect> {
        const STEP: usize = 32;
        self.row.clear();
        image.read([area.x, y], area.width, &mut self.row);

        let old = &mut self.pixels[y * self.size[0] + area.x..][..area.width];
        let differences = || old.chunks(STEP).zip(self.row.chunks(STEP)).map(|(old, new)| old != new);
        let first = STEP * differences().position(|differs| differs)?;
        let end = area.width.min(STEP * (differences().rposition(|differs| differs)? + 1));
        old[first..end].copy_from_slice(&self.row[first..end]);
        Some(Rect::new(area.x + first, y, end - first, 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn painted(sheet: &mut Sheet, image: Image<'_>, damage: Option<&[Rect]>) -> Vec<Rect> {
        let mut changes = Vec::new();
        sheet.paint(image, damage, |area| changes.push(area));
        changes
    }

    #[test]
    fn every_format_gives_the_same_pixel() {
        let red = 0x12;
        let green = 0x34;
        let blue = 0x56;
        let mut sheet = Sheet::default();
        let bgr = [blue, green, red, 0xff];
        let rgb = [red, green, blue, 0x7f];
        for (format, bytes) in [
            (Format::Bgrx, bgr),
            (Format::Bgr, bgr),
            (Format::Rgbx, rgb),
            (Format::Rgb, rgb),
        ] {
            painted(&mut sheet, Image::new(&bytes, [1, 1], 4, format).unwrap(), None);
            assert_eq!(sheet.pixels, [0x123456], "{format:?}");
        }
    }

    #[test]
    fn only_real_changes_within_the_damage_are_told() {
        let mut bytes = vec![1; 404 * 100];
        let mut sheet = Sheet::default();
        let mut paint = |bytes: &[u8], damage| {
            painted(
                &mut sheet,
                Image::new(bytes, [100, 100], 404, Format::Bgrx).unwrap(),
                damage,
            )
        };

        let corner = [Rect::new(0, 0, 10, 10)];
        let beyond = [Rect::new(0, 0, 500, 500)];
        assert_eq!(
            paint(&bytes, Some(&corner)),
            [Rect::new(0, 0, 100, 64), Rect::new(0, 64, 100, 36)]
        );

        assert_eq!(paint(&bytes, None), []);
        bytes[404 * 70 + 4 * 99] = 2;
        assert_eq!(paint(&bytes, Some(&corner)), []);
        assert_eq!(paint(&bytes, Some(&beyond)), [Rect::new(96, 70, 4, 1)]);
    }

    #[test]
    fn an_image_that_is_cut_short_is_refused() {
        let is_taken = |length, size, stride| Image::new(&vec![0; length], size, stride, Format::Bgrx).is_some();
        assert!(is_taken(20, [2, 2], 12));
        assert!(!is_taken(19, [2, 2], 12) && !is_taken(99, [2, 2], 7) && !is_taken(99, [0, 2], 8));
        assert!(!is_taken(99, [2, 0], 8) && !is_taken(99, [2, usize::MAX], 8));
    }
}
