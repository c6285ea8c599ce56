//! The US keyboard layout. Under a layout that is not Latin, shortcuts use the key positions of this one.

struct Row {
    first_place: u16,
    plain: &'static str,
    shifted: &'static str,
}

#[rustfmt::skip]
const ROWS: [Row; 4] = [
    Row { first_place: 2, plain: "1234567890-=", shifted: "!@#$%^&*()_+" },
    Row { first_place: 16, plain: "qwertyuiop[]", shifted: "QWERTYUIOP{}" },
    Row { first_place: 30, plain: "asdfghjkl;'`", shifted: "ASDFGHJKL:\"~" },
    Row { first_place: 43, plain: "\\zxcvbnm,./", shifted: "|ZXCVBNM<>?" },
];

/// The character that the key at this [place](crate::Key::Place) types.
pub fn character_at(place: u16, is_shifted: bool) -> Option<char> {
    ROWS.iter().find_map(|row| {
        let characters = if is_shifted { row.shifted } else { row.plain };
        let column = place.checked_sub(row.first_place)?;
        characters.chars().nth(column.into())
    })
}

/// The place of the key that types `character`, and whether that needs Shift.
#[cfg(target_os = "linux")]
pub(crate) fn place_of(character: char) -> Option<(u16, bool)> {
    ROWS.iter().find_map(|row| {
        let column = row.plain.find(character).or_else(|| row.shifted.find(character))?;
        Some((row.first_place + column as u16, !row.plain.contains(character)))
    })
}
