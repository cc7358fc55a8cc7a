//! The server binary, tested over HTTP on SQLite and on Postgres.

mod scheduling;
mod support;
