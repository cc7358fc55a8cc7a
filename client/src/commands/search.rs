use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use sqfgap_core::search::{Engine, Search};
use sqfgap_core::{SearchRange, density};

use crate::checkpoint::Checkpoint;
use crate::files::Stored;
use crate::listing::{Format, Listing};
use crate::meter::Meter;
use crate::options::{RangeEnds, SimdChoice, Threads};
use crate::pool::{Finished, Job, Pool};
use crate::run::{Run, SavePeriod};
use crate::throttle::Throttle;
use crate::usage::usage;
use crate::{human, signals};

/// The most gaps that a search may expect to hold in memory until it ends: a few gigabytes.
const MAX_HELD_GAPS: f64 = 5e7;
/// The most that it may expect to rewrite at every checkpoint, which must take well under two seconds.
const MAX_SAVED_GAPS: f64 = 1e6;
/// How far each thread may run ahead of the output. This bounds the memory when the reader is slow.
const TASKS_AHEAD: u64 = 4;

/// List the gaps that start in a range
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    ends: RangeEnds,
    /// The length of the shortest gap to list
    #[arg(long, env = "SQFGAP_MIN_LENGTH", value_name = "L", allow_negative_numbers = true)]
    min_length: u32,
    /// The algorithm: auto, descent, sieve or marmet
    #[arg(long, env = "SQFGAP_ENGINE", default_value = "auto")]
    engine: Engine,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    simd: SimdChoice,
    /// How to print the gaps
    #[arg(long, env = "SQFGAP_FORMAT", default_value = "text")]
    format: Format,
    /// Keep the progress in this file, and resume from it
    #[arg(long, env = "SQFGAP_CHECKPOINT", value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    #[command(flatten)]
    interval: SavePeriod,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let range = SearchRange::new(args.ends.from, args.ends.to, args.min_length).map_err(usage)?;
    let search = Search::new(range, args.engine, args.simd.resolve()?).map_err(usage)?;
    let throttle = Throttle::unlimited(args.threads.count());
    let mut listing = Listing::new(range, args.format);
    match &args.checkpoint {
        Some(path) => listing.write(search_resumably(search, &throttle, path, args.interval)?.checkpoint().gaps())?,
        None if search.tasks_ascend() => stream(search, &throttle, &mut listing)?,
        None => listing.write(search_in_memory(search, &throttle)?.checkpoint().gaps())?,
    }
    Ok(listing.finish()?)
}

/// Prints each task's gaps as soon as those of all earlier tasks are out.
fn stream(search: Search, throttle: &Throttle, listing: &mut Listing) -> anyhow::Result<()> {
    let (task_count, lead) = (search.task_count(), TASKS_AHEAD * throttle.threads as u64);
    let mut meter = Meter::new("Searching", search.range().width(), 0.0);
    let pool = Pool::start(Arc::new(search), throttle, (0..task_count).map(Job::Task), lead)?;
    let (mut next_task, mut early) = (0, BTreeMap::new());
    while next_task < task_count {
        if let Some(Finished::Task(task, gaps)) = pool.next()? {
            early.insert(task, gaps);
        }
        while let Some(gaps) = early.remove(&next_task) {
            next_task += 1;
            pool.advance(next_task + lead);
            listing.write(gaps.into_iter())?;
        }
        meter.update(next_task as f64 / task_count as f64, None);
    }
    Ok(())
}

fn search_in_memory(search: Search, throttle: &Throttle) -> anyhow::Result<Run> {
    let range = search.range();
    check_size(&range, MAX_HELD_GAPS, "in memory", "use --engine sieve, which prints as it goes")?;
    let checkpoint = Checkpoint::new(&search);
    let mut run = Run::start(search, checkpoint, false, throttle)?;
    drive(&mut run, &range, || false)?;
    Ok(run)
}

fn search_resumably(search: Search, throttle: &Throttle, path: &Path, interval: SavePeriod) -> anyhow::Result<Run> {
    let range = search.range();
    check_size(&range, MAX_SAVED_GAPS, "in a checkpoint", "leave out --checkpoint")?;
    let stop = signals::catch()?;
    let checkpoint =
        Checkpoint::resume(path, &search).with_context(|| format!("cannot resume from {}", path.display()))?;
    // A mistyped path should fail now, not after hours of work.
    if !path.exists() {
        checkpoint.save(path).with_context(|| format!("cannot write the checkpoint {}", path.display()))?;
    }
    let mut run = Run::start(search, checkpoint, false, throttle)?.saving_to(path, interval);
    if run.fraction_done() > 0.0 {
        tracing::info!("Resuming at {:.1}%.", 100.0 * run.fraction_done());
    }
    drive(&mut run, &range, || stop.is_on())?;
    let saved = run.save();
    if !run.is_complete() {
        let from_where = if saved { "there" } else { "the last checkpoint" };
        bail!("stopped at {:.1}%; the same command resumes from {from_where}", 100.0 * run.fraction_done());
    }
    Ok(run)
}

fn drive(run: &mut Run, range: &SearchRange, should_stop: impl Fn() -> bool) -> anyhow::Result<()> {
    let mut meter = Meter::new("Searching", range.width(), run.fraction_done());
    while !run.is_complete() && !should_stop() {
        run.step()?;
        meter.update(run.fraction_done(), None);
    }
    Ok(())
}

fn check_size(range: &SearchRange, limit: f64, place: &str, remedy: &str) -> anyhow::Result<()> {
    let expected = density::expected_gaps(range);
    if expected > limit {
        let (expected, limit) = (human::amount(expected), human::amount(limit));
        return Err(usage(format!(
            "the range holds about {expected} such gaps, and at most {limit} fit {place}: split it, or {remedy}"
        )));
    }
    Ok(())
}
