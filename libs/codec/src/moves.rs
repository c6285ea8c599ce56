//! Parts of a picture that move within it.

use crate::Rect;
use crate::picture::Picture;

/// How far something has moved: to the right, and down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shift(pub isize, pub isize);

impl Shift {
    /// Where what is now at `area` has come from, if all of that is within `bounds`.
    pub fn source(self, area: Rect, bounds: Rect) -> Option<Rect> {
        let source = Rect {
            x: area.x.checked_add_signed(-self.0)?,
            y: area.y.checked_add_signed(-self.1)?,
            ..area
        };
        bounds.contains(source).then_some(source)
    }

    /// The part of `bounds` that has a source within it.
    pub fn reach(self, bounds: Rect) -> Rect {
        let width = bounds.width.saturating_sub(self.0.unsigned_abs());
        let height = bounds.height.saturating_sub(self.1.unsigned_abs());
        Rect::new(self.0.max(0) as usize, self.1.max(0) as usize, width, height)
    }
}

/// `area` takes the pixels that were at `source`, which has its size.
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

/// The moves of one update. They happen at once: each reads the picture as it was before any of them.
#[derive(Default)]
pub struct Moves {
    pub list: Vec<Move>,
    stash: Vec<u32>,
}

impl Moves {
    /// Applies them and forgets them. Those with the shift of the first, normally nearly all, are done in place.
    pub fn apply(&mut self, picture: &mut Picture) {
        let Some(main) = self.list.first().map(Move::shift) else {
            return;
        };

        // In place, a pixel must be read before it is overwritten: so go against the shift.
        self.list
            .sort_unstable_by_key(|it| (it.shift() != main, it.area.x as isize * -main.0.signum()));

        let (in_place, others) = self.list.split_at(self.list.partition_point(|it| it.shift() == main));
        self.stash.clear();
        others
            .iter()
            .flat_map(|it| picture.frame().rows(it.source))
            .for_each(|row| self.stash.extend_from_slice(row));

        let all = in_place.iter().fold(Rect::default(), |all, it| all.union(it.area));
        for step in 0..all.height {
            let y = if main.1 > 0 {
                all.bottom() - 1 - step
            } else {
                all.y + step
            };
            for Move { area, source } in in_place.iter().filter(|it| it.area.rows().contains(&y)) {
                let from = (source.y + y - area.y) * picture.width + source.x;
                picture
                    .pixels
                    .copy_within(from..from + area.width, y * picture.width + area.x);
            }
        }

        let mut stashed = self.stash.as_slice();
        for it in others {
            picture.write(it.area, stashed);
            stashed = &stashed[it.area.area()..];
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
