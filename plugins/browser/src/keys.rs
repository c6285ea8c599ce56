//! Keys by their names on the web, as events of the DevTools protocol. No I/O.

use serde_json::{Value, json};

/// With their virtual-key codes.
const NAMED: [(&str, u32); 18] = [
    ("Backspace", 8),
    ("Tab", 9),
    ("Pause", 19),
    ("CapsLock", 20),
    ("Escape", 27),
    ("PageUp", 33),
    ("PageDown", 34),
    ("End", 35),
    ("Home", 36),
    ("ArrowLeft", 37),
    ("ArrowUp", 38),
    ("ArrowRight", 39),
    ("ArrowDown", 40),
    ("PrintScreen", 44),
    ("Insert", 45),
    ("Delete", 46),
    ("ContextMenu", 93),
    ("NumLock", 144),
];
/// With what they give on a US keyboard, alone and with Shift.
const SIGNS: [(&str, u32, &str); 16] = [
    ("Semicolon", 186, ";:"),
    ("Equal", 187, "=+"),
    ("Comma", 188, ",<"),
    ("Minus", 189, "-_"),
    ("Period", 190, ".>"),
    ("Slash", 191, "/?"),
    ("Backquote", 192, "`~"),
    ("BracketLeft", 219, "[{"),
    ("Backslash", 220, "\\|"),
    ("BracketRight", 221, "]}"),
    ("Quote", 222, "'\""),
    ("NumpadMultiply", 106, "*"),
    ("NumpadAdd", 107, "+"),
    ("NumpadSubtract", 109, "-"),
    ("NumpadDecimal", 110, "."),
    ("NumpadDivide", 111, "/"),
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
                return Self {
                    key: "Enter".into(),
                    code: "Enter".into(),
                    number: 13,
                    text: "\r".into(),
                    bit: 0,
                };
            }
            ' ' => ("Space".to_owned(), 32),
            '0'..='9' => (format!("Digit{c}"), c.into()),
            _ if c.is_ascii_alphabetic() => (format!("Key{big}"), big.into()),
            _ => SIGNS
                .iter()
                .find(|it| it.2.contains(c))
                .map(|it| (it.0.to_owned(), it.1))
                .unwrap_or_default(),
        };

        Self {
            key: c.into(),
            code,
            number,
            text: c.into(),
            bit: 0,
        }
    }

    fn named(name: &str) -> Option<Self> {
        let lower = name.to_lowercase();
        let lower = match lower.as_str() {
            "space" => return Some(Self::of(' ')),
            "enter" | "return" => return Some(Self::of('\n')),
            "numpadenter" => {
                return Some(Self {
                    code: "NumpadEnter".into(),
                    ..Self::of('\n')
                });
            }
            "controlormeta" if farhand_system::HAS_COMMAND_KEY => "meta",
            "ctrl" | "controlormeta" => "control",
            "esc" => "escape",
            other => other,
        };

        let lone = ["key", "digit"]
            .iter()
            .find_map(|prefix| lower.strip_prefix(prefix))
            .unwrap_or(name);
        Self::silent(lower)
            .or_else(|| Self::sign(lower))
            .or_else(|| lone.parse().ok().map(Self::of))
    }

    /// One that types nothing.
    fn silent(lower: &str) -> Option<Self> {
        let plain = |key: &str, side: &str, number, bit| {
            Some(Self {
                key: key.to_owned(),
                code: format!("{key}{side}"),
                number,
                text: String::new(),
                bit,
            })
        };

        for ((key, number), at) in MODIFIERS.into_iter().zip(0..) {
            match lower.strip_prefix(&key.to_lowercase()) {
                Some("" | "left") => return plain(key, "Left", number, 1 << at),
                Some("right") => return plain(key, "Right", number, 1 << at),
                _ => {}
            }
        }

        match lower.strip_prefix('f').map(str::parse) {
            Some(Ok(function @ 1..=24)) => plain(&format!("F{function}"), "", 111 + function, 0),
            _ => NAMED
                .iter()
                .find(|it| it.0.eq_ignore_ascii_case(lower))
                .and_then(|it| plain(it.0, "", it.1, 0)),
        }
    }

    /// A sign, or a digit of the keypad, by the name of its key.
    fn sign(lower: &str) -> Option<Self> {
        if let Some(Ok(digit @ '0'..='9')) = lower.strip_prefix("numpad").map(str::parse) {
            return Some(Self {
                code: format!("Numpad{digit}"),
                number: u32::from(digit) + 48,
                ..Self::of(digit)
            });
        }

        let &(code, number, signs) = SIGNS.iter().find(|it| it.0.eq_ignore_ascii_case(lower))?;
        Some(Self {
            code: code.into(),
            number,
            ..Self::of(signs.chars().next()?)
        })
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
    let (held, last) = chord
        .strip_suffix('+')
        .map_or_else(|| chord.rsplit_once('+').unwrap_or(("", chord)), |held| (held, "+"));
    let named = |name| {
        Key::named(name).ok_or_else(|| format!("`{name:.40}` is no key; write it as in Enter, ArrowDown or Control+a"))
    };
    let keys = held
        .split('+')
        .filter(|it| !it.is_empty())
        .chain([last])
        .map(named)
        .collect::<Result<Vec<_>, _>>()?;

    let bits = |count| keys.iter().take(count).fold(0, |bits, key| bits | key.bit);
    let downs = keys
        .iter()
        .enumerate()
        .map(|(at, key)| key.event("keyDown", bits(at + 1)));
    Ok(downs
        .chain(
            keys.iter()
                .enumerate()
                .rev()
                .map(|(at, key)| key.event("keyUp", bits(at))),
        )
        .collect())
}
