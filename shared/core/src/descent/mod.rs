//! The fast engine. It computes where large squares fall close together instead of walking up to them, in time that
//! grows like the width to the power 2/3. `docs/algorithms.md` shows why it misses nothing.
//!
//! Every hole of a gap's first window (see [`window`]) that is no multiple of 9 has a *label*: the smallest prime whose
//! square divides it. The labels differ. The second largest decides which task finds the gap: [`anchor`] if it is at
//! most a threshold, [`large`] if it is above.

mod anchor;
mod batch;
mod confirm;
mod count;
mod fraction;
mod large;
mod leaf;
mod partners;
mod placements;
mod repeats;
mod singles;
mod stretch;
#[cfg(test)]
mod tests;
mod tree;
mod tuning;
mod window;

use std::ops::Range;
use std::sync::OnceLock;

use anchor::AnchorMemory;
use confirm::Found;
use partners::PartnerTable;
use placements::Placements;
use repeats::Repeats;
use stretch::Stretch;
use tuning::Thresholds;
pub(crate) use tuning::estimated_seconds;
use window::Windows;

use crate::primes::prime_list;
use crate::search::Simd;
use crate::simd::{Backend, WithBackend, dispatch};
use crate::{Gap, SearchRange};

/// Shorter gaps have too few labels to descend through.
pub(crate) const MIN_LENGTH: u32 = 10;

/// About the processor cycles between two polls for cancellation.
const POLL_CYCLES: usize = 1 << 22;

/// What one task does in its stretch.
enum Work {
    /// The anchor primes of these ranks.
    Anchors(Range<usize>),
    /// These segments of the listing of large multiples.
    Segments(Range<u64>),
}

/// A range cut into stretches, each of which has the same list of tasks.
pub(crate) struct DescentPlan {
    range: SearchRange,
    windows: Windows,
    thresholds: Thresholds,
    /// The primes from 5 to the largest anchor.
    primes: &'static [u32],
    tasks: Vec<Work>,
    /// Built by the first task, so that planning is quick.
    partners: OnceLock<PartnerTable>,
    placements: OnceLock<Vec<Placements>>,
}

impl DescentPlan {
    pub(crate) fn new(range: SearchRange) -> Self {
        Self::with_thresholds(range, Thresholds::new(range, Windows::new(range.min_length()).labels))
    }

    fn with_thresholds(range: SearchRange, thresholds: Thresholds) -> Self {
        let windows = Windows::new(range.min_length());
        let table = prime_list(thresholds.largest_anchor);
        let primes = &table[2..table.partition_point(|&prime| u64::from(prime) <= thresholds.largest_anchor)];
        // The second largest of n labels has rank n − 2 or more.
        let ranks = windows.labels as usize - 2..primes.len();
        let cost = |rank: usize| thresholds.anchor_nanoseconds(rank, primes[rank].into());
        // A stretch's positions begin under 1000 before it, and end under 24 after it.
        let segments = (thresholds.stretch_width + 1024).div_ceil(thresholds.segment_width);
        let segment_cost = thresholds.segment_nanoseconds();
        let task_cost = tuning::task_nanoseconds(ranks.clone().map(cost).sum::<f64>() + segments as f64 * segment_cost);

        let mut tasks = Vec::new();
        let (mut first, mut spent) = (ranks.start, 0.0);
        for rank in ranks {
            spent += cost(rank);
            if spent >= task_cost || rank + 1 == primes.len() {
                tasks.push(Work::Anchors(first..rank + 1));
                (first, spent) = (rank + 1, 0.0);
            }
        }
        let group = ((task_cost / segment_cost) as u64).max(1);
        tasks.extend(
            (0..segments).step_by(group as usize).map(|first| Work::Segments(first..segments.min(first + group))),
        );
        Self { range, windows, thresholds, primes, tasks, partners: OnceLock::new(), placements: OnceLock::new() }
    }

    fn tasks_per_stretch(&self) -> u64 {
        self.tasks.len() as u64
    }

    pub(crate) fn task_count(&self) -> u64 {
        self.range.width().div_ceil(self.thresholds.stretch_width.into()) as u64 * self.tasks_per_stretch()
    }

