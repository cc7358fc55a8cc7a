//! The one place where a volunteer's credit changes.

use crate::{
    error::Result,
    store::{
        Db,
        activity::{self, CreditChange},
        results::CreditState,
        volunteers::{self, Volunteer, Volunteers},
    },
};

/// `volunteers` holds everyone concerned, as they are stored, and is kept so.
pub(super) async fn change(db: &mut Db, volunteers: &mut Volunteers, changes: &[CreditChange]) -> Result<()> {
    for &CreditChange { volunteer_id, unit, old, new, .. } in changes {
        let volunteer = volunteers.get_mut(&volunteer_id).ok_or(sqlx::Error::RowNotFound)?;
        if let Some(total) = total_of(volunteer, old) {
            *total -= unit.width();
            volunteer.units -= 1;
        }
        if let Some(total) = total_of(volunteer, new) {
            *total += unit.width();
            volunteer.units += 1;
        }
        if !is_earned(old) && is_earned(new) {
            volunteer.clean_streak += 1;
        }
    }
    let is_changed = |volunteer: &&Volunteer| changes.iter().any(|change| change.volunteer_id == volunteer.id);
    let changed: Vec<_> = volunteers.values().filter(is_changed).collect();
    volunteers::save_credit(db, &changed).await?;
    Ok(activity::record(db, changes).await?)
}

/// Whether the credit is for a result that has been checked.
fn is_earned(credit: CreditState) -> bool {
    matches!(credit, CreditState::Pending | CreditState::Verified)
}

fn total_of(volunteer: &mut Volunteer, credit: CreditState) -> Option<&mut u128> {
    match credit {
        CreditState::None => None,
        CreditState::Claimed | CreditState::Pending => Some(&mut volunteer.pending),
        CreditState::Verified => Some(&mut volunteer.verified),
    }
}
