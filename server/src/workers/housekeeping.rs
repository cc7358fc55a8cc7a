//! Expires leases, notes the overdue ones, and settles the units that were marked for it.

use std::time::Duration;

use tokio::time::sleep;

use super::database::POLL;
use crate::app::App;
use crate::error::Result;
use crate::rules::{self, settlement};
use crate::store::{leases, units};
use crate::time::now;

/// Small, so that requests get their turns to write in between.
const UNITS_PER_TURN: i64 = 32;

pub(super) async fn tidy(app: App) -> Result<()> {
    let (expired, overdue, stale) = {
        let mut db = app.store.read().await?;
        (
            leases::expired(&mut db, now(), 1).await?,
            leases::fallen_due(&mut db, now(), 1).await?,
            units::stale(&mut db, UNITS_PER_TURN).await?,
        )
    };
    if expired.is_empty() && overdue.is_empty() && stale.is_empty() {
        sleep(POLL).await;
        return Ok(());
    }
    let mut tx = app.store.write().await?;
    rules::leases::expire(&mut tx, UNITS_PER_TURN, now()).await?;
    rules::leases::note_overdue(&mut tx, UNITS_PER_TURN, now()).await?;
    settlement::settle(&mut tx, &stale, now()).await?;
    Ok(tx.commit().await?)
}

pub(super) async fn prune_rate_limits(app: App) -> Result<()> {
    sleep(Duration::from_secs(30)).await;
    app.limits.forget_quiet_addresses();
    Ok(())
}
