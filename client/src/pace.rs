//! How hard the search threads may work, and whether they should go on at all.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// The longest that a resting thread sleeps before it looks at the switches again.
const NAP: Duration = Duration::from_millis(50);
/// A capped thread works this long between rests: too briefly for a fan to follow.
const BURST: Duration = Duration::from_millis(20);
/// A longer burst means that the thread was not running at all, so it owes no rest for the excess.
const LONGEST_BURST: Duration = Duration::from_millis(500);

/// A flag that threads share.
#[derive(Clone, Default)]
pub(crate) struct Switch(Arc<AtomicBool>);

impl Switch {
    pub(crate) fn set(&self, on: bool) {
        self.0.store(on, Relaxed);
    }

    pub(crate) fn is_on(&self) -> bool {
        self.0.load(Relaxed)
    }
}

#[derive(Clone)]
pub(crate) struct Pace {
    pub(crate) threads: usize,
    pub(crate) lowest_priority: bool,
    /// The share of the time that each thread works, from 1 to 100.
    pub(crate) cpu_percent: u8,
    pub(crate) paused: Switch,
}

impl Pace {
    pub(crate) fn flat_out(threads: usize) -> Self {
        Self { threads, lowest_priority: false, cpu_percent: 100, paused: Switch::default() }
    }

    /// Sets up the calling thread. The function returned rests as the pace demands, and says whether to go on.
    pub(crate) fn govern(&self, stop: &Switch) -> impl FnMut() -> bool {
        if self.lowest_priority
            && let Err(error) = thread_priority::set_current_thread_priority(thread_priority::ThreadPriority::Min)
        {
            tracing::debug!("could not lower the priority: {error}");
        }
        let mut working_since = Instant::now();
        move || {
            let worked = working_since.elapsed();
            if worked >= BURST {
                let rested_at = Instant::now() + rest_after(worked, self.cpu_percent);
                while !stop.is_on() {
                    match rested_at.saturating_duration_since(Instant::now()) {
                        _ if self.paused.is_on() => std::thread::sleep(NAP),
                        Duration::ZERO => break,
                        rest => std::thread::sleep(rest.min(NAP)),
                    }
                }
                working_since = Instant::now();
            }
            !stop.is_on()
        }
    }
}

fn rest_after(worked: Duration, cpu_percent: u8) -> Duration {
    worked.min(LONGEST_BURST) * u32::from(100 - cpu_percent) / u32::from(cpu_percent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_capped_thread_rests_for_the_rest_of_the_time() {
        assert_eq!([100, 50, 25].map(|percent| rest_after(BURST, percent)), [Duration::ZERO, BURST, 3 * BURST]);
        assert_eq!(rest_after(Duration::from_secs(8 * 3600), 50), LONGEST_BURST);

        let (pace, stop) = (Pace { cpu_percent: 10, ..Pace::flat_out(1) }, Switch::default());
        let started = Instant::now();
        let mut keep_going = pace.govern(&stop);
        std::thread::sleep(BURST);
        assert!(keep_going());
        assert!(started.elapsed() >= 10 * BURST);
    }

    #[test]
    fn a_paused_thread_waits_until_it_is_stopped() {
        let (pace, stop) = (Pace::flat_out(1), Switch::default());
        pace.paused.set(true);
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                let mut keep_going = pace.govern(&stop);
                std::thread::sleep(BURST);
                keep_going()
            });
            std::thread::sleep(10 * BURST);
            assert!(!thread.is_finished());
            stop.set(true);
            assert!(!thread.join().unwrap());
        });
    }
}
