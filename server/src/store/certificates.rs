//! The factors of records and bounds, as JSON.

use sqfgap_core::Gap;
use sqlx::{Result, query, query_scalar};

use super::database::types::{Db, Padded};

pub(crate) async fn get(db: &mut Db, gap: Gap) -> Result<Option<String>> {
    query_scalar("SELECT factors FROM certificates WHERE start = $1").bind(Padded(gap.start)).fetch_optional(db).await
}

pub(crate) async fn insert(db: &mut Db, gap: Gap, factors: &str) -> Result<()> {
    let sql = "INSERT INTO certificates (start, factors) VALUES ($1, $2) ON CONFLICT DO NOTHING";
    query(sql).bind(Padded(gap.start)).bind(factors).execute(db).await.map(drop)
}
