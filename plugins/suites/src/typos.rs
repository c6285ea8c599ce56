//! Detects misspelt keys in a suite. The files of other tools have keys of their own, so an unknown key is refused only
//! if it is nearly one of ours. No I/O.

use serde_json::Value;

const HOOK_KEYS: &[&str] = &["beforeAll", "beforeEach", "afterEach", "afterAll"];
const GROUP_KEYS: &[&str] = &["hooks", "setup", "baseUrl", "tags", "skip", "only", "timeout"];
const TEST_KEYS: &[&str] = &[
    "steps",
    "actions",
    "act",
    "tags",
    "skip",
    "only",
    "retries",
    "retry",
    "timeout",
    "serial",
    "expect",
    "parameters",
    "fixtures",
    "mocks",
    "arrange",
    "assert",
];

/// Fails if a key of `object` is likely a typo for one of `known` that the object lacks.
pub fn check(object: &Value, known: &[&str]) -> Result<(), String> {
    let normalize = |key: &str| key.replace(['_', '-'], "").to_lowercase();
    for (key, _) in fields(object) {
        if known.contains(&key.as_str()) {
            continue;
        }

        for name in known {
            if object.get(name).is_none() && strsim::osa_distance(&normalize(key), &normalize(name)) <= 1 {
                return Err(format!("`{key}` means nothing here; did you mean `{name}`?"));
            }
        }
    }
    Ok(())
}

/// Checks the `params` that are given to a module. A misspelt one would leave the module with its default.
pub fn check_module_use(given: &Value, module: &Value) -> Result<(), String> {
    let declared: Vec<&str> = fields(&module["params"]).map(|(name, _)| name.as_str()).collect();

    // A module may use a parameter that it does not declare, and that is no typo.
    let is_used = |key: &str| module.to_string().contains(&format!("{key}}}}}"));
    let mut given = given.as_object().cloned().unwrap_or_default();
    given.retain(|key, _| declared.contains(&key.as_str()) || !is_used(key));

    check(&given.into(), &declared)
}

/// Checks a file, or a suite within one, and all that is in it but the steps.
pub fn check_group(group: &Value) -> Result<(), String> {
    check(group, &[GROUP_KEYS, HOOK_KEYS].concat())?;
    check(&group["hooks"], HOOK_KEYS)?;
    check(&group["setup"], HOOK_KEYS)?;

    let suites = items(&group["testSuites"]);
    if suites.iter().any(|suite| !items(&suite["testSuites"]).is_empty()) {
        return Err("the tests of `testSuites` within `testSuites` would not run; move them up a level".to_owned());
    }
    for suite in suites {
        check(suite, &["tests"])?;
        check_group(suite)?;
    }

    let tests = [group, &group["tests"], &group["scenarios"]]
        .into_iter()
        .flat_map(items);
    for (test, number) in tests.zip(1..) {
        let name = match test["name"].as_str().or(test["id"].as_str()) {
            Some(name) => format!("\"{name}\""),
            None => number.to_string(),
        };
        check_test(test).map_err(|reason| format!("in the test {name}, {reason}"))?;
    }
    Ok(())
}

fn check_test(test: &Value) -> Result<(), String> {
    let has_misplaced_expectations = fields(test).any(|(key, value)| {
        key == "expectations" || value.get("expectations").is_some() && !["assert", "fixtures"].contains(&key.as_str())
    });
    if has_misplaced_expectations || test["expect"][0].get("type").is_some() {
        return Err("its expectations would not be checked; write \"assert\": {\"expectations\": […]}".to_owned());
    }

    if let Value::Object(assert) = &test["assert"]
        && !assert.is_empty()
        && !assert.contains_key("expectations")
    {
        return Err("its `assert` would check nothing; give it `expectations`".to_owned());
    }

    for mock in items(&test["mocks"]).iter().chain(items(&test["arrange"]["mocks"])) {
        check(mock, &["target", "behavior"])?;
    }
    check(test, TEST_KEYS)?;
    check(&test["arrange"], &["fixtures", "mocks"])
}

/// Checks a document that is no suite, in case a typo is the reason. Data files may have any keys, so only the keys of
/// lists of tests or steps are checked.
pub fn check_non_suite(document: &Value) -> Result<(), String> {
    check(&keys_of_lists(document, is_test), &["tests", "testSuites", "scenarios"])?;
    check(&keys_of_lists(&document[0], is_step), &["steps", "actions"])
}

/// Returns an object with those keys of `object` whose value is a list that begins with a matching item.
fn keys_of_lists(object: &Value, matches: fn(&Value) -> bool) -> Value {
    fields(object)
        .filter(|(_, list)| matches(&list[0]))
        .map(|(key, _)| (key.clone(), true))
        .collect()
}

fn is_test(value: &Value) -> bool {
    ["steps", "actions", "act", "tests"]
        .iter()
        .any(|key| value.get(key).is_some())
}

fn is_step(value: &Value) -> bool {
    value.get("type").is_some() || value[0].as_str().is_some_and(|command| command.contains('_'))
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_key_that_is_nearly_a_missing_one_is_refused() {
        let refusal = check(&json!({"skpi": true}), TEST_KEYS).unwrap_err();
        assert_eq!(refusal, "`skpi` means nothing here; did you mean `skip`?");

        assert!(check(&json!({"author": "Ann"}), TEST_KEYS).is_ok());
        assert!(check(&json!({"skip": true, "skips": 2}), TEST_KEYS).is_ok());
    }
}
