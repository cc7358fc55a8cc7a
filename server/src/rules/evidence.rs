//! What can show that a unit was searched, and so lets its result count towards a quorum.
//!
//! The gaps alone do not, once they are public or so few that none may be there, and the count has a formula.

use sqfgap_core::search::Unit;

use super::history;
use crate::config::Config;
use crate::store::results::{Arrival, Evidence};

/// A unit of less work is always searched by the server too: a spot check would cost about as much.
const SMALL_UNIT_SECONDS: f64 = 2.0;
/// With so many gaps expected, a result without any is refused as absurd.
pub(super) const PLENTY_OF_GAPS: f64 = 36.0;

fn seconds(unit: &Unit) -> f64 {
    unit.work() * 3600.0
}

pub(super) fn is_small(unit: &Unit) -> bool {
    seconds(unit) < SMALL_UNIT_SECONDS
}

pub(super) fn server_can_search(config: &Config, unit: &Unit) -> bool {
    seconds(unit) < config.search_seconds.into()
}

/// A share's number of gaps says nothing: a few of the tasks find most of them.
pub(super) fn has_plenty_of_gaps(unit: &Unit) -> bool {
    unit.share().is_none() && unit.expected_gaps() >= PLENTY_OF_GAPS
}

/// Whether too few of a unit's gaps are still secret to show a search, given how many this server has made public.
pub(super) fn needs_trace(unit: &Unit, public_gaps: i64) -> bool {
    !has_plenty_of_gaps(unit) || public_gaps.max(history::count_in(unit.range())) as f64 > unit.expected_gaps() / 4.0
}

/// What a result offers, if it is true.
pub(super) struct Offer {
    pub(super) has_trace: bool,
    /// How many of its gaps were public nowhere.
    pub(super) secret_gaps: usize,
    pub(super) arrival: Arrival,
    /// Whether its unit's gaps had been published.
    pub(super) could_copy_all: bool,
}

/// The evidence that a result will have if it passes the checks that go with it.
pub(super) fn for_result(config: &Config, unit: &Unit, offer: &Offer) -> Evidence {
    let can_search = server_can_search(config, unit);
    if !offer.has_trace && offer.could_copy_all && offer.arrival == Arrival::Unasked {
        Evidence::None
    } else if can_search && is_small(unit) {
        Evidence::ServerSearch
    } else if offer.has_trace {
        Evidence::Trace
    } else if has_plenty_of_gaps(unit) && offer.secret_gaps as f64 >= unit.expected_gaps() / 2.0 {
        Evidence::SecretGaps
    } else if can_search {
        Evidence::ServerSearch
    } else if offer.arrival == Arrival::Expected {
        Evidence::TooWeak
    } else {
        Evidence::None
    }
}
