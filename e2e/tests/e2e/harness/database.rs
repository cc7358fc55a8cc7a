//! An empty database for each test.

use std::path::PathBuf;

use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor};

pub struct Database {
    pub url: String,
    pub folder: tempfile::TempDir,
    /// The Postgres server, and the schema to drop there.
    pub schema: Option<(String, String)>,
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { url: format!("sqlite://{}/sqfgap.db", folder.path().display()), folder, schema: None }
    }

    pub fn postgres() -> Self {
        let server = std::env::var("SQFGAP_TEST_POSTGRES_URL").expect("this test needs SQFGAP_TEST_POSTGRES_URL");
        let schema = format!("e2e_{:016x}", fastrand::u64(..));
        execute(&server, format!("CREATE SCHEMA {schema}")).unwrap();
        let mut url = url::Url::parse(&server).unwrap();
        url.query_pairs_mut().append_pair("options", &format!("-csearch_path={schema}"));
        Self { url: url.into(), folder: tempfile::tempdir().unwrap(), schema: Some((server, schema)) }
    }

    pub fn kind(&self) -> &'static str {
        if self.schema.is_some() { "postgres" } else { "sqlite" }
    }

    pub fn sqlite_file(&self) -> PathBuf {
        self.url.strip_prefix("sqlite://").unwrap().into()
    }

    pub fn execute(&self, statements: String) {
        execute(&self.url, statements).unwrap();
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some((server, schema)) = &self.schema {
            let _ = execute(server, format!("DROP SCHEMA {schema} CASCADE"));
        }
    }
}

fn execute(url: &str, statements: String) -> sqlx::Result<()> {
    sqlx::any::install_default_drivers();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut connection = AnyConnection::connect(url).await?;
        connection.execute(AssertSqlSafe(statements)).await?;
        connection.close().await
    })
}
