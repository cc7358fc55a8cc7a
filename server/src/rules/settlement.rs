//! Works out a unit's state from its results and leases, and brings credit, totals and coverage into line with it.
//!
//! Whatever has happened to a unit, the same derivation runs, and running it twice changes nothing.

use std::collections::BTreeSet;

use super::{credit, ranges::find as find_range, reputation};
use crate::{
    error::Result,
    store::{
        Db, Millis,
        coverage::{self, Level},
        gaps,
        leases::{self, LeasePhase},
        ranges,
        results::{self, CreditState, ResultState, Standing, UnitResult},
        units::{self, Holders, Unit, UnitState},
    },
};

pub(crate) async fn settle(db: &mut Db, unit_id: i64, now: Millis) -> Result<()> {
    Case::open(db, unit_id).await?.settle(db, now).await
}

/// Sends a unit out again. Its results keep their credit, but no longer count towards the quorum.
pub(crate) async fn redo(db: &mut Db, unit_id: i64, now: Millis) -> Result<()> {
    results::retire_of_unit(db, unit_id).await?;
    settle(db, unit_id, now).await
}

/// A unit and its results. Change them, then settle.
pub(crate) struct Case {
    pub(crate) unit: Unit,
    pub(crate) results: Vec<UnitResult>,
    stored_unit: Unit,
    stored_results: Vec<UnitResult>,
}

impl Case {
    pub(crate) async fn open(db: &mut Db, unit_id: i64) -> Result<Self> {
        let (unit, results) = (units::existing(db, unit_id).await?, results::of_unit(db, unit_id).await?);
        Ok(Self { stored_unit: unit.clone(), stored_results: results.clone(), unit, results })
    }

    pub(crate) async fn settle(mut self, db: &mut Db, now: Millis) -> Result<()> {
        self.reject_incomplete_results(db).await?;
        self.blame(db, now).await?;
        let agreeing =
            self.volunteers(|result| result.state == ResultState::Valid && result.standing == Standing::Counted);
        self.unit.state = match agreeing.len() as i64 {
            0 => UnitState::Open,
            count if count < self.unit.quorum => UnitState::Searched,
            _ => UnitState::Verified,
        };
        self.count_leases(db).await?;
        self.give_credit(db).await?;
        self.unit.stale = false;
        if self.unit != self.stored_unit {
            units::save(db, &self.unit).await?;
        }
        if self.unit.state != self.stored_unit.state {
            self.update_range(db).await?;
        }
        Ok(())
    }

    fn volunteers(&self, wanted: impl Fn(&UnitResult) -> bool) -> BTreeSet<i64> {
        self.results.iter().filter(|result| wanted(result)).map(|result| result.volunteer_id).collect()
    }

    /// Every gap of a valid result is among the known ones, so a result with fewer lacks one. Those that remain agree.
    async fn reject_incomplete_results(&mut self, db: &mut Db) -> Result<()> {
        if self.results.iter().all(|result| result.state != ResultState::Valid) {
            return Ok(());
        }
        let known = gaps::count_within(db, self.unit.span).await?;
        for result in &mut self.results {
            if result.state == ResultState::Valid && result.gap_count < known {
                let held = results::gaps(db, result).await?;
                let known = gaps::within(db, self.unit.span).await?;
                if let Some(gap) = known.into_iter().find(|gap| held.binary_search(gap).is_err()) {
                    result.state = ResultState::Wrong;
                    result.fault = Some(format!("it lacks the gap at {} of length {}", gap.start, gap.length));
                }
            }
        }
        Ok(())
    }

