//! A statement waits for ever if the database's host has vanished, so work outside a request needs a time limit.

use std::time::Duration;

use crate::error::{Error, Result};

pub(crate) async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        tracing::warn!("database: no answer in {} s", limit.as_secs());
        Err(Error::unavailable("the server's database does not answer; try again shortly"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn work_that_never_ends_is_given_up_and_may_be_retried() {
        let error = within::<()>(Duration::from_millis(1), std::future::pending()).await.unwrap_err();
        assert_eq!(error.problem.remedy, sqfgap_protocol::Remedy::Retry);
    }
}
