//! Remedies that depend on the way in. The engine words each so that it holds everywhere, and a way in that has
//! something better to offer rewords it.

/// The remedy for a variable that is not set.
pub const SET_VARIABLE_HINT: &str = "set it in an earlier step";
/// The remedy for a command that does not exist.
pub const LIST_THEM: &str = "`farhand-host commands` lists them";

const OR_WITH_VAR: &str = ", or with --var";

/// `why`, for a command line that has `--var`.
pub fn with_var_flag(why: &str) -> String {
    // An older host has named the flag already.
    why.replace(OR_WITH_VAR, "")
        .replace(SET_VARIABLE_HINT, &format!("{SET_VARIABLE_HINT}{OR_WITH_VAR}"))
}

/// `why`, for the caller of a tool, who has neither flags nor a file with lines.
pub fn for_tool_call(why: &str) -> String {
    let why = why.strip_prefix("line 1, ").unwrap_or(why);
    let why = why.strip_suffix(" (line 1)").unwrap_or(why);
    // An older host names the flag, in two ways.
    why.replace(OR_WITH_VAR, "")
        .replace("set it with --var", SET_VARIABLE_HINT)
        .replace(SET_VARIABLE_HINT, "set it first with AC_set_var")
        .replace(LIST_THEM, "list the tools to see them")
}
