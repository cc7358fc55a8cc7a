//! Searches a secret random part of a unit. A gap found there that a result lacks proves the result wrong.
//!
//! The part is a sample of the search's tasks, not a sub-range: the descent's cost grows more slowly than the width, so
//! a hundredth of the tasks sees far more gaps than a sub-range that takes as long.

use std::time::Duration;

use rand::RngExt;
use rand::seq::index;
use sqfgap_core::Gap;
use sqfgap_core::search::{SearchError, Simd, Unit};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::database::{DATABASE_TIME_LIMIT, POLL, store_gaps, write};
use super::throttle::Throttle;
use crate::app::App;
use crate::error::Result;
use crate::rules::verdicts::record_audit;
use crate::store::gaps::CheckedGap;
use crate::store::{units, within};
use crate::time::now;

/// More tasks than fit into any audit.
const MAX_SAMPLE: usize = 100_000;

pub(super) async fn audit_one(app: App) -> Result<()> {
    // The database's work is charged to the budget too, for on small units it is most of the cost.
    let mut throttle = Throttle::new(app.config.audit_cpu, app.stopping.clone());
    let drawing = async { Ok(units::next_to_audit(&mut *app.store.read().await?).await?) };
    let Some(row) = within(DATABASE_TIME_LIMIT, drawing).await? else {
        sleep(POLL).await;
        return Ok(());
    };
    let budget = Duration::from_secs(app.config.audit_seconds.into());
    let search = move || {
        let found = sample(row.unit, &mut rand::rng(), &mut || throttle.rest() && throttle.worked() < budget);
        (found, throttle)
    };
    let (found, mut throttle) = spawn_blocking(search).await?;
    if app.stopping.is_cancelled() {
        return Ok(());
    }
    // A unit that cannot be audited must not keep the others waiting.
    if let Err(error) = &found {
        tracing::error!(unit = row.id, "cannot audit: {error}");
    }
    let missed = store_gaps(&app, &CheckedGap::all(found.as_deref().unwrap_or_default(), None)).await?;
    tracing::debug!(unit = row.id, missed, "audited");

    write(&app, async |db| record_audit(db, row.id, found.is_ok(), now()).await).await?;
    app.metrics.audits.inc();
    spawn_blocking(move || throttle.rest()).await?;
    Ok(())
}

/// Runs the unit's tasks in random order for as long as `keep_going` allows.
fn sample(unit: Unit, random: &mut impl RngExt, keep_going: &mut dyn FnMut() -> bool) -> Result<Vec<Gap>, SearchError> {
    let search = unit.search(Simd::Auto)?;
    let tasks = usize::try_from(search.task_count()).unwrap_or(usize::MAX);
    let mut worker = search.worker();
    let mut found = Vec::new();
    for task in index::sample(random, tasks, tasks.min(MAX_SAMPLE)) {
        let (true, Some(gaps)) = (keep_going(), worker.run(task as u64, keep_going)) else { break };
        found.extend(gaps);
    }
    found.sort_unstable();
    found.dedup();
    Ok(found)
}
