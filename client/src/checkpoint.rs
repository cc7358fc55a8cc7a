//! What a search has done so far.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sqfgap_core::Gap;
use sqfgap_core::search::Search;

use crate::files::{self, LoadError, Stored};
use crate::pool::Finished;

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

impl Stored for Checkpoint {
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

    pub(crate) fn tasks_left(&self, task_count: u64) -> impl Iterator<Item = u64> + use<> {
        let done_ahead = self.done_ahead.clone();
        (self.next_task..task_count).filter(move |task| !done_ahead.contains(task))
    }

    pub(crate) fn tasks_done(&self) -> u64 {
        self.next_task + self.done_ahead.len() as u64
    }

    /// Takes in a finished job, and returns the gaps that are new.
    pub(crate) fn record(&mut self, finished: Finished) -> Vec<Gap> {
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
                gaps.retain(|gap| !self.gaps.contains(&(gap.start, gap.length)));
                self.gaps.extend(gaps.iter().map(|gap| (gap.start, gap.length)));
                gaps
            }
        }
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
}
