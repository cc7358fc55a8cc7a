//! What the client holds and means to do. The searching thread and the conversations with the server share nothing
//! else: each waits for the ledger to give it something to do.

use std::collections::VecDeque;

use anyhow::ensure;
use serde::{Deserialize, Serialize};
use sqfgap_core::search::MAX_UNIT_SIZE;
use sqfgap_core::{SearchRange, density};
use sqfgap_protocol::{Lease, LeaseId, MAX_GAPS_PER_RESULT};

use super::folder::Parcel;

pub(super) type SharedLedger = tokio::sync::watch::Sender<Ledger>;

/// Waits until `question` has an answer.
pub(super) async fn until<T>(ledger: &SharedLedger, mut question: impl FnMut(&Ledger) -> Option<T>) -> T {
    let mut changes = ledger.subscribe();
    loop {
        if let Some(answer) = question(&changes.borrow_and_update()) {
            return answer;
        }
        // This cannot fail while `ledger` is borrowed.
        let _ = changes.changed().await;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Course {
    #[default]
    Work,
    /// Finish the current unit, deliver, and exit.
    Finish,
    /// Give up every unit, deliver, and exit.
    HandBack,
}

/// A lease whose unit is within the limits.
#[derive(Clone, Copy)]
pub(super) struct Assignment {
    pub(super) lease: Lease,
    pub(super) range: SearchRange,
}

impl TryFrom<Lease> for Assignment {
    type Error = anyhow::Error;

    fn try_from(lease: Lease) -> anyhow::Result<Self> {
        let range = SearchRange::try_from(lease.unit)?;
        ensure!(range.width() <= MAX_UNIT_SIZE, "it is wider than the limit of {MAX_UNIT_SIZE}");
        ensure!(density::expected_gaps(&range) <= MAX_GAPS_PER_RESULT as f64, "it holds more gaps than a result can");
        Ok(Self { lease, range })
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    course: Course,
    /// The first is being searched.
    pub(super) units: VecDeque<Assignment>,
    pub(super) outbox: VecDeque<Parcel>,
    /// Leases to hand back.
    pub(super) returns: VecDeque<LeaseId>,
    /// The last that the searching thread said.
    pub(super) progress: Option<Progress>,
    /// The known-answer test has passed.
    pub(super) fit: bool,
    pub(super) on_battery: bool,
    /// The process is about to exit.
    pub(super) closing: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub(super) lease: LeaseId,
    pub(super) fraction: f64,
    pub(super) nearly_done: bool,
}

impl Ledger {
    pub(super) fn course(&self) -> Course {
        self.course
    }

    pub(super) fn set_course(&mut self, course: Course) {
        self.course = course;
        let keep = match course {
            Course::Work => return,
            Course::Finish => self.units.len().min(1),
            Course::HandBack => 0,
        };
        self.returns.extend(self.units.drain(keep..).map(|unit| unit.lease.id));
    }

    pub(super) fn current(&self) -> Option<LeaseId> {
        self.units.front().map(|unit| unit.lease.id)
    }

    pub(super) fn progress_of(&self, lease: LeaseId) -> Option<Progress> {
        self.progress.filter(|progress| progress.lease == lease)
    }

    /// Takes a unit off the list, and returns it if it was there.
    pub(super) fn remove_unit(&mut self, lease: LeaseId) -> Option<Assignment> {
        self.units.remove(self.units.iter().position(|unit| unit.lease.id == lease)?)
    }

    /// Every lease that the server may think is ours.
    pub(super) fn holding(&self) -> Vec<LeaseId> {
        let units = self.units.iter().map(|unit| unit.lease.id);
        units.chain(self.outbox.iter().map(|parcel| parcel.lease)).chain(self.returns.iter().copied()).collect()
    }

    /// The next unit is fetched just before it is needed: sooner would hold up the frontier, later would stall.
    pub(super) fn wants_unit(&self) -> bool {
        let has_room = self.current().is_none_or(|current| {
            self.units.len() == 1 && self.progress_of(current).is_some_and(|progress| progress.nearly_done)
        });
        self.course == Course::Work && self.fit && !self.on_battery && self.returns.is_empty() && has_room
    }

    pub(super) fn is_wound_down(&self) -> bool {
        self.course != Course::Work && self.holding().is_empty()
    }
}

#[cfg(test)]
mod tests {
    use sqfgap_protocol::{Decimal, Unit};

    use super::*;

    fn assignment(id: u64, from: u128, to: u128, min_length: u32) -> anyhow::Result<Assignment> {
        Lease::new(LeaseId(id), Unit { from: Decimal(from), to: Decimal(to), min_length }, 60).try_into()
    }

    #[test]
    fn units_past_the_limits_are_refused() {
        assert!(assignment(1, 1, 1 + MAX_UNIT_SIZE, 18).is_ok());
        for (from, to, min_length) in [
            (1, 2 + MAX_UNIT_SIZE, 18),
            (9, 9, 18),
            (9, 1, 18),
            (1, 9, 0),
            (1, 1 << 40, 1),
            (u128::MAX - 1, u128::MAX, 18),
        ] {
            assert!(assignment(1, from, to, min_length).is_err(), "{from} {to} {min_length}");
        }
    }

    #[test]
    fn one_unit_is_fetched_ahead_and_none_on_battery() {
        let mut ledger = Ledger { fit: true, ..Ledger::default() };
        assert!(ledger.wants_unit());
        ledger.units.push_back(assignment(1, 1, 100, 3).unwrap());
        assert!(!ledger.wants_unit());
        ledger.progress = Some(Progress { lease: LeaseId(1), fraction: 0.99, nearly_done: true });
        assert!(ledger.wants_unit());
        ledger.on_battery = true;
        assert!(!ledger.wants_unit());
        ledger.on_battery = false;
        ledger.units.push_back(assignment(2, 100, 200, 3).unwrap());
        assert!(!ledger.wants_unit());

        ledger.set_course(Course::Finish);
        assert_eq!((ledger.current(), ledger.returns), (Some(LeaseId(1)), [LeaseId(2)].into()));
    }
}
