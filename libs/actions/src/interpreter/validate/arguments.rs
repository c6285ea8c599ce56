//! Checks a step's arguments against its command's parameters.

use crate::declaration::{Arguments, Declaration};

pub fn check_names(command: &Declaration, arguments: &Arguments) -> Result<(), String> {
    let absent = || {
        command
            .parameters()
            .iter()
            .filter(|parameter| !arguments.contains_key(&parameter.name))
    };

    let is_unknown = |name: &&String| command.parameters().iter().all(|parameter| parameter.name != **name);
    for name in arguments
        .keys()
        .filter(is_unknown)
        .filter(|_| !command.takes_any_name())
    {
        // Even where extra keys are allowed, one that is nearly a parameter is a slip, and so is one that holds steps.
        let shortened = absent()
            .map(|parameter| parameter.name.as_str())
            .find(|full| name.len() >= 3 && full.starts_with(name.as_str()));
        let near = nearest(
            name,
            absent().map(|parameter| parameter.name.as_str()),
            if command.is_strict() { 3 } else { 1 },
        );
        match near.or(shortened) {
            Some(near) => return Err(format!("there is no argument `{name:.80}`; did you mean `{near}`?")),
            None if command.is_strict() || arguments[name][0][0].is_string() => {
                return Err(format!("there is no argument `{name:.80}`; {}", usage(command)));
            }
            None => {}
        }
    }

    match absent().find(|parameter| parameter.is_required) {
        Some(parameter) => Err(format!("argument `{}` is missing; {}", parameter.name, usage(command))),
        None => Ok(()),
    }
}

/// An argument with a placeholder can be judged only when its step runs. The others are read first, so that it does
/// not hide their faults.
pub fn check_values(command: &Declaration, arguments: &Arguments) -> Result<(), String> {
    let has_placeholder = |value| command.syntax().is_in(value);
    let of_kind = |is_open| {
        arguments
            .iter()
            .filter(move |(_, value)| has_placeholder(value) == is_open)
    };
    let ordered = of_kind(false)
        .chain(of_kind(true))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect();
    match command.check(ordered) {
        Err(fault) if !arguments.get(&fault.name).is_some_and(has_placeholder) => Err(fault.to_string()),
        _ => Ok(()),
    }
}

pub fn usage(command: &Declaration) -> String {
    let names: Vec<&str> = command
        .parameters()
        .iter()
        .map(|parameter| parameter.name.as_str())
        .collect();
    format!(
        "{} takes {}",
        command.name(),
        if names.is_empty() {
            "none".to_owned()
        } else {
            names.join(", ")
        }
    )
}

/// The candidate that is fewest edits from `name`, if no more than `most`.
pub fn nearest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>, most: usize) -> Option<&'a str> {
    let name = Some(name).filter(|name| name.len() <= 80)?.to_lowercase();
    let (edits, near) = candidates
        .map(|near| (strsim::osa_distance(&name, &near.to_lowercase()), near))
        .min()?;
    (edits <= most && edits < near.len()).then_some(near)
}
