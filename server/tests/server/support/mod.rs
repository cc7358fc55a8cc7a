//! The real server binary on a database of its own, and volunteers who speak the protocol to it.

mod app;
mod books;
#[cfg(unix)]
mod cluster;
mod database;
mod volunteer;

use std::time::{Duration, Instant};

pub use app::{ADMIN_TOKEN, Reply, TestApp, server_command};
#[cfg(unix)]
pub use cluster::Cluster;
pub use database::{Backend, TestDatabase, postgres_url};
pub use volunteer::{TestVolunteer, count_of, forged, honest_result, result_of, search, true_gaps};

/// The server then treats a small unit as it does a full-sized one: it never searches it whole for want of evidence.
pub const FULL_SIZED: &[&str] = &["--search-seconds", "0"];

/// Makes a test for SQLite and one for Postgres from each `async fn(Backend)`. `NAME with PROGRAM` skips both
/// where the program is not installed.
macro_rules! on_both_databases {
    ($($name:ident $(with $program:ident)?),+ $(,)?) => {$(
        mod $name {
            use $crate::support::{Backend, postgres_url};

            $(#[sqfgap_skip::skip_without($program)])?
            #[tokio::test]
            async fn sqlite() {
                super::$name(Backend::Sqlite).await;
            }

            #[sqfgap_skip::skip_without(postgres $(, $program)?)]
            #[tokio::test]
            async fn postgres() {
                let url = postgres_url().expect("this test needs SQFGAP_TEST_POSTGRES_URL");
                super::$name(Backend::Postgres(url)).await;
            }
        }
    )+};
}
pub(crate) use on_both_databases;

/// Runs `work` to its end in a `drop`. The test's own runtime cannot be blocked on from inside.
pub fn clean_up(work: impl Future<Output: Send> + Send) {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    std::thread::scope(|scope| _ = scope.spawn(|| runtime().block_on(work)).join());
}

/// Polls until `probe` gives a value, and fails the test if it never does.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}
