//! Converts AutoControl's config bundle to Farhand's settings and stores. Nothing that a home already has is replaced.

use std::collections::HashSet;

use farhand_protocol::transport::Target;
use farhand_protocol::{HostId, HostKey, Secret, printable};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

const ADDRESS_BOOK: &str = "address_book.json";
const SERVICE: &str = "host_service.json";
const HOST_ID: &str = "remote_host_id";
/// The files that cannot be converted, each with the reason that the user is given.
const UNUSABLE: [(&str, &str); 5] = [
    (
        "admin_hosts.json",
        "Farhand does not drive AutoControl's REST API; move those hosts, then use `farhand-viewer tag add`",
    ),
    (
        "trusted_viewers.json",
        "a viewer ID is no key, and proves nothing; pair each device with --remember",
    ),
    (
        "known_hosts.json",
        "its fingerprints are no Farhand keys; each host is pinned on first use",
    ),
    ("viewer_id", "a Farhand viewer is known by a key that it makes itself"),
    (
        "host_fingerprint",
        "a Farhand host is known by a key that it makes itself",
    ),
];
/// What AutoControl writes into a service's file before its user has chosen a token.
const PLACEHOLDER: &str = "CHANGE_ME_BEFORE_USE";

/// The result of a conversion: what to write, and what to tell the user. `notes` and `skipped` hold no secret.
#[derive(Default)]
#[non_exhaustive]
pub struct Conversion {
    /// Keys to add to `config.toml`.
    pub settings: Map<String, Value>,
    /// The complete new content of each store, after its file name.
    pub stores: Vec<(&'static str, Value)>,
    /// What is carried over, and what follows from that.
    pub notes: Vec<String>,
    /// What is not carried over, each with the reason.
    pub skipped: Vec<(String, String)>,
}

/// The ID that a host had in AutoControl, whose viewers may check it. Unlike ours, it may begin with a zero.
#[derive(Serialize, Deserialize)]
pub struct FormerId {
    /// Nine digits.
    pub host_id: String,
}

impl FormerId {
    /// The name of its store.
    pub const FILE: &str = "autocontrol.json";
}

/// Whether a bundle is AutoControl's. Farhand's own bundles have the same outer structure.
pub fn is_bundle(bundle: &Value) -> bool {
    let mut names = [ADDRESS_BOOK, SERVICE, HOST_ID]
        .into_iter()
        .chain(UNUSABLE.map(|(name, _)| name));
    bundle["manifest"].get("source_root").is_some() || names.any(|name| bundle["files"].get(name).is_some())
}

/// Converts a bundle. `current` returns what the home has in a file of the given name, as JSON, also for `config.toml`.
pub fn convert_bundle(bundle: &Value, current: impl Fn(&str) -> Option<Value>) -> Result<Conversion, String> {
    let files = bundle["files"]
        .as_object()
        .filter(|_| bundle["manifest"]["version"] == 1);
    let files = files.ok_or("this is no AutoControl bundle of version 1; export it again, with release 1.0")?;

    let mut conversion = Conversion::default();
    for (name, file) in files {
        match (name.as_str(), file["format"].as_str(), &file["content"]) {
            (HOST_ID, Some("text"), Value::String(id)) => conversion.import_id(id.trim(), &current),
            (SERVICE, Some("json"), Value::Object(service)) => conversion.import_service(service, &current),
            (ADDRESS_BOOK, Some("json"), book) if let Some(entries) = book["entries"].as_array() => {
                conversion.import_address_book(entries, &current)
            }
            (HOST_ID | SERVICE | ADDRESS_BOOK, ..) => {
                conversion.skip(name, "it is not in the form that AutoControl writes")
            }
            _ => {
                let known = UNUSABLE
                    .into_iter()
                    .find_map(|(known, reason)| (known == name).then_some(reason));
                conversion.skip(name, known.unwrap_or("it is no file that AutoControl exports"));
            }
        }
    }
    Ok(conversion)
}

type ReadCurrent<'a> = &'a dyn Fn(&str) -> Option<Value>;

impl Conversion {
    fn skip(&mut self, what: &str, reason: &str) {
        self.skipped
            .push((format!("{:.200}", printable(what)), reason.to_owned()));
    }

