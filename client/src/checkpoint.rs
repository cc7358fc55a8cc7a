//! What a search has done so far, and a run that keeps it on disk.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sqfgap_core::Gap;
use sqfgap_core::search::Search;

use crate::crew::{Crew, Finished, Job};
use crate::files::{self, LoadError, Sealed};
use crate::options::parse_seconds;
use crate::pace::Pace;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    from: u128,
    to: u128,
    min_length: u32,
    /// Names the task list that the task numbers refer to.
    plan_id: u64,
    /// The first task that is not done.
    next_task: u64,
    /// The tasks beyond it that are.
    done_ahead: BTreeSet<u64>,
    gaps: BTreeSet<(u128, u32)>,
    non_squarefree: Option<u128>,
}

impl Sealed for Checkpoint {
    const KIND: &str = "checkpoint";
    const VERSION: u32 = 1;
}

/// Why a sound checkpoint is of no use to a search.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unusable {
    #[error("it belongs to the search from {0} to {1} at minimum length {2}")]
    OtherRange(u128, u128, u32),
    #[error("another engine or program version wrote it")]
    OtherPlan,
    #[error(transparent)]
    File(LoadError),
}

impl Checkpoint {
    pub(crate) fn new(search: &Search) -> Self {
        let range = search.range();
        Self {
            from: range.from(),
            to: range.to(),
            min_length: range.min_length(),
            plan_id: search.plan_id(),
            next_task: 0,
            done_ahead: BTreeSet::new(),
            gaps: BTreeSet::new(),
            non_squarefree: None,
        }
    }

    /// The checkpoint in `path`, or a new one if that is missing or damaged.
    pub(crate) fn resume(path: &Path, search: &Search) -> Result<Self, Unusable> {
        let new = Self::new(search);
        match Self::load(path) {
            Ok(Some(saved)) if (saved.from, saved.to, saved.min_length) != (new.from, new.to, new.min_length) => {
                Err(Unusable::OtherRange(saved.from, saved.to, saved.min_length))
            }
            Ok(Some(saved)) if saved.plan_id != new.plan_id => Err(Unusable::OtherPlan),
            Ok(saved) => Ok(saved.unwrap_or(new)),
            Err(LoadError::Damaged) => {
                files::set_aside(path, "this search starts again from its beginning");
                Ok(new)
            }
            Err(error) => Err(Unusable::File(error)),
        }
    }

    /// The gaps found so far, ascending.
    pub(crate) fn gaps(&self) -> impl ExactSizeIterator<Item = Gap> {
        self.gaps.iter().map(|&(start, length)| Gap { start, length })
    }

    pub(crate) fn non_squarefree(&self) -> Option<u128> {
        self.non_squarefree
    }

    fn tasks_done(&self) -> u64 {
        self.next_task + self.done_ahead.len() as u64
    }

    /// Takes in a finished job, and returns the gaps that are new.
    fn record(&mut self, finished: Finished) -> Vec<Gap> {
        match finished {
            Finished::Count(count) => {
                self.non_squarefree = Some(count);
                Vec::new()
            }
            Finished::Task(task, mut gaps) => {
                self.done_ahead.insert(task);
                while self.done_ahead.remove(&self.next_task) {
                    self.next_task += 1;
                }
                gaps.retain(|gap| self.gaps.insert((gap.start, gap.length)));
                gaps
            }
        }
    }
}

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct Interval {
    /// Seconds between checkpoints
    #[arg(long, env = "SQFGAP_CHECKPOINT_SECONDS", value_name = "S", default_value = "20", value_parser = parse_seconds)]
    checkpoint_seconds: Duration,
}

/// A search under way on its threads.
pub(crate) struct Run {
    crew: Crew,
    checkpoint: Checkpoint,
    task_count: u64,
    with_count: bool,
    file: Option<SaveFile>,
}

struct SaveFile {
    path: PathBuf,
    interval: Duration,
    tried_at: Instant,
    behind: bool,
    failing: bool,
}

