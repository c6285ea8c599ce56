//! The rules for statements that clippy has no lint for.

use super::SourceFile;
use super::tokens::{after_group, reads, tokenize};

/// A message for each `let (a, b) = (x, y);`, and for each `for_each`.
pub fn check(file: &SourceFile) -> Vec<String> {
    let tokens = tokenize(&file.text);
    let mut faults = Vec::new();

    for (index, token) in tokens.iter().enumerate() {
        let mut fault = |message| faults.push(format!("{}:{}: {message}", file.path, token.line));

        if reads(&tokens, index, &["let", "("]) {
            let after_pattern = after_group(&tokens, index + 1);
            let is_tuple = reads(&tokens, after_pattern, &["=", "("]);
            if is_tuple && reads(&tokens, after_group(&tokens, after_pattern + 1), &[";"]) {
                fault("bind each value in a `let` of its own");
            }
        }
        if reads(&tokens, index, &[".", "for_each", "("]) {
            fault("write a `for` loop, or `if let` for an option");
        }
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tuple_may_be_taken_apart_but_not_built_for_that() {
        let text = "let (a, b) = (1, 2);\nlet (a, b) = pair();\nlet (a, b) = (0..9).partition(f);\nlist.for_each(f);";

        let faults = check(&SourceFile::new("src", "lib.rs", text));

        let expected = [
            "src/lib.rs:1: bind each value in a `let` of its own",
            "src/lib.rs:4: write a `for` loop, or `if let` for an option",
        ];
        assert_eq!(faults, expected);
    }
}
