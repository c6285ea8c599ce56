//! Text and interface, losslessly.
//!
//! Glyphs repeat, so a pixel's neighbourhood nearly always tells what it is. Both ends remember what followed each
//! neighbourhood last time and predict the same; only the misses are sent. On pages of text that is half the size of
//! compressing the pixels, and on the strips that scrolling uncovers, a quarter.

use crate::format::{Reader, write_number};
use crate::picture::{COLOUR, Picture};
use crate::{Error, Frame, Rect};

/// How many rows above a pixel its prediction looks at, and how many columns to either side.
pub const REACH: usize = 2;
/// The sizes of the two memories, as powers of two.
const WIDE_BITS: u32 = 18;
const NEAR_BITS: u32 = 16;
/// How far ahead a flat run is measured at once. It is measured again after each miss.
const LOOK_AHEAD: usize = 128;

/// What one end has learnt. The two stay alike by seeing the same pixels in the same order.
pub struct TextModel {
    /// By the hash of seven neighbours, and of two: a colour, with more of the hash in its top byte as a check.
    wide: Vec<u32>,
    near: Vec<u32>,
    /// The two rows above and the present one, with margins of zeroes.
    rows: [Vec<u32>; 3],
}

/// The end that knows the pixels, or the end that learns them.
trait Side {
    fn start_row(&mut self, _y: usize) {}
    /// How many of the `most` pixels from `x` on are `colour`, as predicted.
    fn run(&mut self, x: usize, colour: u32, most: usize) -> usize;
    /// The pixel at `x`.
    fn pixel(&mut self, x: usize, predicted: u32) -> Result<u32, Error>;
    fn end_row(&mut self, _y: usize, _row: &[u32]) {}
}

fn mix(hash: u32, pixel: u32) -> u32 {
    (hash.rotate_left(13) ^ pixel).wrapping_mul(0x9e37_79b1)
}

/// The place of `hash` in a memory of this size, and its check.
fn place(hash: u32, bits: u32) -> (usize, u32) {
    ((hash >> (32 - bits)) as usize, (hash << bits) & !COLOUR | 1 << 24)
}

impl TextModel {
    pub fn new() -> Self {
        Self {
            wide: vec![0; 1 << WIDE_BITS],
            near: vec![0; 1 << NEAR_BITS],
            rows: Default::default(),
        }
    }

    /// `context` is the viewer's screen, if the rows above `area` are exact there and so can be looked at.
    pub fn encode(
        &mut self,
        frame: Frame<'_>,
        area: Rect,
        context: Option<Frame<'_>>,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        self.prepare(area, context);

        let mut side = Encoding {
            frame,
            area,
            row: &[],
            hits: 0,
            out,
        };

        self.walk(area, &mut side)?;
        write_number(side.hits, side.out);
        Ok(())
    }

    pub fn decode(
        &mut self,
        reader: &mut Reader<'_>,
        area: Rect,
        has_context: bool,
        picture: &mut Picture,
    ) -> Result<(), Error> {
        if has_context && area.y < REACH {
            return Err(Error::Malformed("looks above the screen"));
        }

        self.prepare(area, has_context.then(|| picture.frame()));

        let mut side = Decoding {
            hits: reader.number()?,
            reader,
            area,
            picture,
        };

        self.walk(area, &mut side)?;
        if side.hits == 0 {
            Ok(())
        } else {
            Err(Error::Malformed("has more text than its rectangle"))
        }
    }

    fn prepare(&mut self, area: Rect, context: Option<Frame<'_>>) {
        for (index, row) in self.rows.iter_mut().enumerate() {
            row.clear();
            row.resize(area.width + 2 * REACH, 0);
            if let Some(screen) = context.filter(|_| index < REACH) {
                let source = screen.row(area.x, area.y - REACH + index, area.width);
                row[REACH..]
                    .iter_mut()
                    .zip(source)
                    .for_each(|(pixel, source)| *pixel = source & COLOUR);
            }
        }
    }

