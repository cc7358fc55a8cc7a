//! HTTP plumbing: the listener, the guards around every route, the extractors, and the form of errors.

mod error;
pub(crate) mod extract;
pub(crate) mod guard;
pub(crate) mod listener;
