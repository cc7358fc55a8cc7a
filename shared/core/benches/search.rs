//! Times the engines: `cargo bench -p sqfgap-core`, or `cargo bench -p sqfgap-core -- widths heights` for some parts.
//!
//! Searches that are compared take turns, a few tasks at a time, so that a machine whose speed drifts slows all alike.
//! The long ones run every n-th task, and are scaled up.

use std::time::Instant;

use sqfgap_core::search::{DEFAULT_UNIT_SIZE, Engine, MAX_UNIT_SIZE, Search, Simd};
use sqfgap_core::{SearchRange, count_non_squarefree, parse_number};

const TURNS: u64 = 50;

fn range(from: &str, width: &str, min_length: u32) -> SearchRange {
    let [from, width] = [from, width].map(|text| parse_number(text).unwrap());
    SearchRange::new(from, from + width, min_length).unwrap()
}

fn descent(range: SearchRange, simd: Simd) -> Search {
    Search::new(range, Engine::Descent, simd).unwrap()
}

fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    std::hint::black_box(work());
    start.elapsed().as_secs_f64()
}

/// The time that each search would take on one thread, from one task in every `n`.
fn time_in_turns(searches: &[(Search, u64)]) -> Vec<f64> {
    let mut workers: Vec<_> = searches.iter().map(|(search, _)| search.worker()).collect();
    let mut times = vec![0.0; searches.len()];
    for ((search, _), worker) in searches.iter().zip(&mut workers) {
        // Tables are built once, so their time must not be scaled up.
        worker.run(search.task_count() - 1, &mut || true);
        worker.run(0, &mut || true);
    }
    for turn in 0..TURNS {
        for (((search, n), worker), time) in searches.iter().zip(&mut workers).zip(&mut times) {
            let tasks = search.task_count() * turn / TURNS..search.task_count() * (turn + 1) / TURNS;
            for task in tasks.filter(|task| task % n == n / 2) {
                *time += *n as f64 * seconds(|| worker.run(task, &mut || true));
            }
        }
    }
    times
}

fn engines() {
    for (from, width, min_length, one_in) in [("1e15", "1e15", 15, 1), ("1e19", "1e16", 17, 3)] {
        let range = range(from, width, min_length);
        let mut searches: Vec<_> = Simd::available().into_iter().map(|simd| (descent(range, simd), one_in)).collect();
        for engine in [Engine::Sieve, Engine::Marmet] {
            let search = Search::new(range, engine, Simd::Auto).unwrap();
            let one_in = search.task_count() / 4;
            searches.push((search, one_in));
        }
        println!("{width} from {from}, length {min_length}");
        let times = time_in_turns(&searches);
        for ((search, _), time) in searches.iter().zip(&times) {
            let simd = if search.engine() == Engine::Descent { search.simd().to_string() } else { String::new() };
            let (rate, speed) = (range.width() as f64 / time, times[0] / time);
            println!("  {:8}{simd:9}{time:12.1} s {rate:9.2e} a second {speed:9.2e} of the fastest", search.engine());
        }
    }
}

fn threads() {
    let search = descent(range("1e15", "1e15", 15), Simd::Auto);
    let mut times = [0.0; 2];
    for threads in [1, 2, 2, 1, 1, 2] {
        times[threads - 1] += seconds(|| search.run(threads)) / 3.0;
    }
    println!(
        "1e15 from 1e15, length 15: one thread {:.2} s, two {:.2} s, ratio {:.2}",
        times[0],
        times[1],
        times[0] / times[1]
    );
}

fn widths() {
    let widths = [("1e15", 1), ("1e16", 1), ("1e17", 3), ("1e18", 7)];
    let times = time_in_turns(&widths.map(|(width, one_in)| (descent(range("1e18", width, 17), Simd::Auto), one_in)));
    println!("from 1e18, length 17");
    for (index, (width, _)) in widths.iter().enumerate() {
        let growth = index.checked_sub(1).map(|before| format!(", {:.2} times the last", times[index] / times[before]));
        println!("  {width} wide: {:.1} s{}", times[index], growth.unwrap_or_default());
    }
}

