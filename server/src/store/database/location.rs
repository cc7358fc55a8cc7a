//! Where the database is, and what differs between its two kinds.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, io};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sqlx::{Connection, Executor};
use url::Url;

use super::planner;
use super::types::Db;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A SQLite file (`sqlite://PATH`) or a Postgres database (`postgres://…`). It is shown without its password.
#[derive(Clone)]
pub(crate) struct Database {
    url: String,
    shown: String,
    sqlite_path: Option<PathBuf>,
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

    pub(super) async fn connect(&self) -> sqlx::Result<Db> {
        sqlx::any::install_default_drivers();
        let connecting = tokio::time::timeout(CONNECT_TIMEOUT, Db::connect(&self.url));
        let mut db = connecting.await.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))??;
        db.execute(self.session_settings()).await?;
        Ok(db)
    }

    pub(super) fn session_settings(&self) -> &'static str {
        if self.sqlite_path.is_some() {
            "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA journal_size_limit = 67108864"
        } else {
            // The timeout frees the write lock from a server that has frozen.
            concat!(
                "SET synchronous_commit = on; SET idle_in_transaction_session_timeout = '60s';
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
            return Ok(Self { url, shown: format!("sqlite://{path}"), sqlite_path: Some(PathBuf::from(&*path)) });
        }
        match Url::parse(text) {
            Ok(mut url) if matches!(url.scheme(), "postgres" | "postgresql") => {
                // The query can hold a password too.
                _ = url.set_password(None);
                url.set_query(None);
                Ok(Self { url: text.to_owned(), shown: url.into(), sqlite_path: None })
            }
            _ => Err("a database is written sqlite://PATH or postgres://USER:PASSWORD@HOST/NAME".to_owned()),
        }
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
