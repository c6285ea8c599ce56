//! Translates a program's English phrases by looking them up in its catalogue.

use std::fmt::Display;

use crate::Language;

/// A program's phrases, each in the languages of [`Language::ALL`]. A `{name}` is a placeholder.
pub type Catalogue = &'static [[&'static str; 4]];

/// Translates a program's English into one language.
#[derive(Clone, Copy)]
pub struct Translator {
    catalogue: Catalogue,
    /// The language that it translates into.
    pub language: Language,
}

impl Translator {
    /// Creates a translator into `language`.
    pub fn new(catalogue: Catalogue, language: Language) -> Self {
        Self { catalogue, language }
    }

    /// Translates a phrase. One that the catalogue lacks stays English.
    pub fn say(self, english: &'static str) -> &'static str {
        match self.catalogue.iter().find(|row| row[0] == english) {
            Some(row) => row[self.language as usize],
            None => english,
        }
    }

    /// Translates a phrase, and fills in its placeholders. Braces in a value stay as they are.
    pub fn fill(self, english: &'static str, values: &[(&str, &dyn Display)]) -> String {
        let mut pieces = self.say(english).split('{');
        let mut text = pieces.next().unwrap_or_default().to_owned();

        for piece in pieces {
            if let Some((placeholder, rest)) = piece.split_once('}')
                && let Some((_, value)) = values.iter().find(|(name, _)| *name == placeholder)
            {
                text.push_str(&value.to_string());
                text.push_str(rest);
            } else {
                text.push('{');
                text.push_str(piece);
            }
        }
        text
    }
}

/// Marks a literal that is translated elsewhere, so that [`catalogue_problems`](crate::catalogue_problems) finds it.
pub const fn phrase(english: &'static str) -> &'static str {
    english
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_never_taken_for_a_placeholder() {
        let japanese = Translator::new(&[["{a} of {b}", "", "", "{b} の {a}"]], Language::Japanese);
        assert_eq!(
            japanese.fill("{a} of {b}", &[("a", &"{b}"), ("b", &"{a}")]),
            "{a} の {b}"
        );
        assert_eq!(japanese.fill("{unknown} {", &[]), "{unknown} {");
    }
}
