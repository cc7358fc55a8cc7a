//! What handlers and background workers share.

use std::sync::Arc;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::{Config, desk::Desks, http::limits::Limits, metrics::Metrics, site::CoverageCache, store::Store};

pub(crate) type App = Arc<AppState>;

pub(crate) struct AppState {
    pub(crate) config: Arc<Config>,
    pub(crate) store: Store,
    pub(crate) desks: Desks,
    pub(crate) admin_token_hash: String,
    pub(crate) limits: Limits,
    pub(crate) metrics: Metrics,
    pub(crate) coverage: CoverageCache,
    /// Wakes the validator sooner than it would look by itself.
    pub(crate) result_arrived: Notify,
    pub(crate) stopping: CancellationToken,
}
