//! Work as it is stored: whole microseconds of the reference core, so that totals add up exactly.

use sqfgap_core::search::Unit;

pub(crate) type Work = i64;

const PER_HOUR: f64 = 3.6e9;

/// Never 0, so that every unit earns something.
pub(crate) fn of(unit: &Unit) -> Work {
    ((unit.work() * PER_HOUR) as Work).max(1)
}

pub(crate) fn hours(work: Work) -> f64 {
    work as f64 / PER_HOUR
}
