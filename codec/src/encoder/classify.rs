//! Tells text and interface from photographs.

use crate::picture::COLOUR;
use crate::{Frame, Rect};

/// The largest step in any channel that still counts as a shade of the same thing.
const GENTLE: u8 = 16;

/// Whether `area` looks like a photograph: few pixels repeat a neighbour, and the others mostly differ gently.
/// Text is the opposite, a flat ground with sharp edges; and a gradient repeats itself in one direction.
pub fn is_photo(frame: Frame<'_>, area: Rect) -> bool {
    let (mut flat, mut gentle, mut sharp) = (0, 0, 0);
    // A sliver has no neighbours of its own, so it is judged with those to its left and above.
    let (x, y) = (area.x.max(1), area.y.max(1));
    let width = area.right() - x;
    for y in (y..area.bottom()).step_by(if area.height > 16 { 5 } else { 1 }) {
        let (row, lefts, aboves) = (frame.row(x, y, width), frame.row(x - 1, y, width), frame.row(x, y - 1, width));
        for ((&pixel, &left), &above) in row.iter().zip(lefts).zip(aboves) {
            let is_flat = ((pixel ^ left) & COLOUR == 0) | ((pixel ^ above) & COLOUR == 0);
            let step = |shift: u32| ((pixel >> shift) as u8).abs_diff((left >> shift) as u8);
            let is_gentle = step(0).max(step(8)).max(step(16)) <= GENTLE;
            flat += u32::from(is_flat);
            gentle += u32::from(!is_flat & is_gentle);
            sharp += u32::from(!is_flat & !is_gentle);
        }
    }
    let all = flat + gentle + sharp;
    (gentle > sharp && 6 * gentle > all) || 8 * flat < all
}
