//! Writes and reads the parameters of a video stream. Each value is a size, a type and a body, in words of four bytes.
//! <https://docs.pipewire.org/page_spa_pod.html>

use crate::common::shared_capture::Format;

// The types of values.
const ID: u32 = 3;
const INT: u32 = 4;
const RECTANGLE: u32 = 10;
const FRACTION: u32 = 11;
const OBJECT: u32 = 15;
const CHOICE: u32 = 19;

// The kinds of choices.
const RANGE: u32 = 1;
const ENUMERATION: u32 = 3;
const FLAGS: u32 = 4;

// The types of objects.
const FORMAT_OBJECT: u32 = 0x4_0003;
const BUFFERS_OBJECT: u32 = 0x4_0004;
const META_OBJECT: u32 = 0x4_0005;

// The IDs of parameters.
const OFFERED_FORMATS: u32 = 3;
pub const AGREED_FORMAT: u32 = 4;
const BUFFERS_PARAMETER: u32 = 5;
const META_PARAMETER: u32 = 6;

// The keys of properties.
const MEDIA_TYPE: u32 = 1;
const MEDIA_SUBTYPE: u32 = 2;
const META_TYPE: u32 = 1;
const META_SIZE: u32 = 2;
const BUFFER_DATA_TYPE: u32 = 6;
const VIDEO_FORMAT: u32 = 0x2_0001;
const VIDEO_SIZE: u32 = 0x2_0003;
const VIDEO_RATE: u32 = 0x2_0004;

/// PipeWire's IDs of the pixel formats that we accept, the preferred one first.
const FORMATS: [(u32, Format); 4] = [
    (8, Format::Bgrx),
    (12, Format::Bgrx),
    (7, Format::Rgbx),
    (11, Format::Rgbx),
];

/// The kinds of metadata that come with a buffer.
pub mod meta {
    pub const HEADER: u32 = 1;
    pub const DAMAGE: u32 = 3;
    pub const CURSOR: u32 = 5;
    pub const TRANSFORM: u32 = 8;
}

/// An encoded object, which is padded and aligned to eight bytes.
pub type Pod = Vec<u64>;

fn value(kind: u32, body: &[u32]) -> Vec<u32> {
    let mut words = vec![4 * body.len() as u32, kind];
    words.extend(body);
    words.resize(words.len().next_multiple_of(2), 0);
    words
}

/// The first of `values` is the preferred one.
fn choice<const N: usize>(choice_kind: u32, value_kind: u32, values: &[[u32; N]]) -> Vec<u32> {
    let mut body = vec![choice_kind, 0, 4 * N as u32, value_kind];
    body.extend(values.as_flattened());
    value(CHOICE, &body)
}

fn object(kind: u32, id: u32, properties: &[(u32, Vec<u32>)]) -> Pod {
    let mut body = vec![kind, id];
    for (key, value) in properties {
        body.extend([*key, 0]);
        body.extend(value);
    }

    let words = value(OBJECT, &body);
    let (pairs, _) = words.as_chunks::<2>();
    pairs.iter().map(|&pair| bytemuck::cast(pair)).collect()
}

/// Offers raw video of any size and rate. No modifier is named, so frames come in main memory and not on the GPU.
pub fn formats() -> Pod {
    const VIDEO: u32 = 2;
    const RAW: u32 = 1;

    // An enumeration starts with its default, and then lists all its values.
    let (preferred, _) = FORMATS[0];
    let mut formats = vec![[preferred]];
    formats.extend(FORMATS.map(|(id, _)| [id]));

    let side = farhand_codec::MAX_SIDE as u32;
    let properties = [
        (MEDIA_TYPE, value(ID, &[VIDEO])),
        (MEDIA_SUBTYPE, value(ID, &[RAW])),
        (VIDEO_FORMAT, choice(ENUMERATION, ID, &formats)),
        (
            VIDEO_SIZE,
            choice(RANGE, RECTANGLE, &[[1920, 1080], [1, 1], [side, side]]),
        ),
        (VIDEO_RATE, choice(RANGE, FRACTION, &[[0, 1], [0, 1], [1000, 1]])),
    ];

    object(FORMAT_OBJECT, OFFERED_FORMATS, &properties)
}

/// Asks for buffers that can be mapped, and for whatever metadata the compositor has.
pub fn buffers() -> [Pod; 5] {
    const POINTER_OR_FILE: u32 = 0b110;

    let metadata = |kind, size| {
        object(
            META_OBJECT,
            META_PARAMETER,
            &[(META_TYPE, value(ID, &[kind])), (META_SIZE, size)],
        )
    };
    // The cursor's metadata is a `spa_meta_cursor`, a `spa_meta_bitmap` and the pixels.
    let cursor = |side: u32| [28 + 20 + 4 * side * side];
    let data_type = (BUFFER_DATA_TYPE, choice(FLAGS, INT, &[[POINTER_OR_FILE]]));
    [
        object(BUFFERS_OBJECT, BUFFERS_PARAMETER, &[data_type]),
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
    let size = property(body, VIDEO_SIZE)?.first_chunk::<2>()?;
    let format = format_of(*property(body, VIDEO_FORMAT)?.first()?)?;
    Some((format, size.map(|side| side as usize)))
}

/// The value of a property in an object's body. For a choice, this is its list of values.
fn property(body: &[u32], wanted: u32) -> Option<&[u32]> {
    const CHOICE_HEADER_WORDS: usize = 4;

    let mut rest = body.get(2..)?;
    while let [key, _flags, size, kind, after @ ..] = rest {
        let size = *size as usize;
        if *key == wanted {
            let start = if *kind == CHOICE { CHOICE_HEADER_WORDS } else { 0 };
            return after.get(start..size / 4);
        }
        rest = after.get(size.next_multiple_of(8) / 4..)?;
    }
    None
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
