//! Searches a secret random part of a unit. A gap found there that a result lacks proves the result wrong.
//!
//! The part is a sample of the search's tasks, not a sub-range: the descent's cost grows more slowly than the width, so
//! a hundredth of the tasks sees far more gaps than a sub-range that takes as long.

use std::time::Duration;

use rand::{RngExt, seq::index};
use sqfgap_core::{
    Gap, SearchRange,
    search::{Engine, Search, SearchError, Simd},
};
use tokio::{task::spawn_blocking, time::sleep};

use super::{DATABASE_TIME_LIMIT, POLL, store_gaps, throttle::Throttle, write};
use crate::{
    app::App,
    deadline::within,
    error::Result,
    rules::settlement::Docket,
    store::{Db, gaps::Sighting, now, units},
};

/// More tasks than fit into any audit.
const MAX_SAMPLE: usize = 100_000;

pub(super) async fn audit_one(app: App) -> Result<()> {
    // The database's work is charged to the budget too, for on small units it is most of the cost.
    let mut throttle = Throttle::new(app.config.audit_cpu, app.stopping.clone());
    let drawing = async { Ok(units::next_to_audit(&mut *app.store.read().await?).await?) };
    let Some(unit) = within(DATABASE_TIME_LIMIT, drawing).await? else {
        sleep(POLL).await;
        return Ok(());
    };
    let budget = Duration::from_secs(app.config.audit_seconds.into());
    let search = move || {
        let found = sample(unit.span, &mut rand::rng(), &mut || throttle.rest() && throttle.worked() < budget);
        (found, throttle)
    };
    let (found, mut throttle) = spawn_blocking(search).await?;
    if app.stopping.is_cancelled() {
        return Ok(());
    }
    // A unit that cannot be audited must not keep the others waiting.
    let found = found.inspect_err(|error| tracing::error!(unit = unit.id, "cannot audit: {error}"));
    let missed = store_gaps(&app, &Sighting::all(found.as_deref().unwrap_or_default(), None)).await?;
    tracing::debug!(unit = unit.id, missed, "audited");

    write(&app, async |db| record(db, unit.id, found.is_ok()).await).await?;
    app.metrics.audits.inc();
    spawn_blocking(move || throttle.rest()).await?;
    Ok(())
}

async fn record(db: &mut Db, unit_id: i64, was_searched: bool) -> Result<()> {
    let mut docket = Docket::open(db, &[unit_id]).await?;
    let unit = &mut docket.case(unit_id)?.unit;
    unit.audit_rank = None;
    unit.audits += i64::from(was_searched);
    docket.settle(db, now()).await
}

/// Runs the unit's tasks in random order for as long as `keep_going` allows.
fn sample(
    span: SearchRange,
    random: &mut impl RngExt,
    keep_going: &mut dyn FnMut() -> bool,
) -> Result<Vec<Gap>, SearchError> {
    let search = Search::new(span, Engine::Auto, Simd::Auto)?;
    let tasks = usize::try_from(search.task_count()).unwrap_or(usize::MAX);
    let mut worker = search.worker();
    let mut found = Vec::new();
    for task in index::sample(random, tasks, tasks.min(MAX_SAMPLE)) {
        match keep_going().then(|| worker.run(task as u64, keep_going)).flatten() {
            Some(gaps) => found.extend(gaps),
            None => break,
        }
    }
    found.sort_unstable();
    found.dedup();
    Ok(found)
}
