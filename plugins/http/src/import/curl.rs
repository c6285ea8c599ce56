//! Imports cURL commands, as documents and browsers write them for a POSIX shell or for `cmd`.

use serde_json::{Value, json};

use super::StepBuilder;

const SHORT_OPTIONS: [(char, &str); 24] = [
    ('X', "request"),
    ('H', "header"),
    ('d', "data"),
    ('F', "form"),
    ('u', "user"),
    ('b', "cookie"),
    ('A', "user-agent"),
    ('e', "referer"),
    ('x', "proxy"),
    ('m', "max-time"),
    ('E', "cert"),
    ('o', "output"),
    ('w', "write-out"),
    ('k', "insecure"),
    ('L', "location"),
    ('G', "get"),
    ('I', "head"),
    ('s', "silent"),
    ('S', "show-error"),
    ('v', "verbose"),
    ('i', "include"),
    ('f', "fail"),
    ('g', "globoff"),
    ('O', "remote-name"),
];
/// The options that take no value.
const SWITCHES: [&str; 15] = [
    "insecure",
    "location",
    "get",
    "head",
    "silent",
    "show-error",
    "verbose",
    "include",
    "fail",
    "globoff",
    "remote-name",
    "compressed",
    "http1.1",
    "http2",
    "fail-with-body",
];

pub fn starts_command(line: &str) -> bool {
    matches!(
        line.trim_start_matches(['$', ' ']).split_whitespace().next(),
        Some("curl" | "curl.exe")
    )
}

/// Returns a step for each command in `text`. Fails if there is none.
pub fn steps(text: &str) -> Result<Vec<Value>, String> {
    let mut commands: Vec<String> = Vec::new();
    for line in text.lines() {
        if starts_command(line) {
            commands.push(String::new());
        }
        if let Some(command) = commands.last_mut() {
            command.push_str(line);
            command.push('\n');
        }
    }

    if commands.is_empty() {
        return Err("it does not begin with `curl`; copy the whole command".to_owned());
    }

    commands
        .iter()
        .map(|command| step(words(command.trim_start_matches(['$', ' ']))?))
        .collect()
}

/// Splits a command into its arguments, without `curl` itself.
fn words(command: &str) -> Result<Vec<String>, String> {
    let is_for_cmd = command.contains(" ^\"") || command.contains(" ^\n");
    let posix = if is_for_cmd {
        without_carets(command)
    } else {
        to_plain_posix(command)
    };
    let Some(words) = shlex::split(&posix) else {
        return Err("a quote is not closed; copy the whole command".to_owned());
    };

    let has_empty_argument = posix.contains("''");
    let arguments = words.into_iter().skip(1);
    Ok(arguments
        .filter(|word| !word.is_empty() || has_empty_argument)
        .collect())
}

/// Removes the `^` by which `cmd` escapes a character or continues a line.
fn without_carets(command: &str) -> String {
    let mut unescaped = String::new();
    let mut rest = command.chars();
    while let Some(c) = rest.next() {
        if c != '^' {
            unescaped.push(c);
        } else if let Some(escaped) = rest.next()
            && escaped != '\n'
        {
            unescaped.push(escaped);
        }
    }
    unescaped
}

/// Rewrites Bash's `$'…'` in plain quotes, which `shlex` understands, and drops what follows a `|` or `;`.
fn to_plain_posix(command: &str) -> String {
    let mut posix = String::new();
    let mut rest = command.chars().peekable();
    let mut open_quote = None;
    while let Some(c) = rest.next() {
        match (c, open_quote) {
            ('$', None) if rest.next_if_eq(&'\'').is_some() => {
                let text = ansi_quoted(&mut rest);
                posix += &format!("'{}'", text.replace('\'', r"'\''"));
            }
            ('\\', None | Some('"')) => {
                posix.push(c);
                if let Some(escaped) = rest.next() {
                    posix.push(escaped);
                }
            }
            ('|' | ';', None) => break,
            ('\'' | '"', None) => {
                open_quote = Some(c);
                posix.push(c);
            }
            _ => {
                if open_quote == Some(c) {
                    open_quote = None;
                }
                posix.push(c);
            }
        }
    }
    posix
}

/// Reads the rest of a `$'…'`, and resolves its escapes.
fn ansi_quoted(rest: &mut impl Iterator<Item = char>) -> String {
    let mut text = String::new();
    while let Some(c) = rest.next()
        && c != '\''
    {
        let escape = if c == '\\' { rest.next() } else { None };
        match escape {
            None => text.push(c),
            Some('n') => text.push('\n'),
            Some('r') => text.push('\r'),
            Some('t') => text.push('\t'),
            Some(kind @ ('x' | 'u')) => {
                let digits: String = rest.take(if kind == 'x' { 2 } else { 4 }).collect();
                if let Some(coded) = u32::from_str_radix(&digits, 16).ok().and_then(char::from_u32) {
                    text.push(coded);
                }
            }
            Some(other) => text.push(other),
        }
    }
    text
}

/// The options of a command, each as its long name and its value. The URL counts as the option `url`.
struct Options(Vec<(String, String)>);

impl Options {
    fn parse(words: Vec<String>) -> Result<Self, String> {
        let mut words = words.into_iter();
        let mut options = Vec::new();
        while let Some(word) = words.next() {
            let mut value_of = |name: &str| {
                if SWITCHES.contains(&name) {
                    return Ok(String::new());
                }
                words
                    .next()
                    .ok_or_else(|| format!("`{word}` lacks its value; copy the whole command"))
            };

            if let Some(name) = word.strip_prefix("--") {
                options.push((name.to_owned(), value_of(name)?));
            } else if let Some(letters) = word.strip_prefix('-') {
                for (at, letter) in letters.char_indices() {
                    let name = long_name(letter)?;
                    // As in `-XPOST`.
                    let attached_value = &letters[at + 1..];
                    if !attached_value.is_empty() && !SWITCHES.contains(&name) {
                        options.push((name.to_owned(), attached_value.to_owned()));
                        break;
                    }
                    options.push((name.to_owned(), value_of(name)?));
                }
            } else if !word.is_empty() {
                options.push(("url".to_owned(), word));
            }
        }
        Ok(Self(options))
    }

