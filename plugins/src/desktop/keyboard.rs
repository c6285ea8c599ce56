//! Commands that press keys and type text.

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::{Controls, Key};
use farhand_protocol::Permission;
use farhand_protocol::message::Keysym;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::keys::{KeyName, key_names, symbol_of};
use super::{finish_input, keyboard};
use crate::types::Text;

pub fn register(registry: &mut Registry) {
    registry
        .add::<TypeKey>()
        .add::<Hold<true>>()
        .add::<Hold<false>>()
        .add::<Write>()
        .add::<Hotkey>();
    registry.add::<IsPressed>().add::<GetTable>();
}

const SHIFT: Key = Key::Labelled(Keysym(xkeysym::key::Shift_L));

/// Presses `keys` in order, after Shift if `with_shift`, and releases them in reverse. Returns the codes of `keys`.
fn press_chord(controls: &mut dyn Controls, keys: &[Key], with_shift: bool) -> Result<Vec<u32>, Stop> {
    let modifiers: &[Key] = if with_shift { &[SHIFT] } else { &[] };
    let chord = [modifiers, keys].concat();

    // The keys are released even if pressing one of them has failed.
    let pressed: Result<Vec<_>, _> = chord.iter().map(|&key| controls.key(key, true)).collect();
    for &key in chord.iter().rev() {
        controls.key(key, false)?;
    }
    Ok(pressed?.into_iter().flatten().skip(modifiers.len()).collect())
}

// The arguments of the commands on one key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OneKey {
    keycode: KeyName,
    #[serde(default)]
    is_shift: bool,
    /// Accepted for the sake of existing plans; it has no effect.
    #[serde(default, rename = "skip_record")]
    _skip_record: bool,
}

/// Press and release a key. Returns `keycode`, as text.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct TypeKey(OneKey);

impl Command for TypeKey {
    const NAME: &str = "AC_type_keyboard";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        press_chord(keyboard(context)?, &[self.0.keycode.key], self.0.is_shift)?;
        finish_input(context, self.0.keycode.written)
    }
}

/// Press or release a key. One that is still down when the plan ends is released. Returns its code, as text.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Hold<const DOWN: bool>(OneKey);

impl<const DOWN: bool> Command for Hold<DOWN> {
    const NAME: &'static str = if DOWN {
        "AC_press_keyboard_key"
    } else {
        "AC_release_keyboard_key"
    };
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let controls = keyboard(context)?;
        if self.0.is_shift {
            controls.key(SHIFT, DOWN)?;
        }
        let code = controls.key(self.0.keycode.key, DOWN)?;
        finish_input(context, code.map(|code| code.to_string()))
    }
}

/// Type text, in any script and under any layout. Returns the text.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Write {
    #[schemars(extend("x-verbatim" = true))]
    pub write_string: Text,
    #[serde(default)]
    pub is_shift: bool,
}

impl Command for Write {
    const NAME: &str = "AC_write";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Text(text) = self.write_string;
        let mut symbols = Vec::new();
        for c in text.replace("\r\n", "\n").chars() {
            let Some(symbol) = symbol_of(c) else {
                return Err(Stop::Failed(format!(
                    "no key types {c:?}, so nothing was typed; take it out of the text"
                )));
            };
            symbols.push(symbol);
        }

        for symbol in symbols {
            context.check_cancelled()?;
            let key = if self.is_shift {
                Key::Labelled(symbol)
            } else {
                Key::Symbol(symbol)
            };
            press_chord(keyboard(context)?, &[key], self.is_shift)?;
        }

        finish_input(context, text)
    }
}

/// Press keys together, and release them in reverse. Returns their codes, as in `["37,39", "39,37"]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Hotkey {
    pub key_code_list: Vec<KeyName>,
    #[serde(default)]
    pub is_shift: bool,
}

impl Command for Hotkey {
    const NAME: &str = "AC_hotkey";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        const MAX_KEYS: usize = 32;
        if self.key_code_list.len() > MAX_KEYS {
            return Err(Stop::Failed(format!(
                "a hotkey has at most {MAX_KEYS} keys; use AC_write for text"
            )));
        }

        let keys: Vec<Key> = self.key_code_list.iter().map(|name| name.key).collect();
        let codes = press_chord(keyboard(context)?, &keys, self.is_shift)?;

        let mut codes: Vec<String> = codes.iter().map(u32::to_string).collect();
        let pressed = codes.join(",");
        codes.reverse();
        let released = codes.join(",");
        finish_input(context, [pressed, released])
    }
}

/// Tell whether a key is down; null for a name that is no key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct IsPressed {
    keycode: Value,
}

impl Command for IsPressed {
    const NAME: &str = "AC_check_key_is_press";
    // In a loop it would read what the user types, which seeing the screen does not allow.
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Ok(name) = KeyName::try_from(self.keycode) else {
            return Ok(Value::Null);
        };

        let controls = keyboard(context)?;
        match controls.key_code(name.key)? {
            Some(code) => Ok(controls.is_key_down(code)?.into()),
            None => Ok(false.into()),
        }
    }
}

/// List the names of the keys, with the system's codes; 0 for one that the layout lacks.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GetTable {}

impl Command for GetTable {
    const NAME: &str = "AC_get_keyboard_keys_table";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let controls = keyboard(context)?;
        let mut table = Map::new();
        for (name, symbol) in key_names() {
            let code = controls.key_code(Key::Labelled(symbol))?.unwrap_or(0);
            table.insert(name, code.into());
        }
        Ok(table.into())
    }
}
