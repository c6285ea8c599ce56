//! Format versions and migrations for stored files.
//!
//! To change a format, append a migration step to its list. Never edit a step that has been released.

#[cfg(feature = "sqlite")]
pub mod sqlite;

/// Returns the migration steps that a file in format `found` still needs, or `None` if a later release wrote it.
///
/// Each step leads from one format to the next, and the last one leads to `latest`.
pub fn steps_due<S>(steps: &[S], found: u32, latest: u32) -> Option<&[S]> {
    let versions_behind = latest.checked_sub(found)? as usize;
    let first_due = steps.len().saturating_sub(versions_behind);
    Some(&steps[first_due..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_goes_through_the_steps_that_came_after_it() {
        let due = [0, 1, 2, 3, 4].map(|found| steps_due(&["to 2", "to 3"], found, 3).map(|steps| steps.join(", ")));
        assert_eq!(
            due.each_ref().map(Option::as_deref),
            [Some("to 2, to 3"), Some("to 2, to 3"), Some("to 3"), Some(""), None]
        );
    }
}
