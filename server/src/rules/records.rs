//! The first gap of each length, and how far that can be believed.

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    error::Result,
    store::{
        Db,
        coverage::{Frontiers, Level},
        gaps::{self, FirstGap},
    },
};

/// `proven`: every integer below it lies in verified units that would have shown such a gap. `published`: that rests on
/// imported ranges or a published table. `upper_bound`: there may be a lower one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RecordStatus {
    Proven,
    Published,
    UpperBound,
}

pub(crate) struct Record {
    pub(crate) first: FirstGap,
    pub(crate) status: RecordStatus,
}

/// A record for each length of which a gap is known, by length.
pub(crate) async fn records(db: &mut Db) -> Result<Vec<Record>> {
    let mut frontiers = Frontiers::default();
    let mut reach = Vec::new();
    for length in gaps::lengths(db).await? {
        let verified = frontiers.find(db, &[Level::Verified], length).await?;
        reach.push((length, verified, frontiers.find(db, &[Level::Verified, Level::Published], length).await?));
    }
    // The gaps are read last: a frontier that moved meanwhile would vouch for a gap that it has just undercut.
    let judge = |first: FirstGap| {
        let known = reach.iter().find(|(length, ..)| *length == first.gap.length);
        let (verified, published) = known.map_or((1, 1), |&(_, verified, published)| (verified, published));
        let status = if verified >= first.gap.start {
            RecordStatus::Proven
        } else if published >= first.gap.start || first.published_as_first > 0 {
            RecordStatus::Published
        } else {
            RecordStatus::UpperBound
        };
        Record { first, status }
    };
    Ok(gaps::firsts(db).await?.into_iter().map(judge).collect())
}
