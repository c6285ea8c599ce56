//! Keys by their names on the web, as events of the DevTools protocol. No I/O.

use serde_json::{Value, json};

/// With their virtual-key codes.
const NAMED: [(&str, u32); 15] = [
    ("Backspace", 8),
    ("Tab", 9),
    ("Enter", 13),
    ("Escape", 27),
    ("Space", 32),
    ("PageUp", 33),
    ("PageDown", 34),
    ("End", 35),
    ("Home", 36),
    ("ArrowLeft", 37),
    ("ArrowUp", 38),
    ("ArrowRight", 39),
    ("ArrowDown", 40),
    ("Insert", 45),
    ("Delete", 46),
];
/// In the order of their bits.
const MODIFIERS: [(&str, u32); 4] = [("Alt", 18), ("Control", 17), ("Meta", 91), ("Shift", 16)];
const SHIFT: u8 = 8;

struct Key {
    key: String,
    code: String,
    number: u32,
    text: String,
    bit: u8,
}

impl Key {
    fn of(c: char) -> Self {
        let big = c.to_ascii_uppercase();
        let (code, number) = match c {
            '\n' | '\r' => {
                return Self { key: "Enter".into(), code: "Enter".into(), number: 13, text: "\r".into(), bit: 0 };
            }
            ' ' => ("Space".to_owned(), 32),
            '0'..='9' => (format!("Digit{c}"), c.into()),
            _ if c.is_ascii_alphabetic() => (format!("Key{big}"), big.into()),
            _ => (String::new(), 0),
        };
        Self { key: c.into(), code, number, text: c.into(), bit: 0 }
    }

    fn named(name: &str) -> Option<Self> {
        let lower = name.to_lowercase();
        let lower = match lower.as_str() {
            "space" => return Some(Self::of(' ')),
            "enter" | "return" => return Some(Self::of('\n')),
            "controlormeta" if farhand_desktop::HAS_COMMAND_KEY => "meta",
            "ctrl" | "controlormeta" => "control",
            "esc" => "escape",
            other => other,
        };
        let plain =
            |key: &str, code: String, number, bit| Self { key: key.to_owned(), code, number, text: String::new(), bit };
        let function = lower.strip_prefix('f').and_then(|it| it.parse::<u32>().ok()).filter(|it| (1..=24).contains(it));
        let lone = ["key", "digit"].iter().find_map(|prefix| lower.strip_prefix(prefix)).unwrap_or(name).parse().ok();
        (NAMED
            .iter()
            .find(|it| it.0.eq_ignore_ascii_case(lower))
            .map(|&(key, number)| plain(key, key.into(), number, 0)))
        .or_else(|| {
            MODIFIERS
                .iter()
                .zip(0..)
                .find(|it| it.0.0.eq_ignore_ascii_case(lower))
                .map(|(&(key, number), at)| plain(key, format!("{key}Left"), number, 1 << at))
        })
        .or_else(|| function.map(|it| plain(&format!("F{it}"), format!("F{it}"), 111 + it, 0)))
        .or_else(|| lone.map(Self::of))
    }

    fn event(&self, kind: &str, modifiers: u8) -> Value {
        let text = match modifiers {
            0 if kind == "keyDown" => self.text.clone(),
            SHIFT if kind == "keyDown" => self.text.to_uppercase(),
            _ => String::new(),
        };
        json!({"type": kind, "key": self.key, "code": self.code, "windowsVirtualKeyCode": self.number, "text": text, "modifiers": modifiers})
    }
}

pub fn typing(c: char) -> [Value; 2] {
    ["keyDown", "keyUp"].map(|kind| Key::of(c).event(kind, 0))
}

/// For a key or a chord, as in `Enter` or `Control+a`.
pub fn pressing(chord: &str) -> Result<Vec<Value>, String> {
    let (held, last) =
        chord.strip_suffix('+').map_or_else(|| chord.rsplit_once('+').unwrap_or(("", chord)), |held| (held, "+"));
    let named = |name| {
        Key::named(name).ok_or_else(|| format!("`{name:.40}` is no key; write it as in Enter, ArrowDown or Control+a"))
    };
    let keys = held.split('+').filter(|it| !it.is_empty()).chain([last]).map(named).collect::<Result<Vec<_>, _>>()?;
    let bits = |count| keys.iter().take(count).fold(0, |bits, key| bits | key.bit);
    let downs = keys.iter().enumerate().map(|(at, key)| key.event("keyDown", bits(at + 1)));
    Ok(downs.chain(keys.iter().enumerate().rev().map(|(at, key)| key.event("keyUp", bits(at)))).collect())
}
