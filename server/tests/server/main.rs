//! The server binary, tested over HTTP on SQLite and on Postgres.

mod access;
mod crashes;
mod findings;
mod operations;
mod races;
mod requests;
mod scheduling;
mod support;
mod trust;
