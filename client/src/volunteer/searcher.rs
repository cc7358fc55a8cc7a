//! The thread that turns the queue's units into results. It never waits for the network.

use std::time::Instant;

use anyhow::Context;
use sqfgap_core::search::{Engine, Search, Simd, estimated_seconds};
use sqfgap_protocol::Submission;
use tokio::runtime::Handle;

use super::folder::{ServerFolder, UnsentResult};
use super::messages;
use super::queue::{LeasedUnit, Progress, SharedQueue, until};
use crate::checkpoint::Checkpoint;
use crate::meter::Meter;
use crate::run::{Run, SavePeriod};
use crate::throttle::Throttle;
use crate::{human, known_answers};

/// With this little left, it is time to fetch the next unit.
const NEARLY_DONE_SECONDS: f64 = 60.0;

pub(super) struct Searcher {
    pub(super) queue: SharedQueue,
    pub(super) folder: ServerFolder,
    pub(super) throttle: Throttle,
    pub(super) simd: Simd,
    pub(super) interval: SavePeriod,
}

impl Searcher {
    /// Searches until the queue says that the process is closing.
    pub(super) fn run(&self, runtime: &Handle) -> anyhow::Result<()> {
        known_answers::check_quickly(self.simd)?;
        self.queue.send_modify(|queue| queue.passed_self_test = true);
        while let Some(leased) = runtime.block_on(until(&self.queue, |queue| match queue.closing {
            true => Some(None),
            false => queue.units.front().copied().map(Some),
        })) {
            self.search(leased)?;
        }
        Ok(())
    }

    fn search(&self, LeasedUnit { lease, range }: LeasedUnit) -> anyhow::Result<()> {
        let started = Instant::now();
        let search = Search::new(range, Engine::Auto, self.simd).context("cannot search the unit")?;
        let engine = format!("{} {}", search.engine(), search.simd());
        let path = self.folder.checkpoint_file(lease.id);
        let checkpoint = Checkpoint::resume(&path, &search).unwrap_or_else(|reason| {
            tracing::warn!("The unit starts again, as its checkpoint is of no use: {reason}.");
            Checkpoint::new(&search)
        });
        let mut run = Run::start(search, checkpoint, true, &self.throttle)?.saving_to(&path, self.interval);
        match run.fraction_done() {
            0.0 => tracing::info!("Searching {}, lengths {} and up.", messages::unit(&range), range.min_length()),
            done => tracing::info!("Resuming at {:.1}% of {}.", 100.0 * done, messages::unit(&range)),
        }

        let cores = self.throttle.threads as f64 * f64::from(self.throttle.cpu_percent) / 100.0;
        let guessed_seconds = estimated_seconds(&range) / cores;
        let mut meter = Meter::new("Unit", range.width(), run.fraction_done());
        while !run.is_complete() {
            let fraction = run.fraction_done();
            let seconds_left = meter.seconds_left().unwrap_or(guessed_seconds * (1.0 - fraction));
            let progress = Progress { lease: lease.id, fraction, nearly_done: seconds_left < NEARLY_DONE_SECONDS };
            let (mut wanted, mut closing) = (true, false);
            self.queue.send_if_modified(|queue| {
                (wanted, closing) = (queue.current() == Some(lease.id), queue.closing);
                let was_nearly_done = queue.progress_of(lease.id).is_some_and(|old| old.nearly_done);
                queue.progress = Some(progress);
                progress.nearly_done != was_nearly_done
            });
            if !wanted {
                self.folder.forget_unit(lease.id);
                return Ok(());
            } else if closing {
                if run.save() {
                    tracing::info!("Saved at {:.1}%. The same command resumes from there.", 100.0 * fraction);
                }
                return Ok(());
            }
            meter.update(fraction, self.note(&run));
            for gap in run.step()? {
                messages::if_notable(gap, &range);
            }
        }

        let gaps: Vec<_> = run.checkpoint().gaps().collect();
        let count = run.checkpoint().non_squarefree().context("the unit was not counted")?;
        let mut submission = Submission::new(range, count, &gaps, env!("CARGO_PKG_VERSION"));
        submission.engine = Some(engine);
        let result = UnsentResult { lease: lease.id, submission };
        if !self.folder.keep_result(&result) {
            run.save();
        }
        let (time, found) = (human::duration(started.elapsed().as_secs_f64()), human::counted(gaps.len(), "gap"));
        tracing::info!("Finished in {time}: {found}, checksum {:.16}.", result.submission.checksum);
        self.queue.send_modify(|queue| {
            queue.remove_unit(lease.id);
            queue.outbox.push_back(result);
        });
        Ok(())
    }

    fn note(&self, run: &Run) -> Option<&'static str> {
        if self.throttle.paused.is_on() {
            Some("paused on battery")
        } else if run.is_counting() && matches!(run.fraction_done(), 0.0 | 1.0) {
            Some("counting the unit's integers")
        } else {
            None
        }
    }
}
