//! The server's data as files. They are streamed a page at a time, and hold no connection while the reader is slow.

pub(crate) mod bfiles;
pub(crate) mod tables;
pub(crate) mod units;

use axum::body::Body;
use futures_util::{Stream, StreamExt, stream};

use crate::error::Result;

/// The pages that `fetch` gives, from the cursor `first` until it gives no further cursor.
fn pages<Cursor, Row, Fetch>(
    first: Cursor,
    mut fetch: impl FnMut(Cursor) -> Fetch,
) -> impl Stream<Item = Result<Vec<Row>>>
where
    Fetch: Future<Output = Result<(Vec<Row>, Option<Cursor>)>>,
{
    stream::try_unfold(Some(first), move |cursor| {
        let page = cursor.map(&mut fetch);
        async move {
            match page {
                Some(page) => page.await.map(Some),
                None => Ok(None),
            }
        }
    })
}

/// A failure breaks the connection, so that no reader takes a part for the whole.
fn body(head: String, rows: impl Stream<Item = Result<String>> + Send + 'static, tail: &'static str) -> Body {
    Body::from_stream(stream::iter([Ok(head)]).chain(rows).chain(stream::iter([Ok(tail.to_owned())])))
}

/// Whether a spreadsheet would take this text for a formula, a number or a date, unless an apostrophe led it.
pub(crate) fn needs_apostrophe(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    let is_numeric = |c: char| c.is_ascii_digit() || " .,:/-+%$()eE".contains(c);
    text.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        || (text.contains(|c: char| c.is_ascii_digit()) && text.chars().all(is_numeric))
}
