//! A thread that one worker keeps for all its checks.
//!
//! The check of a share builds tables of up to 500 MB, and glibc keeps that memory for the thread that freed it. On
//! tokio's pool the checks would move from thread to thread, and each would come to hold as much.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::thread;

use tokio::sync::oneshot;

/// The panic's own message has gone to standard error.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("a check panicked")]
pub(super) struct Panicked;

/// The thread ends when the last clone is dropped.
#[derive(Clone)]
pub(super) struct OwnThread(mpsc::Sender<Box<dyn FnOnce() + Send>>);

impl OwnThread {
    pub(super) fn start() -> Self {
        let (sender, jobs) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        thread::spawn(move || jobs.into_iter().for_each(|job| _ = catch_unwind(AssertUnwindSafe(job))));
        Self(sender)
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Panicked> {
        let (reply, outcome) = oneshot::channel();
        self.0.send(Box::new(move || _ = reply.send(work()))).map_err(|_| Panicked)?;
        outcome.await.map_err(|_| Panicked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn all_work_runs_on_one_thread_even_after_a_panic() {
        let (own, id) = (OwnThread::start(), || thread::current().id());
        let first = own.run(id).await.unwrap();
        assert_ne!(first, id());
        assert_eq!(own.run::<()>(|| panic!("on purpose")).await, Err(Panicked));
        assert_eq!(own.clone().run(id).await, Ok(first));
    }
}
