//! What the client holds and means to do. The searching thread and the conversations with the server share nothing
//! else: each waits for the queue to give it something to do.

use std::collections::VecDeque;

use anyhow::ensure;
use sqfgap_core::search::MAX_UNIT_SIZE;
use sqfgap_core::{SearchRange, density};
use sqfgap_protocol::{Lease, LeaseId, MAX_GAPS_PER_RESULT};

use super::folder::UnsentResult;
use super::mode::Mode;

pub(super) type SharedQueue = tokio::sync::watch::Sender<WorkQueue>;

/// Waits until `question` has an answer.
pub(super) async fn until<T>(queue: &SharedQueue, mut question: impl FnMut(&WorkQueue) -> Option<T>) -> T {
    let mut changes = queue.subscribe();
    loop {
        if let Some(answer) = question(&changes.borrow_and_update()) {
            return answer;
        }
        // This cannot fail while `queue` is borrowed.
        let _ = changes.changed().await;
    }
}

/// A lease whose unit is within the limits.
#[derive(Clone, Copy)]
pub(super) struct LeasedUnit {
    pub(super) lease: Lease,
    pub(super) range: SearchRange,
}

impl TryFrom<Lease> for LeasedUnit {
    type Error = anyhow::Error;

    fn try_from(lease: Lease) -> anyhow::Result<Self> {
        let range = SearchRange::try_from(lease.unit)?;
        ensure!(range.width() <= MAX_UNIT_SIZE, "it is wider than the limit of {MAX_UNIT_SIZE}");
        ensure!(density::expected_gaps(&range) <= MAX_GAPS_PER_RESULT as f64, "it holds more gaps than a result can");
        Ok(Self { lease, range })
    }
}

#[derive(Default)]
pub(super) struct WorkQueue {
    mode: Mode,
    /// The first is being searched.
    pub(super) units: VecDeque<LeasedUnit>,
    pub(super) outbox: VecDeque<UnsentResult>,
    /// Leases to hand back.
    pub(super) returns: VecDeque<LeaseId>,
    /// The last that the searching thread said.
    pub(super) progress: Option<Progress>,
    /// The known-answer test has passed.
    pub(super) passed_self_test: bool,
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

impl WorkQueue {
    pub(super) fn mode(&self) -> Mode {
        self.mode
    }

    pub(super) fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
        let keep = match mode {
            Mode::Work => return,
            Mode::Finish => self.units.len().min(1),
            Mode::HandBack => 0,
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
    pub(super) fn remove_unit(&mut self, lease: LeaseId) -> Option<LeasedUnit> {
        self.units.remove(self.units.iter().position(|unit| unit.lease.id == lease)?)
    }

    /// Every lease that the server may think is ours.
    pub(super) fn holding(&self) -> Vec<LeaseId> {
        let units = self.units.iter().map(|unit| unit.lease.id);
        units.chain(self.outbox.iter().map(|result| result.lease)).chain(self.returns.iter().copied()).collect()
    }

    /// The next unit is fetched just before it is needed: sooner would hold up the frontier, later would stall.
    pub(super) fn wants_unit(&self) -> bool {
        let has_room = self.current().is_none_or(|current| {
            self.units.len() == 1 && self.progress_of(current).is_some_and(|progress| progress.nearly_done)
        });
        self.mode == Mode::Work && self.passed_self_test && !self.on_battery && self.returns.is_empty() && has_room
    }

    pub(super) fn is_done(&self) -> bool {
        self.mode != Mode::Work && self.holding().is_empty()
    }
}

#[cfg(test)]
mod tests {
    use sqfgap_protocol::{Decimal, Unit};

    use super::*;

    fn leased(id: u64, from: u128, to: u128, min_length: u32) -> anyhow::Result<LeasedUnit> {
        Lease::new(LeaseId(id), Unit { from: Decimal(from), to: Decimal(to), min_length }, 60).try_into()
    }

    #[test]
    fn units_past_the_limits_are_refused() {
        assert!(leased(1, 1, 1 + MAX_UNIT_SIZE, 18).is_ok());
        for (from, to, min_length) in [
            (1, 2 + MAX_UNIT_SIZE, 18),
            (9, 9, 18),
            (9, 1, 18),
            (1, 9, 0),
            (1, 1 << 40, 1),
            (u128::MAX - 1, u128::MAX, 18),
        ] {
            assert!(leased(1, from, to, min_length).is_err(), "{from} {to} {min_length}");
        }
    }

    #[test]
    fn one_unit_is_fetched_ahead_and_none_on_battery() {
        let mut queue = WorkQueue { passed_self_test: true, ..WorkQueue::default() };
        assert!(queue.wants_unit());
        queue.units.push_back(leased(1, 1, 100, 3).unwrap());
        assert!(!queue.wants_unit());
        queue.progress = Some(Progress { lease: LeaseId(1), fraction: 0.99, nearly_done: true });
        assert!(queue.wants_unit());
        queue.on_battery = true;
        assert!(!queue.wants_unit());
        queue.on_battery = false;
        queue.units.push_back(leased(2, 100, 200, 3).unwrap());
        assert!(!queue.wants_unit());

        queue.set_mode(Mode::Finish);
        assert_eq!((queue.current(), queue.returns), (Some(LeaseId(1)), [LeaseId(2)].into()));
    }
}
