//! Gaps and completed ranges, as CSV and as JSON.

use std::ops::{Range, RangeInclusive};

use axum::body::Body;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde::Serialize;
use sqfgap_protocol::Decimal;

use super::{body, needs_apostrophe, pages};
use crate::calendar;
use crate::error::{Error, Result};
use crate::store::completed::{self, CompletedRange, Whose};
use crate::store::imported::{ImportedRange, Source};
use crate::store::{Store, gaps};

const PAGE: usize = 1000;

#[derive(Clone, Copy)]
pub(crate) enum Format {
    /// Excel reads UTF-8 only after a byte-order mark, which many scripts trip over.
    Csv {
        byte_order_mark: bool,
    },
    Json,
}

trait Row: Serialize + Send + 'static {
    /// The key of the list in JSON.
    const NAME: &str;
    const CSV_HEADER: &str;

    fn csv(&self) -> String;
}

#[derive(Serialize)]
struct GapRow {
    start: Decimal,
    length: u32,
    found_by: Option<String>,
    found: Option<String>,
}

impl Row for GapRow {
    const NAME: &str = "gaps";
    const CSV_HEADER: &str = "start,length,found_by,found";

    fn csv(&self) -> String {
        let Self { start, length, found_by, found } = self;
        format!("{start},{length},{},{}", cell(found_by.as_deref().unwrap_or("")), found.as_deref().unwrap_or(""))
    }
}

/// A completed range.
#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct RangeRow {
    volunteer: String,
    computer: String,
    from: Decimal,
    to: Decimal,
    completed: Option<String>,
    min_length: u32,
    source: &'static str,
}

impl From<&ImportedRange> for RangeRow {
    fn from(imported: &ImportedRange) -> Self {
        Self {
            volunteer: imported.volunteer.clone(),
            computer: imported.computer.clone(),
            from: Decimal(imported.range.from()),
            to: Decimal(imported.range.to()),
            completed: imported.completed.map(|day| day.to_string()),
            min_length: imported.range.min_length(),
            source: Source::Admin.as_str(),
        }
    }
}

impl Row for RangeRow {
    const NAME: &str = "ranges";
    const CSV_HEADER: &str = "volunteer,computer,from,to,completed,min_length,source";

    fn csv(&self) -> String {
        let Self { volunteer, computer, from, to, completed, min_length, source } = self;
        let completed = completed.as_deref().unwrap_or("");
        format!("{},{},{from},{to},{completed},{min_length},{source}", cell(volunteer), cell(computer))
    }
}

/// Always in quotes, for a spreadsheet may split at semicolons or spaces as well as at commas.
fn cell(text: &str) -> String {
    let apostrophe = if needs_apostrophe(text) { "'" } else { "" };
    if text.is_empty() { String::new() } else { format!("\"{apostrophe}{}\"", text.replace('"', "\"\"")) }
}

pub(crate) fn gaps(store: Store, interval: Range<u128>, lengths: RangeInclusive<u32>, format: Format) -> Body {
    let row = |gap: gaps::FoundGap| GapRow {
        start: Decimal(gap.start),
        length: gap.length,
        found_by: gap.found_by,
        found: gap.found_at.map(|time| calendar::day(time).to_string()),
    };
    let rows = pages(interval.start, move |from| {
        let (store, lengths) = (store.clone(), lengths.clone());
        async move {
            let mut gaps =
                gaps::page(&mut *store.read().await?, (from, interval.end), lengths, PAGE as i64 + 1).await?;
            let next = gaps.drain(gaps.len().min(PAGE)..).next().map(|gap| gap.start);
            Ok((gaps.into_iter().map(row).collect(), next))
        }
    });
    table(rows, format)
}

/// The ranges of each of `sources` in turn, where `None` is this server.
pub(crate) fn ranges(store: Store, sources: Vec<Option<Source>>, format: Format) -> Body {
    let row = |range: CompletedRange| RangeRow {
        completed: range.completed(),
        volunteer: range.volunteer,
        computer: range.computer,
        from: Decimal(range.from),
        to: Decimal(range.to),
        min_length: range.min_length,
        source: Source::key(range.source),
    };
    let rows = stream::iter(sources).flat_map(move |source| {
        let store = store.clone();
        pages((0, 0), move |from| {
            let store = store.clone();
            async move {
                let whose = source.map_or(Whose::Everyone, Whose::Source);
                let mut ranges = completed::page(&mut *store.read().await?, whose, from, PAGE as i64 + 1).await?;
                let next = ranges.drain(ranges.len().min(PAGE)..).next().map(|range| (range.from, range.id));
                Ok((ranges.into_iter().map(row).collect(), next))
            }
        })
    });
    table(rows, format)
}

fn table<R: Row>(pages: impl Stream<Item = Result<Vec<R>>> + Send + 'static, format: Format) -> Body {
    match format {
        Format::Csv { byte_order_mark } => {
            let head = format!("{}{}\n", if byte_order_mark { "\u{feff}" } else { "" }, R::CSV_HEADER);
            body(head, pages.map_ok(|rows| rows.iter().map(|row| row.csv() + "\n").collect()), "")
        }
        Format::Json => {
            let mut separator = "\n";
            let mut line = move |row: &R| {
                let json = serde_json::to_string(row).map_err(Error::internal)?;
                Ok(format!("{}{json}", std::mem::replace(&mut separator, ",\n")))
            };
            body(format!("{{\"{}\":[", R::NAME), pages.map(move |rows| rows?.iter().map(&mut line).collect()), "\n]}\n")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_in_a_spreadsheet() {
        for (name, written) in [
            ("=1+1", "\"'=1+1\""),
            ("@home", "\"'@home\""),
            ("-x", "\"'-x\""),
            ("007", "\"'007\""),
            ("1/2", "\"'1/2\""),
            ("'=1", "\"''=1\""),
            ("O'Neil", "\"O'Neil\""),
            ("'t Hooft", "\"'t Hooft\""),
            ("a \"b\"; c", "\"a \"\"b\"\"; c\""),
        ] {
            assert_eq!(cell(name), written);
        }
    }
}
