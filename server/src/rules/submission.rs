//! Taking in a result. It is stored as it comes; the validator judges it later.

use sqfgap_core::{Gap, density};
use sqfgap_protocol::{Credit, ErrorCode, LeaseId, MAX_GAPS_PER_RESULT, Submission};

use super::{credit, identity::checked_name, leases::find, settlement};
use crate::{
    error::{Error, Result},
    store::{
        Db, Millis,
        leases::{self, Assignment, LeasePhase},
        results::{self, CreditState, UnitResult},
        volunteers::Volunteer,
    },
};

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

/// Stores a result, unless it is there already, and returns the volunteer's credit with it.
pub(crate) async fn submit(
    db: &mut Db,
    volunteer: &Volunteer,
    id: LeaseId,
    submission: &Submission,
    now: Millis,
) -> Result<Credit> {
    let Assignment { lease, span } = find(db, id, volunteer).await?;
    if submission.unit != span.into() {
        let (from, to, min_length) = (span.from(), span.to(), span.min_length());
        return Err(Error::invalid(format!("unit: lease {id} is for [{from}, {to}) with min_length {min_length}")));
    }
    // Far more than any true result holds. Storing such lists would let anyone fill the disk.
    if submission.gaps.len() as f64 > 2.0 * density::expected_gaps(&span) + 1000.0 {
        return Err(Error::invalid(format!("gaps: the unit cannot hold as many as {}", submission.gaps.len())));
    }
    let earlier = results::of_unit(db, lease.unit_id).await?;
    if let Some(stored) = earlier.iter().find(|result| result.lease_id == lease.id) {
        if !is_same(db, stored, submission).await? {
            return Err(Error::new(ErrorCode::ResultConflict, format!("lease {id} already has a different result")));
        }
        return credit::current(db, volunteer.id).await;
    }

    let is_first = !earlier.iter().any(|result| result.volunteer_id == volunteer.id);
    let is_expected = is_first && lease.state == LeasePhase::Active;
    let claim = if is_expected { CreditState::Claimed } else { CreditState::None };
    let result = results::insert(db, &lease, submission, claim, now).await?;
    leases::end(db, lease.id, LeasePhase::Submitted).await?;
    if is_expected {
        // The result takes its lease's place, so nothing about the unit changes.
        return credit::change(db, &result, span, CreditState::None).await;
    }
    settlement::settle(db, lease.unit_id, now).await?;
    credit::current(db, volunteer.id).await
}

async fn is_same(db: &mut Db, stored: &UnitResult, submission: &Submission) -> Result<bool> {
    Ok(stored.checksum == submission.checksum
        && stored.non_squarefree == submission.non_squarefree.0
        && results::gaps(db, stored).await?.into_iter().eq(submission.gaps.iter().copied().map(Gap::from)))
}
