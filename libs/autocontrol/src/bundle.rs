//! What AutoControl's config bundle means to Farhand. Nothing that a home already has is replaced.

use std::collections::HashSet;

use farhand_protocol::transport::Target;
use farhand_protocol::{HostId, HostKey, Secret, printable};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

const BOOK: &str = "address_book.json";
const SERVICE: &str = "host_service.json";
const HOST_ID: &str = "remote_host_id";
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

/// What to write, and what to tell the user. No secret is in `notes` or `skipped`.
#[derive(Default)]
#[non_exhaustive]
pub struct Conversion {
    /// Keys to add to `config.toml`.
    pub settings: Map<String, Value>,
    /// Stores by their file names, each whole.
    pub stores: Vec<(&'static str, Value)>,
    /// What is carried over, and what follows from that.
    pub notes: Vec<String>,
    /// What is not, and why.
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

/// Whether it is AutoControl's. Ours has the same frame.
pub fn is_bundle(bundle: &Value) -> bool {
    let mut names = [BOOK, SERVICE, HOST_ID]
        .into_iter()
        .chain(UNUSABLE.map(|(name, _)| name));
    bundle["manifest"].get("source_root").is_some() || names.any(|name| bundle["files"].get(name).is_some())
}

/// `current` gives what the home has in the file of a name, as JSON; `config.toml` too.
pub fn convert_bundle(bundle: &Value, current: impl Fn(&str) -> Option<Value>) -> Result<Conversion, String> {
    let files = bundle["files"]
        .as_object()
        .filter(|_| bundle["manifest"]["version"] == 1);
    let mut all = Conversion::default();
    for (name, file) in files.ok_or("this is no AutoControl bundle of version 1; export it again, with release 1.0")? {
        match (name.as_str(), file["format"].as_str(), &file["content"]) {
            (HOST_ID, Some("text"), Value::String(id)) => all.take_id(id.trim(), &current),
            (SERVICE, Some("json"), Value::Object(service)) => all.take_service(service, &current),
            (BOOK, Some("json"), book) if let Some(entries) = book["entries"].as_array() => {
                all.take_book(entries, &current)
            }
            (HOST_ID | SERVICE | BOOK, ..) => all.skip(name, "it is not in the form that AutoControl writes"),
            _ => {
                let known = UNUSABLE
                    .into_iter()
                    .find_map(|(known, why)| (known == name).then_some(why));
                all.skip(name, known.unwrap_or("it is no file that AutoControl exports"));
            }
        }
    }
    Ok(all)
}

type Current<'a> = &'a dyn Fn(&str) -> Option<Value>;

impl Conversion {
    fn skip(&mut self, what: &str, why: &str) {
        self.skipped.push((format!("{:.200}", printable(what)), why.to_owned()));
    }

    fn take_id(&mut self, id: &str, current: Current) {
        if id.len() != 9 || !id.bytes().all(|byte| byte.is_ascii_digit()) {
            return self.skip(HOST_ID, "it is not nine digits");
        }

        self.stores.push((FormerId::FILE, json!({"version": 1, "host_id": id})));
        self.notes.push(match (id.parse::<HostId>(), current("host-key.json")) {
            (Ok(own), None) => {
                let mut key = json!(HostKey::generate());
                (key["version"], key["id"]) = (1.into(), json!(own));
                self.stores.push(("host-key.json", key));
                format!("this host keeps the ID {own:#}")
            }
            _ => format!("AutoControl's viewers are told the ID {id}; Farhand's use the one of `farhand-host id`"),
        });
    }

    fn take_service(&mut self, service: &Map<String, Value>, current: Current) {
        let config = current("config.toml").unwrap_or_default();
        for (key, value) in service.iter().filter(|(_, value)| !value.is_null()) {
            let why = match (key.as_str(), value) {
                ("token", Value::String(token)) if token != PLACEHOLDER && Secret::new(token).is_some() => {
                    let note = "its token now admits viewers, unattended; choose a new one when AutoControl is retired";
                    let Err(why) = self.set(&config, "token", token, note) else {
                        continue;
                    };
                    why
                }
                ("token", _) => "no token has been chosen in it",
                ("read_only", Value::Bool(true)) => {
                    let Err(why) = self.set(&config, "allow", "view", "viewers may only view, as before") else {
                        continue;
                    };
                    why
                }
                ("read_only", _) => continue,
                ("server_url" | "server_secret" | "host_id" | "poll_interval_s", _) => {
                    "it is for AutoControl's signaling server; run farhand-signal, and name that with --signal"
                }
                ("monitor_index" | "show_cursor" | "fps", _) => "in Farhand, each viewer and its link decide that",
                _ => "Farhand has no such setting",
            };

            self.skip(&format!("{SERVICE}: {key}"), why);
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

    fn take_book(&mut self, entries: &[Value], current: Current) {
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
        let mut known: HashSet<_> = hosts.iter().map(|it| location(it["target"].as_str()?)).collect();
        let mut added = 0;
        let mut by_id = 0;
        for entry in entries {
            let name = entry["host_id"].as_str().unwrap_or_default();
            let Some(target) = target(name) else {
                self.skip(
                    &format!("{BOOK}: {name}"),
                    "it is neither an address nor an ID that a Farhand host can have",
                );
                continue;
            };

            for tag in entry["tags"].as_array().into_iter().flatten().filter_map(Value::as_str) {
                let targets = tagged.entry(tag).or_insert(json!([])).as_array_mut();
                targets
                    .into_iter()
                    .filter(|all| !all.contains(&json!(target)))
                    .for_each(|all| all.push(json!(target)));
            }

            if entry["mac_address"].as_str().is_some_and(|mac| !mac.is_empty()) {
                self.skip(
                    &format!("{BOOK}: the MAC of {name}"),
                    "give it to `farhand-viewer wake` when it is needed",
                );
            }

            if known.insert(location(&target)) {
                (added, by_id) = (added + 1, by_id + usize::from(!target.contains("://")));
                hosts.push(host(&target, entry));
            }
        }

        self.notes
            .push(format!("{BOOK}: the viewer's home screen has {added} more"));
        if by_id > 0 {
            self.notes.push(format!(
                "{BOOK}: those named by ID ({by_id}) can be reached once they run Farhand"
            ));
        }

        let has_hosts = !hosts.is_empty();
        let has_tags = !tagged.is_empty();
        (book["hosts"], tags["tags"]) = (hosts.into(), tagged.into());
        self.stores.extend(has_hosts.then_some(("address-book.json", book)));
        self.stores.extend(has_tags.then_some(("tags.json", tags)));
    }
}

/// Our way to write what AutoControl's address book names.
fn target(name: &str) -> Option<String> {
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

fn host(target: &str, entry: &Value) -> Value {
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
            assert_eq!(target(name).as_deref(), expected);
        }
    }

    #[test]
    fn a_home_keeps_its_key_and_its_token_and_rubbish_is_named() {
        let bundle = json!({"manifest": {"version": 1}, "files": {
            HOST_ID: {"format": "text", "content": "123456789"},
            SERVICE: {"format": "json", "content": {"token": "sesame"}},
            BOOK: {"format": "json", "content": [7]},
            "../x\n": 7,
        }});

        let all = convert_bundle(&bundle, |_| Some(json!({"token": "own"}))).unwrap();
        assert_eq!(
            (all.settings.len(), all.stores.len(), all.stores[0].0),
            (0, 1, FormerId::FILE)
        );

        let names: Vec<_> = all.skipped.iter().map(|(name, _)| name.as_str()).collect();
        assert_eq!(names, ["host_service.json: token", BOOK, "../x\\n"]);
    }
}
