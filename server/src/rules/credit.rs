//! The one place where a volunteer's credit changes.

use sqfgap_core::SearchRange;
use sqfgap_protocol::Credit;

use crate::{
    error::Result,
    store::{
        Db, activity,
        results::{CreditState, UnitResult},
        volunteers::{self, Volunteer},
    },
};

/// Moves the credit for `result`, which covers `span`, from `old` to `result.credit`. Returns the volunteer's total.
pub(crate) async fn change(db: &mut Db, result: &UnitResult, span: SearchRange, old: CreditState) -> Result<Credit> {
    let new = result.credit;
    let mut volunteer = volunteers::existing(db, result.volunteer_id).await?;
    if let Some(total) = total_of(&mut volunteer, old) {
        *total -= span.width();
        volunteer.units -= 1;
    }
    if let Some(total) = total_of(&mut volunteer, new) {
        *total += span.width();
        volunteer.units += 1;
    }
    if !is_earned(old) && is_earned(new) {
        volunteer.clean_streak += 1;
    }
    volunteers::save_credit(db, &volunteer).await?;
    activity::record(db, result, span, old).await?;
    Ok(volunteer.credit())
}

pub(crate) async fn current(db: &mut Db, volunteer_id: i64) -> Result<Credit> {
    Ok(volunteers::existing(db, volunteer_id).await?.credit())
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
