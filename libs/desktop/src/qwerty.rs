//! The keyboard of the United States, by whose places shortcuts go under a layout that is not Latin.

/// Each row's first place, and what its keys type without and with Shift.
const ROWS: [(u16, &str, &str); 4] = [
    (2, "1234567890-=", "!@#$%^&*()_+"),
    (16, "qwertyuiop[]", "QWERTYUIOP{}"),
    (30, "asdfghjkl;'`", "ASDFGHJKL:\"~"),
    (43, "\\zxcvbnm,./", "|ZXCVBNM<>?"),
];

/// What the key at this [place](crate::Key::Place) types.
pub fn character_at(place: u16, is_shifted: bool) -> Option<char> {
    ROWS.into_iter().find_map(|(first, plain, shifted)| {
        let row = if is_shifted { shifted } else { plain };
        row.chars().nth(place.checked_sub(first)?.into())
    })
}

/// The place of the key that types `character`, and whether that needs Shift.
#[cfg(target_os = "linux")]
pub(crate) fn place_of(character: char) -> Option<(u16, bool)> {
    ROWS.into_iter().find_map(|(first, plain, shifted)| {
        let column = plain.find(character).or_else(|| shifted.find(character))?;
        Some((first + column as u16, !plain.contains(character)))
    })
}
