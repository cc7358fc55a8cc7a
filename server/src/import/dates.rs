//! The usual spellings of a date.

use jiff::civil::Date;
use serde::Deserialize;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Which comes first in a date such as 03/04/2005.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DateError {
    #[error("is ambiguous: it could be {0} or {1}; write it as one of those")]
    Ambiguous(Date, Date),
    #[error("looks like a spreadsheet's day number: format the column as dates, and save it again")]
    DayNumber,
    #[error("lies in the future")]
    Future,
    #[error("is not a day of the calendar")]
    NoSuchDay,
    #[error("is not a day of the calendar in the date_order that was given")]
    AgainstOrder,
    #[error("is not a date: write it like 2005-09-12")]
    Unreadable,
}

/// Reads a date that is not after `today`. A time of day after it is dropped.
pub(crate) fn parse(text: &str, order: Option<DateOrder>, today: Date) -> Result<Date, DateError> {
    let text = without_time(text).to_lowercase();
    let mut numbers = Vec::new();
    let mut named_month = None;
    for word in text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()) {
        let abbreviates = |name: &&str| word.len() >= 3 && name.starts_with(word);
        let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
        if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            numbers.push(digits);
        } else if let (Some(index), None) = (MONTHS.iter().position(abbreviates), &named_month) {
            named_month = Some((index + 1).to_string());
        } else if !WEEKDAYS.iter().any(abbreviates) && word != "of" && word != "at" {
            return Err(DateError::Unreadable);
        }
    }
    let on = |year, month, day| calendar_day(year, month, day, today);
    let date = match (named_month.as_deref(), numbers.as_slice()) {
        (Some(month), &[year, day]) if year.len() == 4 => on(year, month, day),
        (Some(month), &[day, year]) => on(year, month, day),
        (None, &[digits]) if digits.len() == 8 => on(&digits[..4], &digits[4..6], &digits[6..]),
        (None, &[digits] | &[digits, _]) if digits.len() == 5 => Err(DateError::DayNumber),
        (None, &[year, month, day]) if year.len() == 4 => on(year, month, day),
        // Where dates are written with dots, the day comes first.
        (None, &[first, second, year]) => match order.or(text.contains('.').then_some(DateOrder::Dmy)) {
            Some(DateOrder::Dmy) if order.is_none() => on(year, second, first),
            Some(DateOrder::Dmy) => on(year, second, first).or(Err(DateError::AgainstOrder)),
            Some(DateOrder::Mdy) => on(year, first, second).or(Err(DateError::AgainstOrder)),
            None => match (on(year, second, first), on(year, first, second)) {
                (Ok(one), Ok(other)) if one != other => Err(DateError::Ambiguous(one, other)),
                (one, other) => one.or(other),
            },
        },
        _ => Err(DateError::Unreadable),
    }?;
    // East of Greenwich it may be tomorrow already.
    if date > today.tomorrow().unwrap_or(today) { Err(DateError::Future) } else { Ok(date) }
}

/// The order of day and month that some of these dates need, unless others need the opposite.
pub(super) fn shown_order<'a>(texts: impl Iterator<Item = &'a str> + Clone, today: Date) -> Option<DateOrder> {
    let rules_out = |order| {
        texts.clone().any(|text| !text.contains('.') && parse(text, Some(order), today) == Err(DateError::AgainstOrder))
    };
    match (rules_out(DateOrder::Dmy), rules_out(DateOrder::Mdy)) {
        (false, true) => Some(DateOrder::Dmy),
        (true, false) => Some(DateOrder::Mdy),
        _ => None,
    }
}

fn without_time(text: &str) -> &str {
    text.split_once(':').map_or(text, |(to_the_hour, _)| {
        let date = to_the_hour.trim_end_matches(|c: char| c.is_ascii_digit());
        date.strip_suffix('T').unwrap_or(date)
    })
}

fn calendar_day(year: &str, month: &str, day: &str, today: Date) -> Result<Date, DateError> {
    let year = match (year.len(), year.parse::<i16>()) {
        (4, Ok(year)) if year >= 1900 => year,
        // Finished work lies in the past, which settles the century.
        (2, Ok(year)) => today.year() - (today.year() - year).rem_euclid(100),
        _ => return Err(DateError::Unreadable),
    };
    let (Ok(month), Ok(day)) = (month.parse(), day.parse()) else { return Err(DateError::NoSuchDay) };
    Date::new(year, month, day).or(Err(DateError::NoSuchDay))
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    const TODAY: Date = date(2026, 6, 1);

    #[test]
    fn the_usual_spellings_give_the_same_day() {
        for text in [
            "1999-12-20",
            "1999/12/20",
            "1999.12.20",
            "19991220",
            "1999-12-20T23:59:00Z",
            "1999-12-20 08:00",
            "20/12/1999",
            "12/20/1999 1:30:00 PM",
            "12/20/99",
            "20.12.1999",
            "20-12-1999",
            "20-Dec-99",
            "20 December 1999",
            "Dec. 20, 1999",
            "Monday, December 20th, 1999",
            "Mon, 20 Dec 1999 10:00:00 GMT",
            "1999-Dec-20",
            "1999年12月20日",
        ] {
            assert_eq!(parse(text, None, TODAY), Ok(date(1999, 12, 20)), "{text}");
        }
        assert_eq!(parse("1 August 05", None, TODAY), Ok(date(2005, 8, 1)));
    }

    #[test]
    fn day_and_month_are_never_guessed() {
        let (april, march) = (date(2005, 4, 3), date(2005, 3, 4));
        assert_eq!(parse("03/04/2005", None, TODAY), Err(DateError::Ambiguous(april, march)));
        assert_eq!(parse("03/04/2005", Some(DateOrder::Dmy), TODAY), Ok(april));
        assert_eq!(parse("03/04/2005", Some(DateOrder::Mdy), TODAY), Ok(march));
        assert_eq!(parse("03.04.2005", None, TODAY), Ok(april));
        assert_eq!(parse("04/04/2005", None, TODAY), Ok(date(2005, 4, 4)));
        assert_eq!(parse("20/12/1999", Some(DateOrder::Mdy), TODAY), Err(DateError::AgainstOrder));
    }

    #[test]
    fn what_is_no_past_day_is_refused() {
        assert_eq!(parse("2005-02-30", None, TODAY), Err(DateError::NoSuchDay));
        assert_eq!(parse("2105-02-03", None, TODAY), Err(DateError::Future));
        assert_eq!(parse("36514", None, TODAY), Err(DateError::DayNumber));
        for text in ["soon", "2005", "May 2005", "May June 3 2005", "1/2/3", "#####", ":", "1 2 3 4", "ééé"] {
            assert_eq!(parse(text, None, TODAY), Err(DateError::Unreadable), "{text}");
        }
    }
}
