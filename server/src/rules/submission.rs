//! Taking in a result. It is stored as it comes; the validator judges it later.

use sqfgap_core::Gap;
use sqfgap_core::search::Unit;
use sqfgap_protocol::{Credit, ErrorCode, LeaseId, MAX_GAPS_PER_RESULT, Submission};

use super::batch::{BatchedRequest, Call};
use super::identity::checked_name;
use super::leases::find_each;
use super::{credit, settlement};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::store::Db;
use crate::store::leases::{self, Lease, LeasePhase, LeasedUnit};
use crate::store::results::{self, CreditChange, CreditState, NewResult, UnitResult};
use crate::store::volunteers::{self, Volunteers};
use crate::time::Millis;

/// Refuses what cannot be stored, before it takes a turn to write.
pub(crate) fn check_form(submission: &mut Submission) -> Result<()> {
    if submission.gaps.len() > MAX_GAPS_PER_RESULT {
        return Err(Error::new(ErrorCode::TooLarge, format!("a result may hold at most {MAX_GAPS_PER_RESULT} gaps")));
    }
    let is_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    if submission.checksum.len() != 64 || !submission.checksum.bytes().all(is_digit) {
        return Err(Error::invalid("checksum: expected 64 lower-case hexadecimal digits"));
    }
    submission.client_version = checked_name("client_version", &submission.client_version)?.to_owned();
    if let Some(engine) = &mut submission.engine {
        *engine = checked_name("engine", engine)?.to_owned();
    }
    Ok(())
}

/// A result to be stored, unless it is there already.
pub(crate) struct Delivery {
    pub(crate) lease: LeaseId,
    pub(crate) submission: Submission,
}

impl BatchedRequest for Delivery {
    /// The volunteer's credit, with all their results of this batch.
    type Reply = Credit;

    async fn serve(db: &mut Db, _: &Config, batch: &[Call<'_, Self>], now: Millis) -> Result<Vec<Result<Credit>>> {
        let found = find_each(db, batch, |delivery| delivery.lease).await?;
        let unit_ids: Vec<_> = found.iter().flatten().map(|found| found.lease.unit_id).collect();
        let mut intake = Intake { now, stored: results::of_units(db, &unit_ids).await?, ..Intake::default() };
        let mut outcomes = Vec::new();
        for (Call { request, .. }, found) in batch.iter().zip(&found) {
            outcomes.push(match found {
                Ok(leased) => intake.take(db, leased, &request.submission).await?,
                Err(refusal) => Err(refusal.clone()),
            });
        }
        let volunteers = batch.iter().map(|call| (call.volunteer.id, call.volunteer.clone())).collect();
        let volunteers = intake.save(db, volunteers).await?;
        let credit = |call: &Call<'_, Self>| volunteers[&call.volunteer.id].credit();
        Ok(batch.iter().zip(outcomes).map(|(call, outcome)| outcome.map(|()| credit(call))).collect())
    }
}

/// The results of a batch, on their way to the database.
#[derive(Default)]
struct Intake<'a> {
    now: Millis,
    /// What their units had before.
    stored: Vec<UnitResult>,
    new: Vec<NewResult<'a>>,
    credits: Vec<CreditChange>,
    /// The units that have got a result which they did not expect.
    unsettled: Vec<i64>,
}

impl<'a> Intake<'a> {
    /// The inner error refuses this result alone.
    async fn take(&mut self, db: &mut Db, leased: &'a LeasedUnit, submission: &'a Submission) -> Result<Result<()>> {
        let LeasedUnit { lease, unit } = leased;
        if let Err(refusal) = check_fit(lease.id, *unit, submission) {
            return Ok(Err(refusal));
        }
        let is_repeat = if let Some(stored) = self.stored.iter().find(|result| result.lease_id == lease.id) {
            is_same(submission, &stored.checksum, stored.non_squarefree, &results::gaps(db, stored).await?)
        } else if let Some(NewResult { submission: new, .. }) = self.new.iter().find(|new| new.lease.id == lease.id) {
            let gaps: Vec<_> = new.gaps.iter().copied().map(Gap::from).collect();
            is_same(submission, &new.checksum, new.non_squarefree.0, &gaps)
        } else {
            self.add(lease, *unit, submission);
            return Ok(Ok(()));
        };
        let conflict =
            || Error::new(ErrorCode::ResultConflict, format!("lease {} already has a different result", lease.id));
        Ok(is_repeat.then_some(()).ok_or_else(conflict))
    }

    fn add(&mut self, lease: &'a Lease, unit: Unit, submission: &'a Submission) {
        let &Lease { unit_id, volunteer_id, computer_id, .. } = lease;
        let has_answered =
            self.stored.iter().any(|result| (result.unit_id, result.volunteer_id) == (unit_id, volunteer_id));
        let is_expected = lease.phase == LeasePhase::Active && !has_answered;
        let credit = if is_expected { CreditState::Claimed } else { CreditState::None };
        self.new.push(NewResult { lease, submission, credit });
        if is_expected {
            // The result takes its lease's place, so nothing about the unit changes.
            let (old, submitted_at) = (CreditState::None, self.now);
            self.credits.push(CreditChange { volunteer_id, computer_id, submitted_at, unit, old, new: credit });
        } else {
            self.unsettled.push(unit_id);
        }
    }

    /// Returns the same volunteers with their new credit.
    async fn save(self, db: &mut Db, mut volunteers: Volunteers) -> Result<Volunteers> {
        results::insert(db, &self.new, self.now).await?;
        let lease_ids: Vec<_> = self.new.iter().map(|new| new.lease.id).collect();
        leases::end(db, &lease_ids, LeasePhase::Submitted).await?;
        credit::change(db, &mut volunteers, &self.credits).await?;
        if !self.unsettled.is_empty() {
            settlement::settle(db, &self.unsettled, self.now).await?;
            let ids: Vec<_> = volunteers.keys().copied().collect();
            volunteers.extend(volunteers::with_ids(db, &ids).await?);
        }
        Ok(volunteers)
    }
}

fn check_fit(lease_id: i64, unit: Unit, submission: &Submission) -> Result<()> {
    let span = unit.slice();
    if submission.unit != span.into() {
        let (from, to, min_length) = (span.from(), span.to(), span.min_length());
        return Err(Error::invalid(format!(
            "unit: lease {lease_id} is for [{from}, {to}) with min_length {min_length}"
        )));
    }
    // Far more than any true result holds. Storing such lists would let anyone fill the disk.
    if submission.gaps.len() as f64 > 2.0 * unit.expected_gaps() + 1000.0 {
        return Err(Error::invalid(format!("gaps: the unit cannot hold as many as {}", submission.gaps.len())));
    }
    Ok(())
}

fn is_same(submission: &Submission, checksum: &str, non_squarefree: u128, gaps: &[Gap]) -> bool {
    submission.checksum == checksum
        && submission.non_squarefree.0 == non_squarefree
        && submission.gaps.iter().copied().map(Gap::from).eq(gaps.iter().copied())
}
