//! The server binary, tested over HTTP on SQLite and on Postgres.

mod access;
mod crashes;
mod findings;
mod operations;
mod races;
mod requests;
mod scheduling;
mod site;
mod support;
mod trust;
