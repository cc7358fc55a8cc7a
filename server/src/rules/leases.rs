//! The life of a lease after it is issued: heartbeats, release and expiry.

use sqfgap_protocol::{ErrorCode, LeaseId, LeaseState};

use super::{ranges, scheduling, settlement};
use crate::{
    Config,
    error::{Error, Result},
    store::{
        Db, Millis,
        leases::{self, Assignment, Lease, LeasePhase},
        ranges::RangeState,
        results::{self, Standing},
        units::{self, UnitState},
        volunteers::{self, Volunteer},
    },
};

/// Another volunteer's lease is refused like one that does not exist.
pub(super) async fn find(db: &mut Db, id: LeaseId, volunteer: &Volunteer) -> Result<Assignment> {
    let found = leases::owned(db, i64::try_from(id.0).unwrap_or(0), volunteer.id).await?;
    found.ok_or_else(|| Error::new(ErrorCode::UnknownLease, format!("this server has no lease {id} for this key")))
}

pub(crate) async fn heartbeat(
    db: &mut Db,
    config: &Config,
    volunteer: &Volunteer,
    id: LeaseId,
    progress: f64,
    now: Millis,
) -> Result<LeaseState> {
    let lease = find(db, id, volunteer).await?.lease;
    volunteers::touch_computer(db, lease.computer_id, now).await?;
    let state = match lease.state {
        LeasePhase::Active => LeaseState::Active,
        LeasePhase::Submitted => LeaseState::Finished,
        LeasePhase::Released => LeaseState::Gone,
        LeasePhase::Expired | LeasePhase::Withdrawn => prospect(db, config, volunteer, &lease, now).await?,
    };
    if state == LeaseState::Active {
        let permille = (progress.clamp(0.0, 1.0) * 1000.0) as i64;
        leases::renew(db, lease.id, config.lease_expiry(lease.issued_at, now), permille).await?;
        if lease.state != LeasePhase::Active {
            settlement::settle(db, lease.unit_id, now).await?;
        }
    }
    Ok(state)
}

/// What can become of a lease that has lapsed.
async fn prospect(
    db: &mut Db,
    config: &Config,
    volunteer: &Volunteer,
    lease: &Lease,
    now: Millis,
) -> Result<LeaseState> {
    let unit = units::existing(db, lease.unit_id).await?;
    let results = results::of_unit(db, unit.id).await?;
    let answered =
        results.iter().any(|result| result.volunteer_id == volunteer.id && result.standing != Standing::Retired);
    let load = leases::load(db, volunteer.id, lease.computer_id).await?;
    let can_revive = unit.wanted > 0
        && !unit.holders.0.contains(&volunteer.id)
        && config.lease_expiry(lease.issued_at, now) > now
        && scheduling::refusal(config, volunteer, &load, now).is_none();
    Ok(if unit.state == UnitState::Verified || answered {
        LeaseState::Finished
    } else if ranges::find(db, unit.range_id).await?.setting == RangeState::Cancelled {
        LeaseState::Gone
    } else if can_revive {
        LeaseState::Active
    } else {
        LeaseState::Reassigned
    })
}

pub(crate) async fn release(db: &mut Db, volunteer: &Volunteer, id: LeaseId, now: Millis) -> Result<LeaseState> {
    let lease = find(db, id, volunteer).await?.lease;
    if lease.state == LeasePhase::Submitted {
        return Ok(LeaseState::Finished);
    }
    leases::end(db, lease.id, LeasePhase::Released).await?;
    settlement::settle(db, lease.unit_id, now).await?;
    Ok(LeaseState::Gone)
}

/// Ends up to `limit` overdue leases, so that their units go out again.
pub(crate) async fn expire(db: &mut Db, limit: i64, now: Millis) -> Result<()> {
    for lease in leases::overdue(db, now, limit).await? {
        leases::end(db, lease.id, LeasePhase::Expired).await?;
        settlement::settle(db, lease.unit_id, now).await?;
    }
    Ok(())
}
