//! Converts the web's names of keys to key events of the DevTools protocol. No I/O.

use serde_json::{Value, json};

/// The name and the virtual-key code of each key that types nothing.
const NON_PRINTING_KEYS: [(&str, u32); 18] = [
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
/// The name and the virtual-key code of each symbol key, and what it types on a US keyboard, alone and with Shift.
const SYMBOL_KEYS: [(&str, u32, &str); 16] = [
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
/// The name and the virtual-key code of each modifier, in the order of their bits.
const MODIFIERS: [(&str, u32); 4] = [("Alt", 18), ("Control", 17), ("Meta", 91), ("Shift", 16)];
const SHIFT_BIT: u8 = 8;

struct Key {
    key: String,
    code: String,
    virtual_key: u32,
    text: String,
    modifier_bit: u8,
}

impl Key {
    fn from_char(c: char) -> Self {
        let upper = c.to_ascii_uppercase();
        let (code, virtual_key) = match c {
            '\n' | '\r' => {
                return Self {
                    key: "Enter".into(),
                    code: "Enter".into(),
                    virtual_key: 13,
                    text: "\r".into(),
                    modifier_bit: 0,
                };
            }
            ' ' => ("Space".to_owned(), 32),
            '0'..='9' => (format!("Digit{c}"), c.into()),
            _ if c.is_ascii_alphabetic() => (format!("Key{upper}"), upper.into()),
            _ => SYMBOL_KEYS
                .iter()
                .find(|(_, _, symbols)| symbols.contains(c))
                .map(|&(code, virtual_key, _)| (code.to_owned(), virtual_key))
                .unwrap_or_default(),
        };

        Self {
            key: c.into(),
            code,
            virtual_key,
            text: c.into(),
            modifier_bit: 0,
        }
    }

    fn named(name: &str) -> Option<Self> {
        let lower = name.to_lowercase();
        let lower = match lower.as_str() {
            "space" => return Some(Self::from_char(' ')),
            "enter" | "return" => return Some(Self::from_char('\n')),
            "numpadenter" => {
                return Some(Self {
                    code: "NumpadEnter".into(),
                    ..Self::from_char('\n')
                });
            }
            "controlormeta" if farhand_system::HAS_COMMAND_KEY => "meta",
            "ctrl" | "controlormeta" => "control",
            "esc" => "escape",
            other => other,
        };

        let character = ["key", "digit"]
            .iter()
            .find_map(|prefix| lower.strip_prefix(prefix))
            .unwrap_or(name);
        Self::non_printing(lower)
            .or_else(|| Self::symbol(lower))
            .or_else(|| character.parse().ok().map(Self::from_char))
    }

    /// Looks up a modifier, a function key or another key that types nothing, by its name in lower case.
    fn non_printing(lower: &str) -> Option<Self> {
        let make_key = |key: &str, side: &str, virtual_key, modifier_bit| {
            Some(Self {
                key: key.to_owned(),
                code: format!("{key}{side}"),
                virtual_key,
                text: String::new(),
                modifier_bit,
            })
        };

        for ((key, virtual_key), at) in MODIFIERS.into_iter().zip(0..) {
            match lower.strip_prefix(&key.to_lowercase()) {
                Some("" | "left") => return make_key(key, "Left", virtual_key, 1 << at),
                Some("right") => return make_key(key, "Right", virtual_key, 1 << at),
                _ => {}
            }
        }

        match lower.strip_prefix('f').map(str::parse) {
            Some(Ok(function @ 1..=24)) => make_key(&format!("F{function}"), "", 111 + function, 0),
            _ => NON_PRINTING_KEYS
                .iter()
                .find(|(name, ..)| name.eq_ignore_ascii_case(lower))
                .and_then(|&(name, virtual_key)| make_key(name, "", virtual_key, 0)),
        }
    }

    /// Looks up a symbol key, or a digit of the keypad, by its name in lower case.
    fn symbol(lower: &str) -> Option<Self> {
        if let Some(Ok(digit @ '0'..='9')) = lower.strip_prefix("numpad").map(str::parse) {
            return Some(Self {
                code: format!("Numpad{digit}"),
                virtual_key: u32::from(digit) + 48,
                ..Self::from_char(digit)
            });
        }

        let &(code, virtual_key, symbols) = SYMBOL_KEYS.iter().find(|(name, ..)| name.eq_ignore_ascii_case(lower))?;
        Some(Self {
            code: code.into(),
            virtual_key,
            ..Self::from_char(symbols.chars().next()?)
        })
    }

    fn event(&self, kind: &str, modifiers: u8) -> Value {
        let text = match modifiers {
            0 if kind == "keyDown" => self.text.clone(),
            SHIFT_BIT if kind == "keyDown" => self.text.to_uppercase(),
            _ => String::new(),
        };
        json!({"type": kind, "key": self.key, "code": self.code, "windowsVirtualKeyCode": self.virtual_key, "text": text, "modifiers": modifiers})
    }
}

/// Returns the events that type one character.
pub fn typing(c: char) -> [Value; 2] {
    ["keyDown", "keyUp"].map(|kind| Key::from_char(c).event(kind, 0))
}

/// Returns the events that press and release a key or a chord, as in `Enter` or `Control+a`.
pub fn pressing(chord: &str) -> Result<Vec<Value>, String> {
    let (held, last) = match chord.strip_suffix('+') {
        Some(held) => (held, "+"),
        None => chord.rsplit_once('+').unwrap_or(("", chord)),
    };
    let mut names: Vec<_> = held.split('+').filter(|name| !name.is_empty()).collect();
    names.push(last);

    let mut downs = Vec::new();
    let mut ups = Vec::new();
    let mut modifiers = 0;
    for name in names {
        let Some(key) = Key::named(name) else {
            return Err(format!(
                "`{name:.40}` is no key; write it as in Enter, ArrowDown or Control+a"
            ));
        };
        // A modifier's own bit is set when it goes down, and no longer when it comes up.
        ups.push(key.event("keyUp", modifiers));
        modifiers |= key.modifier_bit;
        downs.push(key.event("keyDown", modifiers));
    }

    ups.reverse();
    Ok([downs, ups].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chord_is_released_in_reverse_order() {
        let events = pressing("ctrl+Shift++").unwrap();
        let events: Value = events
            .iter()
            .map(|event| json!([event["type"], event["key"], event["modifiers"]]))
            .collect();

        let expected = json!([
            ["keyDown", "Control", 2],
            ["keyDown", "Shift", 10],
            ["keyDown", "+", 10],
            ["keyUp", "+", 10],
            ["keyUp", "Shift", 2],
            ["keyUp", "Control", 0],
        ]);
        assert_eq!(events, expected);
        assert!(pressing("Control+Nothing").is_err());
    }
}
