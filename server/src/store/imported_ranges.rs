//! Ranges that were searched elsewhere.

use jiff::civil::Date;
use sqfgap_core::SearchRange;
use sqlx::{Result, query, query_as};

use super::database::types::{Db, Padded, text_enum};

text_enum! {
    /// Where something imported comes from: the paper, this project's own data, or the server's admin.
    Source {
        Paper = "paper",
        Project = "project",
        Admin = "admin",
    }
}

impl Source {
    pub(crate) const ALL: [Self; 3] = [Self::Paper, Self::Project, Self::Admin];

    /// The word for a source in queries and exports, where `None` is this server's own search.
    pub(crate) fn key(source: Option<Self>) -> &'static str {
        source.map_or("live", Self::as_str)
    }

    /// Every source of ranges.
    pub(crate) fn with_live() -> impl Iterator<Item = Option<Self>> {
        Self::ALL.into_iter().map(Some).chain([None])
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ImportedRange {
    pub(crate) range: SearchRange,
    pub(crate) volunteer: String,
    pub(crate) computer: String,
    pub(crate) completed: Option<Date>,
    /// Its line of the export of units, if it came as one.
    pub(crate) unit: Option<String>,
}

/// Returns `false`, and changes nothing, if the range is there already.
pub(crate) async fn insert(db: &mut Db, source: Source, new: &ImportedRange) -> Result<bool> {
    let inserted = query(
        "INSERT INTO imported_ranges (source, volunteer, computer, span_from, span_to, min_length, completed, unit)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING",
    )
    .bind(source)
    .bind(&new.volunteer)
    .bind(&new.computer)
    .bind(Padded(new.range.from()))
    .bind(Padded(new.range.to()))
    .bind(i64::from(new.range.min_length()))
    .bind(new.completed.map(|day| day.to_string()))
    .bind(new.unit.clone())
    .execute(db)
    .await?;
    Ok(inserted.rows_affected() > 0)
}

/// A page of the units that were imported and that this server has not finished itself, as (id, from, line).
pub(crate) async fn units(db: &mut Db, after: (u128, i64), limit: i64) -> Result<Vec<(i64, Padded, String)>> {
    query_as(
        "SELECT id, span_from, unit FROM imported_ranges AS imported
         WHERE span_from >= $1 AND (span_from, id) > ($1, $2) AND unit IS NOT NULL AND NOT EXISTS (
             SELECT 1 FROM units WHERE range_id IN (SELECT id FROM ranges) AND unit_from = span_from
               AND unit_to = span_to AND units.min_length = imported.min_length AND state <> 'open')
         ORDER BY span_from, id LIMIT $3",
    )
    .bind(Padded(after.0))
    .bind(after.1)
    .bind(limit)
    .fetch_all(db)
    .await
}
