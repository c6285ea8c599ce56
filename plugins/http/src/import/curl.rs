//! cURL commands, as documents and browsers write them for a POSIX shell or for `cmd`.

use serde_json::{Value, json};

use super::Draft;

const SHORT: [(char, &str); 24] = [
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
/// Those that take no value.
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

pub fn begins(line: &str) -> bool {
    matches!(
        line.trim_start_matches(['$', ' ']).split_whitespace().next(),
        Some("curl" | "curl.exe")
    )
}

/// There is at least one.
pub fn steps(text: &str) -> Result<Vec<Value>, String> {
    let mut commands: Vec<String> = Vec::new();
    for line in text.lines() {
        commands.extend(begins(line).then(String::new));
        commands
            .last_mut()
            .into_iter()
            .for_each(|command| command.extend([line, "\n"]));
    }

    if commands.is_empty() {
        return Err("it does not begin with `curl`; copy the whole command".to_owned());
    }

    commands
        .iter()
        .map(|command| step(words(command.trim_start_matches(['$', ' ']))?))
        .collect()
}

fn words(command: &str) -> Result<Vec<String>, String> {
    let mut posix = String::new();
    let is_for_cmd = command.contains(" ^\"") || command.contains(" ^\n");
    let mut rest = command.chars().peekable();
    let mut quote = None;
    while let Some(c) = rest.next() {
        match (c, quote) {
            ('^', _) if is_for_cmd => posix.extend(rest.next().filter(|&it| it != '\n')),
            _ if is_for_cmd => posix.push(c),
            ('$', None) if rest.next_if_eq(&'\'').is_some() => {
                posix += &format!("'{}'", ansi_quoted(&mut rest).replace('\'', r"'\''"))
            }
            ('\\', None | Some('"')) => posix.extend([c].into_iter().chain(rest.next())),
            ('|' | ';', None) => break,
            _ => {
                quote = if quote == Some(c) {
                    None
                } else {
                    quote.or(['\'', '"'].contains(&c).then_some(c))
                };
                posix.push(c);
            }
        }
    }

    shlex::split(&posix)
        .map(|all| {
            all.into_iter()
                .skip(1)
                .filter(|it| !it.is_empty() || posix.contains("''"))
                .collect()
        })
        .ok_or_else(|| "a quote is not closed; copy the whole command".to_owned())
}

/// The rest of a `$'…'`.
fn ansi_quoted(rest: &mut impl Iterator<Item = char>) -> String {
    let mut text = String::new();
    while let Some(c) = rest.next().filter(|&c| c != '\'') {
        text.extend(match (c == '\\').then(|| rest.next()).flatten() {
            None => Some(c),
            Some('n') => Some('\n'),
            Some('r') => Some('\r'),
            Some('t') => Some('\t'),
            Some(kind @ ('x' | 'u')) => {
                let digits: String = rest.take(if kind == 'x' { 2 } else { 4 }).collect();
                u32::from_str_radix(&digits, 16).ok().and_then(char::from_u32)
            }
            other => other,
        });
    }
    text
}

/// Each by its long name, with its value.
fn options(words: Vec<String>) -> Result<Vec<(String, String)>, String> {
    let mut words = words.into_iter();
    let mut all = Vec::new();
    while let Some(word) = words.next() {
        let mut value = |name: &str| {
            if SWITCHES.contains(&name) {
                Some(String::new())
            } else {
                words.next()
            }
        };

        let lacking = || format!("`{word}` lacks its value; copy the whole command");
        match (word.strip_prefix("--"), word.strip_prefix('-')) {
            (Some(name), _) => all.push((name.to_owned(), value(name).ok_or_else(lacking)?)),
            (_, Some(letters)) => {
                for (at, letter) in letters.char_indices() {
                    let name = SHORT
                        .iter()
                        .find(|it| it.0 == letter)
                        .ok_or(format!("`-{letter}` has no equal here; take it out"))?
                        .1;
                    if let Some(joined) =
                        Some(&letters[at + 1..]).filter(|it| !it.is_empty() && !SWITCHES.contains(&name))
                    {
                        all.push((name.to_owned(), joined.to_owned()));
                        break;
                    }

                    all.push((name.to_owned(), value(name).ok_or_else(lacking)?));
                }
            }
            _ if word.is_empty() => {}
            _ => all.push(("url".to_owned(), word)),
        }
    }
    Ok(all)
}

fn step(words: Vec<String>) -> Result<Value, String> {
    let all = options(words)?;
    let mut data = Vec::new();
    let last = |name: &str| all.iter().rfind(|it| it.0 == name).map(|it| it.1.as_str());
    let url = all
        .iter()
        .find(|it| it.0 == "url")
        .ok_or("the command has no URL; copy all of it")?
        .1
        .as_str();

    let mut url = if url.contains("://") {
        url.to_owned()
    } else {
        format!("http://{url}")
    };
    let mut draft = Draft::new("get", &url);
    for (name, value) in &all {
        let split = |at| value.split_once(at).unwrap_or((value, ""));
        match name.as_str() {
            "data" | "data-ascii" | "data-binary" | "json" if value.starts_with('@') => {
                return Err(format!("`{value}` is a file; put what it holds in its place"));
            }
            "data" | "data-ascii" | "data-binary" | "data-raw" | "json" => data.push(value.clone()),
            "data-urlencode" => {
                let (name, text) = value
                    .split_once('=')
                    .map_or((String::new(), &**value), |(name, text)| (format!("{name}="), text));
                data.push(
                    name.trim_start_matches('=').to_owned()
                        + &url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>(),
                );
            }
            "form" | "form-string" => match split('=') {
                (field, file) if name == "form" && file.starts_with('@') => draft.add(
                    "files",
                    field,
                    file[1..].split(';').next().unwrap_or_default().trim_matches('"'),
                ),
                (field, text) => draft.add("data", field, text.trim_matches('"')),
            },
            "header" => draft.header(split(':').0.trim_end_matches(';'), split(':').1.trim()),
            "cookie" | "user-agent" | "referer" => draft.header(name, value),
            "oauth2-bearer" => draft.header("authorization", &format!("Bearer {value}")),
            "user" => draft.set("auth", json!(split(':'))),
            "proxy" => draft.add("proxies", "all", &**value),
            "max-time" => draft.set(
                "timeout",
                value
                    .parse::<f64>()
                    .map_err(|_| format!("`{value}` is no time; correct it"))?,
            ),
            "cacert" => draft.set("verify", &**value),
            "cert" => draft.set(
                "cert",
                json!([Some(&**value), last("key")].into_iter().flatten().collect::<Vec<_>>()),
            ),
            "insecure" => draft.set("verify", false),
            "location" => draft.set("allow_redirects", true),
            "url" | "request" | "key" | "output" | "write-out" | "connect-timeout" | "retry" => {}
            _ if SWITCHES.contains(&name.as_str()) => {}
            _ => return Err(format!("`--{name}` has no equal here; take it out")),
        }
    }

    let is_form = last("form").or(last("form-string")).is_some();
    if is_form {
        draft.multipart();
    } else if !data.is_empty() && last("get").is_some() {
        url += &format!(
            "{}{}",
            if url.contains('?') { '&' } else { '?' },
            std::mem::take(&mut data).join("&")
        );
    } else if !data.is_empty() {
        draft.default_type(last("json").map_or("application/x-www-form-urlencoded", |_| "application/json"));
        draft.set("data", data.join("&"));
    }

    let usual = if is_form || !data.is_empty() {
        "post"
    } else {
        last("head").map_or("get", |_| "head")
    };
    draft.set("http_method", last("request").unwrap_or(usual).to_lowercase());
    draft.set("test_url", url);
    Ok(draft.step())
}
