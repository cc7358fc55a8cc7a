//! Statements on many rows at once. Waiting for a statement costs more than most rows do.
//!
//! The rows travel as one JSON text, so a statement is prepared once, whatever their number. It sees them as the table
//! `given`.

use serde::Serialize;
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, FromRow, Result, query_as};

use super::planner::EXPECT_ONE_ROW;
use super::types::Db;

/// More rows than this go into a further statement, because the text is copied several times on its way.
const CHUNK_BYTES: usize = 256 << 10;

pub(crate) struct Given {
    /// Such as `id BIGINT, name TEXT`.
    columns: &'static str,
    /// JSON arrays of arrays, each without its closing bracket.
    chunks: Vec<String>,
}

/// Each row is a tuple with a value for each of `columns`.
pub(crate) fn given(columns: &'static str, rows: impl IntoIterator<Item: Serialize>) -> Given {
    let mut chunks: Vec<String> = Vec::new();
    for row in rows {
        let row = serde_json::to_string(&row).expect("numbers and text are valid JSON");
        match chunks.last_mut() {
            Some(chunk) if chunk.len() + row.len() < CHUNK_BYTES => chunk.extend([",", &row]),
            _ => chunks.push(format!("[{row}")),
        }
    }
    Given { columns, chunks }
}

/// The one column `id`, without repeats.
pub(crate) fn given_ids(ids: &[i64]) -> Given {
    let mut ids = ids.to_vec();
    ids.sort_unstable();
    ids.dedup();
    given("id BIGINT", ids.into_iter().map(|id| [id]))
}

impl Given {
    /// With no rows given, the database is not asked.
    pub(crate) async fn fetch<T>(&self, db: &mut Db, statement: &'static str) -> Result<Vec<T>>
    where
        T: for<'row> FromRow<'row, AnyRow> + Send + Unpin,
    {
        let mut fetched = Vec::new();
        for chunk in &self.chunks {
            let sql = format!("WITH given AS ({}) {statement}", self.table(db));
            fetched.extend(query_as(AssertSqlSafe(sql)).bind(format!("{chunk}]")).fetch_all(&mut *db).await?);
        }
        Ok(fetched)
    }

    pub(crate) async fn execute(&self, db: &mut Db, statement: &'static str) -> Result<()> {
        self.fetch::<()>(db, statement).await.map(drop)
    }

    fn table(&self, db: &Db) -> String {
        let column = |(index, column): (usize, &str)| {
            let (name, kind) = column.trim().split_once(' ').expect("a column has a name and a type");
            format!("CAST(value ->> {index} AS {kind}) AS {name}")
        };
        let columns: Vec<_> = self.columns.split(',').enumerate().map(column).collect();
        let rows = match db.backend_name() {
            "SQLite" => "json_each($1)".to_owned(),
            _ => format!("jsonb_array_elements(CAST($1 AS jsonb)) WHERE {EXPECT_ONE_ROW}"),
        };
        format!("SELECT {} FROM {rows}", columns.join(", "))
    }
}
