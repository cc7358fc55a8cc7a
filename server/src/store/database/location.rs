//! Where the database is, and what differs between its two kinds.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, io};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sqlx::{Connection, Executor, Row};

use super::types::Db;
use super::{planner, postgres_url};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A SQLite file (`sqlite://PATH`) or a Postgres database (`postgres://…`). It is shown without its password.
#[derive(Clone)]
pub(crate) struct Database {
    url: String,
    shown: String,
    sqlite_path: Option<PathBuf>,
    connect_timeout: Option<Duration>,
}

impl Database {
    pub(crate) fn sqlite_path(&self) -> Option<&Path> {
        self.sqlite_path.as_deref()
    }

    /// As it is shown, but with the whole path of a file, for one relative to the wrong folder is easily mistaken.
    pub(crate) fn in_full(&self) -> String {
        let path = self.sqlite_path().and_then(|path| std::path::absolute(path).ok());
        path.map_or_else(|| self.shown.clone(), |path| format!("sqlite://{}", path.display()))
    }

    pub(super) fn url(&self) -> &str {
        &self.url
    }

    async fn connect_without_settings(&self) -> sqlx::Result<Db> {
        sqlx::any::install_default_drivers();
        let connecting = tokio::time::timeout(self.connect_timeout.unwrap_or(CONNECT_TIMEOUT), Db::connect(&self.url));
        connecting.await.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))?
    }

    pub(super) async fn connect(&self) -> sqlx::Result<Db> {
        let mut db = self.connect_without_settings().await?;
        db.execute(self.session_settings()).await?;
        Ok(db)
    }

    /// Our settings and prepared statements belong to a session. A pooler that lends sessions out by the transaction
    /// would lose them, and pass them to other programs, so this looks for one before anything is set.
    pub(super) async fn refuse_shared_sessions(&self) -> sqlx::Result<()> {
        if self.sqlite_path.is_some() {
            return Ok(());
        }
        let session = async |db: &mut Db| db.fetch_one("SELECT pg_backend_pid()").await?.try_get::<i32, _>(0);
        let (mut one, mut other) = (self.connect_without_settings().await?, self.connect_without_settings().await?);
        let first = session(&mut one).await?;
        other.execute("BEGIN").await?;
        let is_shared = session(&mut other).await? == first || session(&mut one).await? != first;
        other.execute("ROLLBACK").await?;
        one.close().await?;
        other.close().await?;
        let message = "its sessions are shared, as PgBouncer shares them in transaction mode, and sqfgap cannot work so: \
                       connect to Postgres itself, or set pool_mode = session";
        if is_shared { Err(sqlx::Error::Configuration(message.into())) } else { Ok(()) }
    }

    pub(super) fn session_settings(&self) -> &'static str {
        if self.sqlite_path.is_some() {
            // On macOS only fullfsync reaches the disk itself.
            "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA journal_size_limit = 67108864; PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON"
        } else {
            // The timeout frees the write lock from a server that has frozen.
            concat!(
                "SET synchronous_commit = on; SET idle_in_transaction_session_timeout = '30s';
                 SET client_min_messages = warning;",
                planner::index_plans_only!()
            )
        }
    }

    /// Begins a transaction, and takes the one lock that all writers share.
    pub(super) fn begin_write(&self) -> &'static str {
        if self.sqlite_path.is_some() {
            "BEGIN IMMEDIATE"
        } else {
            "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock('ranges'::regclass::oid::bigint)"
        }
    }
}

impl FromStr for Database {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(rest) = text.strip_prefix("sqlite://").or_else(|| text.strip_prefix("sqlite:")) {
            let path = percent_decode_str(rest.split_once('?').map_or(rest, |(path, _)| path)).decode_utf8_lossy();
            if path.is_empty() || path == ":memory:" {
                return Err("SQLite needs a file, such as sqlite://sqfgap.db".to_owned());
            }
            let url = format!("sqlite:{}?mode=rwc", utf8_percent_encode(&path, NON_ALPHANUMERIC));
            return Ok(Self {
                url,
                shown: format!("sqlite://{path}"),
                sqlite_path: Some(PathBuf::from(&*path)),
                connect_timeout: None,
            });
        }
        let rest = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://"));
        let rest = rest.ok_or("a database is written sqlite://PATH or postgres://USER:PASSWORD@HOST/NAME")?;
        let url = postgres_url::read(rest, |name| std::env::var(name).ok().filter(|value| !value.is_empty()))?;
        // sqlx would not say which file is missing. It also takes a certificate in place of a path.
        if let Some(path) = url.files.iter().find(|path| !path.contains("-----BEGIN") && !Path::new(path).exists()) {
            return Err(format!("there is no file {path:?}, which it names for TLS"));
        }
        Ok(Self { url: url.for_sqlx, shown: url.shown, sqlite_path: None, connect_timeout: url.connect_timeout })
    }
}

impl fmt::Display for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.shown)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.shown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_password_is_never_shown() {
        let database: Database = "postgres://user:secret@host:5/name?password=secret".parse().unwrap();
        assert_eq!(format!("{database} {database:?}"), "postgres://user@host:5/name postgres://user@host:5/name");
    }

    #[tokio::test]
    async fn sqlite_is_told_to_wait_for_the_disk_itself() {
        let folder = tempfile::tempdir().unwrap();
        let database: Database = format!("sqlite://{}", folder.path().join("a.db").display()).parse().unwrap();
        let mut db = database.connect().await.unwrap();
        for (setting, value) in [("PRAGMA fullfsync", 1), ("PRAGMA checkpoint_fullfsync", 1), ("PRAGMA synchronous", 2)]
        {
            assert_eq!(db.fetch_one(setting).await.unwrap().get::<i64, _>(0), value, "{setting}");
        }
    }

    #[test]
    fn sqlite_paths_are_relative_or_absolute() {
        for (url, path) in [("sqlite://a b.db", "a b.db"), ("sqlite:///x/y.db?mode=rwc", "/x/y.db"), ("sqlite:z", "z")]
        {
            assert_eq!(url.parse::<Database>().unwrap().sqlite_path(), Some(Path::new(path)));
        }
        for url in ["sqlite::memory:", "mysql://host/name", "plain.db"] {
            assert!(url.parse::<Database>().is_err(), "{url}");
        }
    }
}
