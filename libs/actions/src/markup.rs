//! Helpers for the reports that are written as HTML or XML.

/// Escapes `text` for an element or an attribute. A character that XML cannot hold is written out, as in `\u{1b}`.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\'' | '\t' | '\n' | '\r' => escaped += &format!("&#{};", u32::from(c)),
            ..' ' | '\u{fffe}' | '\u{ffff}' => escaped.extend(c.escape_unicode()),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// Makes a web page that runs no script and fetches nothing. `body` is HTML.
pub fn page(title: &str, body: &str) -> String {
    const STYLE: &str = "body{font:15px/1.45 system-ui,sans-serif;margin:2em;color-scheme:light dark}\
        table{border-collapse:collapse}th,td{border-bottom:1px solid #8884;padding:.35em .8em;text-align:left;vertical-align:top}\
        td{white-space:pre-wrap;overflow-wrap:break-word;max-width:36em}.failed{background:#f003}\
        .flaky{background:#fa03}.skipped{opacity:.6}img{max-width:min(100%,60em);border:1px solid #8884}";

    let title = escape(title);
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )
}
