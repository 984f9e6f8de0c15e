//! Times and spans as people write them.

use std::time::Duration;

use jiff::{Timestamp, civil, tz::TimeZone};

use crate::clock;
use crate::engine::{Millis, WallTime};

/// No setting needs more, and sums of such spans cannot overflow.
const MAX_SPAN: Duration = Duration::from_secs(100 * 366 * 86_400);

/// None if the time is beyond any calendar.
pub fn timestamp(time: WallTime) -> Option<Timestamp> {
    Timestamp::from_millisecond(time.millis()).ok()
}

pub fn from_timestamp(timestamp: Timestamp) -> WallTime {
    WallTime::from_millis(timestamp.as_millisecond())
}

/// RFC 3339, in UTC.
pub fn format(time: WallTime) -> String {
    match timestamp(time) {
        Some(timestamp) => format!("{timestamp:.3}"),
        None => time.millis().to_string(),
    }
}

/// To the minute, in this machine's zone.
pub fn format_local(time: WallTime) -> Option<String> {
    let local = timestamp(time)?.to_zoned_datetime(TimeZone::system());
    Some(local.strftime("%F %H:%M %Z").to_string())
}

/// A time that appears in JSON as RFC 3339, and is read as [`parse_past`] reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, utoipa::ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Time(pub WallTime);

impl Time {
    pub fn from_millis(since_epoch: i64) -> Self {
        Self(WallTime::from_millis(since_epoch))
    }

    pub fn wall(self) -> WallTime {
        self.0
    }
}

impl std::fmt::Display for Time {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&format(self.0))
    }
}

impl std::str::FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_past(text).map(Self)
    }
}

impl serde::Serialize for Time {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Time {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

pub fn parse_span(text: &str) -> Result<Millis, String> {
    match humantime::parse_duration(text.trim()) {
        Ok(span) if span <= MAX_SPAN => Ok(span.as_millis() as i64),
        Ok(_) => Err(format!("{text:?} is over 100 years; use a shorter time")),
        Err(_) => Err(format!(
            "{text:?} is not a length of time; write one like \"500ms\", \"2h\" or \"7d\""
        )),
    }
}

/// A date or time, `now`, or a span such as `2h` that ended now.
pub fn parse_past(text: &str) -> Result<WallTime, String> {
    parse(text, -1)
}

/// A date or time, or a span such as `7d` that starts now.
pub fn parse_future(text: &str) -> Result<WallTime, String> {
    parse(text, 1)
}

fn parse(text: &str, direction: i64) -> Result<WallTime, String> {
    let text = text.trim();
    let local = || TimeZone::system().to_timestamp(text.parse::<civil::DateTime>()?);
    if text == "now" {
        Ok(clock::wall())
    } else if let Ok(time) = text.parse::<Timestamp>().or_else(|_| local()) {
        Ok(from_timestamp(time))
    } else {
        parse_span(text).map(|span| clock::wall() + direction * span).map_err(|_| {
            format!("{text:?} is not a time; write one like 2026-01-05, 2026-01-05T09:00:00Z or 2h")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_dates_or_spans() {
        assert_eq!(
            format(parse_past("2026-01-05T10:00:00+01:00").unwrap()),
            "2026-01-05T09:00:00.000Z"
        );
        let days = parse_past("2026-01-06").unwrap() - parse_past("2026-01-05").unwrap();
        assert_eq!(days, 86_400_000);
        assert!(parse_past("2h").unwrap() <= clock::wall() - 7_200_000);
        assert!(parse_future("2h").unwrap() > clock::wall());
        assert!(parse_past("01/02/2026").unwrap_err().contains("2026-01-05"));
        assert!(parse_span("9999999y").is_err());
    }
}
