//! Reads and checks the keys, names and tags that people type.

use farhand_protocol::{DeviceId, printable};

/// In a grant or a roll-out, this tag stands for every host.
pub const EVERY_HOST: &str = "*";
const MAX_WORD: usize = 63;
const MAX_PERSON: usize = 100;

/// A public key in full, as `farhand-viewer key` prints it.
pub fn key_text(key: DeviceId) -> String {
    hex::encode(key.to_bytes())
}

pub fn parse_key(text: &str) -> Result<DeviceId, String> {
    let bytes = hex::FromHex::from_hex(text.trim()).ok();
    let is_usable = |bytes: &[u8; 32]| ed25519_dalek::VerifyingKey::from_bytes(bytes).is_ok_and(|key| !key.is_weak());
    bytes
        .filter(is_usable)
        .map(DeviceId::from_bytes)
        .ok_or_else(|| format!("`{text:.80}` is no key; copy all 64 digits that `farhand-viewer key` prints"))
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '-' | '_')
}

/// Reads a tag or a team's name.
pub fn parse_word(text: &str) -> Result<String, String> {
    let word = text.trim();
    if word.is_empty() || word.chars().count() > MAX_WORD || !word.chars().all(is_in_word) {
        return Err(format!(
            "`{word:.80}` cannot be used; write up to {MAX_WORD} letters, digits, - and _"
        ));
    }
    Ok(word.to_owned())
}

/// Reads a host's name. It has a letter and no dot, so that it cannot stand in for an ID, an address or a domain.
pub fn parse_host(text: &str) -> Result<String, String> {
    let name = parse_word(text)?;
    if !name.contains(char::is_alphabetic) || name.eq_ignore_ascii_case("localhost") {
        return Err(format!(
            "`{name}` would be taken for an ID or an address; choose another name"
        ));
    }
    Ok(name)
}

/// Makes a host's name of a machine's.
pub fn host_from(machine_name: &str) -> String {
    let first_label = machine_name.split('.').next().unwrap_or_default();
    let word = first_label.replace(|character| !is_in_word(character), "-");
    parse_host(&word).unwrap_or_else(|_| format!("host-{word:.50}"))
}

/// Reads the name of a person, a group or a fleet.
pub fn parse_person(text: &str) -> Result<String, String> {
    let name = text.trim();
    if name.is_empty() || name.len() > MAX_PERSON || printable(name) != name {
        return Err(format!(
            "`{name:.80}` cannot be a name; write one line of up to {MAX_PERSON} bytes"
        ));
    }
    Ok(name.to_owned())
}

pub fn parse_email(text: &str) -> Result<String, String> {
    let address = parse_person(text)?.to_ascii_lowercase();
    match address.split_once('@') {
        Some((user, domain)) if !user.is_empty() && !domain.is_empty() && !address.contains([' ', '<']) => Ok(address),
        _ => Err(format!(
            "`{address}` is no e-mail address; write it as in ada@example.com"
        )),
    }
}

/// Reads the tags of hosts, in lower case and in order.
pub fn parse_tags(tags: &[String]) -> Result<Vec<String>, String> {
    let mut parsed = Vec::new();
    for tag in tags {
        parsed.push(parse_word(tag)?.to_lowercase());
    }
    parsed.sort();
    parsed.dedup();
    Ok(parsed)
}

/// Reads the tags that select hosts. There must be one, which may be [`EVERY_HOST`].
pub fn parse_selection(tags: &[String]) -> Result<Vec<String>, String> {
    if tags.is_empty() {
        return Err("no tag is named; name one, or * for every host".to_owned());
    }
    if tags.iter().any(|tag| tag.trim() == EVERY_HOST) {
        return Ok(vec![EVERY_HOST.to_owned()]);
    }
    parse_tags(tags)
}

/// Whether `selection` has a host with these `tags`.
pub fn selects(selection: &[String], tags: &[String]) -> bool {
    selection.iter().any(|tag| tag == EVERY_HOST || tags.contains(tag))
}

/// A number with its noun, as in `1 host` and `2 hosts`.
pub fn count(number: usize, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{number} {noun}{plural}")
}