    fn import_id(&mut self, id: &str, current: ReadCurrent) {
        if id.len() != 9 || !id.bytes().all(|byte| byte.is_ascii_digit()) {
            return self.skip(HOST_ID, "it is not nine digits");
        }

        self.stores.push((FormerId::FILE, json!({"version": 1, "host_id": id})));
        let note = match (id.parse::<HostId>(), current("host-key.json")) {
            (Ok(own), None) => {
                let mut key = json!(HostKey::generate());
                key["version"] = 1.into();
                key["id"] = json!(own);
                self.stores.push(("host-key.json", key));
                format!("this host keeps the ID {own:#}")
            }
            _ => format!("AutoControl's viewers are told the ID {id}; Farhand's use the one of `farhand-host id`"),
        };
        self.notes.push(note);
    }

    fn import_service(&mut self, service: &Map<String, Value>, current: ReadCurrent) {
        let config = current("config.toml").unwrap_or_default();
        for (key, value) in service.iter().filter(|(_, value)| !value.is_null()) {
            let reason = match (key.as_str(), value) {
                ("token", Value::String(token)) if token != PLACEHOLDER && Secret::new(token).is_some() => {
                    let note = "its token now admits viewers, unattended; choose a new one when AutoControl is retired";
                    let Err(reason) = self.set(&config, "token", token, note) else {
                        continue;
                    };
                    reason
                }
                ("token", _) => "no token has been chosen in it",
                ("read_only", Value::Bool(true)) => {
                    let Err(reason) = self.set(&config, "allow", "view", "viewers may only view, as before") else {
                        continue;
                    };
                    reason
                }
                ("read_only", _) => continue,
                ("server_url" | "server_secret" | "host_id" | "poll_interval_s", _) => {
                    "it is for AutoControl's signaling server; run farhand-signal, and name that with --signal"
                }
                ("monitor_index" | "show_cursor" | "fps", _) => "in Farhand, each viewer and its link decide that",
                _ => "Farhand has no such setting",
            };

            self.skip(&format!("{SERVICE}: {key}"), reason);
        }
    }

    fn set(&mut self, config: &Value, key: &str, value: &str, note: &str) -> Result<(), &'static str> {
        if config.get(key).is_some() {
            return Err("config.toml settles that already, and is left as it is");
        }
        self.settings.insert(key.to_owned(), value.into());
        self.notes.push(format!("{SERVICE}: {note}"));
        Ok(())
    }

    fn import_address_book(&mut self, entries: &[Value], current: ReadCurrent) {
        let store = |name| {
            current(name)
                .filter(Value::is_object)
                .unwrap_or_else(|| json!({"version": 1}))
        };
        let mut book = store("address-book.json");
        let mut tags = store("tags.json");
        let mut hosts = book["hosts"].as_array().cloned().unwrap_or_default();
        let mut tagged = tags["tags"].as_object().cloned().unwrap_or_default();
        let location = |target: &str| Some(target.parse::<Target>().ok()?.location());
        let mut known: HashSet<_> = hosts.iter().map(|host| location(host["target"].as_str()?)).collect();
        let mut added = 0;
        let mut by_id = 0;
        for entry in entries {
            let name = entry["host_id"].as_str().unwrap_or_default();
            let Some(target) = convert_target(name) else {
                self.skip(
                    &format!("{ADDRESS_BOOK}: {name}"),
                    "it is neither an address nor an ID that a Farhand host can have",
                );
                continue;
            };

            add_tags(&mut tagged, &target, entry);

            if entry["mac_address"].as_str().is_some_and(|mac| !mac.is_empty()) {
                self.skip(
                    &format!("{ADDRESS_BOOK}: the MAC of {name}"),
                    "give it to `farhand-viewer wake` when it is needed",
                );
            }

            if known.insert(location(&target)) {
                added += 1;
                if !target.contains("://") {
                    by_id += 1;
                }
                hosts.push(convert_entry(&target, entry));
            }
        }

        self.notes
            .push(format!("{ADDRESS_BOOK}: the viewer's home screen has {added} more"));
        if by_id > 0 {
            self.notes.push(format!(
                "{ADDRESS_BOOK}: those named by ID ({by_id}) can be reached once they run Farhand"
            ));
        }

        if !hosts.is_empty() {
            book["hosts"] = hosts.into();
            self.stores.push(("address-book.json", book));
        }
        if !tagged.is_empty() {
            tags["tags"] = tagged.into();
            self.stores.push(("tags.json", tags));
        }
    }
}