    fn values(&self, wanted: &str) -> impl DoubleEndedIterator<Item = &str> {
        let matching = self.0.iter().filter(move |(name, _)| name == wanted);
        matching.map(|(_, value)| value.as_str())
    }

    fn last(&self, name: &str) -> Option<&str> {
        self.values(name).next_back()
    }

    fn has(&self, name: &str) -> bool {
        self.last(name).is_some()
    }
}

fn long_name(letter: char) -> Result<&'static str, String> {
    match SHORT_OPTIONS.iter().find(|(short, _)| *short == letter) {
        Some((_, name)) => Ok(name),
        None => Err(format!("`-{letter}` has no equal here; take it out")),
    }
}

fn step(words: Vec<String>) -> Result<Value, String> {
    let options = Options::parse(words)?;
    let mut url = match options.values("url").next() {
        Some(url) if url.contains("://") => url.to_owned(),
        Some(url) => format!("http://{url}"),
        None => return Err("the command has no URL; copy all of it".to_owned()),
    };

    let mut builder = StepBuilder::new("get", &url);
    let mut data = Vec::new();
    for (name, value) in &options.0 {
        match name.as_str() {
            "data" | "data-ascii" | "data-binary" | "json" if value.starts_with('@') => {
                return Err(format!("`{value}` is a file; put what it holds in its place"));
            }
            "data" | "data-ascii" | "data-binary" | "data-raw" | "json" => data.push(value.clone()),
            "data-urlencode" => data.push(url_encoded(value)),
            _ => apply_option(&mut builder, name, value, &options)?,
        }
    }

    let mut default_method = if options.has("head") { "head" } else { "get" };
    if options.has("form") || options.has("form-string") {
        builder.multipart();
        default_method = "post";
    } else if !data.is_empty() && options.has("get") {
        url.push(if url.contains('?') { '&' } else { '?' });
        url += &data.join("&");
    } else if !data.is_empty() {
        let content_type = if options.has("json") {
            "application/json"
        } else {
            "application/x-www-form-urlencoded"
        };
        builder.default_content_type(content_type);
        builder.set("data", data.join("&"));
        default_method = "post";
    }

    let method = options.last("request").unwrap_or(default_method);
    builder.set("http_method", method.to_lowercase());
    builder.set("test_url", url);
    Ok(builder.build())
}

/// Encodes the value of `--data-urlencode`, which is `name=text`, `=text` or `text`.
fn url_encoded(value: &str) -> String {
    let encode = |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    match value.split_once('=') {
        Some(("", text)) => encode(text),
        Some((name, text)) => format!("{name}={}", encode(text)),
        None => encode(value),
    }
}

/// Applies an option that adds nothing to `--data`.
fn apply_option(builder: &mut StepBuilder, name: &str, value: &str, options: &Options) -> Result<(), String> {
    let split_at = |separator: char| value.split_once(separator).unwrap_or((value, ""));
    match name {
        "form" | "form-string" => {
            let (field, content) = split_at('=');
            match content.strip_prefix('@') {
                Some(file) if name == "form" => {
                    let path = file.split(';').next().unwrap_or_default();
                    builder.add("files", field, path.trim_matches('"'));
                }
                _ => builder.add("data", field, content.trim_matches('"')),
            }
        }
        "header" => {
            let (header, text) = split_at(':');
            builder.header(header.trim_end_matches(';'), text.trim());
        }
        "cookie" | "user-agent" | "referer" => builder.header(name, value),
        "oauth2-bearer" => builder.header("authorization", &format!("Bearer {value}")),
        "user" => builder.set("auth", json!(split_at(':'))),
        "proxy" => builder.add("proxies", "all", value),
        "max-time" => match value.parse::<f64>() {
            Ok(seconds) => builder.set("timeout", seconds),
            Err(_) => return Err(format!("`{value}` is no time; correct it")),
        },
        "cacert" => builder.set("verify", value),
        "cert" => match options.last("key") {
            Some(key) => builder.set("cert", json!([value, key])),
            None => builder.set("cert", json!([value])),
        },
        "insecure" => builder.set("verify", false),
        "location" => builder.set("allow_redirects", true),
        "url" | "request" | "key" | "output" | "write-out" | "connect-timeout" | "retry" => {}
        _ if SWITCHES.contains(&name) => {}
        _ => return Err(format!("`--{name}` has no equal here; take it out")),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quoting_of_each_shell_is_understood() {
        let bash = r#"curl -d $'a\'\x41\n' "b;'" | jq"#;
        assert_eq!(words(bash).unwrap(), ["-d", "a'A\n", "b;'"]);

        let cmd = "curl ^\"a^&b^\" ^\n -k";
        assert_eq!(words(cmd).unwrap(), ["a&b", "-k"]);
    }

    #[test]
    fn data_makes_a_post_unless_it_goes_into_the_query() {
        let post = &steps("curl -sda=1 localhost").unwrap()[0][1];
        assert_eq!(post["http_method"], "post");
        assert_eq!(post["data"], "a=1");

        let get = &steps("curl -G --data-urlencode 'a=1 2' localhost/?b").unwrap()[0][1];
        assert_eq!(get["http_method"], "get");
        assert_eq!(get["test_url"], "http://localhost/?b&a=1+2");
    }
}
