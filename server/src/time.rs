//! Times as they are stored, and as days and instants in UTC.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

/// A time, in milliseconds since 1970.
pub(crate) type Millis = i64;

pub(crate) const HOUR: Millis = 3_600_000;

pub(crate) fn now() -> Millis {
    Timestamp::now().as_millisecond()
}

pub(crate) fn instant(time: Millis) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or_default()
}

pub(crate) fn day(time: Millis) -> Date {
    Offset::UTC.to_datetime(instant(time)).date()
}

/// RFC 3339, to the second.
pub(crate) fn timestamp(time: Millis) -> String {
    format!("{:.0}", instant(time))
}
