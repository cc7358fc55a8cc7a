//! The server's replies as text for a terminal.

use std::io::Write;

use jiff::Timestamp;
use serde_json::Value;
use tabwriter::TabWriter;

/// A heading, and the cell for an item.
pub(super) type Column = (&'static str, fn(&Value) -> String);

/// Whatever a server sends, it cannot drive the terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

pub(super) fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => printable(text),
        other => printable(&other.to_string()),
    }
}

pub(super) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A position, exactly, and with a power of ten where that is shorter.
pub(super) fn position(value: &Value) -> String {
    let digits = text(value);
    let short = digits.parse::<u128>().map(|number| format!("{number:e}"));
    short.ok().filter(|short| short.len() + 2 < digits.len()).unwrap_or(digits)
}

/// Seconds in the largest unit of which they make at least two.
pub(super) fn duration(seconds: f64) -> String {
    let units = [(31_557_600.0, "years"), (86_400.0, "days"), (3600.0, "hours"), (60.0, "min")];
    let (size, unit) = units.into_iter().find(|(size, _)| seconds >= 2.0 * size).unwrap_or((1.0, "s"));
    format!("{:.0} {unit}", seconds.max(0.0) / size)
}

/// The time that has gone by since a timestamp.
pub(super) fn age(value: &Value) -> String {
    let since = value.as_str().and_then(|time| time.parse::<Timestamp>().ok());
    since.map_or_else(|| "-".to_owned(), |since| duration(Timestamp::now().duration_since(since).as_secs_f64()))
}

pub(super) fn work(hours: f64) -> String {
    match hours * 3600.0 {
        seconds @ ..60.0 => format!("{seconds:.1} core-seconds"),
        seconds @ ..3600.0 => format!("{:.1} core-minutes", seconds / 60.0),
        _ => format!("{hours:.1} core-hours"),
    }
}

pub(super) fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(0.0)
}

/// Lines of cells, in columns.
pub(super) fn aligned(lines: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut writer = TabWriter::new(Vec::new());
    for cells in lines {
        _ = writeln!(writer, "{}", cells.join("\t").trim_end());
    }
    String::from_utf8(writer.into_inner().unwrap_or_default()).unwrap_or_default()
}

pub(super) fn table(items: &[Value], columns: &[Column], if_empty: &str) -> String {
    if items.is_empty() {
        return format!("{if_empty}\n");
    }
    let headings = columns.iter().map(|(heading, _)| (*heading).to_owned()).collect();
    aligned([headings].into_iter().chain(items.iter().map(|item| columns.iter().map(|(_, cell)| cell(item)).collect())))
}

/// A line for each of a reply's notes or warnings.
pub(super) fn remarks(label: &str, remarks: &Value) -> String {
    items(remarks).iter().map(|remark| format!("{label}: {}.\n", text(remark))).collect()
}
