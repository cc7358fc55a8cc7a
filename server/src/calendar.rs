//! Stored times as days and instants, in UTC.

use jiff::{Timestamp, civil::Date, tz::Offset};

use crate::store::Millis;

pub(crate) fn instant(time: Millis) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or_default()
}

pub(crate) fn day(time: Millis) -> Date {
    Offset::UTC.to_datetime(instant(time)).date()
}
