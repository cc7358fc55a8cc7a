//! Threads that work through a search's tasks and report each as it ends.
//!
//! Nobody waits for these threads to end. At the lowest priority on a busy computer that could take many seconds, and
//! all that is worth keeping has been reported already.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use sqfgap_core::search::Search;
use sqfgap_core::{Gap, count_non_squarefree_while};

use crate::pace::{Pace, Switch};

/// How long [`Crew::next`] waits, and so how soon its caller notices a request to stop.
const PATIENCE: Duration = Duration::from_millis(50);

pub(crate) enum Job {
    /// Count the range's non-square-free integers.
    Count,
    Task(u64),
}

pub(crate) enum Finished {
    Count(u128),
    Task(u64, Vec<Gap>),
}

pub(crate) struct Crew {
    shared: Arc<Shared>,
    reports: Receiver<anyhow::Result<Finished>>,
}

struct Shared {
    search: Arc<Search>,
    pace: Pace,
    jobs: Mutex<Box<dyn Iterator<Item = Job> + Send>>,
    /// Tasks from this one on must wait.
    horizon: AtomicU64,
    dismissed: Switch,
}

impl Crew {
    /// Starts on `jobs`, in their order, holding back the tasks from `horizon` on.
    pub(crate) fn start(
        search: Arc<Search>,
        pace: &Pace,
        jobs: impl Iterator<Item = Job> + Send + 'static,
        horizon: u64,
    ) -> anyhow::Result<Self> {
        let threads = search.task_count().saturating_add(1).min(pace.threads as u64);
        let (sender, reports) = mpsc::channel();
        let jobs = Mutex::new(Box::new(jobs) as _);
        let shared = Shared { search, pace: pace.clone(), jobs, horizon: horizon.into(), dismissed: Switch::default() };
        let crew = Self { shared: Arc::new(shared), reports };
        for _ in 0..threads {
            let (shared, sender) = (crew.shared.clone(), sender.clone());
            let work = move || {
                if catch_unwind(AssertUnwindSafe(|| shared.work(&sender))).is_err() {
                    let _ = sender.send(Err(anyhow!("a search thread failed; please report the message above")));
                }
            };
            std::thread::Builder::new().name("search".into()).spawn(work).context("cannot start a search thread")?;
        }
        Ok(crew)
    }

    /// Lets the tasks below `horizon` start.
    pub(crate) fn advance(&self, horizon: u64) {
        self.shared.horizon.store(horizon, Relaxed);
    }

    /// The next job to finish, if one does so soon. Call it only while jobs are outstanding.
    pub(crate) fn next(&self) -> anyhow::Result<Option<Finished>> {
        match self.reports.recv_timeout(PATIENCE) {
            Ok(report) => report.map(Some),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => bail!("the search threads ended before the search did"),
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.shared.dismissed.set(true);
    }
}

impl Shared {
    /// Works until the jobs run out or the crew is dismissed.
    fn work(&self, reports: &Sender<anyhow::Result<Finished>>) -> Option<()> {
        let mut keep_going = self.pace.govern(&self.dismissed);
        let mut worker = self.search.worker();
        while keep_going() {
            let job = self.jobs.lock().ok()?.next()?;
            let report = match job {
                Job::Count => {
                    let range = self.search.range();
                    let count = count_non_squarefree_while(range.from(), range.to(), &mut keep_going).transpose()?;
                    count.map(Finished::Count).map_err(Into::into)
                }
                Job::Task(task) => {
                    while task >= self.horizon.load(Relaxed) && keep_going() {
                        std::thread::sleep(Duration::from_millis(2));
                    }
                    Ok(Finished::Task(task, worker.run(task, &mut keep_going)?))
                }
            };
            reports.send(report).ok()?;
        }
        None
    }
}