impl Run {
    /// Starts on what `checkpoint` lacks, the count of non-square-free integers included if `with_count`.
    pub(crate) fn start(search: Search, checkpoint: Checkpoint, with_count: bool, pace: &Pace) -> anyhow::Result<Self> {
        let task_count = search.task_count();
        let done_ahead = checkpoint.done_ahead.clone();
        let tasks = (checkpoint.next_task..task_count).filter(move |task| !done_ahead.contains(task)).map(Job::Task);
        // The count is one long job, so it goes first, where the other threads have plenty to do meanwhile.
        let count = (with_count && checkpoint.non_squarefree.is_none()).then_some(Job::Count);
        let crew = Crew::start(Arc::new(search), pace, count.into_iter().chain(tasks), u64::MAX)?;
        Ok(Self { crew, checkpoint, task_count, with_count, file: None })
    }

    pub(crate) fn saving_to(mut self, path: &Path, interval: Interval) -> Self {
        let interval = interval.checkpoint_seconds;
        self.file =
            Some(SaveFile { path: path.into(), interval, tried_at: Instant::now(), behind: false, failing: false });
        self
    }

    pub(crate) fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    pub(crate) fn fraction_done(&self) -> f64 {
        self.checkpoint.tasks_done() as f64 / self.task_count.max(1) as f64
    }

    pub(crate) fn is_counting(&self) -> bool {
        self.with_count && self.checkpoint.non_squarefree.is_none()
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.checkpoint.next_task == self.task_count && !self.is_counting()
    }

    /// Waits a moment for the threads, saves if that is due, and returns the gaps that are new.
    pub(crate) fn step(&mut self) -> anyhow::Result<Vec<Gap>> {
        let finished = self.crew.next()?;
        let due = self.file.as_mut().is_some_and(|file| {
            file.behind |= finished.is_some();
            file.tried_at.elapsed() >= file.interval
        });
        let gaps = finished.map(|finished| self.checkpoint.record(finished)).unwrap_or_default();
        if due {
            self.save();
        }
        Ok(gaps)
    }

    /// Brings the file up to date, and says whether it now is. A failure gets a warning, and the search goes on.
    pub(crate) fn save(&mut self) -> bool {
        let Some(file) = &mut self.file else { return false };
        if file.behind {
            let saved = self.checkpoint.save(&file.path);
            match (&saved, file.failing) {
                (Err(error), false) => tracing::warn!(
                    "Cannot save the checkpoint {}: {error}. Until that is mended, stopping loses the recent work.",
                    file.path.display()
                ),
                (Ok(()), true) => tracing::info!("Checkpoints are being saved again."),
                _ => {}
            }
            (file.behind, file.failing, file.tried_at) = (saved.is_err(), saved.is_err(), Instant::now());
        }
        !file.behind
    }
}

#[cfg(test)]
mod tests {
    use sqfgap_core::SearchRange;
    use sqfgap_core::search::{Engine, Simd};

    use super::*;

    fn search(to: u128, engine: Engine) -> Search {
        Search::new(SearchRange::new(1, to, 10).unwrap(), engine, Simd::Auto).unwrap()
    }

    #[test]
    fn a_checkpoint_serves_only_its_own_range_and_plan() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        let mut checkpoint = Checkpoint::new(&search(1 << 40, Engine::Sieve));
        checkpoint.record(Finished::Task(1, vec![Gap { start: 221167422, length: 11 }]));
        checkpoint.save(&path).unwrap();
        assert_eq!(Checkpoint::resume(&path, &search(1 << 40, Engine::Sieve)).unwrap(), checkpoint);
        assert!(matches!(Checkpoint::resume(&path, &search(1 << 41, Engine::Sieve)), Err(Unusable::OtherRange(..))));
        assert!(matches!(Checkpoint::resume(&path, &search(1 << 40, Engine::Descent)), Err(Unusable::OtherPlan)));
    }

    #[test]
    fn a_resumed_run_fills_the_holes_between_finished_tasks() {
        let search = search(1 << 36, Engine::Descent);
        let whole = search.run(1);
        let mut checkpoint = Checkpoint::new(&search);
        let mut worker = search.worker();
        for task in (0..search.task_count()).filter(|task| task % 3 != 1) {
            checkpoint.record(Finished::Task(task, worker.run(task, &mut || true).unwrap()));
        }
        drop(worker);
        assert!(checkpoint.gaps().len() < whole.len());

        let mut run = Run::start(search, checkpoint, false, &Pace::flat_out(2)).unwrap();
        while !run.is_complete() {
            run.step().unwrap();
        }
        assert_eq!(run.checkpoint().gaps().collect::<Vec<_>>(), whole);
    }
}
