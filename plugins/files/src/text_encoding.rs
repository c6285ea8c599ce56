//! Encodes text for a file. No I/O.

use farhand_actions::Stop;
use farhand_pack::rows;

/// Encodes `text` in the encoding that Python calls `encoding`. Fails if that lacks one of its characters.
pub fn encode(text: &str, encoding: &str) -> Result<Vec<u8>, Stop> {
    let with_bom = || format!("\u{feff}{text}");
    let bytes = match encoding.to_lowercase().replace(['-', '_'], "").as_str() {
        "utf8sig" => Some(with_bom().into()),
        "utf16" => Some(with_bom().encode_utf16().flat_map(u16::to_le_bytes).collect()),
        "utf16le" => Some(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        "utf16be" => Some(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        "ascii" | "usascii" => text.is_ascii().then(|| text.into()),
        "latin1" | "iso88591" => text.chars().map(|c| u8::try_from(c).ok()).collect(),
        _ => {
            let (bytes, _, has_unmappable) = rows::encoding_named(encoding).map_err(Stop::Failed)?.encode(text);
            (!has_unmappable).then(|| bytes.into())
        }
    };

    bytes.ok_or_else(|| Stop::Failed(format!("the text has a character that {encoding} lacks; use utf-8")))
}
