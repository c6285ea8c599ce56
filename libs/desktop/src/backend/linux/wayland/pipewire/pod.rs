//! The parameters of a video stream, in PipeWire's encoding: a size, a type and a body, in words of four bytes.
//! <https://docs.pipewire.org/page_spa_pod.html>

use crate::stage::Format;

const ID: u32 = 3;
const INT: u32 = 4;
const RECTANGLE: u32 = 10;
const FRACTION: u32 = 11;
const OBJECT: u32 = 15;
const CHOICE: u32 = 19;

const RANGE: u32 = 1;
const ENUMERATION: u32 = 3;
const FLAGS: u32 = 4;

const VIDEO_FORMAT: u32 = 0x2_0001;
const VIDEO_SIZE: u32 = 0x2_0003;
const VIDEO_RATE: u32 = 0x2_0004;
const FORMATS: [(u32, Format); 4] = [
    (8, Format::Bgrx),
    (12, Format::Bgrx),
    (7, Format::Rgbx),
    (11, Format::Rgbx),
];

/// The parameter that tells which format has been agreed.
pub const AGREED_FORMAT: u32 = 4;

/// The kinds of metadata that come with a buffer.
pub mod meta {
    pub const HEADER: u32 = 1;
    pub const DAMAGE: u32 = 3;
    pub const CURSOR: u32 = 5;
    pub const TRANSFORM: u32 = 8;
}

/// Padded to eight bytes, and aligned to them.
pub type Pod = Vec<u64>;

fn value(kind: u32, body: &[u32]) -> Vec<u32> {
    [&[4 * body.len() as u32, kind], body, &[0][..body.len() % 2]].concat()
}

/// The first value is the one preferred.
fn choice<const N: usize>(among: u32, kind: u32, values: &[[u32; N]]) -> Vec<u32> {
    value(
        CHOICE,
        &[&[among, 0, 4 * N as u32, kind], values.as_flattened()].concat(),
    )
}

fn object(kind: u32, id: u32, properties: &[(u32, Vec<u32>)]) -> Pod {
    let properties = properties
        .iter()
        .flat_map(|(key, value)| [*key, 0].into_iter().chain(value.iter().copied()));
    let words = value(OBJECT, &[kind, id].into_iter().chain(properties).collect::<Vec<_>>());
    words
        .as_chunks::<2>()
        .0
        .iter()
        .map(|&pair| bytemuck::cast(pair))
        .collect()
}

/// Raw video of any size and rate. As no modifier is named, it comes in memory and not on the GPU.
pub fn formats() -> Pod {
    let media = 1;
    let video = 2;
    let subtype = 2;
    let raw = 1;
    let side = farhand_codec::MAX_SIDE as u32;
    let formats: Vec<_> = FORMATS[..1].iter().chain(&FORMATS).map(|&(id, _)| [id]).collect();
    let properties = [
        (media, value(ID, &[video])),
        (subtype, value(ID, &[raw])),
        (VIDEO_FORMAT, choice(ENUMERATION, ID, &formats)),
        (
            VIDEO_SIZE,
            choice(RANGE, RECTANGLE, &[[1920, 1080], [1, 1], [side, side]]),
        ),
        (VIDEO_RATE, choice(RANGE, FRACTION, &[[0, 1], [0, 1], [1000, 1]])),
    ];

    object(0x4_0003, 3, &properties)
}

/// Buffers that can be mapped, and whatever metadata the compositor has.
pub fn buffers() -> [Pod; 5] {
    let metadata = |kind, size| object(0x4_0005, 6, &[(1, value(ID, &[kind])), (2, size)]);
    let cursor = |side: u32| [28 + 20 + 4 * side * side];
    let data_type = 6;
    let pointer_or_file = 0b110;
    [
        object(0x4_0004, 5, &[(data_type, choice(FLAGS, INT, &[[pointer_or_file]]))]),
        metadata(meta::HEADER, value(INT, &[32])),
        metadata(meta::DAMAGE, choice(RANGE, INT, &[[16 * 32], [16], [16 * 256]])),
        metadata(
            meta::CURSOR,
            choice(RANGE, INT, &[cursor(256), cursor(1), cursor(1024)]),
        ),
        metadata(meta::TRANSFORM, value(INT, &[4])),
    ]
}

pub fn format_of(id: u32) -> Option<Format> {
    FORMATS
        .iter()
        .find(|(known, _)| *known == id)
        .map(|&(_, format)| format)
}

/// The format and size in the body of an [`AGREED_FORMAT`].
pub fn read_format(body: &[u32]) -> Option<(Format, [usize; 2])> {
    let property = |wanted: u32| {
        let mut rest = body.get(2..)?;
        while let [key, _flags, size, kind, after @ ..] = rest {
            if *key == wanted {
                return after.get(if *kind == CHOICE { 4 } else { 0 }..*size as usize / 4);
            }
            rest = after.get((*size as usize).next_multiple_of(8) / 4..)?;
        }
        None
    };

    let size = property(VIDEO_SIZE)?.first_chunk::<2>()?;
    Some((
        format_of(*property(VIDEO_FORMAT)?.first()?)?,
        size.map(|side| side as usize),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_format_is_read_as_far_as_it_is_there() {
        let pod = formats();
        let body = &bytemuck::cast_slice::<_, u32>(&pod)[2..];
        assert_eq!(read_format(body), Some((Format::Bgrx, [1920, 1080])));
        let lengths = (0..body.len()).filter(|&length| read_format(&body[..length]).is_some());
        assert_eq!(lengths.min(), Some(body.len() - 14));
    }
}
