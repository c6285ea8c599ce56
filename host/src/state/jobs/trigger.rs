//! What starts a job, and when the clock does. No I/O.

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
    /// Without a zone, in this machine's.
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

/// A fixed time that the clocks skip runs right after the gap, and one that they repeat runs once.
fn cron(expression: &str) -> Result<Cron, String> {
    CronParser::builder().fixed_time_rule(FixedTimeRule::NoWildcard).build().parse(expression).map_err(|cause| {
        format!("`{expression}` is no cron expression ({cause}); write minute, hour, day, month and weekday, as in \"30 8 * * 1-5\"")
    })
}

impl Trigger {
    /// The history's `source_type`.
    pub fn source(&self) -> &'static str {
        match self {
            Self::Interval { .. } | Self::Cron { .. } => "scheduler",
            Self::Hotkey { .. } => "hotkey",
            _ => "trigger",
        }
    }

    /// When a job of the clock is next due, given when it `last` was. An interval that has passed is made up for once;
    /// a time of day that has passed is not.
    pub fn due(&self, last: Timestamp, now: Timestamp) -> Result<Option<Timestamp>, String> {
        match self {
            Self::Interval { seconds } => {
                let interval = SignedDuration::try_from_secs_f64(*seconds)
                    .ok()
                    .filter(SignedDuration::is_positive);
                let due = interval.and_then(|interval| last.min(now).checked_add(interval).ok());
                Ok(Some(
                    due.ok_or("the interval is out of range; give a number of seconds")?
                        .max(now),
                ))
            }
            Self::Cron { expression, zone } => {
                let named = |name: &String| {
                    TimeZone::get(name).map_err(|_| format!("`{name}` is no time zone; write it as in Europe/Berlin"))
                };
                let from = last
                    .max(now)
                    .to_zoned_datetime(zone.as_ref().map_or_else(|| Ok(TimeZone::system()), named)?);
                let next = cron(expression)?.find_next_occurrence(&from, false);
                Ok(Some(
                    next.map_err(|_| format!("`{expression}` never comes; check its day and month"))?
                        .timestamp(),
                ))
            }
            _ => Ok(None),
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
            .map(|it| it.strftime("%d %H:%M").to_string())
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
