//! The triggers that start jobs, and the next time at which a timed one is due. The caller supplies the time.

use std::fmt;
use std::path::PathBuf;

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Trigger {
    Interval {
        seconds: f64,
    },
    /// Without a `zone`, the times are in this machine's time zone.
    Cron {
        expression: String,
        zone: Option<String>,
    },
    Hotkey {
        keys: String,
    },
    Image {
        path: PathBuf,
        threshold: f64,
    },
    Window {
        title: String,
    },
    Pixel {
        x: u16,
        y: u16,
        rgb: [u8; 3],
        tolerance: u8,
    },
    File {
        path: PathBuf,
    },
}

impl Trigger {
    /// The `source_type` that the history gives to this trigger's runs.
    pub fn source(&self) -> &'static str {
        match self {
            Self::Interval { .. } | Self::Cron { .. } => "scheduler",
            Self::Hotkey { .. } => "hotkey",
            Self::Image { .. } | Self::Window { .. } | Self::Pixel { .. } | Self::File { .. } => "trigger",
        }
    }

    /// Returns when a timed trigger is next due, given when it `last` fired. Other triggers return `None`.
    ///
    /// A missed interval is made up for once. A missed cron time is not.
    pub fn due(&self, last: Timestamp, now: Timestamp) -> Result<Option<Timestamp>, String> {
        match self {
            Self::Interval { seconds } => {
                let due = add_interval(last.min(now), *seconds)
                    .ok_or("the interval is out of range; give a number of seconds")?;
                Ok(Some(due.max(now)))
            }
            Self::Cron { expression, zone } => next_cron_time(expression, zone.as_deref(), last.max(now)).map(Some),
            Self::Hotkey { .. } | Self::Image { .. } | Self::Window { .. } | Self::Pixel { .. } | Self::File { .. } => {
                Ok(None)
            }
        }
    }
}

impl fmt::Display for Trigger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Interval { seconds } => write!(f, "every {seconds} s"),
            Self::Cron {
                expression,
                zone: Some(zone),
            } => write!(f, "cron {expression} in {zone}"),
            Self::Cron { expression, .. } => write!(f, "cron {expression}"),
            Self::Hotkey { keys } => write!(f, "hotkey {keys}"),
            Self::Image { path, .. } => write!(f, "image {}", path.display()),
            Self::Window { title } => write!(f, "window {title}"),
            Self::Pixel { x, y, rgb, .. } => write!(f, "pixel {x},{y},{}", hex::encode(rgb)),
            Self::File { path } => write!(f, "file {}", path.display()),
        }
    }
}

fn add_interval(start: Timestamp, seconds: f64) -> Option<Timestamp> {
    let interval = SignedDuration::try_from_secs_f64(seconds).ok()?;
    if !interval.is_positive() {
        return None;
    }
    start.checked_add(interval).ok()
}

fn next_cron_time(expression: &str, zone: Option<&str>, after: Timestamp) -> Result<Timestamp, String> {
    let zone = match zone {
        Some(name) => {
            TimeZone::get(name).map_err(|_| format!("`{name}` is no time zone; write it as in Europe/Berlin"))?
        }
        None => TimeZone::system(),
    };

    match parse_cron(expression)?.find_next_occurrence(&after.to_zoned_datetime(zone), false) {
        Ok(next) => Ok(next.timestamp()),
        Err(_) => Err(format!("`{expression}` never comes; check its day and month")),
    }
}

/// When the clocks change, a fixed time that they skip runs right after the gap, and one that they repeat runs
/// once.
fn parse_cron(expression: &str) -> Result<Cron, String> {
    let parser = CronParser::builder().fixed_time_rule(FixedTimeRule::NoWildcard).build();
    parser.parse(expression).map_err(|cause| {
        format!(
            "`{expression}` is no cron expression ({cause}); \
             write minute, hour, day, month and weekday, as in \"30 8 * * 1-5\""
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The next three times, in UTC, of a job in Berlin.
    fn times(expression: &str, from: &str) -> Vec<String> {
        let trigger = Trigger::Cron {
            expression: expression.into(),
            zone: Some("Europe/Berlin".into()),
        };
        let next = |&last: &Timestamp| trigger.due(last, last).unwrap();
        std::iter::successors(from.parse().ok(), next)
            .skip(1)
            .take(3)
            .map(|time| time.strftime("%d %H:%M").to_string())
            .collect()
    }

    #[test]
    fn a_time_that_is_skipped_runs_after_the_gap() {
        assert_eq!(
            times("30 2 * * *", "2026-03-28T00:00Z"),
            ["28 01:30", "29 01:00", "30 00:30"]
        );
    }

    #[test]
    fn a_time_that_is_repeated_runs_once_but_an_hourly_job_each_hour() {
        assert_eq!(
            times("30 2,14 * * *", "2026-10-24T20:00Z"),
            ["25 00:30", "25 13:30", "26 01:30"]
        );

        assert_eq!(
            times("30 * * * *", "2026-10-25T00:00Z"),
            ["25 00:30", "25 01:30", "25 02:30"]
        );

        assert_eq!(times("30 2 * * *", "2026-10-25T01:10:00.5Z")[0], "26 01:30");
    }

    #[test]
    fn an_interval_counts_from_the_last_run_and_is_made_up_for_once() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let due = |last, now| {
            Trigger::Interval { seconds: 60.0 }
                .due(at(last), at(now))
                .unwrap()
                .unwrap()
                .as_second()
        };

        assert_eq!([due(100, 110), due(100, 1000), due(5000, 100)], [160, 1000, 160]);
    }
}
