//! Checks the submitted results, oldest first, on a thread of its own.

use std::time::{Duration, Instant};

use rand::{RngExt, distr::Open01};
use tokio::{task::spawn_blocking, time::timeout};

use super::{GAPS_PER_TURN, POLL, store_gaps, throttle::Throttle};
use crate::{
    app::App,
    error::Result,
    rules::{
        self,
        check::{self, Claim, Verdict},
        reputation,
        settlement::Case,
    },
    store::{
        Db, gaps, now,
        results::{self, ResultState, UnitResult},
        units::{self, UnitState},
        volunteers,
    },
};

const RESULTS_PER_BATCH: i64 = 32;
/// Quick verdicts share a turn to write, and so a wait for the disk, for this long. Requests wait meanwhile.
const TURN_TIME: Duration = Duration::from_millis(8);
/// A verdict is not kept waiting for others once this has passed.
const GATHERING_TIME: Duration = Duration::from_millis(50);

struct Checked {
    result: UnitResult,
    verdict: Verdict,
    audit_rank: i64,
}

impl Checked {
    fn finder(&self) -> Option<&UnitResult> {
        self.verdict.fault.is_none().then_some(&self.result)
    }
}

pub(super) async fn validate_some(app: App) -> Result<()> {
    let waiting = results::unchecked(&mut *app.store.read().await?, RESULTS_PER_BATCH).await?;
    if waiting.is_empty() {
        _ = timeout(POLL, app.result_arrived.notified()).await;
        return Ok(());
    }
    let began = Instant::now();
    let (mut batch, mut gaps_in_batch) = (Vec::new(), 0);
    for result in waiting {
        let Some(mut checked) = check_result(&app, result).await? else { break };
        if gaps_in_batch + checked.verdict.true_gaps.len() > GAPS_PER_TURN {
            store_gaps(&app, &checked.verdict.true_gaps, checked.finder()).await?;
            checked.verdict.true_gaps = Vec::new();
        }
        gaps_in_batch += checked.verdict.true_gaps.len();
        batch.push(checked);
        if began.elapsed() > GATHERING_TIME {
            break;
        }
    }
    let mut tx = app.store.write().await?;
    let mut turn_began = Instant::now();
    for checked in &batch {
        if turn_began.elapsed() > TURN_TIME {
            tx.commit().await?;
            tx = app.store.write().await?;
            turn_began = Instant::now();
        }
        record(&mut tx, checked).await?;
    }
    tx.commit().await?;
    app.metrics.results_checked.inc_by(batch.len() as u64);
    Ok(())
}

/// Gives `None` if the server is stopping.
async fn check_result(app: &App, result: UnitResult) -> Result<Option<Checked>> {
    let mut db = app.store.read().await?;
    let unit = units::existing(&mut db, result.unit_id).await?;
    let streak = volunteers::existing(&mut db, result.volunteer_id).await?.clean_streak;
    let claim = Claim {
        span: unit.span,
        non_squarefree: result.non_squarefree,
        checksum: result.checksum.clone(),
        gaps: results::gaps(&mut db, &result).await?,
        known_gaps: if result.gap_count > 0 { gaps::within(&mut db, unit.span).await? } else { Vec::new() },
        known_count: unit.non_squarefree,
    };
    drop(db);
    let mut throttle = Throttle::new(app.config.validation_cpu, app.stopping.clone());
    let verdict = spawn_blocking(move || {
        let mut verdict = check::check(&claim, &mut || throttle.rest())?;
        // An earlier valid result is the finder of every known gap.
        if unit.state != UnitState::Open {
            verdict.true_gaps.retain(|gap| claim.known_gaps.binary_search(gap).is_err());
        }
        throttle.rest().then_some(verdict)
    });
    let audit_rank = reputation::audit_rank(streak, unit.span, result.gap_count, rand::rng().sample(Open01));
    Ok(verdict.await?.map(|verdict| Checked { result, verdict, audit_rank }))
}

async fn record(db: &mut Db, checked: &Checked) -> Result<()> {
    let verdict = &checked.verdict;
    rules::gaps::add(db, &verdict.true_gaps, checked.finder()).await?;
    let mut case = Case::open(db, checked.result.unit_id).await?;
    // Another server may have been quicker.
    let waiting = |result: &&mut UnitResult| result.id == checked.result.id && result.state == ResultState::Unchecked;
    if let Some(result) = case.results.iter_mut().find(waiting) {
        result.state = if verdict.fault.is_some() { ResultState::Wrong } else { ResultState::Valid };
        result.fault.clone_from(&verdict.fault);
        case.unit.non_squarefree = case.unit.non_squarefree.or(verdict.count);
        if verdict.fault.is_none() {
            case.unit.audit_rank = case.unit.audit_rank.max(Some(checked.audit_rank));
        }
    }
    case.settle(db, now()).await
}
