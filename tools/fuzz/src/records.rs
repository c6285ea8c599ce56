//! Splits a fuzzer's input into a sequence of steps, so that one input can drive a parser that has state.
//!
//! A record is a tag byte, a length of two bytes in little-endian order, and that many bytes.

/// Reads records until the input ends. A length that reaches past the end takes what is left.
pub fn read(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[tag, low, high], rest) = input.split_first_chunk()?;
        let length = usize::from(u16::from_le_bytes([low, high])).min(rest.len());

        let (body, rest) = rest.split_at(length);
        input = rest;
        Some((tag, body))
    })
}

pub fn write(tag: u8, body: &[u8], out: &mut Vec<u8>) {
    let length = u16::try_from(body.len()).expect("a seed's record is short");

    out.push(tag);
    out.extend(length.to_le_bytes());
    out.extend(body);
}

/// The little-endian number at `index` in a list of two-byte numbers, or zero if `body` is too short.
pub fn number(body: &[u8], index: usize) -> u16 {
    let (numbers, _) = body.as_chunks();
    numbers.get(index).map_or(0, |&bytes| u16::from_le_bytes(bytes))
}
