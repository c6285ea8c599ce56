//! The versions of stored files, and the way from each to the next.
//!
//! A format is changed by adding a step to the end of its list. A step that has been released is never edited.

#[cfg(feature = "sqlite")]
pub mod sqlite;

/// Those of `steps` that a file in format `found` has yet to go through. Each leads from one format to the next, and the
/// last to `latest`. `None` if the file is from a later release.
pub fn steps_due<S>(steps: &[S], found: u32, latest: u32) -> Option<&[S]> {
    Some(&steps[steps.len().saturating_sub(latest.checked_sub(found)? as usize)..])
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
