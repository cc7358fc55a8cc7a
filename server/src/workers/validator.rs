//! Checks the submitted results, oldest first, on a thread of its own.

use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout};

use super::database::{DATABASE_TIME_LIMIT, GAPS_PER_TURN, POLL, store_gaps, write};
use super::throttle::Throttle;
use crate::app::App;
use crate::error::Result;
use crate::rules::verdicts::{self, Verdicts, Waiting};
use crate::store::{results, within};
use crate::time::now;

/// Their verdicts share a turn to write. Requests wait meanwhile.
const RESULTS_PER_BATCH: usize = 48;
/// How long results gather before the next batch, and how long a verdict may wait for the others in its batch.
const GATHERING_TIME: Duration = Duration::from_millis(50);

pub(super) async fn validate_some(app: App) -> Result<()> {
    let began = Instant::now();
    let reading = async {
        let mut db = app.store.read_for_validator().await?;
        let unchecked = results::unchecked(&mut db, RESULTS_PER_BATCH as i64).await?;
        Ok((unchecked.len(), verdicts::read(&mut db, unchecked).await?))
    };
    let (backlog, waiting) = within(DATABASE_TIME_LIMIT, reading).await?;
    if waiting.is_empty() {
        _ = timeout(POLL, app.result_arrived.notified()).await;
        return Ok(());
    }
    let throttle = Throttle::new(app.config.validation_cpu, app.stopping.clone());
    let mut batch = spawn_blocking(move || check_some(waiting, throttle)).await?;
    if batch.gaps.len() > GAPS_PER_TURN {
        store_gaps(&app, &std::mem::take(&mut batch.gaps)).await?;
    }
    write(&app, async |db| batch.record(db, now()).await).await?;
    app.metrics.results_checked.inc_by(batch.len() as u64);
    if batch.len() == backlog && backlog < RESULTS_PER_BATCH {
        sleep_until(began + GATHERING_TIME).await;
    }
    Ok(())
}

/// Checks results until the first verdict has waited long enough, or the server stops.
fn check_some(waiting: Vec<Waiting>, mut throttle: Throttle) -> Verdicts {
    let (began, mut verdicts) = (Instant::now(), Verdicts::default());
    for result in waiting {
        if verdicts.check(result, &mut || throttle.rest()).is_none()
            || !throttle.rest()
            || began.elapsed() > GATHERING_TIME
        {
            break;
        }
    }
    verdicts
}
