//! What the density model says of a record that is still open.

use sqfgap_core::search::{DEFAULT_UNIT_SIZE, estimated_seconds};
use sqfgap_core::{SearchRange, density};

use super::spans::{Spans, count_in};

/// The first integer that is not square-free, and so the first at which a gap could start.
const FIRST_POSSIBLE_START: u128 = 4;

pub(super) struct Outlook {
    pub length: u32,
    /// The least known gap of that length.
    pub bound: Option<u128>,
    /// Everything below this has been searched for that length, and holds no such gap.
    pub frontier: u128,
    /// How many integers are expected to be searched before it is settled. `None` if there are none, or no model.
    pub integers_left: Option<f64>,
    /// The integers below the bound that have not been searched.
    unsearched: u128,
}

impl Outlook {
    pub fn new(length: u32, bound: Option<u128>, searched: &Spans, frontier: u128) -> Self {
        let below = FIRST_POSSIBLE_START..bound.unwrap_or(u128::MAX);
        let unsearched = below.end - below.start - count_in(searched, &below);
        // The wait for a random gap, cut off at the bound.
        let integers_left = density::chance_within(length, unsearched) / density::exactly(length);
        let integers_left = integers_left.is_normal().then_some(integers_left);
        Self { length, bound, frontier: frontier.min(below.end), integers_left, unsearched }
    }

    pub fn awaits_verification(&self) -> bool {
        self.unsearched == 0
    }

    pub fn chance_below_bound(&self) -> f64 {
        density::chance_within(self.length, self.unsearched)
    }

    /// The chance that searching so many more integers, the lowest first, settles the record.
    pub fn chance_within(&self, integers: f64) -> f64 {
        if integers as u128 >= self.unsearched { 1.0 } else { density::chance_within(self.length, integers as u128) }
    }

    /// Roughly what the expected search costs one modern core.
    pub fn core_seconds(&self) -> Option<f64> {
        let integers = self.integers_left?;
        let width = (integers as u128).clamp(1, DEFAULT_UNIT_SIZE);
        let unit = SearchRange::new(self.frontier, self.frontier + width, self.length).ok()?;
        Some(estimated_seconds(&unit) * integers / width as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const E17: u128 = 10u128.pow(17);

    #[test]
    fn only_what_is_unsearched_below_the_bound_counts() {
        // Gaps of 19 come at 7.75e-20 an integer, and 3e19 integers are left: 1 − exp(−2.325) = 0.902.
        let searched = [4..E17, 100 * E17..109 * E17, 400 * E17..500 * E17].into_iter().collect();
        let outlook = Outlook::new(19, Some(310 * E17), &searched, E17);
        assert!((outlook.chance_below_bound() - 0.902).abs() < 0.002);
        assert!((outlook.integers_left.unwrap() / 1.164e19 - 1.0).abs() < 0.01);
        assert!((outlook.chance_within(1e18) - 0.0746).abs() < 0.001);
        assert_eq!(outlook.chance_within(3.1e19), 1.0);
    }

    #[test]
    fn a_bound_with_nothing_unsearched_below_waits_only_for_verification() {
        let outlook = Outlook::new(3, Some(48), &std::iter::once(1..100).collect(), 100);
        assert!(outlook.awaits_verification());
        assert_eq!((outlook.integers_left, outlook.frontier), (None, 48));
    }
}
