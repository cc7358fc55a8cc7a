//! One writer at a time. Every server takes the same lock first, so the rules can read, decide and write as if they
//! were alone.

use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use sqlx::{Connection, Executor};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

use super::location::Database;
use super::planner;
use super::types::Db;

/// A connection that is silent for this long is given up. It outlasts the wait for another server's ordinary write.
const SILENCE_LIMIT: Duration = Duration::from_secs(20);
pub(super) const PING_LIMIT: Duration = Duration::from_secs(1);
/// A connection that has worked so lately need not be tested again.
pub(super) const TRUSTED_IDLE_TIME: Duration = Duration::from_secs(1);

/// In KiB. SQLite's own 2 MB do not hold the pages that every batch touches.
const LARGER_CACHE: &str = "PRAGMA cache_size = -16000";

pub(super) async fn answers(db: &mut Db) -> bool {
    matches!(timeout(PING_LIMIT, db.ping()).await, Ok(Ok(())))
}

/// Where the connection rests between transactions. One that fails is not put back, which rolls it back.
type Idle = Option<(Db, Instant)>;

#[derive(Clone)]
pub(super) struct Writer {
    database: Database,
    idle: Arc<Mutex<Idle>>,
    last_failed: Arc<AtomicBool>,
}

impl Writer {
    pub(super) fn new(database: Database) -> Self {
        Self { database, idle: Arc::default(), last_failed: Arc::default() }
    }

    /// Whether the last commit failed.
    pub(super) fn last_failed(&self) -> bool {
        self.last_failed.load(Ordering::Relaxed)
    }

    /// Turns are given in the order in which they were asked for.
    pub(super) async fn begin(&self) -> sqlx::Result<WriteTx> {
        let mut idle = self.idle.clone().lock_owned().await;
        // An idle connection is dead if the database has restarted, and may be silent if the network has changed.
        if let Some((mut db, since)) = idle.take()
            && (since.elapsed() < TRUSTED_IDLE_TIME || answers(&mut db).await)
            && run(&mut db, self.database.begin_write()).await.is_ok()
        {
            return Ok(WriteTx(Some((db, idle)), self.last_failed.clone()));
        }
        let mut db = self.database.connect().await?;
        run(&mut db, if self.database.sqlite_path().is_some() { LARGER_CACHE } else { planner::REUSE_PLANS }).await?;
        run(&mut db, self.database.begin_write()).await?;
        Ok(WriteTx(Some((db, idle)), self.last_failed.clone()))
    }

    pub(super) async fn close(&self) {
        if let Some((db, _)) = self.idle.lock().await.take() {
            _ = db.close().await;
        }
    }
}

/// The turn to write. Dropping it undoes its changes.
pub(crate) struct WriteTx(Option<(Db, OwnedMutexGuard<Idle>)>, Arc<AtomicBool>);

impl WriteTx {
    /// Returns once the changes are on disk.
    pub(crate) async fn commit(mut self) -> sqlx::Result<()> {
        // Postgres answers COMMIT of a failed transaction by rolling back without an error; SAVEPOINT does fail.
        let outcome = end(self.0.take().expect("the turn is held until the end"), "SAVEPOINT intact; COMMIT").await;
        self.1.store(outcome.is_err(), Ordering::Relaxed);
        outcome
    }
}

impl Drop for WriteTx {
    fn drop(&mut self) {
        if let (Some(turn), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn(end(turn, "ROLLBACK"));
        }
    }
}

impl Deref for WriteTx {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.0.as_ref().expect("the turn is held until the end").0
    }
}

impl DerefMut for WriteTx {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.0.as_mut().expect("the turn is held until the end").0
    }
}

async fn end((mut db, mut idle): (Db, OwnedMutexGuard<Idle>), statements: &'static str) -> sqlx::Result<()> {
    run(&mut db, statements).await?;
    *idle = Some((db, Instant::now()));
    Ok(())
}

async fn run(db: &mut Db, statements: &'static str) -> sqlx::Result<()> {
    let running = timeout(SILENCE_LIMIT, db.execute(statements));
    running.await.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))?.map(drop)
}
