//! Opens the database, and hands out its connections.

use std::path::Path;
use std::time::Duration;

use anyhow::{anyhow, bail};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyPool, Connection, Executor};

use super::location::Database;
use super::writer::{WriteTx, Writer};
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
}

impl Store {
    /// Opens the database, and creates or updates its tables.
    pub(crate) async fn open(database: &Database) -> anyhow::Result<Self> {
        let mut db =
            database.connect().await.map_err(|error| anyhow!("cannot open the database {database}: {error}"))?;
        let migrations = &MIGRATIONS[usize::from(database.sqlite_path().is_none())];
        match migrations.run_direct(None, &mut db, false).await {
            Ok(()) => db.close().await?,
            Err(MigrateError::VersionMissing(_)) => {
                bail!("the database {database} was last used by a newer sqfgap-server: upgrade this one")
            }
            Err(error) => bail!("cannot set up the tables of {database}: {error}"),
        }

        let settings = database.session_settings();
        let pool = AnyPoolOptions::new()
            .acquire_timeout(Duration::from_secs(10))
            .after_connect(move |db, _| Box::pin(async move { db.execute(settings).await.map(drop) }))
            // A connection that has just worked need not be tested again.
            .test_before_acquire(false)
            .before_acquire(|db, usage| {
                Box::pin(async move { Ok(usage.idle_for < Duration::from_secs(1) || db.ping().await.is_ok()) })
            });
        Ok(Self {
            readers: pool.clone().max_connections(READ_CONNECTIONS).connect_lazy(database.url())?,
            validators_reader: pool.max_connections(1).connect_lazy(database.url())?,
            writer: Writer::new(database.clone()),
        })
    }

    /// A connection for reading. Each statement sees what was committed when it began.
    pub(crate) async fn read(&self) -> sqlx::Result<PoolConnection<Any>> {
        self.readers.acquire().await
    }

    /// The validator has a connection of its own, because one that has read a large result keeps that much memory.
    pub(crate) async fn read_for_validator(&self) -> sqlx::Result<PoolConnection<Any>> {
        self.validators_reader.acquire().await
    }

    /// Waits for the turn to write. No other transaction runs meanwhile, on any server, so keep it short.
    pub(crate) async fn write(&self) -> sqlx::Result<WriteTx> {
        self.writer.begin().await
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
