//! Reads the images that a system delivers, in any pixel format and orientation.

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
    fn bytes_per_pixel(self) -> usize {
        if matches!(self, Self::Bgr | Self::Rgb) { 3 } else { 4 }
    }

    /// Converts `bytes`, and appends them to `pixels` as `0x00RRGGBB`.
    fn read(self, bytes: &[u8], pixels: &mut Vec<u32>) {
        let pixel = |red, green, blue| u32::from_le_bytes([blue, green, red, 0]);
        match self {
            Self::Bgrx => pixels.extend(
                bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&bgrx| u32::from_le_bytes(bgrx) & 0xff_ffff),
            ),
            Self::Rgbx => pixels.extend(bytes.as_chunks().0.iter().map(|&rgbx| u32::from_be_bytes(rgbx) >> 8)),
            Self::Bgr => pixels.extend(bytes.as_chunks().0.iter().map(|&[b, g, r]| pixel(r, g, b))),
            Self::Rgb => pixels.extend(bytes.as_chunks().0.iter().map(|&[r, g, b]| pixel(r, g, b))),
        }
    }
}

/// How to turn an image upright: first mirror it along each axis, then exchange its rows and columns.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Orientation {
    pub mirrors: [bool; 2],
    pub transposes: bool,
}

/// An image in the system's own memory.
#[derive(Clone, Copy)]
pub struct Image<'a> {
    bytes: &'a [u8],
    size: [usize; 2],
    stride: usize,
    format: Format,
    pub orientation: Orientation,
}

impl<'a> Image<'a> {
    /// `stride` is the distance between rows, in bytes. Returns `None` if the image is empty or `bytes` is too short.
    pub fn new(bytes: &'a [u8], size: [usize; 2], stride: usize, format: Format) -> Option<Self> {
        let [width, height] = size;
        let row_length = width.checked_mul(format.bytes_per_pixel())?;
        if row_length == 0 || row_length > stride {
            return None;
        }

        let last_row_start = height.checked_sub(1)?.checked_mul(stride)?;
        let is_whole = last_row_start.checked_add(row_length)? <= bytes.len();
        is_whole.then_some(Self {
            bytes,
            size,
            stride,
            format,
            orientation: Orientation::default(),
        })
    }

    pub fn upright_size(&self) -> [usize; 2] {
        if self.orientation.transposes {
            [self.size[1], self.size[0]]
        } else {
            self.size
        }
    }

    fn bytes_at(&self, [x, y]: [usize; 2], count: usize) -> &[u8] {
        &self.bytes[y * self.stride + x * self.format.bytes_per_pixel()..][..count * self.format.bytes_per_pixel()]
    }

    /// Appends `count` pixels of a row of the upright image.
    pub(super) fn read(&self, [x, y]: [usize; 2], count: usize, pixels: &mut Vec<u32>) {
        if self.orientation == Orientation::default() {
            return self.format.read(self.bytes_at([x, y], count), pixels);
        }

        for x in x..x + count {
            let position = if self.orientation.transposes { [y, x] } else { [x, y] };
            let position = [0, 1].map(|axis| {
                if self.orientation.mirrors[axis] {
                    self.size[axis] - 1 - position[axis]
                } else {
                    position[axis]
                }
            });

            self.format.read(self.bytes_at(position, 1), pixels);
        }
    }

    /// Converts the image to a cursor. Each pixel must have four bytes, the last of which is a premultiplied alpha.
    #[cfg(not(target_os = "macos"))]
    pub fn to_cursor(self, hotspot: [i32; 2]) -> farhand_protocol::message::CursorShape {
        use farhand_protocol::message::CursorShape;

        let [width, height] = self.size.map(|side| side.min(CursorShape::MAX_SIDE.into()));
        let unmultiply = |&[first, green, third, alpha]: &[u8; 4]| {
            let colour = if self.format == Format::Rgbx {
                [first, green, third]
            } else {
                [third, green, first]
            };
            let [red, green, blue] =
                colour.map(|channel| (u32::from(channel) * 255 / u32::from(alpha.max(1))).min(255) as u8);
            [red, green, blue, alpha]
        };

        let rgba = (0..height)
            .flat_map(|y| self.bytes_at([0, y], width).as_chunks().0)
            .flat_map(unmultiply)
            .collect();
        let clamp = |position: i32, side: usize| position.clamp(0, side as i32 - 1) as u16;
        CursorShape {
            size: (width as u16, height as u16),
            hot: (clamp(hotspot[0], width), clamp(hotspot[1], height)),
            rgba,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_that_is_cut_short_is_refused() {
        let is_accepted = |length, size, stride| Image::new(&vec![0; length], size, stride, Format::Bgrx).is_some();
        assert!(is_accepted(20, [2, 2], 12));
        assert!(!is_accepted(19, [2, 2], 12));
        assert!(!is_accepted(99, [2, 2], 7));
        assert!(!is_accepted(99, [0, 2], 8));
        assert!(!is_accepted(99, [2, 0], 8));
        assert!(!is_accepted(99, [2, usize::MAX], 8));
    }
}
