//! Removes the Markdown code fence from text that was copied out of a chat or a README.

use std::borrow::Cow;

/// Returns `text` without the fence around it, if it has one. Every line keeps its number.
///
/// The fence must come first. Otherwise a web page could have a browser send a plan, behind the lines of an HTTP
/// request, to a port that takes plans.
pub fn without_fence(text: &str) -> Result<Cow<'_, str>, String> {
    let trimmed = text.trim_start();
    let marker = match trimmed.get(..3) {
        Some("```") => '`',
        Some("~~~") => '~',
        _ => return Ok(text.into()),
    };

    let line_at = |offset: usize| 1 + text[..offset].matches('\n').count();
    let first_line = line_at(text.len() - trimmed.len());
    let after_fence = trimmed.trim_start_matches(marker);
    let fence = &trimmed[..trimmed.len() - after_fence.len()];
    let after_language = after_fence
        .trim_start_matches(' ')
        .trim_start_matches(|c: char| c.is_ascii_alphanumeric());

    let mut offset = text.len() - after_language.len();
    let mut content = "\n".repeat(first_line - 1);
    for line in after_language.split_inclusive('\n') {
        offset += line.len();

        let Some(before_closing_fence) = line.trim_end().strip_suffix(fence) else {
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

        content += before_closing_fence.trim_end_matches(marker);
        return Ok(content.into());
    }

    Err(format!(
        "line {first_line}: the code fence is not closed; check that all of the text was copied"
    ))
}
