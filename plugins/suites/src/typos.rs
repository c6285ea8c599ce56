//! Misspelt keys. Other tools' files have keys of their own, so only one that is nearly ours can be refused. No I/O.

use serde_json::Value;

const HOOKS: &[&str] = &["beforeAll", "beforeEach", "afterEach", "afterAll"];

/// Fails if a key of `object` is likely meant for one of `known` that it lacks.
pub fn check(object: &Value, known: &[&str]) -> Result<(), String> {
    let bare = |key: &str| key.replace(['_', '-'], "").to_lowercase();
    for key in object
        .as_object()
        .into_iter()
        .flat_map(|it| it.keys())
        .filter(|key| !known.contains(&key.as_str()))
    {
        let is_meant = |name: &&&str| object.get(name).is_none() && strsim::osa_distance(&bare(key), &bare(name)) <= 1;
        if let Some(meant) = known.iter().find(is_meant) {
            return Err(format!("`{key}` means nothing here; did you mean `{meant}`?"));
        }
    }
    Ok(())
}

/// The same for the `params` that are given to a module. A misspelt one would leave the module with its default.
pub fn check_module_use(given: &Value, module: &Value) -> Result<(), String> {
    let declared: Vec<&str> = module["params"]
        .as_object()
        .into_iter()
        .flatten()
        .map(|it| it.0.as_str())
        .collect();

    let mut given = given.as_object().cloned().unwrap_or_default();

    // A module may use a parameter that it does not declare.
    given.retain(|key, _| declared.contains(&key.as_str()) || !module.to_string().contains(&format!("{key}}}}}")));
    check(&given.into(), &declared)
}

/// The same for a file, or a suite within one, and for all that is in it but the steps.
pub fn check_group(group: &Value) -> Result<(), String> {
    check(
        group,
        &[&["hooks", "setup", "baseUrl", "tags", "skip", "only", "timeout"], HOOKS].concat(),
    )?;

    ["hooks", "setup"]
        .iter()
        .try_for_each(|key| check(&group[key], HOOKS))?;

    if items(&group["testSuites"])
        .iter()
        .any(|inner| !items(&inner["testSuites"]).is_empty())
    {
        return Err("the tests of `testSuites` within `testSuites` would not run; move them up a level".to_owned());
    }

    items(&group["testSuites"])
        .iter()
        .try_for_each(|inner| check(inner, &["tests"]).and_then(|()| check_group(inner)))?;

    for (test, number) in [group, &group["tests"], &group["scenarios"]]
        .into_iter()
        .flat_map(items)
        .zip(1..)
    {
        let name = test["name"]
            .as_str()
            .or(test["id"].as_str())
            .map_or(number.to_string(), |it| format!("\"{it}\""));
        check_test(test).map_err(|reason| format!("in the test {name}, {reason}"))?;
    }
    Ok(())
}

fn check_test(test: &Value) -> Result<(), String> {
    const KEYS: &[&str] = &[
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

    let is_astray = |(key, it): (&String, &Value)| {
        key == "expectations" || it.get("expectations").is_some() && !["assert", "fixtures"].contains(&key.as_str())
    };
    if test.as_object().into_iter().flatten().any(is_astray) || test["expect"][0].get("type").is_some() {
        return Err("its expectations would not be checked; write \"assert\": {\"expectations\": […]}".to_owned());
    }

    if test.get("assert").is_some_and(|it| {
        it.as_object()
            .is_some_and(|it| !it.is_empty() && !it.contains_key("expectations"))
    }) {
        return Err("its `assert` would check nothing; give it `expectations`".to_owned());
    }

    let mut mocks = [&test["mocks"], &test["arrange"]["mocks"]].into_iter().flat_map(items);
    mocks.try_for_each(|mock| check(mock, &["target", "behavior"]))?;
    check(test, KEYS).and_then(|()| check(&test["arrange"], &["fixtures", "mocks"]))
}

/// The same for a document that would be a suite but for a slip. Data beside the suites may have any keys.
pub fn check_other(document: &Value) -> Result<(), String> {
    let keys_of = |object: &Value, is_meant: fn(&Value) -> bool| -> Value {
        object
            .as_object()
            .into_iter()
            .flatten()
            .filter(|it| is_meant(&it.1[0]))
            .map(|it| (it.0.clone(), true))
            .collect()
    };

    let is_test = |it: &Value| {
        ["steps", "actions", "act", "tests"]
            .iter()
            .any(|key| it.get(key).is_some())
    };
    let is_step = |it: &Value| it.get("type").is_some() || it[0].as_str().is_some_and(|command| command.contains('_'));
    check(&keys_of(document, is_test), &["tests", "testSuites", "scenarios"])?;
    check(&keys_of(&document[0], is_step), &["steps", "actions"])
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
