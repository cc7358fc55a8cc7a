//! Mistakes in the arguments that the parser cannot see.

/// The program exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct UsageError(String);

pub(crate) fn usage(cause: impl ToString) -> anyhow::Error {
    UsageError(cause.to_string()).into()
}