    async fn blame(&mut self, db: &mut Db, now: Millis) -> Result<()> {
        let mut blamed = Vec::new();
        for (result, stored) in self.results.iter().zip(&self.stored_results) {
            if result.state == ResultState::Wrong && stored.state != ResultState::Wrong {
                let fault = result.fault.as_deref().unwrap_or_default();
                tracing::warn!(unit = result.unit_id, volunteer = result.volunteer_id, "a result is wrong: {fault}");
                reputation::blame(db, result.volunteer_id, now).await?;
                blamed.push(result.volunteer_id);
            }
        }
        // The same change that `reputation::blame` has made in the database.
        for result in &mut self.results {
            if blamed.contains(&result.volunteer_id) && result.standing == Standing::Counted {
                result.standing = Standing::Doubted;
            }
        }
        Ok(())
    }

    /// Withdraws the leases that can add nothing, and works out how many more are wanted, and from whom not.
    async fn count_leases(&mut self, db: &mut Db) -> Result<()> {
        let mut holders = self.volunteers(|result| result.standing != Standing::Retired);
        let mut promising =
            self.volunteers(|result| result.state != ResultState::Wrong && result.standing == Standing::Counted);
        for lease in leases::active_of_unit(db, self.unit.id).await? {
            if self.unit.state != UnitState::Verified && holders.insert(lease.volunteer_id) {
                promising.insert(lease.volunteer_id);
            } else {
                leases::end(db, lease.id, LeasePhase::Withdrawn).await?;
            }
        }
        self.unit.wanted = (self.unit.quorum - promising.len() as i64).max(0);
        self.unit.holders = Holders(holders);
        Ok(())
    }

    /// A volunteer's credit for the unit goes with their first result that is not wrong.
    async fn give_credit(&mut self, db: &mut Db) -> Result<()> {
        let mut credited = BTreeSet::new();
        for (result, stored) in self.results.iter_mut().zip(&self.stored_results) {
            result.credit = if result.state == ResultState::Wrong || !credited.insert(result.volunteer_id) {
                CreditState::None
            } else if result.state == ResultState::Unchecked {
                CreditState::Claimed
            } else if self.unit.state == UnitState::Verified {
                CreditState::Verified
            } else {
                CreditState::Pending
            };
            if result != stored {
                results::save(db, result).await?;
            }
            if result.credit != stored.credit {
                credit::change(db, result, self.unit.span, stored.credit).await?;
            }
        }
        Ok(())
    }

    async fn update_range(&self, db: &mut Db) -> Result<()> {
        let (unit, old) = (&self.unit, self.stored_unit.state);
        let mut range = find_range(db, unit.range_id).await?;
        for level in [Level::Searched, Level::Verified] {
            let gained = reaches(unit.state, level);
            if gained == reaches(old, level) {
                continue;
            }
            let shift = |total: &mut u128, amount| *total = if gained { *total + amount } else { *total - amount };
            if level == Level::Verified {
                range.units_verified += if gained { 1 } else { -1 };
                shift(&mut range.verified, unit.span.width());
                shift(&mut range.non_squarefree, unit.non_squarefree.unwrap_or(0));
            } else {
                range.units_searched += if gained { 1 } else { -1 };
                shift(&mut range.searched, unit.span.width());
            }
            if gained { coverage::add(db, level, unit.span).await? } else { uncover(db, level, unit).await? }
        }
        if range.units_verified == range.units {
            tracing::info!("range {} is complete", range.id);
        }
        Ok(ranges::save_totals(db, &range).await?)
    }
}

fn reaches(state: UnitState, level: Level) -> bool {
    state == UnitState::Verified || (state == UnitState::Searched && level == Level::Searched)
}

/// Takes a unit out of the coverage, but for what a cancelled range and its successor both cover.
async fn uncover(db: &mut Db, level: Level, unit: &Unit) -> Result<()> {
    coverage::remove(db, level, unit.span).await?;
    for range in ranges::overlapping(db, unit.span.from(), unit.span.to()).await? {
        if range.id != unit.range_id && range.min_length == unit.span.min_length() {
            for other in units::overlapping(db, &range, unit.span).await? {
                if reaches(other.state, level) {
                    coverage::add(db, level, other.span).await?;
                }
            }
        }
    }
    Ok(())
}
