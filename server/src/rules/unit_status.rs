//! What a unit's results and leases imply: its state, the leases that it needs, and each result's credit.

use std::collections::BTreeSet;

use crate::store::leases::Lease;
use crate::store::results::{CreditChange, CreditState, ResultState, Standing, UnitResult};
use crate::store::units::{Holders, UnitRow, UnitState};

/// A unit and its results, the oldest first.
pub(crate) struct UnitStatus {
    pub(crate) row: UnitRow,
    pub(crate) results: Vec<UnitResult>,
    pub(super) stored_row: UnitRow,
    stored_results: Vec<UnitResult>,
}

impl UnitStatus {
    pub(super) fn new(row: UnitRow, results: Vec<UnitResult>) -> Self {
        Self { stored_row: row.clone(), stored_results: results.clone(), row, results }
    }

    /// Works everything out, and returns the ids of those of the unit's active leases that can add nothing.
    pub(super) fn decide<'a>(&mut self, active: impl Iterator<Item = &'a Lease>) -> Vec<i64> {
        let agreeing =
            self.volunteers(|result| result.state == ResultState::Valid && result.standing == Standing::Counted);
        self.row.state = match agreeing.len() as i64 {
            0 => UnitState::Open,
            count if count < self.row.quorum => UnitState::Searched,
            _ => UnitState::Verified,
        };
        self.row.stale = false;
        self.give_credit();
        self.count_leases(active)
    }

    /// Follows a change that has been made in the database.
    pub(super) fn take_standing(&mut self, stored: &UnitResult) {
        if let Some(result) = self.results.iter_mut().find(|result| result.id == stored.id) {
            result.standing = stored.standing;
        }
    }

    pub(super) fn changed_results(&self) -> impl Iterator<Item = &UnitResult> {
        self.compared().filter(|(result, stored)| result != stored).map(|(result, _)| result)
    }

    pub(super) fn newly_wrong(&self) -> impl Iterator<Item = &UnitResult> {
        let is_wrong = |result: &UnitResult| result.state == ResultState::Wrong;
        self.compared().filter(move |(result, stored)| is_wrong(result) && !is_wrong(stored)).map(|(result, _)| result)
    }

    pub(super) fn credit_changes(&self) -> impl Iterator<Item = CreditChange> {
        self.compared().filter(|(result, stored)| result.credit != stored.credit).map(|(result, stored)| CreditChange {
            volunteer_id: result.volunteer_id,
            computer_id: result.computer_id,
            submitted_at: result.submitted_at,
            unit: self.row.unit,
            old: stored.credit,
            new: result.credit,
        })
    }

    fn compared(&self) -> impl Iterator<Item = (&UnitResult, &UnitResult)> {
        self.results.iter().zip(&self.stored_results)
    }

    fn volunteers(&self, wanted: impl Fn(&UnitResult) -> bool) -> BTreeSet<i64> {
        self.results.iter().filter(|result| wanted(result)).map(|result| result.volunteer_id).collect()
    }

    /// Works out how many more leases are wanted, and from whom not. Returns those that are of no use.
    fn count_leases<'a>(&mut self, active: impl Iterator<Item = &'a Lease>) -> Vec<i64> {
        let mut holders = self.volunteers(|result| result.standing != Standing::Retired);
        let mut promising =
            self.volunteers(|result| result.state != ResultState::Wrong && result.standing == Standing::Counted);
        let mut useless = Vec::new();
        for lease in active {
            if self.row.state != UnitState::Verified && holders.insert(lease.volunteer_id) {
                promising.insert(lease.volunteer_id);
            } else {
                useless.push(lease.id);
            }
        }
        self.row.wanted = (self.row.quorum - promising.len() as i64).max(0);
        self.row.holders = Holders(holders);
        useless
    }

    /// A volunteer's credit for the unit goes with their first result that is not wrong.
    fn give_credit(&mut self) {
        let mut credited = BTreeSet::new();
        for result in &mut self.results {
            result.credit = if result.state == ResultState::Wrong || !credited.insert(result.volunteer_id) {
                CreditState::None
            } else if result.state == ResultState::Unchecked {
                CreditState::Claimed
            } else if self.row.state == UnitState::Verified {
                CreditState::Verified
            } else {
                CreditState::Pending
            };
        }
    }
}
