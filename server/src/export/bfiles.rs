//! The records as b-files for the OEIS. Each ends before its first term that is neither proven nor published.

use crate::error::Result;
use crate::rules::records;
use crate::store::Db;
use crate::store::coverage::{Frontiers, Level};

/// The least known gap of one length.
#[derive(Clone, Copy)]
struct Known {
    length: u32,
    start: u128,
    is_settled: bool,
}

async fn known(db: &mut Db) -> Result<Vec<Known>> {
    let known = |record: records::Record| Known {
        length: record.first.gap.length,
        start: record.first.gap.start,
        is_settled: record.is_settled(),
    };
    Ok(records::records(db).await?.into_iter().map(known).collect())
}

/// The first gap of length exactly n.
pub(crate) async fn a051681(db: &mut Db) -> Result<String> {
    let known = known(db).await?;
    Ok(lines(|length| settled(&known, length)))
}

/// The first gap of length at least n.
pub(crate) async fn a045882(db: &mut Db) -> Result<String> {
    // As for the records, the gaps are read last, so that no frontier vouches for a gap that it has just undercut.
    let (mut search, mut frontiers) = (Frontiers::default(), Vec::new());
    for length in 1..=sqfgap_core::density::MAX_LENGTH {
        frontiers.push(search.find(db, &[Level::Verified, Level::Published], length).await?);
    }
    let known = known(db).await?;
    Ok(lines(|length| first_of_at_least(length, &known, &frontiers)))
}

fn settled(known: &[Known], length: u32) -> Option<u128> {
    known.iter().find(|known| known.length == length && known.is_settled).map(|known| known.start)
}

/// The least known start is the term if no unknown gap can lie below it: the lengths up to some point are settled one by
/// one, and a search has covered all the rest. `frontiers` has an entry for each length from 1.
fn first_of_at_least(length: u32, known: &[Known], frontiers: &[u128]) -> Option<u128> {
    let least = known.iter().filter(|known| known.length >= length).map(|known| known.start).min()?;
    let first_open = (length..).find(|&length| settled(known, length).is_none())?;
    (*frontiers.get(first_open as usize - 1)? >= least).then_some(least)
}

fn lines(term: impl Fn(u32) -> Option<u128>) -> String {
    (1..).map_while(|n| Some(format!("{n} {}\n", term(n)?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_for_at_least_needs_every_longer_length_ruled_out() {
        let gap = |length, start, is_settled| Known { length, start, is_settled };
        let known = [gap(1, 4, true), gap(2, 90, true), gap(3, 70, true), gap(4, 500, false)];
        let terms = |frontiers: &[u128]| lines(|length| first_of_at_least(length, &known, frontiers));
        assert_eq!(terms(&[1, 1, 1, 100, 100]), "1 4\n2 70\n3 70\n");
        assert_eq!(terms(&[1, 1, 1, 69, 600]), "1 4\n");
        assert_eq!(terms(&[1, 1, 1, 1, 600]), "");
    }
}
