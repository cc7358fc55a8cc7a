//! Checks one result by itself. Whether it lacks a gap that others have found is for the settlement to say.

use std::time::Duration;

use sqfgap_core::search::Unit;
use sqfgap_core::{Gap, count_non_squarefree_while, gap_around, verify};

/// The share of the expected gaps that a unit is presumed to hold, which leaves room for error in the model.
const MODEL_MARGIN: f64 = 0.8;
/// A shortfall is absurd when its chance is below e^-28, about 10^-12.
const ABSURD_SURPRISE: f64 = 28.0;

/// What a result says, and what the server knows already.
pub(crate) struct Submitted {
    pub(crate) unit: Unit,
    pub(crate) non_squarefree: u128,
    pub(crate) gaps: Vec<Gap>,
    pub(crate) checksum: String,
    /// Ascending.
    pub(crate) known_gaps: Vec<Gap>,
    pub(crate) known_count: Option<u128>,
}

pub(crate) struct Verdict {
    /// Why the result is wrong, if it is.
    pub(crate) fault: Option<String>,
    /// The gaps that were checked and found true.
    pub(crate) true_gaps: Vec<Gap>,
    /// The true count, if the check got that far.
    pub(crate) count: Option<u128>,
}

/// Makes the cheap checks first, so that rubbish costs little. Gives `None` once `keep_going` says no.
pub(crate) fn check(result: &Submitted, keep_going: &mut dyn FnMut() -> bool) -> Option<Verdict> {
    let mut verdict = Verdict { fault: fault_of_form(result), true_gaps: Vec::new(), count: result.known_count };
    if verdict.fault.is_some() {
        return Some(verdict);
    }
    for &gap in &result.gaps {
        if result.known_gaps.binary_search(&gap).is_err() {
            keep_going().then_some(())?;
            if let Some(fault) = fault_of_gap(gap) {
                return Some(Verdict { fault: Some(fault), ..verdict });
            }
        }
        verdict.true_gaps.push(gap);
    }
    let count = match result.known_count {
        Some(count) => count,
        None => count_non_squarefree_while(result.unit.slice().from(), result.unit.slice().to(), keep_going).ok()??,
    };
    let fault =
        (result.non_squarefree != count).then(|| format!("its count is {}, not {count}", result.non_squarefree));
    Some(Verdict { fault, count: Some(count), ..verdict })
}

pub(crate) fn fault_of_form(result: &Submitted) -> Option<String> {
    let (expected, found) = (result.unit.expected_gaps(), result.gaps.len());
    if sqfgap_protocol::checksum(&result.unit.range(), result.non_squarefree, &result.gaps) != result.checksum {
        Some("its checksum does not match its contents".to_owned())
    } else if let Some(gap) = result.gaps.iter().find(|&&gap| !result.unit.holds(gap)) {
        Some(format!("the gap at {} of length {} is outside the unit, or too short", gap.start, gap.length))
    } else if !result.gaps.is_sorted_by(|lower, higher| lower.start < higher.start) {
        Some("its gaps are out of order, or repeated".to_owned())
    } else if surprise(MODEL_MARGIN * expected, found as f64) > ABSURD_SURPRISE {
        Some(format!("it has {found} gaps where about {expected:.0} are expected"))
    } else {
        None
    }
}

fn fault_of_gap(gap: Gap) -> Option<String> {
    // Factoring is the quicker way to confirm, but can run out of time. Blame rests on trial division, which cannot.
    if verify::check_gap(gap, Duration::from_secs(1)).is_ok() {
        return None;
    }
    match gap_around(gap.start) {
        Some(actual) if actual == gap => None,
        Some(actual) => Some(format!(
            "the gap at {} of length {} really starts at {} and has length {}",
            gap.start, gap.length, actual.start, actual.length
        )),
        None => Some(format!("there is no gap at {}, which is square-free", gap.start)),
    }
}

/// A Poisson count with mean `expected` is as low as `found` with a chance of at most e^-surprise (Chernoff's bound).
pub(super) fn surprise(expected: f64, found: f64) -> f64 {
    if found >= expected {
        0.0
    } else if found == 0.0 {
        expected
    } else {
        expected - found + found * (found / expected).ln()
    }
}

#[cfg(test)]
mod tests {
    use sqfgap_core::{
        SearchRange, density,
        search::{Engine, Search, Simd},
    };

    use super::*;

    /// The model is at its worst among the smallest integers.
    #[test]
    fn no_true_result_comes_near_an_absurd_shortfall() {
        for min_length in 1..=8 {
            for (index, width) in (1..=6).flat_map(|power| (0..5).map(move |index| (index, 10u128.pow(power)))) {
                let span = SearchRange::new(1 + index * width, 1 + (index + 1) * width, min_length).unwrap();
                let found = Search::new(span, Engine::Auto, Simd::Auto).unwrap().run(1).len();
                let surprise = surprise(MODEL_MARGIN * density::expected_gaps(&span), found as f64);
                assert!(surprise < ABSURD_SURPRISE / 4.0, "{span:?} has {found} gaps");
            }
        }
    }
}
