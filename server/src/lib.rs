//! The coordinator of the sqfgap search.
//!
//! [`run`] is the whole program. To embed a server, start a [`Server`] with a [`Config`].

#![warn(missing_docs)]

mod admin_token;
mod api;
mod app;
mod calendar;
mod certificate;
mod cli;
mod config;
mod error;
mod export;
mod http;
mod import;
mod metrics;
mod rules;
mod server;
mod site;
mod store;
mod workers;

pub use cli::run;
pub use config::Config;
pub use import::history::{HistoryReport, import_history};
pub use server::Server;
pub use store::Database;