    fn walk(&mut self, area: Rect, side: &mut impl Side) -> Result<(), Error> {
        for y in area.rows() {
            side.start_row(y);

            let [high, above, row] = &mut self.rows;
            let mut x = 0;
            let mut left = 0;
            let mut far_left = 0;
            while x < area.width {
                let &[up_left, up, up_right, far_right] = above[x + 1..].first_chunk().expect("a margin");
                let high_up = high[x + REACH];
                let is_flat = [far_left, up_left, up, up_right, far_right, high_up]
                    .iter()
                    .fold(0, |all, pixel| all | (pixel ^ left))
                    == 0;
                let pixel = if is_flat {
                    // Most of a screen is flat, and there the prediction is more of the same, with nothing to learn.
                    let flat = matching(&above[x + 2 * REACH..], left, (area.width - x).min(LOOK_AHEAD));
                    let flat = matching(&high[x + REACH..], left, flat);
                    let hits = side.run(x, left, flat);
                    row[x + REACH..][..hits].fill(left);
                    x += hits;
                    if hits == flat {
                        continue;
                    }

                    side.pixel(x, left)?
                } else {
                    let wide = [up_left, up, up_right, far_right, far_left, left]
                        .into_iter()
                        .fold(mix(1, high_up), mix);
                    let (wide, wide_check) = place(wide, WIDE_BITS);
                    let (near, near_check) = place(mix(mix(1, up), left), NEAR_BITS);
                    let wide = &mut self.wide[wide];
                    let near = &mut self.near[near];
                    let guess = if up_left == left { up } else { left };
                    let predicted = [*wide ^ wide_check, *near ^ near_check]
                        .into_iter()
                        .find(|&colour| colour <= COLOUR)
                        .unwrap_or(guess);
                    let pixel = side.pixel(x, predicted)?;
                    (*wide, *near) = (pixel | wide_check, pixel | near_check);
                    pixel
                };

                row[x + REACH] = pixel;
                (x, left, far_left) = (x + 1, pixel, left);
            }

            side.end_row(y, &row[REACH..][..area.width]);
            self.rows.rotate_left(1);
        }
        Ok(())
    }
}

/// How many of the first `most` pixels are `colour`, before one is not.
fn matching(pixels: &[u32], colour: u32, most: usize) -> usize {
    let pixels = &pixels[..most];
    let differs = |pixel: &u32| (pixel ^ colour) & COLOUR != 0;
    let whole = 8 * pixels
        .as_chunks::<8>()
        .0
        .iter()
        .take_while(|eight| !eight.iter().fold(false, |any, pixel| any | differs(pixel)))
        .count();

    pixels[whole..]
        .iter()
        .position(differs)
        .map_or(most, |more| whole + more)
}

struct Encoding<'a> {
    frame: Frame<'a>,
    area: Rect,
    row: &'a [u32],
    hits: usize,
    out: &'a mut Vec<u8>,
}

impl Side for Encoding<'_> {
    fn start_row(&mut self, y: usize) {
        self.row = self.frame.row(self.area.x, y, self.area.width);
    }

    fn run(&mut self, x: usize, colour: u32, most: usize) -> usize {
        let hits = matching(&self.row[x..], colour, most);
        self.hits += hits;
        hits
    }

    fn pixel(&mut self, x: usize, predicted: u32) -> Result<u32, Error> {
        let pixel = self.row[x] & COLOUR;
        if pixel == predicted {
            self.hits += 1;
        } else {
            write_number(std::mem::take(&mut self.hits), self.out);
            self.out.extend_from_slice(&pixel.to_be_bytes()[1..]);
        }
        Ok(pixel)
    }
}

struct Decoding<'a, 'r> {
    reader: &'a mut Reader<'r>,
    area: Rect,
    picture: &'a mut Picture,
    /// Before the next miss.
    hits: usize,
}

impl Side for Decoding<'_, '_> {
    fn run(&mut self, _: usize, _: u32, most: usize) -> usize {
        let hits = self.hits.min(most);
        self.hits -= hits;
        hits
    }

    fn pixel(&mut self, _: usize, predicted: u32) -> Result<u32, Error> {
        if self.hits > 0 {
            self.hits -= 1;
            return Ok(predicted);
        }

        let pixel = self
            .reader
            .bytes(3)?
            .iter()
            .fold(0, |pixel, &byte| (pixel << 8) | u32::from(byte));
        self.hits = self.reader.number()?;
        Ok(pixel)
    }

    fn end_row(&mut self, y: usize, row: &[u32]) {
        self.picture.write(
            Rect {
                y,
                height: 1,
                ..self.area
            },
            row,
        );
    }
}
