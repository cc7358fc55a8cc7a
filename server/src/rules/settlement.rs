//! Works out units' states from their results and leases, and brings credit, totals and coverage into line with them.
//!
//! Whatever has happened to a unit, the same derivation runs, and running it twice changes nothing. Unless a result is
//! wrong, the number of statements does not grow with the number of units.

use std::collections::BTreeMap;

use super::{case::Case, credit, progress, reputation};
use crate::{
    error::Result,
    store::{
        Db, Millis, gaps,
        leases::{self, LeasePhase},
        results::{self, ResultState, Standing},
        units, volunteers,
    },
};

pub(crate) async fn settle(db: &mut Db, unit_ids: &[i64], now: Millis) -> Result<()> {
    Docket::open(db, unit_ids).await?.settle(db, now).await
}

/// Sends a unit out again. Its results keep their credit, but no longer count towards the quorum.
pub(crate) async fn redo(db: &mut Db, unit_id: i64, now: Millis) -> Result<()> {
    results::retire_of_unit(db, unit_id).await?;
    settle(db, &[unit_id], now).await
}

/// Some units and their results. Change them, then settle.
pub(crate) struct Docket {
    cases: BTreeMap<i64, Case>,
}

impl Docket {
    pub(crate) async fn open(db: &mut Db, unit_ids: &[i64]) -> Result<Self> {
        let (units, mut results) = (units::with_ids(db, unit_ids).await?, results::of_units(db, unit_ids).await?);
        let mut results_of = |id| results.extract_if(.., |result| result.unit_id == id).collect();
        Ok(Self { cases: units.into_iter().map(|(id, unit)| (id, Case::new(unit, results_of(id)))).collect() })
    }

    pub(crate) fn case(&mut self, unit_id: i64) -> Result<&mut Case> {
        Ok(self.cases.get_mut(&unit_id).ok_or(sqlx::Error::RowNotFound)?)
    }

    pub(crate) async fn settle(mut self, db: &mut Db, now: Millis) -> Result<()> {
        self.reject_incomplete_results(db).await?;
        let blamed = self.doubt_the_blamed();
        let unit_ids: Vec<_> = self.cases.keys().copied().collect();
        let active = leases::active_of_units(db, &unit_ids).await?;
        let mut useless = Vec::new();
        for (&id, case) in &mut self.cases {
            useless.extend(case.decide(active.iter().filter(|lease| lease.unit_id == id)));
        }
        leases::end(db, &useless, LeasePhase::Withdrawn).await?;
        self.save_results(db).await?;
        // After the credit, so that valid results which are checked along with a wrong one start no new streak.
        for (volunteer_id, wrong_results) in blamed {
            reputation::blame(db, volunteer_id, wrong_results, now).await?;
        }
        self.save_units(db).await
    }

    /// Every gap of a valid result is among the known ones, so a result with fewer lacks one. Those that remain agree.
    async fn reject_incomplete_results(&mut self, db: &mut Db) -> Result<()> {
        let mut cases: Vec<_> = self.cases.values_mut().collect();
        cases.retain(|case| case.results.iter().any(|result| result.state == ResultState::Valid));
        let spans: Vec<_> = cases.iter().map(|case| case.unit.span).collect();
        for (case, known) in cases.into_iter().zip(gaps::count_within_each(db, &spans).await?) {
            for result in &mut case.results {
                if result.state == ResultState::Valid && result.gap_count < known {
                    let held = results::gaps(db, result).await?;
                    let known = gaps::within(db, case.unit.span).await?;
                    if let Some(gap) = known.into_iter().find(|gap| held.binary_search(gap).is_err()) {
                        result.state = ResultState::Wrong;
                        result.fault = Some(format!("it lacks the gap at {} of length {}", gap.start, gap.length));
                    }
                }
            }
        }
        Ok(())
    }

    /// Makes the change that `reputation::blame` will make in the database. Counts the wrong results by volunteer.
    fn doubt_the_blamed(&mut self) -> BTreeMap<i64, i64> {
        let mut blamed = BTreeMap::new();
        for result in self.cases.values().flat_map(Case::newly_wrong) {
            let fault = result.fault.as_deref().unwrap_or_default();
            tracing::warn!(unit = result.unit_id, volunteer = result.volunteer_id, "a result is wrong: {fault}");
            *blamed.entry(result.volunteer_id).or_default() += 1;
        }
        for result in self.cases.values_mut().flat_map(|case| &mut case.results) {
            if blamed.contains_key(&result.volunteer_id) && result.standing == Standing::Counted {
                result.standing = Standing::Doubted;
            }
        }
        blamed
    }

    async fn save_results(&self, db: &mut Db) -> Result<()> {
        let changed: Vec<_> = self.cases.values().flat_map(Case::changed_results).collect();
        results::save(db, &changed).await?;
        let changes: Vec<_> = self.cases.values().flat_map(Case::credit_changes).collect();
        let volunteer_ids: Vec<_> = changes.iter().map(|change| change.volunteer_id).collect();
        let mut volunteers = volunteers::with_ids(db, &volunteer_ids).await?;
        credit::change(db, &mut volunteers, &changes).await
    }

    async fn save_units(&self, db: &mut Db) -> Result<()> {
        let (mut changed, mut moved) = (Vec::new(), Vec::new());
        for Case { unit, stored_unit, .. } in self.cases.values() {
            changed.extend((unit != stored_unit).then_some(unit));
            moved.extend((unit.state != stored_unit.state).then_some((unit, stored_unit.state)));
        }
        units::save(db, &changed).await?;
        progress::follow(db, moved).await
    }
}
