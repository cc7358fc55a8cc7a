//! Opens the database, and hands out its connections.

use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, bail};
use sha2::{Digest, Sha256};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyPool, Connection, Executor};
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::location::Database;
use super::types::Db;
use super::writer::{PING_LIMIT, TRUSTED_IDLE_TIME, WriteTx, Writer, answers};
use crate::error::Error;

/// For SQLite and for Postgres. `build.rs` says why they lie in two places.
#[cfg(not(packaged))]
static MIGRATIONS: [Migrator; 2] = [sqlx::migrate!("../migrations/sqlite"), sqlx::migrate!("../migrations/postgres")];
#[cfg(packaged)]
static MIGRATIONS: [Migrator; 2] = [sqlx::migrate!("migrations/sqlite"), sqlx::migrate!("migrations/postgres")];

const READ_CONNECTIONS: u32 = 8;

#[derive(Clone)]
pub(crate) struct Store {
    readers: AnyPool,
    validators_reader: AnyPool,
    writer: Writer,
    id: Arc<str>,
}

/// A connection for reading.
pub(crate) struct Reader(Option<PoolConnection<Any>>);

impl Deref for Reader {
    type Target = Db;

    fn deref(&self) -> &Db {
        self.0.as_ref().expect("the connection is held until the end")
    }
}

impl DerefMut for Reader {
    fn deref_mut(&mut self) -> &mut Db {
        self.0.as_mut().expect("the connection is held until the end")
    }
}

impl Drop for Reader {
    /// The pool pings a connection that comes back, with no time limit, so silent ones would fill it for good.
    fn drop(&mut self) {
        if let (Some(mut connection), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn(timeout(PING_LIMIT, connection.return_to_pool()));
        }
    }
}

impl Store {
    /// Opens the database, and creates or updates its tables.
    pub(crate) async fn open(database: &Database) -> anyhow::Result<Self> {
        let opening = async {
            database.refuse_shared_sessions().await?;
            database.connect().await
        };
        let mut db =
            opening.await.map_err(|error| anyhow!("cannot open the database {database}: {}", explained(&error)))?;
        let migrations = &MIGRATIONS[usize::from(database.sqlite_path().is_none())];
        match migrations.run_direct(None, &mut db, false).await {
            Ok(()) => {}
            Err(MigrateError::VersionMissing(_)) => {
                bail!("the database {database} was last used by a newer sqfgap-server: upgrade this one")
            }
            Err(error) => bail!("cannot set up the tables of {database}: {error}"),
        }

        let id = identity(&mut db).await?.into();
        db.close().await?;

        let settings = database.session_settings();
        let pool = AnyPoolOptions::new()
            .acquire_timeout(Duration::from_secs(10))
            .after_connect(move |db, _| Box::pin(async move { db.execute(settings).await.map(drop) }))
            // A connection that has just worked need not be tested again.
            .test_before_acquire(false)
            .before_acquire(|db, usage| {
                Box::pin(async move { Ok(usage.idle_for < TRUSTED_IDLE_TIME || answers(db).await) })
            });
        Ok(Self {
            readers: pool.clone().max_connections(READ_CONNECTIONS).connect_lazy(database.url())?,
            validators_reader: pool.max_connections(1).connect_lazy(database.url())?,
            writer: Writer::new(database.clone()),
            id,
        })
    }

    /// A connection for reading. Each statement sees what was committed when it began.
    pub(crate) async fn read(&self) -> sqlx::Result<Reader> {
        Ok(Reader(Some(self.readers.acquire().await?)))
    }

    /// The validator has a connection of its own, because one that has read a large result keeps that much memory.
    pub(crate) async fn read_for_validator(&self) -> sqlx::Result<Reader> {
        Ok(Reader(Some(self.validators_reader.acquire().await?)))
    }

    /// Waits for the turn to write. No other transaction runs meanwhile, on any server, so keep it short.
    pub(crate) async fn write(&self) -> sqlx::Result<WriteTx> {
        self.writer.begin().await
    }

    /// Names the database, and every copy and backup of it.
    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn last_write_failed(&self) -> bool {
        self.writer.last_failed()
    }

    pub(crate) async fn ping(&self) -> sqlx::Result<()> {
        self.read().await?.ping().await
    }

    pub(crate) async fn close(&self) {
        self.readers.close().await;
        self.validators_reader.close().await;
        self.writer.close().await;
    }
}

/// The nanoseconds that its first migrations took. They are as good as random, and even a backup that the first release
/// made has them.
async fn identity(db: &mut Db) -> sqlx::Result<String> {
    let sql = "SELECT execution_time FROM _sqlx_migrations WHERE version <= 3 ORDER BY version";
    let times: Vec<i64> = sqlx::query_scalar(sql).fetch_all(db).await?;
    Ok(hex::encode(&Sha256::digest(format!("{times:?}"))[..16]))
}

fn explained(error: &sqlx::Error) -> String {
    let cause = match error {
        sqlx::Error::Configuration(cause) => cause.to_string(),
        other => other.to_string(),
    };
    match cause.contains("unsupported startup parameter") {
        true => format!("{cause}. PgBouncer needs it in ignore_startup_parameters, and pool_mode = session"),
        false => cause,
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::*;
        match error {
            Database(_) | Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed => {
                tracing::warn!("database: {error}");
                Self::unavailable("the server cannot use its database just now; try again shortly")
            }
            _ => Self::internal(error),
        }
    }
}

/// Copies a SQLite database, which may be in use, to a new file.
pub(crate) async fn back_up(database: &Database, copy: &Path) -> anyhow::Result<()> {
    let Some(original) = database.sqlite_path() else { bail!("to back up Postgres, use pg_dump") };
    if !original.exists() {
        bail!("there is no database at {}: name it with --database", original.display());
    }
    if copy.exists() {
        bail!("{} exists already: name a new file", copy.display());
    }
    // Only a whole copy ever has the final name.
    let partial = copy.with_added_extension(format!("partial-{}", std::process::id()));
    let written = async {
        let mut db = database.connect().await?;
        sqlx::query("VACUUM INTO $1").bind(partial.to_string_lossy().into_owned()).execute(&mut db).await?;
        db.close().await?;
        std::fs::File::options().write(true).open(&partial)?.sync_all()?;
        std::fs::rename(&partial, copy).map_err(sqlx::Error::from)
    };
    written.await.map_err(|error| {
        _ = std::fs::remove_file(&partial);
        anyhow!("cannot write the backup {}: {error}", copy.display())
    })
}
