//! The imports, each of which can be removed with the ranges and the credits that it brought.

use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::database::types::{Db, text_enum};
use super::imported_ranges::Source;
use crate::time::Millis;

text_enum! {
    /// What was imported. `earlier` is all that the first release took from one source.
    ImportKind {
        History = "history",
        Units = "units",
        Sheet = "sheet",
        Gap = "gap",
        Earlier = "earlier",
    }
}

#[derive(FromRow)]
pub(crate) struct ImportRow {
    pub(crate) id: i64,
    pub(crate) source: Source,
    pub(crate) kind: ImportKind,
    pub(crate) created_at: Option<Millis>,
    pub(crate) ranges: i64,
    pub(crate) unverified_ranges: i64,
    pub(crate) refuted_ranges: i64,
    pub(crate) credits: i64,
}

pub(crate) async fn insert(db: &mut Db, source: Source, kind: ImportKind, now: Millis) -> Result<i64> {
    let sql = "INSERT INTO imports (source, kind, created_at) VALUES ($1, $2, $3) RETURNING id";
    query_scalar(sql).bind(source).bind(kind).bind(now).fetch_one(db).await
}

pub(crate) async fn page(db: &mut Db, from_id: i64, limit: i64) -> Result<Vec<ImportRow>> {
    query_as(
        "SELECT *, (SELECT COUNT(*) FROM imported_ranges WHERE import_id = imports.id) AS ranges,
                   (SELECT COUNT(*) FROM imported_ranges WHERE import_id = imports.id AND verified = 0) AS unverified_ranges,
                   (SELECT COUNT(refuted_by) FROM imported_ranges WHERE import_id = imports.id) AS refuted_ranges,
                   (SELECT COUNT(*) FROM gap_credits WHERE import_id = imports.id) AS credits
         FROM imports WHERE id >= $1 ORDER BY id LIMIT $2",
    )
    .bind(from_id)
    .bind(limit)
    .fetch_all(db)
    .await
}

pub(crate) async fn get(db: &mut Db, id: i64) -> Result<Option<ImportRow>> {
    Ok(page(db, id, 1).await?.pop().filter(|import| import.id == id))
}

pub(crate) async fn delete(db: &mut Db, id: i64) -> Result<()> {
    for sql in [
        "DELETE FROM imported_ranges WHERE import_id = $1",
        "DELETE FROM gap_credits WHERE import_id = $1",
        "DELETE FROM imports WHERE id = $1",
    ] {
        query(sql).bind(id).execute(&mut *db).await?;
    }
    Ok(())
}
