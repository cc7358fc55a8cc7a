//! Background work. Its queues are in the database, so it resumes after a restart, and doing a job twice does no harm.

mod auditor;
mod housekeeping;
mod throttle;
mod validator;

use std::{panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;
use tokio::time::sleep;
use tokio_util::task::TaskTracker;

use crate::{
    app::App,
    deadline::within,
    error::Result,
    rules,
    store::{Db, gaps::Sighting},
};

/// How often an idle worker looks for work, which another server may have left.
const POLL: Duration = Duration::from_millis(500);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);
/// For one spell of work in the database. Marking every result of a busy volunteer can take a while.
const DATABASE_TIME_LIMIT: Duration = Duration::from_secs(300);
/// How many gaps are stored in one turn to write, so that requests get theirs in between.
const GAPS_PER_TURN: usize = 500;

pub(crate) fn spawn(app: &App, tasks: &TaskTracker) {
    repeat(app, tasks, |app| within(DATABASE_TIME_LIMIT, housekeeping::tidy(app)));
    repeat(app, tasks, housekeeping::prune_rate_limits);
    if app.config.validation_cpu > 0.0 {
        repeat(app, tasks, validator::validate_some);
    }
    if app.config.audit_cpu > 0.0 {
        repeat(app, tasks, auditor::audit_one);
    }
}

/// Runs `step` until the server stops. A step waits by itself when it has nothing to do.
fn repeat<Step: Future<Output = Result<()>> + Send + 'static>(app: &App, tasks: &TaskTracker, step: fn(App) -> Step) {
    let app = app.clone();
    tasks.spawn(app.stopping.clone().run_until_cancelled_owned(async move {
        loop {
            // An error or a panic has been logged where it arose. Neither may end the worker.
            if !matches!(AssertUnwindSafe(step(app.clone())).catch_unwind().await, Ok(Ok(()))) {
                sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }));
}

/// Does `work` in one turn to write, and returns once it is on disk.
async fn write<T>(app: &App, work: impl AsyncFnOnce(&mut Db) -> Result<T>) -> Result<T> {
    let mut tx = app.store.write().await?;
    let outcome = within(DATABASE_TIME_LIMIT, work(&mut tx)).await?;
    tx.commit().await?;
    Ok(outcome)
}

/// Stores gaps that have been checked, and returns how many were new.
async fn store_gaps(app: &App, sightings: &[Sighting]) -> Result<usize> {
    let mut added = 0;
    for chunk in sightings.chunks(GAPS_PER_TURN) {
        added += write(app, async |db| rules::gaps::add(db, chunk).await).await?;
    }
    Ok(added)
}
