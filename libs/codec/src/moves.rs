//! Moves: rectangles that are copied from one place in a picture to another, as in scrolling or dragging a window.

use crate::Rect;
use crate::picture::Picture;

/// A motion vector: how many pixels something has moved to the right, and how many down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shift(pub isize, pub isize);

impl Shift {
    /// Returns the rectangle that the pixels of `area` came from, if all of it lies within `bounds`.
    pub fn source(self, area: Rect, bounds: Rect) -> Option<Rect> {
        let source = Rect {
            x: area.x.checked_add_signed(-self.0)?,
            y: area.y.checked_add_signed(-self.1)?,
            ..area
        };
        bounds.contains(source).then_some(source)
    }

    /// Returns the part of `bounds` whose source also lies within `bounds`.
    pub fn destination(self, bounds: Rect) -> Rect {
        let width = bounds.width.saturating_sub(self.0.unsigned_abs());
        let height = bounds.height.saturating_sub(self.1.unsigned_abs());
        Rect::new(self.0.max(0) as usize, self.1.max(0) as usize, width, height)
    }
}

/// A copy of the pixels at `source` to `area`. Both rectangles have the same size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Move {
    pub area: Rect,
    pub source: Rect,
}

impl Move {
    pub fn shift(&self) -> Shift {
        Shift(
            self.area.x as isize - self.source.x as isize,
            self.area.y as isize - self.source.y as isize,
        )
    }
}

/// The moves of one update. They are simultaneous: each reads the picture as it was before any of them.
#[derive(Default)]
pub struct Moves {
    pub list: Vec<Move>,
    saved: Vec<u32>,
}

impl Moves {
    /// Applies the moves and clears the list.
    ///
    /// Moves with the same shift as the first one, normally nearly all, are done in place. The sources of the others
    /// are saved beforehand, and written afterwards.
    pub fn apply(&mut self, picture: &mut Picture) {
        let Some(main) = self.list.first().map(Move::shift) else {
            return;
        };

        // A pixel must be read before it is overwritten, so columns and rows are visited against the shift.
        self.list
            .sort_unstable_by_key(|copy| (copy.shift() != main, copy.area.x as isize * -main.0.signum()));

        let (in_place, others) = self
            .list
            .split_at(self.list.partition_point(|copy| copy.shift() == main));
        self.saved.clear();
        for copy in others {
            for row in picture.frame().rows(copy.source) {
                self.saved.extend_from_slice(row);
            }
        }

        let all = in_place.iter().fold(Rect::default(), |all, copy| all.union(copy.area));
        for step in 0..all.height {
            let y = if main.1 > 0 {
                all.bottom() - 1 - step
            } else {
                all.y + step
            };
            for Move { area, source } in in_place.iter().filter(|copy| copy.area.rows().contains(&y)) {
                let from = (source.y + y - area.y) * picture.width + source.x;
                picture
                    .pixels
                    .copy_within(from..from + area.width, y * picture.width + area.x);
            }
        }

        let mut remaining = self.saved.as_slice();
        for copy in others {
            picture.write(copy.area, remaining);
            remaining = &remaining[copy.area.area()..];
        }

        self.list.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_moves_all_read_the_picture_as_it_was() {
        for seed in 0..2000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut picture = Picture {
                pixels: (0..400).collect(),
                width: 20,
                height: 20,
            };
            let mut expected = picture.pixels.clone();
            let mut moves = Moves::default();
            let shifts = [(); 2].map(|()| Shift(rng.isize(-6..=6), rng.isize(-6..=6) * rng.isize(0..2)));
            for cell in 0..16 {
                let area = Rect::new(cell % 4 * 5, cell / 4 * 5, rng.usize(3..=5), rng.usize(3..=5));
                let Some(source) = shifts[rng.usize(..2)].source(area, picture.bounds()) else {
                    continue;
                };

                moves.list.push(Move { area, source });
                for (y, row) in area.rows().zip(picture.frame().rows(source)) {
                    expected[y * 20 + area.x..][..area.width].copy_from_slice(row);
                }
            }

            rng.shuffle(&mut moves.list);
            moves.apply(&mut picture);
            assert_eq!(picture.pixels, expected, "seed {seed}");
        }
    }
}
