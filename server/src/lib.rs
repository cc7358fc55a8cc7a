//! The coordinator of the sqfgap search.

#![warn(missing_docs)]

mod admin_token;
mod api;
mod app;
mod calendar;
mod certificate;
mod cli;
mod config;
mod deadline;
mod desk;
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
use config::Config;
use import::history::import_history;
use server::Server;
