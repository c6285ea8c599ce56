//! Splits Rust source into words and punctuation. Comments and literals are left out.

/// A word, `::`, or one other character of punctuation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token<'a> {
    pub text: &'a str,
    pub line: usize,
}

pub fn tokenize(source: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let mut rest = source;
    let mut line = 1;

    while let Some(first) = rest.chars().next() {
        let ignored = ignored_length(rest);
        let length = match ignored {
            Some(length) => length,
            None if is_word_character(first) => rest.find(|next| !is_word_character(next)).unwrap_or(rest.len()),
            None if rest.starts_with("::") => 2,
            None => first.len_utf8(),
        };

        let (text, after) = rest.split_at(length);
        if ignored.is_none() && !first.is_whitespace() {
            tokens.push(Token { text, line });
        }
        line += text.matches('\n').count();
        rest = after;
    }
    tokens
}

/// The index just after the bracket that closes the one at `open`.
pub fn after_group(tokens: &[Token], open: usize) -> usize {
    let mut depth = 0;
    for (index, token) in tokens.iter().enumerate().skip(open) {
        match token.text {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            return index + 1;
        }
    }
    tokens.len()
}

/// Whether the tokens from `index` on are these.
pub fn reads(tokens: &[Token], index: usize, expected: &[&str]) -> bool {
    let found = tokens.iter().skip(index).take(expected.len());
    found.map(|token| token.text).eq(expected.iter().copied())
}

pub fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The length of the comment or literal that `text` starts with.
fn ignored_length(text: &str) -> Option<usize> {
    let through = |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());

    if text.starts_with("//") {
        return Some(through(0, "\n"));
    }
    if text.starts_with("/*") {
        return Some(through(2, "*/"));
    }
    if text.starts_with('"') {
        return Some(quoted_length(text, '"'));
    }
    if let Some(quoted) = text.strip_prefix('\'') {
        let is_character = quoted.starts_with('\\') || quoted.chars().nth(1) == Some('\'');
        return is_character.then(|| quoted_length(text, '\''));
    }

    let raw = text.strip_prefix('r').or_else(|| text.strip_prefix("br"))?;
    let content = raw.trim_start_matches('#').strip_prefix('"')?;
    let hashes = "#".repeat(raw.len() - content.len() - 1);
    Some(through(text.len() - content.len(), &format!("\"{hashes}")))
}

fn quoted_length(text: &str, quote: char) -> usize {
    let mut characters = text.char_indices().skip(1);
    while let Some((index, character)) = characters.next() {
        if character == quote {
            return index + 1;
        }
        if character == '\\' {
            characters.next();
        }
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_literals_are_left_out() {
        let source = "a::b // c\n/* d */ \"e\\\"\" r#\"f\"g\"# '\"' '\\'' &'h i";

        let tokens: Vec<_> = tokenize(source).iter().map(|token| (token.text, token.line)).collect();

        let expected = [("a", 1), ("::", 1), ("b", 1), ("&", 2), ("'", 2), ("h", 2), ("i", 2)];
        assert_eq!(tokens, expected);
    }
}
