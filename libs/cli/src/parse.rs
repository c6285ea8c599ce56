//! Parsers for the values of flags and environment variables.

use std::str::FromStr;
use std::time::Duration;

/// Parses values that are separated by commas. Blank text is an empty list, as an unset variable would be.
pub fn parse_list<T: FromStr>(text: &str) -> Result<Vec<T>, T::Err> {
    text.split(',')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .map(str::parse)
        .collect()
}

/// Parses a duration in seconds, which must be greater than zero.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    const HINT: &str = "write a number of seconds, as in 30 or 0.5";

    let seconds = text.trim().parse().map_err(|_| HINT)?;
    match Duration::try_from_secs_f64(seconds) {
        Ok(duration) if !duration.is_zero() => Ok(duration),
        _ => Err(HINT),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_ignores_spaces_and_empty_items() {
        assert_eq!(parse_list::<u8>(" 1, 2,,"), Ok(vec![1, 2]));
        assert_eq!(parse_list::<u8>(" "), Ok(vec![]));
        assert!(parse_list::<u8>("1,x").is_err());
    }

    #[test]
    fn seconds_must_be_positive_and_finite() {
        assert_eq!(parse_seconds(" 0.5 "), Ok(Duration::from_millis(500)));
        for text in ["0", "-1", "inf", "NaN", "soon"] {
            assert!(parse_seconds(text).is_err(), "{text}");
        }
    }
}
