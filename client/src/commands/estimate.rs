use std::collections::BTreeMap;
use std::io::{Write, stdout};
use std::time::Instant;

use sqfgap_core::search::{Engine, MAX_UNIT_SIZE, Search, Simd, estimated_seconds};
use sqfgap_core::{SEARCH_LIMIT, SearchRange, density, published};

use crate::human;

/// The trial search is widened until a recent core would take this long.
const TRIAL_SECONDS: f64 = 0.5;

/// Show where each first gap is expected, and what it would take this computer to get there
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    let slowness = slowness()?;
    let mut out = stdout();
    writeln!(out, " L expected  90% interval    core-hours  known")?;
    for (length, known) in known_values() {
        let Some(first) = density::first_occurrence(length) else { continue };
        let interval = format!("{}–{}", human::amount(first.low), human::amount(first.high));
        let cost = search_seconds(first.expected as u128, length).map_or("-".into(), |time| hours(time * slowness));
        writeln!(out, "{length:>2} {:>8}  {interval:<15} {cost:>10}  {known}", human::amount(first.expected))?;
    }
    Ok(writeln!(
        out,
        "\nCore-hours: one core of this computer, searching from 1 to the expected value.\n\
         A dash stands where that lies past the search's limit of 10^25."
    )?)
}

/// For each length, the first gap, or else the least upper bound.
fn known_values() -> BTreeMap<u32, String> {
    let wong = published::wong_bounds().into_iter().map(|bound| bound.gap);
    let mut bounds: Vec<_> = wong.chain(published::best_bounds().into_iter().map(|bound| bound.gap)).collect();
    bounds.sort_unstable();
    let bounds = bounds.into_iter().rev().map(|gap| (gap.length, format!("≤ {}", gap.start)));
    let firsts = published::first_occurrences().into_iter().map(|row| row.gap).chain(published::later_first_gaps());
    let firsts = firsts.map(|gap| (gap.length, gap.start.to_string()));
    // Of several entries for a length, the last stands.
    let mut known = BTreeMap::new();
    known.extend(bounds.chain(firsts));
    known
}

/// How many times longer than the cost model says a search takes on this computer.
fn slowness() -> anyhow::Result<f64> {
    let height = 10u128.pow(18);
    let mut range = SearchRange::new(height, height + 1_000_000, 17)?;
    while estimated_seconds(&range) < TRIAL_SECONDS {
        range = SearchRange::new(height, height + 2 * range.width(), range.min_length())?;
    }
    let started = Instant::now();
    Search::new(range, Engine::Auto, Simd::Auto)?.run(1);
    Ok(started.elapsed().as_secs_f64() / estimated_seconds(&range))
}

/// The modelled cost of a search from 1 to `height` in the widest units, taking the middle one as typical.
fn search_seconds(height: u128, length: u32) -> Option<f64> {
    let width = height.min(MAX_UNIT_SIZE);
    let from = 1 + (height - width) / 2;
    let unit = SearchRange::new(from, from + width, length).ok().filter(|_| height <= SEARCH_LIMIT)?;
    Some(estimated_seconds(&unit) * height as f64 / width as f64)
}

fn hours(seconds: f64) -> String {
    match seconds / 3600.0 {
        ..0.01 => "< 0.01".into(),
        hours @ ..10.0 => format!("{hours:.2}"),
        hours => human::amount(hours),
    }
}
