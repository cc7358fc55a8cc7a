//! What the tables' modules stand on: connections, turns to write, and ways of writing statements.

pub(super) mod connections;
pub(super) mod deadline;
pub(super) mod location;
pub(super) mod planner;
pub(super) mod postgres_url;
pub(super) mod rows;
pub(super) mod spans;
pub(super) mod types;
pub(super) mod unit_columns;
pub(super) mod writer;
