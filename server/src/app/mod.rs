//! What the routes and the background workers share while the server runs.

mod batches;
pub(crate) mod certificate;
mod coverage;
pub(crate) mod limits;
mod metrics;
mod state;

pub(crate) use state::{App, AppState};
