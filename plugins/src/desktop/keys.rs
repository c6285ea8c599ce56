//! The names that plans give to keys.

use farhand_actions::template;
use farhand_desktop::{Desktop, Key};
use farhand_protocol::message::Keysym;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use xkeysym::key;

/// Each key with its names: those of Linux first, then those that plans written on Windows and macOS use.
const NAMED_KEYS: &[(u32, &[&str])] = &[
    (key::BackSpace, &["backspace", "back", "bksp"]),
    (key::Tab, &["tab"]),
    (key::Return, &["enter", "return", "newline"]),
    (key::space, &["space"]),
    (key::Escape, &["esc", "escape"]),
    (key::Shift_L, &["shift", "shiftleft", "shift_l", "lshift"]),
    (key::Shift_R, &["shiftright", "shift_r", "rshift", "shift_right"]),
    (
        key::Control_L,
        &["ctrl", "ctrlleft", "ctrl_l", "control", "lcontrol", "lctrl"],
    ),
    (
        key::Control_R,
        &["ctrlright", "ctrl_r", "rcontrol", "rctrl", "control_right"],
    ),
    (
        key::Alt_L,
        &["alt", "altleft", "alt_l", "menu", "lmenu", "lalt", "option"],
    ),
    (key::Alt_R, &["altright", "alt_r", "rmenu", "ralt", "option_right"]),
    (
        key::Super_L,
        &["win", "winleft", "lwin", "super", "cmd", "meta", "command"],
    ),
    (key::Super_R, &["winright", "rwin"]),
    (key::Menu, &["apps"]),
    (key::Caps_Lock, &["capslock", "capital", "caps", "caps_lock"]),
    (key::Num_Lock, &["numlock"]),
    (key::Scroll_Lock, &["scrolllock", "scroll"]),
    (key::Pause, &["pause"]),
    (key::Prior, &["pgup", "pageup", "prior"]),
    (key::Next, &["pgdn", "pagedown", "next"]),
    (key::Home, &["home"]),
    (key::End, &["end"]),
    (key::Left, &["left"]),
    (key::Up, &["up"]),
    (key::Right, &["right"]),
    (key::Down, &["down"]),
    (key::Insert, &["insert", "ins"]),
    (key::Delete, &["del", "delete"]),
    (key::Select, &["select"]),
    (
        key::Print,
        &["print", "prtsc", "prtscr", "prntscrn", "snapshot", "printscreen"],
    ),
    (key::Execute, &["execute"]),
    (key::Help, &["help"]),
    (key::KP_Multiply, &["multiply"]),
    (key::KP_Add, &["add"]),
    (key::KP_Separator, &["separator"]),
    (key::KP_Subtract, &["subtract"]),
    (key::KP_Decimal, &["decimal"]),
    (key::KP_Divide, &["divide"]),
    (key::XF86_AudioRaiseVolume, &["volume_up"]),
    (key::XF86_AudioLowerVolume, &["volume_down"]),
    (key::XF86_AudioMute, &["volume_mute"]),
    (key::XF86_AudioPlay, &["media_play_pause", "playpause"]),
    (key::XF86_AudioStop, &["media_stop"]),
    (key::XF86_AudioNext, &["media_next_track", "nexttrack"]),
    (key::XF86_AudioPrev, &["media_prev_track", "prevtrack"]),
    (key::XF86_Back, &["browser_back", "browserback"]),
    (key::XF86_Forward, &["browser_forward", "browserforward"]),
    (key::XF86_Reload, &["browser_refresh", "browserrefresh"]),
    (key::XF86_Stop, &["browser_stop", "browserstop"]),
    (key::XF86_Search, &["browser_search", "browsersearch"]),
    (key::XF86_Favorites, &["browser_favorites", "browserfavorites"]),
    (key::XF86_HomePage, &["browser_home", "browserhome"]),
    (key::XF86_Mail, &["launch_mail", "launchmail"]),
    (key::Hangul, &["hangul"]),
    (key::Hangul_Hanja, &["hanja"]),
    (key::Henkan_Mode, &["henkan", "convert"]),
    (key::Muhenkan, &["muhenkan", "nonconvert"]),
    (key::Hiragana_Katakana, &["kana"]),
    (key::Kanji, &["kanji"]),
    (key::Zenkaku_Hankaku, &["zenkaku_hankaku"]),
];

/// The keysym that types `character`, if there is one.
pub fn symbol_of(character: char) -> Option<Keysym> {
    let symbol = match character {
        '\n' | '\r' => key::Return,
        '\t' => key::Tab,
        '\u{8}' => key::BackSpace,
        _ if character.is_control() => return None,
        _ => xkeysym::Keysym::from_char(character).raw(),
    };
    (symbol != key::NoSymbol).then_some(Keysym(symbol))
}

/// Lists every key name with its keysym. Any single character is a name too, but only those of ASCII are listed.
pub fn key_names() -> impl Iterator<Item = (String, Keysym)> {
    let characters = ('!'..='~')
        .chain("\u{8}\t\n\r".chars())
        .filter_map(|c| Some((c.to_string(), symbol_of(c)?)));
    let named = NAMED_KEYS
        .iter()
        .flat_map(|&(symbol, names)| names.iter().map(move |&name| (name.to_owned(), Keysym(symbol))));
    let keypad = (0..10).flat_map(|n| ["num", "numpad"].map(|prefix| (format!("{prefix}{n}"), Keysym(key::KP_0 + n))));
    let function = (0..24).map(|n| (format!("f{}", n + 1), Keysym(key::F1 + n)));
    characters.chain(named).chain(keypad).chain(function)
}

/// The symbol of the key with this name, or of this one character.
pub fn symbol_named(name: &str) -> Option<Keysym> {
    match name.parse() {
        Ok(character) => symbol_of(character),
        Err(_) => key_names()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, symbol)| symbol),
    }
}

/// Parses the keys of a combination such as `ctrl+alt+k`.
pub fn parse_combination(combination: &str) -> Result<Vec<KeyName>, String> {
    combination
        .split('+')
        .map(|name| KeyName::try_from(Value::from(name.trim().to_lowercase())))
        .collect()
}

/// The system's codes for the keys of such a combination.
pub fn key_codes(desktop: &dyn Desktop, combination: &str) -> Result<Vec<u32>, String> {
    let mut controls = desktop.controls().map_err(|error| error.to_string())?;
    let mut codes = Vec::new();
    for name in parse_combination(combination)? {
        let Ok(Some(code)) = controls.key_code(name.key) else {
            return Err(format!("the keyboard has no key `{}`", name.written));
        };
        codes.push(code);
    }
    Ok(codes)
}

/// A character, a name such as `enter`, or the system's code for a key.
#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "Value")]
pub struct KeyName {
    pub key: Key,
    pub written: String,
}

impl TryFrom<Value> for KeyName {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let key = match &value {
            Value::String(name) => symbol_named(name).map(Key::Labelled),
            other => other.as_u64().and_then(|code| code.try_into().ok()).map(Key::Code),
        };
        let key = key.ok_or_else(|| format!("{value} is no key; AC_get_keyboard_keys_table lists the names"))?;
        Ok(Self {
            key,
            written: template::spliced(&value),
        })
    }
}
