//! What was found elsewhere: ranges, the people who searched them, and the credit for gaps.

use jiff::civil::Date;
use sqfgap_core::{Gap, SearchRange};
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::coverage::{self, Level};
use super::sets::given;
use super::{Db, Wide, text_enum};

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

text_enum! {
    /// What a source says of a gap: that it is the first of its length, an upper bound, or one of a list.
    Claim {
        First = "first",
        Bound = "bound",
        Listed = "listed",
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

/// Who found a gap elsewhere.
#[derive(Clone, Debug, FromRow)]
pub(crate) struct GapCredit {
    #[sqlx(rename = "kind")]
    pub(crate) claim: Claim,
    pub(crate) source: Source,
    pub(crate) finder: String,
    /// A day or a month.
    pub(crate) found: Option<String>,
}

impl GapCredit {
    /// The earlier source comes first, and within a source the stronger claim.
    fn precedence(&self) -> (u8, u8) {
        (self.source as u8, self.claim as u8)
    }
}

/// Someone's share of the ranges of one source.
#[derive(Clone, FromRow)]
pub(crate) struct Person {
    pub(crate) source: Source,
    #[sqlx(rename = "volunteer")]
    pub(crate) name: String,
    #[sqlx(try_from = "i64")]
    pub(crate) ranges: u64,
    #[sqlx(try_from = "Wide")]
    pub(crate) integers: u128,
}

/// Stores a range as published. It returns `false`, and changes nothing, if the range is there already.
pub(crate) async fn add_range(db: &mut Db, source: Source, new: &ImportedRange) -> Result<bool> {
    let inserted = query(
        "INSERT INTO imported_ranges (source, volunteer, computer, span_from, span_to, min_length, completed, unit)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING",
    )
    .bind(source)
    .bind(&new.volunteer)
    .bind(&new.computer)
    .bind(Wide(new.range.from()))
    .bind(Wide(new.range.to()))
    .bind(i64::from(new.range.min_length()))
    .bind(new.completed.map(|day| day.to_string()))
    .bind(new.unit.clone())
    .execute(&mut *db)
    .await?;
    if inserted.rows_affected() == 0 {
        return Ok(false);
    }
    coverage::change(db, &[], &[(Level::Published, new.range)]).await?;

    let sql = "SELECT integers FROM imported_people WHERE source = $1 AND volunteer = $2";
    let before: Option<Wide> = query_scalar(sql).bind(source).bind(&new.volunteer).fetch_optional(&mut *db).await?;
    query(
        "INSERT INTO imported_people (source, volunteer, ranges, integers) VALUES ($1, $2, 1, $3)
         ON CONFLICT (source, volunteer) DO UPDATE SET ranges = imported_people.ranges + 1, integers = $3",
    )
    .bind(source)
    .bind(&new.volunteer)
    .bind(Wide(before.map_or(0, u128::from) + new.range.width()))
    .execute(db)
    .await?;
    Ok(true)
}

/// Credits stored gaps. The same claim from the same source replaces the earlier one.
pub(crate) async fn credit(db: &mut Db, gaps: &[Gap], credit: &GapCredit) -> Result<()> {
    let rows = gaps.iter().map(|gap| (Wide(gap.start), credit.claim, credit.source, &credit.finder, &credit.found));
    let sql = "INSERT INTO gap_credits (start, kind, source, finder, found) SELECT * FROM given WHERE true
               ON CONFLICT (start, kind, source) DO UPDATE SET finder = excluded.finder, found = excluded.found";
    given("start TEXT, kind TEXT, source TEXT, finder TEXT, found TEXT", rows).execute(db, sql).await
}

/// A gap's credits, the one that names its finder first.
pub(crate) async fn credits(db: &mut Db, gap: Gap) -> Result<Vec<GapCredit>> {
    let sql = "SELECT * FROM gap_credits WHERE start = $1";
    let mut credits: Vec<GapCredit> = query_as(sql).bind(Wide(gap.start)).fetch_all(db).await?;
    credits.sort_by_key(GapCredit::precedence);
    Ok(credits)
}

/// The credits of published first occurrences, of bounds, and of the least known gap of each length.
///
/// They come by length and start, and for one gap in the order of [`credits`].
pub(crate) async fn notable_gaps(db: &mut Db) -> Result<Vec<(Gap, GapCredit)>> {
    #[derive(FromRow)]
    struct Row {
        start: Wide,
        #[sqlx(try_from = "i64")]
        length: u32,
        #[sqlx(flatten)]
        credit: GapCredit,
    }
    let mut rows: Vec<Row> = query_as(
        "SELECT *, (SELECT length FROM gaps WHERE gaps.start = notable.start) AS length
         FROM (SELECT * FROM gap_credits WHERE kind <> 'listed'
               UNION SELECT * FROM gap_credits WHERE start IN (SELECT first_start FROM gap_lengths WHERE length > 0))
              AS notable",
    )
    .fetch_all(db)
    .await?;
    rows.sort_by_key(|row| (row.length, row.start.0, row.credit.precedence()));
    Ok(rows.into_iter().map(|row| (Gap { start: row.start.0, length: row.length }, row.credit)).collect())
}

/// Everyone who is named in an imported range, the greatest share first.
pub(crate) async fn people(db: &mut Db) -> Result<Vec<Person>> {
    query_as("SELECT * FROM imported_people ORDER BY integers DESC, volunteer").fetch_all(db).await
}

/// A page of the units that were imported and that this server has not finished itself, as (id, from, line).
pub(crate) async fn units(db: &mut Db, after: (u128, i64), limit: i64) -> Result<Vec<(i64, Wide, String)>> {
    query_as(
        "SELECT id, span_from, unit FROM imported_ranges AS imported
         WHERE span_from >= $1 AND (span_from, id) > ($1, $2) AND unit IS NOT NULL AND NOT EXISTS (
             SELECT 1 FROM units WHERE range_id IN (SELECT id FROM ranges) AND unit_from = span_from
               AND unit_to = span_to AND units.min_length = imported.min_length AND state <> 'open')
         ORDER BY span_from, id LIMIT $3",
    )
    .bind(Wide(after.0))
    .bind(after.1)
    .bind(limit)
    .fetch_all(db)
    .await
}
