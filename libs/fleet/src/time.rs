//! Times as seconds since 1970.

use jiff::Timestamp;

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

pub fn now() -> i64 {
    Timestamp::now().as_second()
}

/// Writes a time as in `2030-01-31T08:00:00Z`.
pub fn rfc3339(time: i64) -> String {
    timestamp(time).to_string()
}

/// Writes a time for a person, in this machine's time zone.
pub fn local(time: i64) -> String {
    let zoned = timestamp(time).to_zoned_datetime(jiff::tz::TimeZone::system());
    zoned.strftime("%Y-%m-%d %H:%M:%S").to_string()
}

/// A peer can send any number, so one that is out of range becomes the nearest time that exists.
fn timestamp(time: i64) -> Timestamp {
    let nearest = if time < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_second(time).unwrap_or(nearest)
}
