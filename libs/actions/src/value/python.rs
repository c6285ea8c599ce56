//! Formats values as Python does. Plans made for AutoControl expect that in spliced text and in records.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter, Write};

use serde_json::Value;

/// Formats a value as Python's `str` does.
pub fn python_text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => Cow::Borrowed(text),
        other => Cow::Owned(Repr(other).to_string()),
    }
}

/// Displays a value as Python's `repr` does.
pub struct Repr<'a>(pub &'a Value);

impl Display for Repr<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let separator = |index| if index == 0 { "" } else { ", " };
        match self.0 {
            Value::Null => f.write_str("None"),
            Value::Bool(true) => f.write_str("True"),
            Value::Bool(false) => f.write_str("False"),
            Value::Number(number) => number.fmt(f),
            Value::String(text) => Quoted(text).fmt(f),
            Value::Array(items) => {
                f.write_char('[')?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{}", separator(index), Repr(item))?;
                }
                f.write_char(']')
            }
            Value::Object(fields) => {
                f.write_char('{')?;
                for (index, (key, item)) in fields.iter().enumerate() {
                    write!(f, "{}{}: {}", separator(index), Quoted(key), Repr(item))?;
                }
                f.write_char('}')
            }
        }
    }
}

/// Displays text as a Python string literal.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let has_only_single_quotes = self.0.contains('\'') && !self.0.contains('"');
        let quote = if has_only_single_quotes { '"' } else { '\'' };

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
