//! What the three kinds of request share: asking for units, renewing them, and delivering results.
//!
//! Each kind retries on its own, so that one that hangs holds up neither the others nor the search.

use std::time::Duration;

use super::api::Api;
use super::backoff::Backoff;
use super::queue::{SharedQueue, until};
use super::server_folder::ServerFolder;

pub(super) struct Connection {
    pub(super) api: Api,
    pub(super) queue: SharedQueue,
    pub(super) folder: ServerFolder,
    pub(super) longest_delay: Duration,
}

impl Connection {
    /// Waits until the client was to stop, and may.
    pub(super) async fn done(&self) {
        until(&self.queue, |queue| queue.is_done().then_some(())).await;
    }

    pub(super) fn backoff(&self, action: &'static str) -> Backoff<'_> {
        Backoff::new(&self.api, action, self.longest_delay)
    }
}
