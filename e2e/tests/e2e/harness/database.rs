//! An empty database for each test.

use sqlx::{AssertSqlSafe, Connection, PgConnection};

pub struct Database {
    pub url: String,
    pub folder: tempfile::TempDir,
    /// The Postgres server, and the schema to drop there.
    schema: Option<(String, String)>,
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
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some((server, schema)) = &self.schema {
            let _ = execute(server, format!("DROP SCHEMA {schema} CASCADE"));
        }
    }
}

fn execute(server: &str, statement: String) -> sqlx::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        sqlx::query(AssertSqlSafe(statement)).execute(&mut PgConnection::connect(server).await?).await.map(drop)
    })
}
