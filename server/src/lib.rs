//! The coordinator of the sqfgap search.
//!
//! [`run`] is the whole program. To embed a server, start a [`Server`] with a [`Config`].

#![warn(missing_docs)]

mod admin_token;
mod api;
mod app;
mod cli;
mod config;
mod error;
mod http;
mod metrics;
mod rules;
mod server;
mod store;
mod workers;

pub use cli::run;
pub use config::Config;
pub use server::Server;
pub use store::Database;