/// Adds `target` to the list of each tag that `entry` has.
fn add_tags(tagged: &mut Map<String, Value>, target: &str, entry: &Value) {
    let Some(tags) = entry["tags"].as_array() else {
        return;
    };

    for tag in tags.iter().filter_map(Value::as_str) {
        if let Some(targets) = tagged.entry(tag).or_insert(json!([])).as_array_mut()
            && !targets.contains(&json!(target))
        {
            targets.push(json!(target));
        }
    }
}

/// Converts an address or ID from AutoControl's address book to a Farhand target.
fn convert_target(name: &str) -> Option<String> {
    if let Ok(id) = name.replace('_', "").parse::<HostId>() {
        return Some(id.to_string());
    }

    let (scheme, rest) = name.trim().split_once("://").unwrap_or(("tcp", name.trim()));
    let layers = if scheme.eq_ignore_ascii_case("tcp") {
        String::new()
    } else {
        format!("+{}", scheme.to_lowercase())
    };
    let target = format!("autocontrol{layers}://{}", rest.trim_end_matches('/'));
    Some(target).filter(|target| target.parse::<Target>().is_ok())
}

/// Converts an entry of AutoControl's address book to one of Farhand's.
fn convert_entry(target: &str, entry: &Value) -> Value {
    let mut host = json!({"target": target, "is_favourite": entry["favorite"] == true});
    if let Some(label) = entry["label"].as_str().filter(|label| !label.is_empty()) {
        host["name"] = label.into();
    }

    if let Some(time) = entry["last_used"]
        .as_str()
        .and_then(|time| time.parse::<jiff::Timestamp>().ok())
    {
        host["last_used"] = time.as_second().max(0).into();
    }
    host
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_get_our_schemes() {
        for (name, expected) in [
            ("tcp://desk:5000", Some("autocontrol://desk:5000")),
            ("desk:5000", Some("autocontrol://desk:5000")),
            ("WSS://desk:443/a", Some("autocontrol+wss://desk:443/a")),
            ("123_456 789", Some("123456789")),
            ("012345678", None),
            ("abcd1234", None),
            ("http://desk:80", None),
        ] {
            assert_eq!(convert_target(name).as_deref(), expected);
        }
    }

    #[test]
    fn a_home_keeps_its_key_and_its_token_and_skipped_files_are_named() {
        let bundle = json!({"manifest": {"version": 1}, "files": {
            HOST_ID: {"format": "text", "content": "123456789"},
            SERVICE: {"format": "json", "content": {"token": "sesame"}},
            ADDRESS_BOOK: {"format": "json", "content": [7]},
            "../x\n": 7,
        }});

        let conversion = convert_bundle(&bundle, |_| Some(json!({"token": "own"}))).unwrap();
        assert_eq!(
            (
                conversion.settings.len(),
                conversion.stores.len(),
                conversion.stores[0].0
            ),
            (0, 1, FormerId::FILE)
        );

        let names: Vec<_> = conversion.skipped.iter().map(|(name, _)| name.as_str()).collect();
        assert_eq!(names, ["host_service.json: token", ADDRESS_BOOK, "../x\\n"]);
    }
}
