//! Checks the submitted results, oldest first, on a thread of its own.

use std::time::Duration;

use rand::{RngExt, distr::Open01};
use sqfgap_core::density;
use tokio::{
    task::spawn_blocking,
    time::{Instant, sleep_until, timeout},
};

use super::{DATABASE_TIME_LIMIT, GAPS_PER_TURN, POLL, store_gaps, throttle::Throttle, write};
use crate::{
    app::App,
    deadline::within,
    error::Result,
    rules::{
        self,
        check::{self, Claim, Verdict},
        reputation,
        settlement::Docket,
    },
    store::{
        Db,
        gaps::{self, Finder, Sighting},
        now,
        results::{self, ResultState, UnitResult},
        units::{self, Unit, UnitState},
        volunteers,
    },
};

/// Their verdicts share a turn to write. Requests wait meanwhile.
const RESULTS_PER_BATCH: usize = 48;
/// Bounds a batch's memory, unless its first result alone has more.
const GAPS_PER_BATCH: f64 = 5000.0;
/// How long results gather before the next batch, and how long a verdict may wait for the others in its batch.
const GATHERING_TIME: Duration = Duration::from_millis(50);

struct Waiting {
    result: UnitResult,
    unit: Unit,
    claim: Claim,
    clean_streak: i64,
}

struct Checked {
    result: UnitResult,
    verdict: Verdict,
    audit_rank: i64,
}

pub(super) async fn validate_some(app: App) -> Result<()> {
    let began = Instant::now();
    let reading = async {
        let mut db = app.store.read_for_validator().await?;
        let unchecked = results::unchecked(&mut db, RESULTS_PER_BATCH as i64).await?;
        Ok((unchecked.len(), read_claims(&mut db, unchecked).await?))
    };
    let (backlog, waiting) = within(DATABASE_TIME_LIMIT, reading).await?;
    if waiting.is_empty() {
        _ = timeout(POLL, app.result_arrived.notified()).await;
        return Ok(());
    }
    let throttle = Throttle::new(app.config.validation_cpu, app.stopping.clone());
    let (batch, mut sightings) = spawn_blocking(move || check_some(waiting, throttle)).await?;
    if sightings.len() > GAPS_PER_TURN {
        store_gaps(&app, &std::mem::take(&mut sightings)).await?;
    }
    write(&app, async |db| record(db, &batch, &sightings).await).await?;
    app.metrics.results_checked.inc_by(batch.len() as u64);
    if batch.len() == backlog && backlog < RESULTS_PER_BATCH {
        sleep_until(began + GATHERING_TIME).await;
    }
    Ok(())
}

/// Reads what is needed to check the first of `unchecked`, as many as fit into a batch.
async fn read_claims(db: &mut Db, unchecked: Vec<UnitResult>) -> Result<Vec<Waiting>> {
    let unit_ids: Vec<_> = unchecked.iter().map(|result| result.unit_id).collect();
    let units = units::with_ids(db, &unit_ids).await?;
    let (mut chosen, mut gaps_in_batch) = (Vec::new(), 0.0);
    for result in unchecked {
        let unit = units.get(&result.unit_id).ok_or(sqlx::Error::RowNotFound)?.clone();
        gaps_in_batch += density::expected_gaps(&unit.span).max(result.gap_count as f64);
        if gaps_in_batch > GAPS_PER_BATCH && !chosen.is_empty() {
            break;
        }
        chosen.push((result, unit));
    }
    let (ids, volunteer_ids, spans): (Vec<_>, Vec<_>, Vec<_>) =
        chosen.iter().map(|(result, unit)| (result.id, result.volunteer_id, unit.span)).collect();
    let volunteers = volunteers::with_ids(db, &volunteer_ids).await?;
    let mut claimed_gaps = results::gaps_of_each(db, &ids).await?;
    let known_gaps = gaps::within_each(db, &spans).await?;

    let mut waiting = Vec::new();
    for ((result, unit), known_gaps) in chosen.into_iter().zip(known_gaps) {
        let claim = Claim {
            span: unit.span,
            non_squarefree: result.non_squarefree,
            checksum: result.checksum.clone(),
            gaps: claimed_gaps.remove(&result.id).ok_or(sqlx::Error::RowNotFound)?,
            known_gaps,
            known_count: unit.non_squarefree,
        };
        let clean_streak = volunteers.get(&result.volunteer_id).map_or(0, |volunteer| volunteer.clean_streak);
        waiting.push(Waiting { result, unit, claim, clean_streak });
    }
    Ok(waiting)
}

/// Checks results until the first verdict has waited long enough, or the server stops. Also returns the gaps to store.
fn check_some(waiting: Vec<Waiting>, mut throttle: Throttle) -> (Vec<Checked>, Vec<Sighting>) {
    let began = Instant::now();
    let (mut batch, mut sightings) = (Vec::new(), Vec::new());
    for Waiting { result, unit, claim, clean_streak } in waiting {
        let Some(mut verdict) = check::check(&claim, &mut || throttle.rest()) else { break };
        // An earlier valid result is the finder of every known gap.
        if unit.state != UnitState::Open {
            verdict.true_gaps.retain(|gap| claim.known_gaps.binary_search(gap).is_err());
        }
        let finder = Finder {
            result_id: result.id,
            unit_id: unit.id,
            range_id: unit.range_id,
            submitted_at: result.submitted_at,
        };
        sightings.extend(Sighting::all(&verdict.true_gaps, verdict.fault.is_none().then_some(finder)));
        let audit_rank = reputation::audit_rank(clean_streak, unit.span, result.gap_count, rand::rng().sample(Open01));
        batch.push(Checked { result, verdict, audit_rank });
        if !throttle.rest() || began.elapsed() > GATHERING_TIME {
            break;
        }
    }
    (batch, sightings)
}

async fn record(db: &mut Db, batch: &[Checked], sightings: &[Sighting]) -> Result<()> {
    rules::gaps::add(db, sightings).await?;
    let unit_ids: Vec<_> = batch.iter().map(|checked| checked.result.unit_id).collect();
    let mut docket = Docket::open(db, &unit_ids).await?;
    for Checked { result: checked, verdict, audit_rank } in batch {
        let case = docket.case(checked.unit_id)?;
        // Another server may have been quicker.
        let is_waiting = |result: &&mut UnitResult| result.id == checked.id && result.state == ResultState::Unchecked;
        if let Some(result) = case.results.iter_mut().find(is_waiting) {
            result.state = if verdict.fault.is_some() { ResultState::Wrong } else { ResultState::Valid };
            result.fault.clone_from(&verdict.fault);
            case.unit.non_squarefree = case.unit.non_squarefree.or(verdict.count);
            if verdict.fault.is_none() {
                case.unit.audit_rank = case.unit.audit_rank.max(Some(*audit_rank));
            }
        }
    }
    docket.settle(db, now()).await
}
