//! Every hint that the store gives to the query planners, and why.
//!
//! Each statement is written to go from index to index, so that its time does not grow with the tables. But nothing
//! analyses a SQLite file, and Postgres keeps plans that it made while a table was small. The scale benchmark shows
//! whether a hint is still needed. Two more are a matter of wording:
//!
//! - SQLite takes the tables of a `CROSS JOIN` in the order written, so the given rows come first.
//! - Under [`index_plans_only`] every table of a join needs a condition that an index can serve, if only `length > 0`:
//!   the penalty for one unavoidable scan would drown all differences between plans.

/// Holds Postgres to SQLite's ways, or a plan made while a table was small would go on scanning it as it grows.
macro_rules! index_plans_only {
    () => {
        "SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
         SET jit = off"
    };
}

/// The writer's statements look rows up by key, so planning each afresh would cost more than running it.
pub(super) const REUSE_PLANS: &str = "SET plan_cache_mode = force_generic_plan";

/// A column in a form that no index serves, where its index would tempt the planner away from a better one.
macro_rules! unindexed {
    (number $column:literal) => {
        concat!($column, " + 0")
    };
    (text $column:literal) => {
        concat!($column, " || ''")
    };
}

/// `column = value`, for a query that is ordered by the column first. With `=` Postgres drops the column from the
/// order, and may then walk down everyone's rows by the rest of it.
macro_rules! equal_in_order {
    ($column:literal, $value:literal) => {
        concat!($column, " >= ", $value, " AND ", $column, " <= ", $value)
    };
}

/// The condition of a queue's index. Its second half keeps the index from statements that do
/// not repeat it: Postgres, having once seen the index empty, would scan it whole to find one volunteer's rows.
macro_rules! in_queue {
    (active_leases) => {
        "state = 'active' AND expires_at >= 0"
    };
    (leases_falling_due) => {
        "state = 'active' AND overdue = 0"
    };
}

/// Holds for each of the given rows. It makes Postgres expect one row and not a hundred, and so look each up by index.
pub(super) const EXPECT_ONE_ROW: &str = "jsonb_typeof(value) = 'array'";

pub(in crate::store) use {equal_in_order, in_queue, index_plans_only, unindexed};
