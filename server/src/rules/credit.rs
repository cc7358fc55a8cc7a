//! The one place where a volunteer's credit changes.

use super::reputation;
use crate::error::{Error, Result};
use crate::store::results::{CreditChange, CreditState};
use crate::store::volunteers::{self, Volunteer, Volunteers};
use crate::store::{Db, completed_ranges, hourly_work, recent_credit};

/// `volunteers` holds everyone concerned, as they are stored, and is kept so.
pub(super) async fn change(db: &mut Db, volunteers: &mut Volunteers, changes: &[CreditChange]) -> Result<()> {
    for change in changes {
        let &CreditChange { volunteer_id, unit, old, new, .. } = change;
        let volunteer = volunteers.get_mut(&volunteer_id).ok_or_else(|| Error::missing("volunteer", volunteer_id))?;
        if let Some(total) = total_of(volunteer, old) {
            *total -= unit.slice().width();
            volunteer.units -= 1;
        }
        if let Some(total) = total_of(volunteer, new) {
            *total += unit.slice().width();
            volunteer.units += 1;
        }
        if change.earned() > 0 {
            volunteer.clean_streak += 1;
            volunteer.clean_work = volunteer.clean_work.saturating_add(reputation::microseconds(&unit));
        }
    }
    let is_changed = |volunteer: &&Volunteer| changes.iter().any(|change| change.volunteer_id == volunteer.id);
    let changed: Vec<_> = volunteers.values().filter(is_changed).collect();
    volunteers::save_credit(db, &changed).await?;
    recent_credit::change(db, changes).await?;
    hourly_work::change(db, changes).await?;
    Ok(completed_ranges::change(db, changes).await?)
}

fn total_of(volunteer: &mut Volunteer, credit: CreditState) -> Option<&mut u128> {
    match credit {
        CreditState::None => None,
        CreditState::Claimed | CreditState::Pending => Some(&mut volunteer.pending),
        CreditState::Verified => Some(&mut volunteer.verified),
    }
}
