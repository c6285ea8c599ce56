//! Text that was copied from a chat or a README together with its Markdown code fence.

use std::borrow::Cow;

/// `text` without the fence around it, if it has one. Every line keeps its number.
///
/// The fence must come first. Otherwise a web page could have a browser send a plan, behind the lines of an HTTP
/// request, to a port that takes plans.
pub fn without_fence(text: &str) -> Result<Cow<'_, str>, String> {
    let opened = text.trim_start();
    let Some(mark) = ['`', '~']
        .into_iter()
        .find(|&mark| opened.chars().take(3).eq([mark; 3]))
    else {
        return Ok(text.into());
    };

    let line_at = |offset: usize| 1 + text[..offset].matches('\n').count();
    let first_line = line_at(text.len() - opened.len());
    let after_marks = opened.trim_start_matches(mark);
    let fence = &opened[..opened.len() - after_marks.len()];
    let inside = after_marks
        .trim_start_matches(' ')
        .trim_start_matches(|c: char| c.is_ascii_alphanumeric());

    let mut offset = text.len() - inside.len();
    let mut content = "\n".repeat(first_line - 1);
    for line in inside.split_inclusive('\n') {
        offset += line.len();

        let Some(last_words) = line.trim_end().strip_suffix(fence) else {
            content += line;
            continue;
        };

        let rest = text[offset..].trim_start();
        if !rest.is_empty() {
            let line = line_at(text.len() - rest.len());
            return Err(format!(
                "line {line}: there is more after the code fence; keep only what is inside it"
            ));
        }

        return Ok((content + last_words.trim_end_matches(mark)).into());
    }

    Err(format!(
        "line {first_line}: the code fence is not closed; check that all of the text was copied"
    ))
}