fn heights() {
    let heights = ["1e18", "1e22", "9e24"];
    let searches = heights.map(|height| (descent(range(height, "1e17", 17), Simd::Auto), 7));
    let counts = searches
        .each_ref()
        .map(|(search, _)| seconds(|| count_non_squarefree(search.range().from(), search.range().to())));
    let times = time_in_turns(&searches);
    println!("1e17 wide, length 17");
    for ((height, search), count) in heights.iter().zip(&times).zip(counts) {
        let ratio = (search + count) / (times[0] + counts[0]);
        println!("  from {height}: search {search:.1} s, count {count:.1} s, {ratio:.2} times the first");
    }
}

fn units() {
    let search = descent(range("2e19", &DEFAULT_UNIT_SIZE.to_string(), 17), Simd::Auto);
    let mut worker = search.worker();
    // The first tasks are single primes that cannot be cut, and the longest is among them.
    let (uncut, one_in) = (45, 37);
    let mut time_of = |task| seconds(|| worker.run(task, &mut || true));
    let first: Vec<f64> = (0..uncut).map(&mut time_of).collect();
    let sampled: Vec<f64> = (uncut + one_in / 2..search.task_count()).step_by(one_in as usize).map(time_of).collect();
    let whole = first.iter().sum::<f64>() + sampled.iter().sum::<f64>() * one_in as f64;
    let longest = first.iter().chain(&sampled).fold(0.0, |longest: f64, &time| longest.max(time));
    let count = seconds(|| count_non_squarefree(search.range().from(), search.range().to()));
    println!("a default unit from 2e19, length 17: {whole:.0} s in {} tasks, count {count:.1} s", search.task_count());
    println!("  longest task {longest:.1} s, {:.2}% of the whole", 100.0 * longest / whole);
}

/// Runs evenly spaced tasks of each kind with and without a trace, in turns, and takes the best of three for each.
fn traces() {
    let default_unit = DEFAULT_UNIT_SIZE.to_string();
    for (engine, from, width, min_length, samples) in [
        (Engine::Descent, "2e19", &*default_unit, 17, 1),
        (Engine::Descent, "1e15", "1e15", 15, 20),
        (Engine::Descent, "1e12", "4e12", 10, 10),
        (Engine::Wide, "1", "1.87e21", 20, 5),
        (Engine::Wide, "1", "1e15", 17, 10),
        (Engine::Sieve, "1e15", "1e11", 12, 10),
        (Engine::Sieve, "1e12", "1e9", 2, 50),
    ] {
        let search = Search::new(range(from, width, min_length), engine, Simd::Auto).unwrap();
        let mut worker = search.worker();
        println!("the cost of a trace: {engine}, {width} from {from}, length {min_length}");
        for (kind, tasks) in search.task_kinds() {
            let (mut plain, mut traced) = (0.0, 0.0);
            for task in (0..samples).map(|index| tasks[(2 * index + 1) * tasks.len() / (2 * samples)]) {
                let turns = [(); 3].map(|()| {
                    (seconds(|| worker.run(task, &mut || true)), seconds(|| worker.run_traced(task, &mut || true)))
                });
                plain += turns.iter().map(|turn| turn.0).fold(f64::INFINITY, f64::min);
                traced += turns.iter().map(|turn| turn.1).fold(f64::INFINITY, f64::min);
            }
            println!("  {kind:8}{:+5.1}%", 100.0 * (traced / plain - 1.0));
        }
    }
}

fn memory() {
    let search = descent(range("9e24", &MAX_UNIT_SIZE.to_string(), 17), Simd::Auto);
    let mut worker = search.worker();
    for task in (0..search.task_count()).step_by(search.task_count() as usize / 8) {
        worker.run(task, &mut || true);
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")).map_or("not known on this system", str::trim);
    println!("peak memory of one thread on the widest unit from 9e24: {peak}");
}

fn main() {
    // Memory comes first, because the peak is that of the whole process.
    let parts: [(&str, fn()); 7] = [
        ("memory", memory),
        ("engines", engines),
        ("threads", threads),
        ("widths", widths),
        ("heights", heights),
        ("units", units),
        ("traces", traces),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            part();
        }
    }
}
