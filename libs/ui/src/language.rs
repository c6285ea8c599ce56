//! The languages of the windows, and choosing the user's.

/// A language in which the windows can be shown. All but English are model-translated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Language {
    #[default]
    English,
    TraditionalChinese,
    SimplifiedChinese,
    Japanese,
}

impl Language {
    /// All languages, in the order of a [`Catalogue`](crate::Catalogue)'s columns.
    pub const ALL: [Self; 4] = [
        Self::English,
        Self::TraditionalChinese,
        Self::SimplifiedChinese,
        Self::Japanese,
    ];

    /// The language that `FARHAND_LANG` names, or else the one that the user has `saved`, or else the locale's, or else
    /// English.
    pub fn of_user(saved: Option<Self>) -> Self {
        Self::from_env()
            .or(saved)
            .or_else(|| sys_locale::get_locales().find_map(|tag| Self::parse(&tag)))
            .unwrap_or_default()
    }

    fn from_env() -> Option<Self> {
        let tag = std::env::var("FARHAND_LANG").ok().filter(|tag| !tag.is_empty())?;

        let language = Self::parse(&tag);
        if language.is_none() {
            log::warn!("FARHAND_LANG names no language that Farhand has; use en, zh-TW, zh-CN or ja");
        }
        Some(language.unwrap_or(Self::English))
    }

    /// Reads a language tag or the name of a locale, as in `zh-Hant` or `ja_JP.UTF-8`.
    pub fn parse(tag: &str) -> Option<Self> {
        let tag = tag.trim().to_ascii_lowercase();
        let parts: Vec<&str> = tag.split(['-', '_', '.', '@']).collect();
        match parts[..] {
            ["en" | "c" | "posix", ..] => Some(Self::English),
            ["ja", ..] => Some(Self::Japanese),
            ["zh", "hant" | "tw" | "hk" | "mo", ..] => Some(Self::TraditionalChinese),
            ["zh", ..] => Some(Self::SimplifiedChinese),
            _ => None,
        }
    }

    /// The language tag, which [`Self::parse`] accepts.
    pub fn tag(self) -> &'static str {
        ["en", "zh-TW", "zh-CN", "ja"][self as usize]
    }

    /// The language's name, in that language.
    pub fn name(self) -> &'static str {
        ["English", "繁體中文", "简体中文", "日本語"][self as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::Language::*;
    use super::*;

    #[test]
    fn tags_and_locales_name_a_language() {
        let cases = [
            ("zh_TW.UTF-8", Some(TraditionalChinese)),
            ("zh-Hant-CN", Some(TraditionalChinese)),
            ("zh-HK", Some(TraditionalChinese)),
            ("zh-Hans-HK", Some(SimplifiedChinese)),
            ("zh", Some(SimplifiedChinese)),
            ("JA_jp", Some(Japanese)),
            ("C.UTF-8", Some(English)),
            ("jam", None),
            ("", None),
        ];

        for (tag, language) in cases {
            assert_eq!(Language::parse(tag), language, "{tag}");
        }
        for language in Language::ALL {
            assert_eq!(Language::parse(language.tag()), Some(language));
        }
    }
}
