//! One writer at a time. Every server takes the same lock first, so the rules can read, decide and write as if they
//! were alone.

use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use sqlx::{Connection, Executor};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::location::Database;
use super::planner;
use super::types::Db;

/// A connection that is silent for this long is given up, in case the database's host has vanished.
const SILENCE_LIMIT: Duration = Duration::from_secs(90);

/// Where the connection rests between transactions. One that fails is not put back, which rolls it back.
type Idle = Option<Db>;

#[derive(Clone)]
pub(super) struct Writer {
    database: Database,
    idle: Arc<Mutex<Idle>>,
}

impl Writer {
    pub(super) fn new(database: Database) -> Self {
        Self { database, idle: Arc::default() }
    }

    /// Turns are given in the order in which they were asked for.
    pub(super) async fn begin(&self) -> sqlx::Result<WriteTx> {
        let mut idle = self.idle.clone().lock_owned().await;
        // An idle connection is dead if the database has restarted.
        if let Some(mut db) = idle.take()
            && run(&mut db, self.database.begin_write()).await.is_ok()
        {
            return Ok(WriteTx(Some((db, idle))));
        }
        let mut db = self.database.connect().await?;
        if self.database.sqlite_path().is_none() {
            run(&mut db, planner::REUSE_PLANS).await?;
        }
        run(&mut db, self.database.begin_write()).await?;
        Ok(WriteTx(Some((db, idle))))
    }

    pub(super) async fn close(&self) {
        if let Some(db) = self.idle.lock().await.take() {
            _ = db.close().await;
        }
    }
}

/// The turn to write. Dropping it undoes its changes.
pub(crate) struct WriteTx(Option<(Db, OwnedMutexGuard<Idle>)>);

impl WriteTx {
    /// Returns once the changes are on disk.
    pub(crate) async fn commit(mut self) -> sqlx::Result<()> {
        // Postgres answers COMMIT of a failed transaction by rolling back without an error; SAVEPOINT does fail.
        end(self.0.take().expect("the turn is held until the end"), "SAVEPOINT intact; COMMIT").await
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
    *idle = Some(db);
    Ok(())
}

async fn run(db: &mut Db, statements: &'static str) -> sqlx::Result<()> {
    let running = tokio::time::timeout(SILENCE_LIMIT, db.execute(statements));
    running.await.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))?.map(drop)
}
