//! Parses a bit rate as people write it.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Bits a second, written as in `500k`, `2M` or `1.5 Mbit/s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BitRate(u64);

impl BitRate {
    /// Returns the rate in bytes a second.
    pub fn bytes_per_second(self) -> f64 {
        self.0 as f64 / 8.0
    }
}

impl FromStr for BitRate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const REMEDY: &str = "give bits a second, 64k at least, as in 500k or 2M";

        let text = text.trim();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));

        // A capital B would mean bytes. That is refused, and not guessed at.
        let prefix = ["bit/s", "bits", "bit", "bps", "b/s"]
            .iter()
            .find_map(|suffix| unit.strip_suffix(suffix))
            .unwrap_or(unit);
        let scale = match prefix {
            "" => 1.0,
            "k" | "K" => 1e3,
            "m" | "M" => 1e6,
            "g" | "G" => 1e9,
            _ => return Err(REMEDY),
        };

        let bits = number.trim().parse::<f64>().map_err(|_| REMEDY)? * scale;
        if bits >= 64e3 {
            Ok(Self(bits as u64))
        } else {
            Err(REMEDY)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_read_as_people_write_them_and_never_guessed() {
        for text in ["1500000", "1500k", "1.5M", " 1.5 Mbit/s", "1.5mbps", "0.0015G"] {
            assert_eq!(text.parse(), Ok(BitRate(1_500_000)), "{text}");
        }
        for text in ["2", "", "fast", "2MB", "2 MB/s", "-1M", "1,5M"] {
            assert!(text.parse::<BitRate>().is_err(), "{text}");
        }
    }
}
