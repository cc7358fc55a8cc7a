mod client;
mod database;
mod files;
pub mod help;
mod http;
pub mod main_job;
pub mod process;
mod proxy;
pub mod replies;
mod server;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use client::Computer;
pub use database::Database;
pub use files::{copy_folder, read, read_json, releases, sealed_json};
pub use http::{Request, Response};
pub use process::{Process, Programs, program};
pub use proxy::{Action, Proxy};
pub use server::{Server, number};
use sqfgap_core::search::{Engine, Search, Simd};
use sqfgap_core::{Gap, SearchRange, count_non_squarefree, published};

/// Makes two tests of a scenario that takes a `Database`.
macro_rules! on_both_databases {
    ($($scenario:ident),+) => {$(
        mod $scenario {
            #[test]
            fn sqlite() {
                super::$scenario(crate::harness::Database::sqlite());
            }

            #[sqfgap_skip::skip_without(postgres)]
            #[test]
            fn postgres() {
                super::$scenario(crate::harness::Database::postgres());
            }
        }
    )+};
}

/// Far longer than anything takes, so that only a real fault runs into it.
const DEADLINE: Duration = Duration::from_secs(180);

/// Polls until `probe` has an answer.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(started.elapsed() < DEADLINE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A stretch of the paper's Appendix B that holds a gap or more, and takes about `seconds` of one core.
pub fn range_lasting(seconds: f64) -> SearchRange {
    fn stretch(width: f64) -> SearchRange {
        let from = published::gap_lists()[0].gaps[0].start - 1000;
        SearchRange::new(from, from + width as u128, 14).unwrap()
    }
    // Measured, because it varies much with the build and the processor, and in CPU time, which a busy machine spares.
    const SAMPLE_WIDTH: f64 = 1e12;
    static SAMPLE_SECONDS: LazyLock<f64> = LazyLock::new(|| {
        let started = cpu_time::ThreadTime::now();
        Search::new(stretch(SAMPLE_WIDTH), Engine::Auto, Simd::Auto).unwrap().run(1);
        started.elapsed().as_secs_f64()
    });
    // The descent's cost grows like the width to the power of 0.6. The cap keeps the gaps on one page of the API.
    stretch((SAMPLE_WIDTH * (seconds / *SAMPLE_SECONDS).powf(1.0 / 0.6)).min(1e15))
}

pub fn published_gaps(range: &SearchRange) -> Vec<Gap> {
    let [list, ..] = published::gap_lists();
    list.gaps.into_iter().filter(|&gap| range.holds(gap)).collect()
}

/// The checksum of the right result for a part of Appendix B, made without any search.
pub fn right_checksum(range: &SearchRange) -> String {
    sqfgap_protocol::checksum(range, count_non_squarefree(range.from(), range.to()).unwrap(), &published_gaps(range))
}
