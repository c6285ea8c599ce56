//! Values as Python writes them, which is what plans made for AutoControl expect in spliced text and in records.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter, Write};

use serde_json::Value;

/// Displays a value as Python's `repr` would.
pub struct Repr<'a>(pub &'a Value);

impl Display for Repr<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let separator = |index| if index == 0 { "" } else { ", " };
        match self.0 {
            Value::Null => f.write_str("None"),
            Value::Bool(truth) => f.write_str(if *truth { "True" } else { "False" }),
            Value::Number(number) => number.fmt(f),
            Value::String(text) => Quoted(text).fmt(f),
            Value::Array(items) => {
                f.write_char('[')?;
                items
                    .iter()
                    .enumerate()
                    .try_for_each(|(i, item)| write!(f, "{}{}", separator(i), Repr(item)))?;
                f.write_char(']')
            }
            Value::Object(fields) => {
                f.write_char('{')?;
                for (i, (key, item)) in fields.iter().enumerate() {
                    write!(f, "{}{}: {}", separator(i), Quoted(key), Repr(item))?;
                }
                f.write_char('}')
            }
        }
    }
}

struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let quote = if self.0.contains('\'') && !self.0.contains('"') {
            '"'
        } else {
            '\''
        };
        f.write_char(quote)?;
        for c in self.0.chars() {
            match c {
                '\n' | '\r' | '\t' | '\\' => write!(f, "{}", c.escape_default())?,
                _ if c == quote => write!(f, "\\{c}")?,
                _ if c.is_control() => write!(f, "\\x{:02x}", u32::from(c))?,
                _ => f.write_char(c)?,
            }
        }

        f.write_char(quote)
    }
}

/// A value as Python's `str` writes it.
pub fn python_text(value: &Value) -> Cow<'_, str> {
    value
        .as_str()
        .map_or_else(|| Cow::Owned(Repr(value).to_string()), Cow::Borrowed)
}
