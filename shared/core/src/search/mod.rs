//! A search as a fixed list of tasks, which can be run on threads, reported on, cancelled, resumed and sampled.
//!
//! ```
//! use sqfgap_core::search::{Engine, Search, Simd};
//! use sqfgap_core::{Gap, SearchRange};
//!
//! let search = Search::new(SearchRange::new(1, 1_000_000_000, 11)?, Engine::Auto, Simd::Auto)?;
//! assert_eq!(search.run(2)[0], Gap { start: 221_167_422, length: 11 });
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod options;

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

pub use options::{Engine, Simd, UnknownName};

use crate::descent::{self, DescentPlan, DescentWorker};
use crate::marmet::MarmetPlan;
use crate::sieve::SievePlan;
use crate::{Gap, SearchRange};

/// The width of a unit that takes about an hour of a typical volunteer's core.
pub const DEFAULT_UNIT_SIZE: u128 = 4 * 10u128.pow(18);

/// The width of the widest unit: offsets into it fit 64 bits with room to spare.
pub const MAX_UNIT_SIZE: u128 = 1 << 62;

/// Raised whenever a task number comes to mean other work, so that no older checkpoint is resumed against it.
const TASK_LIST_VERSION: u128 = 1;

/// Why a search cannot be run as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SearchError {
    /// The processor lacks the instructions.
    #[error("this processor cannot run the {0} back end; use auto or baseline")]
    SimdUnavailable(Simd),
    /// The descent was asked for short gaps.
    #[error("the descent needs a minimum length of at least 10, not {0}; use the auto or sieve engine")]
    TooShortForDescent(u32),
}

enum Plan {
    Descent(Box<DescentPlan>),
    Sieve(SievePlan),
    Marmet(MarmetPlan),
}

impl Plan {
    fn new(range: SearchRange, engine: Engine) -> Result<Self, SearchError> {
        Ok(match engine {
            Engine::Descent if range.min_length() < descent::MIN_LENGTH => {
                return Err(SearchError::TooShortForDescent(range.min_length()));
            }
            Engine::Auto => return Self::new(range, cheapest_engine(range).0),
            Engine::Descent => Self::Descent(Box::new(DescentPlan::new(range))),
            Engine::Sieve => Self::Sieve(SievePlan::new(range)),
            Engine::Marmet => Self::Marmet(MarmetPlan::new(range)),
        })
    }
}

fn cheapest_engine(range: SearchRange) -> (Engine, f64) {
    let by_sieve = SievePlan::new(range).estimated_seconds();
    match (range.min_length() >= descent::MIN_LENGTH).then(|| descent::estimated_seconds(range)) {
        Some(by_descent) if by_descent < by_sieve => (Engine::Descent, by_descent),
        _ => (Engine::Sieve, by_sieve),
    }
}

/// A rough cost of searching `range` with [`Engine::Auto`], in seconds of one recent core.
pub fn estimated_seconds(range: &SearchRange) -> f64 {
    cheapest_engine(*range).1
}

/// The tasks that together find every gap of a range.
pub struct Search {
    range: SearchRange,
    simd: Simd,
    plan: Plan,
}

impl Search {
    /// Plans the search. The tasks depend on the range and the engine alone, never on the computer.
    pub fn new(range: SearchRange, engine: Engine, simd: Simd) -> Result<Self, SearchError> {
        let available = Simd::available();
        let simd = if simd == Simd::Auto { available[0] } else { simd };
        if !available.contains(&simd) {
            return Err(SearchError::SimdUnavailable(simd));
        }
        Ok(Self { range, simd, plan: Plan::new(range, engine)? })
    }

    /// What is searched.
    pub fn range(&self) -> SearchRange {
        self.range
    }

    /// The engine in use: never [`Engine::Auto`].
    pub fn engine(&self) -> Engine {
        match self.plan {
            Plan::Descent(_) => Engine::Descent,
            Plan::Sieve(_) => Engine::Sieve,
            Plan::Marmet(_) => Engine::Marmet,
        }
    }

    /// The back end in use: never [`Simd::Auto`].
    pub fn simd(&self) -> Simd {
        self.simd
    }

    /// Names the task list. Finished tasks may be carried from one search to another only if the two ids are equal.
    pub fn plan_id(&self) -> u64 {
        let mut words = vec![TASK_LIST_VERSION, self.range.from(), self.range.to(), self.range.min_length().into()];
        match &self.plan {
            Plan::Descent(plan) => words.extend(plan.cuts()),
            Plan::Sieve(plan) => words.push(plan.task_width),
            Plan::Marmet(plan) => words.push(plan.task_width),
        }
        // FNV-1a, because the standard library's hasher may change between Rust releases.
        let bytes = words.into_iter().flat_map(u128::to_le_bytes).chain(self.engine().to_string().into_bytes());
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
    }

    /// The number of tasks. They cost roughly the same, so the share that is done measures progress.
    pub fn task_count(&self) -> u64 {
        match &self.plan {
            Plan::Descent(plan) => plan.task_count(),
            Plan::Sieve(plan) => plan.task_count(),
            Plan::Marmet(plan) => plan.task_count(),
        }
    }

    /// Whether each task's gaps lie below the next task's, so that they can be printed as they come.
    pub fn tasks_ascend(&self) -> bool {
        self.engine() != Engine::Descent
    }

    /// A worker for one thread.
    pub fn worker(&self) -> Worker<'_> {
        Worker { search: self, descent: None }
    }

    /// Runs every task on `threads` threads, and returns the gaps in ascending order.
    pub fn run(&self, threads: usize) -> Vec<Gap> {
        let next_task = AtomicU64::new(0);
        let work = || {
            let mut worker = self.worker();
            std::iter::repeat_with(|| next_task.fetch_add(1, Ordering::Relaxed))
                .take_while(|&task| task < self.task_count())
                .flat_map(|task| worker.run(task, &mut || true).expect("nothing cancels the task"))
                .collect::<Vec<_>>()
        };
        let mut gaps = thread::scope(|scope| {
            let others: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
            let mut gaps = work();
            for other in others {
                gaps.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            gaps
        });
        gaps.sort_unstable();
        gaps.dedup();
        gaps
    }
}

/// Runs tasks on one thread, and keeps its scratch memory from one to the next.
pub struct Worker<'a> {
    search: &'a Search,
    descent: Option<Box<dyn DescentWorker + 'a>>,
}

impl Worker<'_> {
    /// Runs one task and returns its gaps in ascending order, each true and held by the range.
    ///
    /// Tasks may run in any order, and two may report the same gap. A number past the last task finds nothing.
    /// `keep_going` is polled every few milliseconds, and may sleep; once it returns false, the result is `None`.
    pub fn run(&mut self, task: u64, keep_going: &mut dyn FnMut() -> bool) -> Option<Vec<Gap>> {
        if task >= self.search.task_count() {
            return Some(Vec::new());
        }
        match &self.search.plan {
            Plan::Descent(plan) => {
                self.descent.get_or_insert_with(|| plan.worker(self.search.simd)).run(task, keep_going)
            }
            Plan::Sieve(plan) => plan.run(task, keep_going),
            Plan::Marmet(plan) => plan.run(task, keep_going),
        }
    }
}
