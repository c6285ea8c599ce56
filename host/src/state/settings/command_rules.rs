//! The table `[commands]` of `config.toml`, by which the host's owner allows or denies single commands. No I/O.

use serde::Deserialize;

/// A way in that can have rules of its own.
#[derive(Clone, Copy)]
pub enum Way {
    Viewers,
    Api,
    Mcp,
    Jobs,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CommandRules {
    allow: Option<Vec<String>>,
    deny: Vec<String>,
    viewers: Lists,
    api: Lists,
    mcp: Lists,
    jobs: Lists,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Lists {
    allow: Option<Vec<String>>,
    deny: Vec<String>,
}

impl CommandRules {
    pub(super) fn allowing_none() -> Self {
        Self {
            allow: Some(Vec::new()),
            ..Self::default()
        }
    }

    /// Whether the command with these names passes the rules for every way in, and those for `way`.
    pub fn allow(&self, way: Option<Way>, names: &[&str]) -> bool {
        let own = way.map(|way| match way {
            Way::Viewers => &self.viewers,
            Way::Api => &self.api,
            Way::Mcp => &self.mcp,
            Way::Jobs => &self.jobs,
        });

        let has_name = |patterns: &[String]| {
            patterns
                .iter()
                .any(|pattern| names.iter().any(|name| matches(pattern.trim(), name)))
        };
        let passes = |allow: Option<&[String]>, deny: &[String]| allow.is_none_or(has_name) && !has_name(deny);
        passes(self.allow.as_deref(), &self.deny) && own.is_none_or(|own| passes(own.allow.as_deref(), &own.deny))
    }

    /// The entries of the lists for which there is none of `names`.
    pub fn unmatched<'r>(&'r self, names: &[String]) -> Vec<&'r str> {
        let own = [&self.viewers, &self.api, &self.mcp, &self.jobs].map(|own| (&own.allow, &own.deny));
        let lists = own.into_iter().chain([(&self.allow, &self.deny)]);
        let patterns = lists
            .flat_map(|(allow, deny)| allow.iter().flatten().chain(deny))
            .map(|pattern| pattern.trim());
        patterns
            .filter(|pattern| !names.iter().any(|name| matches(pattern, name)))
            .collect()
    }
}

/// A `*` stands for any text. Upper and lower case count as the same.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else {
        return pattern.eq_ignore_ascii_case(name);
    };
    let has_start = name
        .get(..start.len())
        .is_some_and(|found| found.eq_ignore_ascii_case(start));
    has_start
        && (start.len()..=name.len())
            .filter_map(|index| name.get(index..))
            .any(|tail| matches(rest, tail))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_must_pass_the_common_lists_and_those_of_its_way() {
        let rules: CommandRules = toml::from_str("deny = ['fa_*_delete*']\napi.allow = ['AC_write', 'FA_*']").unwrap();

        assert!(rules.allow(Some(Way::Jobs), &["AC_sleep"]));
        assert!(!rules.allow(Some(Way::Api), &["AC_sleep"]));
        assert!(rules.allow(Some(Way::Api), &["alias", "AC_write"]));
        assert!(!rules.allow(Some(Way::Api), &["alias", "FA_s3_delete_object"]));
        assert_eq!(rules.unmatched(&["FA_grep".to_owned()]), ["AC_write", "fa_*_delete*"]);
    }
}
