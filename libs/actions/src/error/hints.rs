//! The remedies in error messages.
//!
//! The engine words each hint so that it holds for every caller. A front end that has something better to offer, such
//! as a flag or a tool, rewords it.

/// The remedy for a variable that is not set.
pub const SET_VARIABLE_HINT: &str = "set it in an earlier step";
/// The remedy for a missing permission.
pub const ALLOW_PERMISSION_HINT: &str = "add it to the host's --allow list";
/// The remedy for a command that does not exist.
pub const LIST_COMMANDS_HINT: &str = "`farhand-host commands` lists them";

const VAR_FLAG_HINT: &str = ", or with --var";

/// Rewords `message` for a command line that has `--var`.
pub fn with_var_flag(message: &str) -> String {
    // An older host has named the flag already.
    message
        .replace(VAR_FLAG_HINT, "")
        .replace(SET_VARIABLE_HINT, &format!("{SET_VARIABLE_HINT}{VAR_FLAG_HINT}"))
}

/// Rewords `message` for the caller of an MCP tool, who has neither flags nor a file with lines.
pub fn for_tool_call(message: &str) -> String {
    let message = message.strip_prefix("line 1, ").unwrap_or(message);
    let message = message.strip_suffix(" (line 1)").unwrap_or(message);

    // An older host names the flag, in two ways.
    message
        .replace(VAR_FLAG_HINT, "")
        .replace("set it with --var", SET_VARIABLE_HINT)
        .replace(SET_VARIABLE_HINT, "set it first with AC_set_var")
        .replace(LIST_COMMANDS_HINT, "list the tools to see them")
}

/// The candidate that is fewest edits from `name`, if it is no more than `max_edits` away.
pub fn nearest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>, max_edits: usize) -> Option<&'a str> {
    const MAX_NAME: usize = 80;
    if name.len() > MAX_NAME {
        return None;
    }

    let name = name.to_lowercase();
    let (edits, candidate) = candidates
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .min()?;
    (edits <= max_edits && edits < candidate.len()).then_some(candidate)
}

/// Suggests the `nearest` name if there is one, and otherwise gives `fallback` as the remedy.
pub fn did_you_mean(nearest: Option<&str>, fallback: &str) -> String {
    match nearest {
        Some(name) => format!("did you mean `{name}`?"),
        None => fallback.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_var_flag_is_named_once() {
        let once = with_var_flag(SET_VARIABLE_HINT);

        assert_eq!(once, "set it in an earlier step, or with --var");
        assert_eq!(with_var_flag(&once), once);
    }

    #[test]
    fn a_tool_call_is_told_of_neither_lines_nor_flags() {
        let message = "line 1, step 0: set it in an earlier step, or with --var (line 1)";

        assert_eq!(for_tool_call(message), "step 0: set it first with AC_set_var");
    }
}
