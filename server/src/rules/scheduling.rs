//! Which unit a computer gets, or why it gets none.

use sqfgap_protocol::{ErrorCode, Lease, LeaseId, LeaseRequest, NoWork, NoWorkReason};

use super::{identity::checked_name, ranges::next_cut, reputation};
use crate::{
    Config,
    error::{Error, Result},
    store::{
        Db, Millis, leases,
        ranges::{self, RangeState},
        units::{self, Unit},
        volunteers::{self, Volunteer},
    },
};

/// How many groups of units with other holders are compared in search of the lowest.
const GROUPS_COMPARED: usize = 16;

/// Checks and tidies a request before it takes a turn to write.
pub(crate) fn check_request(config: &Config, request: &mut LeaseRequest) -> Result<()> {
    request.computer.id = checked_name("computer.id", &request.computer.id)?.to_owned();
    request.computer.name = checked_name("computer.name", &request.computer.name)?.to_owned();
    let version = semver::Version::parse(&request.client_version)
        .map_err(|_| Error::invalid("client_version: expected a version such as 0.1.0"))?;
    match &config.min_client_version {
        Some(oldest) if version < *oldest => Err(Error::new(
            ErrorCode::ClientTooOld,
            format!("this server needs sqfgap-client {oldest} or newer, and this is {version}: please upgrade"),
        )),
        _ => Ok(()),
    }
}

pub(crate) async fn offer(
    db: &mut Db,
    config: &Config,
    volunteer: &Volunteer,
    request: &LeaseRequest,
    now: Millis,
) -> Result<Result<Lease, NoWork>> {
    let granted = |id: i64, span: sqfgap_core::SearchRange| {
        Ok(Ok(Lease::new(LeaseId(id.unsigned_abs()), span.into(), config.heartbeat_seconds())))
    };
    let computer_id = volunteers::greet_computer(db, volunteer.id, &request.computer, now).await?;
    let load = leases::load(db, volunteer.id, computer_id).await?;
    if load.computer_leases > 0 {
        let held = leases::active_of_computer(db, volunteer.id, computer_id).await?;
        let is_forgotten = |lease: &leases::Lease| !request.holding.contains(&LeaseId(lease.id.unsigned_abs()));
        if let Some(leases::Assignment { lease, span }) = held.into_iter().find(|held| is_forgotten(&held.lease)) {
            leases::renew(db, lease.id, config.lease_expiry(lease.issued_at, now), 0).await?;
            return granted(lease.id, span);
        }
    }
    if let Some(refusal) = refusal(config, volunteer, &load, now) {
        return Ok(Err(refusal));
    }

    let ranges = ranges::with_work(db).await?;
    for range in &ranges {
        let unit = if let Some(mut unit) = lowest_unit_for(db, range.id, volunteer.id).await? {
            unit.wanted -= 1;
            unit.holders.0.insert(volunteer.id);
            units::save(db, &unit).await?;
            unit
        } else if let Some(cut) = next_cut(range) {
            ranges::set_cut(db, range.id, cut).await?;
            units::insert(db, range, cut, volunteer.id).await?
        } else {
            continue;
        };
        let id = leases::insert(db, unit.id, volunteer.id, computer_id, now, config.lease_expiry(now, now)).await?;
        return granted(id, unit.span);
    }
    let (reason, message) = why_no_work(!ranges.is_empty(), &ranges::unfinished_settings(db).await?);
    Ok(Err(NoWork::new(reason, message, config.retry_seconds)))
}

/// Why this computer may not have another lease, whatever work there is.
pub(super) fn refusal(config: &Config, volunteer: &Volunteer, load: &leases::Load, now: Millis) -> Option<NoWork> {
    let refuse = |reason, message: String| Some(NoWork::new(reason, message, config.retry_seconds));
    let on_probation = reputation::is_on_probation(volunteer);
    let allowance = if on_probation { 1 } else { config.leases_per_volunteer.get().into() };
    if let Some(seconds) = reputation::rest_seconds(volunteer, now) {
        let message = "a result of yours was wrong, so you get less work for a while; run `sqfgap-client self-test`";
        Some(NoWork::new(NoWorkReason::Probation, message, seconds))
    } else if load.computer_leases >= config.leases_per_computer.get().into() {
        refuse(NoWorkReason::LeaseLimit, format!("a computer may hold {} units at once", config.leases_per_computer))
    } else if load.active_leases >= allowance && on_probation {
        refuse(NoWorkReason::Probation, "a result of yours was wrong, so you get one unit at a time for now".to_owned())
    } else if load.active_leases >= allowance {
        refuse(NoWorkReason::LeaseLimit, format!("a volunteer may hold {allowance} units at once"))
    } else if load.unchecked_results >= allowance {
        let message = "the server is still checking your earlier results";
        Some(NoWork::new(NoWorkReason::AwaitingValidation, message, config.retry_seconds.min(2)))
    } else {
        None
    }
}

/// The lowest unit of a range that needs a lease which this volunteer may have.
async fn lowest_unit_for(db: &mut Db, range_id: i64, volunteer_id: i64) -> Result<Option<Unit>> {
    let is_free = |unit: &Unit| !unit.holders.0.contains(&volunteer_id);
    let lowest = units::lowest_wanted(db, range_id).await?;
    if lowest.as_ref().is_none_or(is_free) {
        return Ok(lowest);
    }
    // A lone volunteer may have a million units that wait for a second opinion. They are passed as one group.
    let (mut free, mut passed) = (Vec::new(), None);
    while free.len() < GROUPS_COMPARED
        && let Some(unit) = units::lowest_wanted_of_next_holders(db, range_id, passed.as_ref()).await?
    {
        passed = Some(unit.holders.clone());
        free.extend(Some(unit).filter(is_free));
    }
    Ok(free.into_iter().min_by_key(|unit| unit.span.from()))
}

fn why_no_work(others_could_work: bool, unfinished: &[RangeState]) -> (NoWorkReason, &'static str) {
    if others_could_work {
        (NoWorkReason::NeedsOtherVolunteer, "the units that are left must be checked by another volunteer")
    } else if unfinished.contains(&RangeState::Active) {
        (NoWorkReason::AllAssigned, "every unit that is left is being searched or checked")
    } else if unfinished.contains(&RangeState::Paused) {
        (NoWorkReason::Paused, "the admin has paused the search")
    } else {
        (NoWorkReason::NoRanges, "no range is waiting to be searched")
    }
}
