//! One writer at a time, and one wait for the disk for all who queued together.
//!
//! A task owns the writing connection and lends it out in turn. Borrowers who follow each other share a transaction,
//! each behind a savepoint, and none hears of success before it has committed. Because every server takes the same lock
//! first, the rules can read, decide and write as if they were alone.

use std::{
    io,
    ops::{Deref, DerefMut},
    time::{Duration, Instant},
};

use sqlx::{Connection, Executor};
use tokio::sync::{mpsc, oneshot};

use super::{Database, Db};

/// Postgres slows down past 64 savepoints in a transaction.
const MAX_BATCH: usize = 48;
/// How long the first borrower may be kept waiting for later ones.
const MAX_BATCH_TIME: Duration = Duration::from_millis(12);
/// A connection that is silent for this long is given up, in case the database's host has vanished.
const SILENCE_LIMIT: Duration = Duration::from_secs(90);
const QUEUE_LENGTH: usize = 1024;

type Borrower = oneshot::Sender<sqlx::Result<WriteTx>>;
type Committer = oneshot::Sender<sqlx::Result<()>>;
type WayBack = oneshot::Sender<(Db, Option<Committer>)>;

enum Request {
    Borrow(Borrower),
    Close,
}

#[derive(Clone)]
pub(super) struct Writer {
    requests: mpsc::Sender<Request>,
}

impl Writer {
    pub(super) fn spawn(database: Database) -> Self {
        let (requests, queue) = mpsc::channel(QUEUE_LENGTH);
        tokio::spawn(Lender { database, queue, idle: None }.serve());
        Self { requests }
    }

    pub(super) async fn begin(&self) -> sqlx::Result<WriteTx> {
        let (borrower, loan) = oneshot::channel();
        self.requests.send(Request::Borrow(borrower)).await.map_err(|_| sqlx::Error::PoolClosed)?;
        loan.await.map_err(|_| aborted())?
    }

    pub(super) async fn close(&self) {
        _ = self.requests.send(Request::Close).await;
        self.requests.closed().await;
    }
}

/// The turn to write. Dropping it undoes its changes.
pub(crate) struct WriteTx {
    loan: Option<(Db, WayBack)>,
}

impl WriteTx {
    /// Returns once the changes are on disk.
    pub(crate) async fn commit(mut self) -> sqlx::Result<()> {
        let (committer, outcome) = oneshot::channel();
        self.give_back(Some(committer));
        outcome.await.map_err(|_| aborted())?
    }

    fn give_back(&mut self, committer: Option<Committer>) {
        if let Some((db, lender)) = self.loan.take() {
            _ = lender.send((db, committer));
        }
    }
}

impl Drop for WriteTx {
    fn drop(&mut self) {
        self.give_back(None);
    }
}

impl Deref for WriteTx {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.loan.as_ref().expect("the connection is held until the end").0
    }
}

impl DerefMut for WriteTx {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.loan.as_mut().expect("the connection is held until the end").0
    }
}

fn aborted() -> sqlx::Error {
    io::Error::other("the transaction was aborted").into()
}

async fn run(db: &mut Db, statements: &'static str) -> sqlx::Result<()> {
    let running = tokio::time::timeout(SILENCE_LIMIT, db.execute(statements));
    running.await.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))?.map(drop)
}

struct Lender {
    database: Database,
    queue: mpsc::Receiver<Request>,
    idle: Option<Db>,
}

impl Lender {
    async fn serve(mut self) {
        let mut next = None;
        loop {
            if next.is_none() {
                next = self.queue.recv().await;
            }
            let Some(Request::Borrow(first)) = next.take() else { break };
            match self.begin().await {
                Err(error) => _ = first.send(Err(error)),
                // On failure the connection is dropped, which rolls back, and so is every waiting borrower's channel.
                Ok(db) => match self.lend_batch(db, first, &mut next).await {
                    Ok(db) => self.idle = Some(db),
                    Err(error) => tracing::warn!(%error, "a transaction failed"),
                },
            }
        }
        if let Some(db) = self.idle.take() {
            _ = db.close().await;
        }
    }

    async fn begin(&mut self) -> sqlx::Result<Db> {
        // An idle connection is dead if the database has restarted.
        if let Some(mut db) = self.idle.take()
            && run(&mut db, self.database.begin_write()).await.is_ok()
        {
            return Ok(db);
        }
        let mut db = self.database.connect().await?;
        if self.database.sqlite_path().is_none() {
            // The writer's statements look rows up by key, so planning each afresh would cost more than running it.
            run(&mut db, "SET plan_cache_mode = force_generic_plan").await?;
        }
        run(&mut db, self.database.begin_write()).await?;
        Ok(db)
    }

    /// Runs one transaction. A request that it takes from the queue but does not serve is left in `next`.
    async fn lend_batch(&mut self, mut db: Db, mut borrower: Borrower, next: &mut Option<Request>) -> sqlx::Result<Db> {
        let began = Instant::now();
        let mut committers = Vec::new();
        loop {
            let (lender, returned) = oneshot::channel();
            _ = borrower.send(Ok(WriteTx { loan: Some((db, lender)) }));
            let committer;
            (db, committer) = returned.await.map_err(|_| aborted())?;
            match committer {
                Some(committer) => committers.push(committer),
                None if committers.is_empty() => return run(&mut db, "ROLLBACK").await.map(|()| db),
                None => run(&mut db, "ROLLBACK TO SAVEPOINT turn").await?,
            }
            if committers.len() >= MAX_BATCH || began.elapsed() >= MAX_BATCH_TIME {
                break;
            }
            match self.queue.try_recv().ok() {
                Some(Request::Borrow(waiting)) => borrower = waiting,
                other => {
                    *next = other;
                    break;
                }
            }
            run(&mut db, "SAVEPOINT turn").await?;
        }
        // Postgres answers COMMIT of a failed transaction by rolling back without an error; SAVEPOINT does fail.
        run(&mut db, "SAVEPOINT turn; COMMIT").await?;
        for committer in committers {
            _ = committer.send(Ok(()));
        }
        Ok(db)
    }
}
