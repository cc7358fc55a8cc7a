//! The coordinator of the sqfgap search.
//!
//! The modules are layers, and each imports only those that lie below it: see `docs/architecture.md`.

#![warn(missing_docs)]

mod api;
mod app;
mod cli;
mod config;
mod error;
mod export;
mod http;
mod import;
mod rules;
mod site;
mod store;
mod time;
mod workers;

pub use cli::run;
