//! What follows from a wrong result or a ban, and who is audited first.

use sqfgap_core::search::Unit;

use super::check;
use crate::error::Result;
use crate::store::results::{self, Standing};
use crate::store::volunteers::{self, Volunteer};
use crate::store::{Db, leases};
use crate::time::Millis;

/// The valid results in a row that end a probation, for each wrong result there has been.
const STREAK_PER_WRONG_RESULT: i64 = 10;
/// The rest after a first wrong result. It doubles with each further one, up to about 17 hours.
const FIRST_REST: Millis = 60_000;
/// How much likelier a newcomer is to be audited next than an old hand.
const NEWCOMER_WEIGHT: f64 = 100.0;

pub(crate) fn is_on_probation(volunteer: &Volunteer) -> bool {
    volunteer.clean_streak < STREAK_PER_WRONG_RESULT * volunteer.wrong_results
}

/// How long the volunteer must still wait after a wrong result.
pub(super) fn rest_seconds(volunteer: &Volunteer, now: Millis) -> Option<u32> {
    let left = volunteer.last_wrong_at? + (FIRST_REST << (volunteer.wrong_results - 1).clamp(0, 10)) - now;
    (left > 0).then(|| u32::try_from(left / 1000 + 1).unwrap_or(u32::MAX))
}

/// After a wrong result or a ban, a volunteer's results stop counting, so their units go out again.
pub(super) async fn doubt(db: &mut Db, volunteer_id: i64) -> Result<()> {
    Ok(results::change_standing(db, volunteer_id, Standing::Counted, Standing::Doubted).await?)
}

/// A ban ends the volunteer's leases, and their results stop counting.
pub(crate) async fn ban(db: &mut Db, volunteer: &Volunteer, now: Millis) -> Result<()> {
    volunteers::set_banned(db, volunteer.id, true).await?;
    leases::cut_short_for_volunteer(db, volunteer.id, now).await?;
    doubt(db, volunteer.id).await
}

/// Their results count again, unless one has ever been wrong.
pub(crate) async fn unban(db: &mut Db, volunteer: &Volunteer) -> Result<()> {
    volunteers::set_banned(db, volunteer.id, false).await?;
    if volunteer.wrong_results == 0 {
        results::change_standing(db, volunteer.id, Standing::Doubted, Standing::Counted).await?;
    }
    Ok(())
}

/// A valid result's place in the queue for audits, given a secret `luck` drawn evenly from (0, 1).
///
/// The logarithm of a weight plus Gumbel noise ranks results as a weighted lottery would, so nobody is ever safe.
pub(crate) fn audit_rank(clean_streak: i64, unit: Unit, gap_count: i64, luck: f64) -> i64 {
    let newness = 1.0 + NEWCOMER_WEIGHT / (1 + clean_streak) as f64;
    let log_weight = newness.ln() + check::surprise(unit.expected_gaps(), gap_count as f64);
    ((log_weight - (-luck.ln()).ln()) * 1e6) as i64
}

#[cfg(test)]
mod tests {
    use sqfgap_core::{SearchRange, search::Plan};

    use super::*;

    #[test]
    fn newcomers_and_thin_results_are_audited_first() {
        // About 42 gaps are expected.
        let unit = Unit::new(SearchRange::new(1, 10_000_000_000, 10).unwrap(), None, Plan::Descent1).unwrap();
        let usual = audit_rank(1000, unit, 42, 0.5);
        assert!(audit_rank(0, unit, 42, 0.5) > usual);
        assert!(audit_rank(1000, unit, 21, 0.5) > usual);
        assert!(audit_rank(1000, unit, 42, 0.999) > audit_rank(0, unit, 42, 0.5), "an old hand can be drawn too");
    }
}