    /// The numbers that say which gaps each task is bound to find.
    pub(crate) fn cuts(&self) -> impl Iterator<Item = u128> {
        let Thresholds { stretch_width, largest_anchor, segment_width, .. } = self.thresholds;
        let groups = self.tasks.iter().map(|work| match work {
            Work::Anchors(ranks) => ranks.end as u64,
            Work::Segments(segments) => segments.end,
        });
        [stretch_width, largest_anchor, segment_width].into_iter().chain(groups).map(u128::from)
    }

    fn stretch_range(&self, index: u64) -> SearchRange {
        let width = u128::from(self.thresholds.stretch_width);
        let from = self.range.from() + u128::from(index) * width;
        SearchRange::new(from, (from + width).min(self.range.to()), self.range.min_length()).expect("part of a range")
    }

    /// A worker on a back end that is known to be available.
    pub(crate) fn worker(&self, simd: Simd) -> Box<dyn DescentWorker + '_> {
        dispatch(simd, self).expect("the search has checked its back end")
    }
}

/// A thread's memory for the descent, whatever its back end.
pub(crate) trait DescentWorker: Send {
    fn run(&mut self, task: u64, keep_going: &mut dyn FnMut() -> bool) -> Option<Vec<Gap>>;
}

struct Worker<'a, B: Backend> {
    plan: &'a DescentPlan,
    simd: B,
    stretch: Stretch,
    anchor_memory: Box<AnchorMemory<B>>,
    repeats: Repeats,
}

impl<'a> WithBackend for &'a DescentPlan {
    type Output = Box<dyn DescentWorker + 'a>;

    fn with<B: Backend>(self, simd: B) -> Self::Output {
        Box::new(Worker::new(self, simd))
    }
}

impl<'a, B: Backend> Worker<'a, B> {
    fn new(plan: &'a DescentPlan, simd: B) -> Self {
        let stretch = Stretch::new(plan.stretch_range(0));
        Self { plan, simd, stretch, anchor_memory: AnchorMemory::new(), repeats: Repeats::new() }
    }
}

impl<B: Backend> DescentWorker for Worker<'_, B> {
    fn run(&mut self, task: u64, keep_going: &mut dyn FnMut() -> bool) -> Option<Vec<Gap>> {
        let plan = self.plan;
        let (range, index) = (plan.stretch_range(task / plan.tasks_per_stretch()), task % plan.tasks_per_stretch());
        if self.stretch.range != range {
            self.stretch = Stretch::new(range);
        }
        let mut task = Task {
            simd: self.simd,
            windows: &plan.windows,
            thresholds: &plan.thresholds,
            partners: plan.partners.get_or_init(|| PartnerTable::new(plan.primes)),
            placements: plan.placements.get_or_init(|| Placements::all(&plan.windows)),
            stretch: &self.stretch,
            found: Found::new(),
            keep_going,
            cycles_to_poll: 0,
        };
        task.spend(1)?;
        let repeats = &mut self.repeats;
        match &plan.tasks[index as usize] {
            Work::Anchors(ranks) => {
                ranks.clone().try_for_each(|rank| task.search_anchor(rank, &mut self.anchor_memory, repeats))
            }
            Work::Segments(segments) => segments.clone().try_for_each(|segment| task.search_segment(segment, repeats)),
        }?;
        Some(task.found.into_iter().collect())
    }
}

/// One task under way. Its methods return `None` once it is cancelled.
struct Task<'a, B: Backend> {
    simd: B,
    windows: &'a Windows,
    thresholds: &'a Thresholds,
    partners: &'a PartnerTable,
    /// From depth 1.
    placements: &'a [Placements],
    stretch: &'a Stretch,
    found: Found,
    keep_going: &'a mut dyn FnMut() -> bool,
    cycles_to_poll: usize,
}

impl<B: Backend> Task<'_, B> {
    /// Notes that about so many cycles have gone by, and polls for cancellation when that is due.
    #[inline(always)]
    fn spend(&mut self, cycles: usize) -> Option<()> {
        self.cycles_to_poll = self.cycles_to_poll.saturating_sub(cycles);
        if self.cycles_to_poll == 0 {
            self.cycles_to_poll = POLL_CYCLES;
            return (self.keep_going)().then_some(());
        }
        Some(())
    }
}
