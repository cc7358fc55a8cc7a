//! The life of a lease after it is issued: heartbeats, release and expiry.

use sqfgap_protocol::{ErrorCode, LeaseId, LeaseState};

use super::{
    errand::{Asked, Errand},
    ranges, scheduling, settlement,
};
use crate::{
    Config,
    error::{Error, Result},
    store::{
        Db, Millis,
        leases::{self, Assignment, Lease, LeasePhase, Renewal},
        ranges::RangeState,
        results::{self, Standing},
        units::{self, UnitState},
        volunteers,
    },
};

/// The lease that each errand names. Another volunteer's is refused like one that does not exist.
pub(super) async fn find_each<E>(
    db: &mut Db,
    batch: &[Asked<'_, E>],
    named: fn(&E) -> LeaseId,
) -> Result<Vec<Result<Assignment>>> {
    let ids: Vec<_> = batch.iter().map(|asked| i64::try_from(named(asked.errand).0).unwrap_or(0)).collect();
    let found = leases::with_ids(db, &ids).await?;
    let owned = |(asked, id): (&Asked<'_, E>, &i64)| {
        let owned = found.get(id).filter(|found| found.lease.volunteer_id == asked.volunteer.id);
        owned.cloned().ok_or_else(|| {
            Error::new(
                ErrorCode::UnknownLease,
                format!("this server has no lease {} for this key", named(asked.errand)),
            )
        })
    };
    Ok(batch.iter().zip(&ids).map(owned).collect())
}

pub(crate) struct Renew {
    pub(crate) lease: LeaseId,
    pub(crate) progress: f64,
}

impl Renew {
    fn renewal(&self, config: &Config, lease: &Lease, now: Millis) -> Renewal {
        let permille = (self.progress.clamp(0.0, 1.0) * 1000.0) as i64;
        Renewal { id: lease.id, expires_at: config.lease_expiry(lease.issued_at, now), permille }
    }
}

impl Errand for Renew {
    type Reply = LeaseState;

    async fn serve(
        db: &mut Db,
        config: &Config,
        batch: &[Asked<'_, Self>],
        now: Millis,
    ) -> Result<Vec<Result<LeaseState>>> {
        let found = find_each(db, batch, |renew| renew.lease).await?;
        let (mut computer_ids, mut renewals) = (Vec::new(), Vec::new());
        for (asked, found) in batch.iter().zip(&found) {
            let Ok(Assignment { lease, .. }) = found else { continue };
            computer_ids.push(lease.computer_id);
            renewals.extend((lease.state == LeasePhase::Active).then(|| asked.errand.renewal(config, lease, now)));
        }
        volunteers::touch_computers(db, &computer_ids, now).await?;
        leases::renew(db, &renewals).await?;

        let mut replies = Vec::new();
        for (asked, found) in batch.iter().zip(found) {
            replies.push(match found.map(|found| (found.lease.state, found.lease)) {
                Err(refusal) => Err(refusal),
                Ok((LeasePhase::Active, _)) => Ok(LeaseState::Active),
                Ok((LeasePhase::Submitted, _)) => Ok(LeaseState::Finished),
                Ok((LeasePhase::Released, _)) => Ok(LeaseState::Gone),
                Ok((LeasePhase::Expired | LeasePhase::Withdrawn, lease)) => {
                    Ok(revive(db, config, asked, &lease, now).await?)
                }
            });
        }
        Ok(replies)
    }
}

/// Renews a lease that has lapsed, if nobody has taken its place.
async fn revive(
    db: &mut Db,
    config: &Config,
    asked: &Asked<'_, Renew>,
    lease: &Lease,
    now: Millis,
) -> Result<LeaseState> {
    let (volunteer, renewal) = (asked.volunteer, asked.errand.renewal(config, lease, now));
    let unit = units::existing(db, lease.unit_id).await?;
    let results = results::of_units(db, &[unit.id]).await?;
    let answered =
        results.iter().any(|result| result.volunteer_id == volunteer.id && result.standing != Standing::Retired);
    if unit.state == UnitState::Verified || answered {
        return Ok(LeaseState::Finished);
    }
    if ranges::find(db, unit.range_id).await?.setting == RangeState::Cancelled {
        return Ok(LeaseState::Gone);
    }
    let held = leases::active_of_computers(db, &[lease.computer_id]).await?;
    // An earlier heartbeat of the same batch has revived it.
    if held.iter().any(|held| held.lease.id == lease.id) {
        return Ok(LeaseState::Active);
    }
    let load = leases::loads(db, &[volunteer.id]).await?.remove(&volunteer.id).unwrap_or_default();
    let can_revive = unit.wanted > 0
        && !unit.holders.0.contains(&volunteer.id)
        && renewal.expires_at > now
        && scheduling::refusal(config, volunteer, load, held.len(), now).is_none();
    if !can_revive {
        return Ok(LeaseState::Reassigned);
    }
    leases::renew(db, &[renewal]).await?;
    settlement::settle(db, &[unit.id], now).await?;
    Ok(LeaseState::Active)
}

pub(crate) struct Release(pub(crate) LeaseId);

impl Errand for Release {
    type Reply = LeaseState;

    async fn serve(db: &mut Db, _: &Config, batch: &[Asked<'_, Self>], now: Millis) -> Result<Vec<Result<LeaseState>>> {
        let (mut replies, mut released) = (Vec::new(), Vec::new());
        for found in find_each(db, batch, |release| release.0).await? {
            replies.push(found.map(|Assignment { lease, .. }| {
                if lease.state == LeasePhase::Submitted {
                    return LeaseState::Finished;
                }
                released.push(lease);
                LeaseState::Gone
            }));
        }
        end(db, &released, LeasePhase::Released, now).await?;
        Ok(replies)
    }
}

/// Ends up to `limit` overdue leases.
pub(crate) async fn expire(db: &mut Db, limit: i64, now: Millis) -> Result<()> {
    let overdue = leases::overdue(db, now, limit).await?;
    end(db, &overdue, LeasePhase::Expired, now).await
}

/// Their units go out again.
async fn end(db: &mut Db, ended: &[Lease], phase: LeasePhase, now: Millis) -> Result<()> {
    let (ids, unit_ids): (Vec<_>, Vec<_>) = ended.iter().map(|lease| (lease.id, lease.unit_id)).unzip();
    leases::end(db, &ids, phase).await?;
    settlement::settle(db, &unit_ids, now).await
}
