//! The commands by which a plan or a plugin adds its own locators and assertions.

use farhand_actions::Stop;
use farhand_pack::types::Seconds;
use farhand_pack::{Call, fail, lock};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::page::default_timeout;
use crate::target::Target;
use crate::{NETWORK, Pack, State};

/// They are sent to the page with each step.
const MAX_SCRIPT_BYTES: usize = 1 << 20;

pub fn register(pack: &mut Pack) {
    pack.add("WEB_define", NETWORK, define)
        .add("WEB_assert_custom", NETWORK, check);
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Locator,
    Assertion,
}

/// Define a locator or an assertion in JavaScript, for the rest of the plan. A locator is `(value, root) => elements`,
/// and a target uses it as `{custom, value}`. An assertion is `(element, value) => true`, or else text that says what is
/// wrong.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Define {
    kind: Kind,
    name: String,
    #[schemars(extend("x-verbatim" = true))]
    script: String,
}

fn define(args: Define, call: &Call, state: &State) -> Result<Value, Stop> {
    // A script that is wrong would break every later step.
    let source = args.script.trim().trim_end_matches(';').to_owned();
    let kind = state
        .page(call)?
        .evaluate(&format!("typeof ({source}\n)"), default_timeout().0)?;
    if kind.map_err(Stop::Failed)? != "function" {
        fail!("the script is no function; write it as in (value, root) => root.querySelectorAll(value)");
    }

    let mut definitions = lock(&state.definitions);
    let mut changed = definitions.clone();
    match args.kind {
        Kind::Locator => changed.locators.insert(args.name, source),
        Kind::Assertion => changed.assertions.insert(args.name, source),
    };
    if changed.to_script().len() > MAX_SCRIPT_BYTES {
        fail!("the definitions exceed 1 MiB together; define fewer");
    }
    *definitions = changed;
    Ok(Value::Null)
}

/// Wait until an assertion from WEB_define holds for an element or the page, and fail if it never does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Check {
    name: String,
    target: Option<Target>,
    #[serde(default)]
    value: Value,
    #[serde(default = "default_timeout")]
    timeout: Seconds,
}

fn check(args: Check, call: &Call, state: &State) -> Result<Value, Stop> {
    let assertion = json!({"name": args.name, "value": args.value});
    state
        .page(call)?
        .perform("checkCustom", args.target.as_ref(), assertion, args.timeout)
}
