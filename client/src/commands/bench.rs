use std::io::{Write, stdout};
use std::time::{Duration, Instant};

use sqfgap_core::SearchRange;
use sqfgap_core::search::{DEFAULT_UNIT_SIZE, Engine, Search, Simd, estimated_seconds};

use crate::human;
use crate::options::{Threads, parse_seconds};

/// Every engine is timed where the open records lie.
const HEIGHT: u128 = 10u128.pow(19);
const MIN_LENGTH: u32 = 17;

/// Measure each engine's rate on this computer
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    threads: Threads,
    /// The least time to spend on each engine
    #[arg(long, env = "SQFGAP_SECONDS", value_name = "S", default_value = "1", value_parser = parse_seconds)]
    seconds: Duration,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let threads = args.threads.count();
    let mut out = stdout();
    let (height, thread_count) = (human::amount(HEIGHT as f64), human::counted(threads, "thread"));
    writeln!(out, "Searching from {height} for lengths of {MIN_LENGTH} and up, on {thread_count}.\n")?;
    writeln!(out, "engine   simd         width      time  integers/s")?;

    // The descent's rate grows with the width, so all its back ends get the same one.
    let back_ends = Simd::available();
    let fastest = Trial::lasting(args.seconds, Engine::Descent, back_ends[0], threads)?;
    writeln!(out, "{fastest}")?;
    for &simd in &back_ends[1..] {
        writeln!(out, "{}", Trial::run(fastest.range.width(), Engine::Descent, simd, threads)?)?;
    }
    for engine in [Engine::Sieve, Engine::Marmet] {
        writeln!(out, "{}", Trial::lasting(args.seconds, engine, Simd::Auto, threads)?)?;
    }

    let unit = SearchRange::new(HEIGHT, HEIGHT + DEFAULT_UNIT_SIZE, MIN_LENGTH)?;
    let seconds = fastest.time.as_secs_f64() * estimated_seconds(&unit) / estimated_seconds(&fastest.range);
    let (width, time) = (human::amount(DEFAULT_UNIT_SIZE as f64), human::duration(seconds));
    Ok(writeln!(out, "\nThe descent is faster on wider ranges: a unit of {width} would take about {time}.")?)
}

struct Trial {
    engine: Engine,
    simd: Simd,
    range: SearchRange,
    time: Duration,
}

impl Trial {
    fn run(width: u128, engine: Engine, simd: Simd, threads: usize) -> anyhow::Result<Self> {
        let range = SearchRange::new(HEIGHT, HEIGHT + width, MIN_LENGTH)?;
        let started = Instant::now();
        Search::new(range, engine, simd)?.run(threads);
        Ok(Self { engine, simd, range, time: started.elapsed() })
    }

    /// Widens the range, through 1, 3, 10, 30 and so on, until its search takes `least`.
    fn lasting(least: Duration, engine: Engine, simd: Simd, threads: usize) -> anyhow::Result<Self> {
        let mut width = 1_000_000;
        loop {
            let trial = Self::run(width, engine, simd, threads)?;
            if trial.time >= least || width >= DEFAULT_UNIT_SIZE {
                return Ok(trial);
            }
            width = if width % 3 == 0 { width / 3 * 10 } else { width * 3 };
        }
    }
}

impl std::fmt::Display for Trial {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (width, seconds) = (self.range.width() as f64, self.time.as_secs_f64());
        let simd = if self.engine == Engine::Descent { self.simd.to_string() } else { "-".into() };
        let (width, time, rate) = (human::amount(width), human::duration(seconds), human::amount(width / seconds));
        write!(formatter, "{:<8} {simd:<9} {width:>8} {time:>9} {rate:>11}", self.engine)
    }
}
