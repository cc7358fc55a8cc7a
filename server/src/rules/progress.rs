//! Keeps the ranges' totals and the coverage in line with the units' states.

use sqfgap_core::SearchRange;

use super::ranges::find as find_range;
use crate::error::Result;
use crate::store::Db;
use crate::store::coverage::{self, Level};
use crate::store::ranges::{self, Range};
use crate::store::units::{self, UnitRow, UnitState};

/// Takes units that have been stored with a new state, each with its old one.
pub(super) async fn follow(db: &mut Db, mut moved: Vec<(&UnitRow, UnitState)>) -> Result<()> {
    moved.sort_by_key(|(row, _)| row.range_id);
    let (mut uncovered, mut covered) = (Vec::new(), Vec::new());
    for of_range in moved.chunk_by(|(left, _), (right, _)| left.range_id == right.range_id) {
        let mut range = find_range(db, of_range[0].0.range_id).await?;
        for &(row, old) in of_range {
            for level in [Level::Searched, Level::Verified] {
                let gained = reaches(row.state, level);
                if gained == reaches(old, level) {
                    continue;
                }
                shift_totals(&mut range, row, level, gained);
                if gained {
                    covered.push((level, row.unit.slice()));
                } else {
                    uncovered.push((level, row.unit.slice()));
                    covered.extend(covered_by_other_ranges(db, row, level).await?);
                }
            }
        }
        if range.units_verified == range.units {
            tracing::info!("range {} is complete", range.id);
        }
        ranges::save_totals(db, &range).await?;
    }
    Ok(coverage::change(db, &uncovered, &covered).await?)
}

fn reaches(state: UnitState, level: Level) -> bool {
    state == UnitState::Verified || (state == UnitState::Searched && level == Level::Searched)
}

fn shift_totals(range: &mut Range, row: &UnitRow, level: Level, gained: bool) {
    let shift = |total: &mut u128, amount| *total = if gained { *total + amount } else { *total - amount };
    if level == Level::Verified {
        range.units_verified += if gained { 1 } else { -1 };
        shift(&mut range.verified, row.unit.slice().width());
        shift(&mut range.non_squarefree, row.non_squarefree.unwrap_or(0));
    } else {
        range.units_searched += if gained { 1 } else { -1 };
        shift(&mut range.searched, row.unit.slice().width());
    }
}

/// A cancelled range and its successor can both cover an integer.
async fn covered_by_other_ranges(db: &mut Db, row: &UnitRow, level: Level) -> Result<Vec<(Level, SearchRange)>> {
    let mut covered = Vec::new();
    for range in ranges::overlapping(db, row.unit.slice().from(), row.unit.slice().to()).await? {
        if range.id != row.range_id && range.min_length == row.unit.slice().min_length() {
            let others = units::overlapping(db, &range, row.unit.slice()).await?;
            covered.extend(
                others.iter().filter(|other| reaches(other.state, level)).map(|other| (level, other.unit.range())),
            );
        }
    }
    Ok(covered)
}
