//! The server binary, tested over HTTP on SQLite and on Postgres.

mod access;
mod batches;
mod crashes;
mod findings;
mod operations;
mod races;
mod requests;
mod scheduling;
mod site;
mod support;
mod trust;
