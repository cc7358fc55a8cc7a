//! Lists come in pages. A page's `next` is the `cursor` of the one after, and is null on the last.

use std::str::FromStr;

use serde::Deserialize;
use utoipa::IntoParams;

use crate::error::{Error, Result};
use crate::http::extract::QueryNumber;

const DEFAULT_LIMIT: u128 = 1000;
const MAX_LIMIT: u128 = 10_000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct Paging {
    /// The `next` of the page before.
    pub(crate) cursor: Option<String>,
    /// The most items to return.
    #[param(value_type = Option<u32>, minimum = 1, maximum = 10000, default = 1000)]
    pub(crate) limit: Option<QueryNumber>,
}

impl Paging {
    pub(crate) fn cursor<T: FromStr>(&self) -> Result<Option<T>> {
        let cursor = self.cursor.as_deref().map(str::parse).transpose();
        cursor.map_err(|_| Error::invalid("cursor: expected the `next` of the page before"))
    }

    /// How many rows to read: one more than the page holds, to learn where the next begins.
    pub(crate) fn rows(&self) -> Result<i64> {
        match self.limit.map_or(DEFAULT_LIMIT, |limit| limit.0) {
            limit @ 1..=MAX_LIMIT => Ok(limit as i64 + 1),
            _ => Err(Error::invalid(format!("limit must be from 1 to {MAX_LIMIT}"))),
        }
    }

    /// Takes the extra row off, and returns its cursor.
    pub(crate) fn next<Row, Cursor: ToString>(
        &self,
        rows: &mut Vec<Row>,
        cursor: fn(&Row) -> Cursor,
    ) -> Option<String> {
        let is_full = self.rows().is_ok_and(|wanted| rows.len() as i64 == wanted);
        rows.pop_if(|_| is_full).map(|row| cursor(&row).to_string())
    }
}
