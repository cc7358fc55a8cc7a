//! From unchecked results to stored verdicts, and what an audit leaves behind.

use rand::RngExt;
use rand::distr::Open01;

use super::check::{self, Submitted, Verdict};
use super::gaps::add as add_gaps;
use super::reputation;
use super::settlement::Settlement;
use crate::error::{Error, Result};
use crate::store::gaps::{self, CheckedGap, Origin};
use crate::store::results::{self, ResultState, UnitResult};
use crate::store::units::{self, UnitRow, UnitState};
use crate::store::{Db, volunteers};
use crate::time::Millis;

/// Bounds a batch's memory, unless its first result alone has more.
const GAPS_PER_BATCH: f64 = 5000.0;

/// A result, with all that is needed to check it.
pub(crate) struct Waiting {
    result: UnitResult,
    row: UnitRow,
    submitted: Submitted,
    clean_streak: i64,
}

/// Reads the first of `unchecked`, as many as fit into a batch.
pub(crate) async fn read(db: &mut Db, unchecked: Vec<UnitResult>) -> Result<Vec<Waiting>> {
    let unit_ids: Vec<_> = unchecked.iter().map(|result| result.unit_id).collect();
    let rows = units::with_ids(db, &unit_ids).await?;
    let (mut chosen, mut gaps_in_batch) = (Vec::new(), 0.0);
    for result in unchecked {
        let row = rows.get(&result.unit_id).ok_or_else(|| Error::missing("unit", result.unit_id))?.clone();
        gaps_in_batch += row.unit.expected_gaps().max(result.gap_count as f64);
        if gaps_in_batch > GAPS_PER_BATCH && !chosen.is_empty() {
            break;
        }
        chosen.push((result, row));
    }
    let (ids, volunteer_ids, units): (Vec<_>, Vec<_>, Vec<_>) =
        chosen.iter().map(|(result, row)| (result.id, result.volunteer_id, row.unit)).collect();
    let volunteers = volunteers::with_ids(db, &volunteer_ids).await?;
    let mut sent_gaps = results::gaps_of_each(db, &ids).await?;

    let mut waiting = Vec::new();
    for ((result, row), known_gaps) in chosen.into_iter().zip(gaps::held_by_each(db, &units).await?) {
        let submitted = Submitted {
            unit: row.unit,
            non_squarefree: result.non_squarefree,
            checksum: result.checksum.clone(),
            gaps: sent_gaps.remove(&result.id).ok_or_else(|| Error::missing("result", result.id))?,
            known_gaps,
            known_count: row.non_squarefree,
        };
        let clean_streak = volunteers.get(&result.volunteer_id).map_or(0, |volunteer| volunteer.clean_streak);
        waiting.push(Waiting { result, row, submitted, clean_streak });
    }
    Ok(waiting)
}

/// Verdicts that are still to be stored.
#[derive(Default)]
pub(crate) struct Verdicts {
    /// Each with its unit's place in the queue for audits.
    checked: Vec<(UnitResult, Verdict, i64)>,
    /// They may be taken out and stored beforehand.
    pub(crate) gaps: Vec<CheckedGap>,
}

impl Verdicts {
    pub(crate) fn len(&self) -> usize {
        self.checked.len()
    }

    /// Adds the verdict on a result, or gives `None` once `keep_going` says no.
    pub(crate) fn check(&mut self, waiting: Waiting, keep_going: &mut dyn FnMut() -> bool) -> Option<()> {
        let Waiting { result, row, submitted, clean_streak } = waiting;
        let mut verdict = check::check(&submitted, keep_going)?;
        // An earlier valid result is the origin of every known gap.
        if row.state != UnitState::Open {
            verdict.true_gaps.retain(|gap| submitted.known_gaps.binary_search(gap).is_err());
        }
        let origin =
            Origin { result_id: result.id, unit_id: row.id, range_id: row.range_id, submitted_at: result.submitted_at };
        self.gaps.extend(CheckedGap::all(&verdict.true_gaps, verdict.fault.is_none().then_some(origin)));
        let audit_rank = reputation::audit_rank(clean_streak, row.unit, result.gap_count, rand::rng().sample(Open01));
        self.checked.push((result, verdict, audit_rank));
        Some(())
    }

    pub(crate) async fn record(&self, db: &mut Db, now: Millis) -> Result<()> {
        add_gaps(db, &self.gaps).await?;
        let unit_ids: Vec<_> = self.checked.iter().map(|(result, ..)| result.unit_id).collect();
        let mut settlement = Settlement::open(db, &unit_ids).await?;
        for (checked, verdict, audit_rank) in &self.checked {
            let status = settlement.unit(checked.unit_id)?;
            // Another server may have been quicker.
            let is_waiting =
                |result: &&mut UnitResult| result.id == checked.id && result.state == ResultState::Unchecked;
            if let Some(result) = status.results.iter_mut().find(is_waiting) {
                result.state = if verdict.fault.is_some() { ResultState::Wrong } else { ResultState::Valid };
                result.fault.clone_from(&verdict.fault);
                status.row.non_squarefree = status.row.non_squarefree.or(verdict.count);
                if verdict.fault.is_none() {
                    status.row.audit_rank = status.row.audit_rank.max(Some(*audit_rank));
                }
            }
        }
        settlement.settle(db, now).await
    }
}

/// Takes a unit out of the queue for audits. The gaps that the audit found have been stored.
pub(crate) async fn record_audit(db: &mut Db, unit_id: i64, was_searched: bool, now: Millis) -> Result<()> {
    let mut settlement = Settlement::open(db, &[unit_id]).await?;
    let row = &mut settlement.unit(unit_id)?.row;
    row.audit_rank = None;
    row.audits += i64::from(was_searched);
    settlement.settle(db, now).await
}
