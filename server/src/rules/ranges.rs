//! Making ranges, cutting them into units, and changing their state.

use sqfgap_core::search::{DEFAULT_UNIT_SIZE, MAX_UNIT_SIZE};
use sqfgap_core::{SearchRange, check_bounds, density};
use sqfgap_protocol::{ErrorCode, MAX_GAPS_PER_RESULT};

use crate::error::{Error, Result};
use crate::store::ranges::{self, NewRange, Range, RangeState};
use crate::store::{Db, leases};
use crate::time::Millis;

const MAX_GAPS_PER_UNIT: f64 = MAX_GAPS_PER_RESULT as f64 / 2.0;
/// A range that is expected to hold more gaps is taken for a slip, unless it names its unit size.
const MAX_GAPS_UNASKED: f64 = 1e9;
/// Below 2^53, so that numbers of units are exact in JSON.
const MAX_UNITS: u128 = 10u128.pow(15);
const DEFAULT_QUORUM: u32 = 2;
const MAX_QUORUM: u32 = 10;

/// What the admin has asked for.
#[derive(Default)]
pub(crate) struct RangeOptions {
    pub(crate) min_length: Option<u128>,
    pub(crate) unit_size: Option<u128>,
    pub(crate) quorum: Option<u32>,
    pub(crate) priority: i64,
}

/// Checks a request, and fills in its defaults.
pub(crate) fn prepare(from: u128, to: u128, request: &RangeOptions) -> Result<NewRange> {
    check_bounds(from, to).map_err(Error::invalid)?;
    let width = to - from;
    let asked_size = request.unit_size;
    if asked_size.is_some_and(|size| !(1..=MAX_UNIT_SIZE).contains(&size)) {
        return Err(Error::invalid("unit_size must be from 1 to 2^62"));
    }
    let quorum = request.quorum.unwrap_or(DEFAULT_QUORUM);
    if !(1..=MAX_QUORUM).contains(&quorum) {
        return Err(Error::invalid(format!("quorum must be from 1 to {MAX_QUORUM}")));
    }
    let min_length = match request.min_length {
        None => density::default_min_length(asked_size.unwrap_or(DEFAULT_UNIT_SIZE).min(width)),
        Some(length) if length <= density::MAX_LENGTH.into() => length as u32,
        Some(_) => return Err(Error::invalid(format!("min_length must be at most {}", density::MAX_LENGTH))),
    };
    let range = SearchRange::new(from, to, min_length).map_err(Error::invalid)?;

    let unit_size = unit_size(&range, asked_size)?;
    let units = width.div_ceil(unit_size);
    if units > MAX_UNITS {
        return Err(Error::invalid(format!("the range would have {units} units, more than 10^15: raise unit_size")));
    }
    // Cuts fall on multiples of the unit size, unless that would take an extra unit.
    let is_round = to.div_ceil(unit_size) - from / unit_size == units;
    let first_cut = if is_round { (from / unit_size + 1) * unit_size } else { from + unit_size };
    let priority = request.priority;
    Ok(NewRange { range, unit_size, first_cut, units: units as i64, quorum: quorum.into(), priority })
}

fn unit_size(range: &SearchRange, asked: Option<u128>) -> Result<u128> {
    let (length, in_range) = (range.min_length(), density::expected_gaps(range));
    let in_unit = |size: u128| size.min(range.width()) as f64 * density::at_least(length);
    let mut fitting = asked.unwrap_or(DEFAULT_UNIT_SIZE);
    while in_unit(fitting) > MAX_GAPS_PER_UNIT {
        fitting = 10u128.pow((fitting - 1).ilog10());
    }
    match asked {
        Some(size) if size != fitting => Err(Error::invalid(format!(
            "a unit would hold about {:.1e} gaps of length {length} or more, and the limit is {MAX_GAPS_PER_UNIT:e}: \
             raise min_length, or lower unit_size to {fitting:e}",
            in_unit(size)
        ))),
        None if in_range > MAX_GAPS_UNASKED => Err(Error::invalid(format!(
            "the range would hold about {in_range:.1e} gaps of length {length} or more: raise min_length, or, to store \
             them all, give a unit_size of at most {fitting:e}"
        ))),
        _ => Ok(fitting),
    }
}

pub(crate) async fn create(db: &mut Db, new: &NewRange, now: Millis) -> Result<Range> {
    let others = ranges::overlapping(db, new.range.from(), new.range.to()).await?;
    let clashes = |other: &&Range| other.setting != RangeState::Cancelled && other.min_length <= new.range.min_length();
    if let Some(Range { id, from, to, min_length, .. }) = others.iter().find(clashes) {
        let message = format!(
            "range {id} already covers [{from}, {to}) with min_length {min_length}: move the new range, give it a lower \
             min_length, or cancel range {id}"
        );
        return Err(Error::new(ErrorCode::RangeOverlap, message));
    }
    Ok(ranges::insert(db, new, now).await?)
}

/// The end of the next unit to cut from `range`, if any is left.
pub(crate) fn next_cut(range: &Range) -> Option<u128> {
    let cut = if range.cut_to == range.from { range.first_cut } else { range.cut_to + range.unit_size };
    (range.cut_to < range.to).then(|| cut.min(range.to))
}

pub(crate) async fn find(db: &mut Db, id: i64) -> Result<Range> {
    ranges::get(db, id).await?.ok_or_else(|| Error::not_found(format!("there is no range {id}")))
}

/// Pauses, resumes or cancels a range. What has been searched in it stays, and leases run on through a pause.
pub(crate) async fn change_setting(db: &mut Db, id: i64, setting: RangeState) -> Result<Range> {
    let mut range = find(db, id).await?;
    if range.setting == RangeState::Cancelled && setting != RangeState::Cancelled {
        return Err(Error::new(ErrorCode::Conflict, format!("range {id} is cancelled for good: create a new one")));
    }
    range.setting = setting;
    ranges::save_settings(db, &range).await?;
    if setting == RangeState::Cancelled {
        leases::withdraw_in_range(db, id).await?;
    }
    Ok(range)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cuts_are_round_unless_that_takes_an_extra_unit() {
        let cases = [(1, 1000, 100, 10), (1, 1001, 101, 10), (150, 420, 250, 3), (150, 480, 200, 4)];
        for (from, to, first_cut, units) in cases {
            let range = prepare(from, to, &RangeOptions { unit_size: Some(100), ..Default::default() }).unwrap();
            assert_eq!((range.first_cut, range.units), (first_cut, units), "[{from}, {to})");
        }
    }

    #[test]
    fn defaults_come_from_the_density() {
        let range = prepare(1, 10u128.pow(19), &RangeOptions { unit_size: Some(10u128.pow(18)), ..Default::default() })
            .unwrap();
        assert_eq!((range.range.min_length(), range.quorum), (17, 2));
        // 4.16e-9 of the integers start a gap of 10 or more.
        let dense = RangeOptions { min_length: Some(10), ..Default::default() };
        assert_eq!(prepare(1, 10u128.pow(15), &dense).unwrap().unit_size, 10u128.pow(13));
    }
}
