//! Long tables, a page at a time.

/// The rows of a long table on one page.
pub(super) const PAGE_ROWS: usize = 100;

/// A query string, with its `?`, of those parameters that are not empty.
pub(super) fn query_string(parameters: &[(&str, &str)]) -> String {
    let given = parameters.iter().filter(|(_, value)| !value.is_empty());
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
    if query.is_empty() { query } else { format!("?{query}") }
}

/// Cuts rows that were fetched with one to spare down to a page, and returns the first row of the next.
pub(super) fn next_page<Row>(rows: &mut Vec<Row>) -> Option<Row> {
    rows.drain(rows.len().min(PAGE_ROWS)..).next()
}
