//! The first gap of each length, and how far that can be believed.

use crate::error::Result;
use crate::store::coverage::{Frontiers, Level};
use crate::store::gap_credits::{self, CreditKind, GapCredit};
use crate::store::gaps::{self, FoundGap};
use crate::store::{Db, gap_lengths};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RecordStatus {
    Proven,
    Published,
    UpperBound,
}

pub(crate) struct Record {
    pub(crate) first: FoundGap,
    /// How many gaps of its length are known.
    pub(crate) known_gaps: i64,
    /// Who found it elsewhere. The first names its finder.
    pub(crate) credits: Vec<GapCredit>,
    pub(crate) status: RecordStatus,
}

/// A record for each length of which a gap is known, by length.
pub(crate) async fn records(db: &mut Db) -> Result<Vec<Record>> {
    let mut frontiers = Frontiers::default();
    let mut reach = Vec::new();
    let (counts, notable) = (gap_lengths::counts(db).await?, gap_credits::notable(db).await?);
    for &length in counts.keys() {
        let verified = frontiers.find(db, &[Level::Verified], length).await?;
        reach.push((length, verified, frontiers.find(db, &[Level::Verified, Level::Published], length).await?));
    }
    // The gaps are read last: a frontier that moved meanwhile would vouch for a gap that it has just undercut.
    let judge = |first: FoundGap| {
        let credits: Vec<_> =
            notable.iter().filter(|(gap, _)| *gap == first.gap()).map(|(_, credit)| credit.clone()).collect();
        let known = reach.iter().find(|(length, ..)| *length == first.length);
        let (verified, published) = known.map_or((1, 1), |&(_, verified, published)| (verified, published));
        let status = if verified >= first.start {
            RecordStatus::Proven
        } else if published >= first.start || credits.iter().any(|credit| credit.kind == CreditKind::First) {
            RecordStatus::Published
        } else {
            RecordStatus::UpperBound
        };
        Record { known_gaps: counts.get(&first.length).copied().unwrap_or(1), first, credits, status }
    };
    Ok(gaps::firsts(db).await?.into_iter().map(judge).collect())
}
