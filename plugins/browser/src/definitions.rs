//! The locators and assertions that a plan has defined.

use std::collections::BTreeMap;

use serde_json::json;

/// The source of each function, by its name.
#[derive(Clone, Default)]
pub struct Definitions {
    pub locators: BTreeMap<String, String>,
    pub assertions: BTreeMap<String, String>,
}

impl Definitions {
    pub fn to_script(&self) -> String {
        let to_map = |functions: &BTreeMap<String, String>| {
            let pairs = functions
                .iter()
                .map(|(name, source)| format!("[{}, ({source}\n)],", json!(name)));
            format!("new Map([{}])", pairs.collect::<String>())
        };
        format!(
            "const CUSTOM = {{locators: {}, assertions: {}}};",
            to_map(&self.locators),
            to_map(&self.assertions)
        )
    }
}
