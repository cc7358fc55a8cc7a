//! The units that a range has to give. They are taken in memory, and stored together.

use std::collections::{BTreeMap, BTreeSet};

use sqfgap_core::SearchRange;
use sqfgap_core::search::{Plan, Unit};

use super::ranges::next_cut;
use crate::error::{Error, Result};
use crate::store::Db;
use crate::store::ranges::{self, Range};
use crate::store::units::{self, UnitRow};

/// How many groups of units with other holders are compared in search of the lowest.
const GROUPS_COMPARED: usize = 16;

pub(super) struct Supply {
    range: Range,
    stored_cut: u128,
    /// By their start: the units that have been read or cut.
    units: BTreeMap<u128, UnitRow>,
    /// Every unit below this that needs a lease is among `units`. It is `None` until they are read.
    known_below: Option<u128>,
    /// The starts of the stored units that have been taken since.
    unsaved: BTreeSet<u128>,
    takers: usize,
}

impl Supply {
    /// For up to `takers` leases.
    pub(super) fn new(range: Range, takers: usize) -> Self {
        let (units, unsaved) = Default::default();
        Self { stored_cut: range.cut_to, range, units, known_below: None, unsaved, takers }
    }

    pub(super) fn range_id(&self) -> i64 {
        self.range.id
    }

    /// Takes the lowest unit that needs a lease which this volunteer may have, or else cuts a new one.
    pub(super) async fn take(&mut self, db: &mut Db, volunteer_id: i64) -> Result<Option<Unit>> {
        let known_below = match self.known_below {
            Some(position) => position,
            None => self.read_lowest(db).await?,
        };
        let lowest = self.lowest_for(volunteer_id).map(|row| row.unit.slice().from());
        if lowest.unwrap_or(self.range.cut_to) > known_below {
            self.read_past_own_units(db, volunteer_id).await?;
        }
        if self.lowest_for(volunteer_id).is_none() {
            self.cut()?;
        }
        let Some(row) = self.lowest_for(volunteer_id) else { return Ok(None) };
        row.wanted -= 1;
        row.holders.0.insert(volunteer_id);
        let unit = row.unit;
        if unit.slice().from() < self.stored_cut {
            self.unsaved.insert(unit.slice().from());
        }
        Ok(Some(unit))
    }

    /// Whether anybody could get a unit, after one volunteer could not.
    pub(super) fn has_work_for_others(&self) -> bool {
        self.units.values().any(|row| row.wanted > 0)
    }

    pub(super) async fn save(mut self, db: &mut Db) -> Result<()> {
        self.save_taken(db).await?;
        if self.range.cut_to != self.stored_cut {
            ranges::set_cut(db, self.range.id, self.range.cut_to).await?;
            let new: Vec<_> = self.units.range(self.stored_cut..).map(|(_, row)| row).collect();
            units::insert(db, &new).await?;
        }
        Ok(())
    }

    fn lowest_for(&mut self, volunteer_id: i64) -> Option<&mut UnitRow> {
        self.units.values_mut().find(|row| row.wanted > 0 && !row.holders.0.contains(&volunteer_id))
    }

    fn cut(&mut self) -> Result<()> {
        if let Some(cut) = next_cut(&self.range) {
            let span = SearchRange::new(self.range.cut_to, cut, self.range.min_length).map_err(Error::internal)?;
            let unit = Unit::new(span, None, Plan::cheapest(span)).map_err(Error::internal)?;
            self.units.insert(span.from(), UnitRow::new(&self.range, unit));
            self.range.cut_to = cut;
        }
        Ok(())
    }

    async fn read_lowest(&mut self, db: &mut Db) -> Result<u128> {
        let lowest = units::lowest_wanted(db, self.range.id, self.takers + 1).await?;
        let known_below = lowest.get(self.takers).map_or(u128::MAX, |last| last.unit.slice().from());
        self.units = lowest.into_iter().map(|row| (row.unit.slice().from(), row)).collect();
        Ok(*self.known_below.insert(known_below))
    }

    /// A lone volunteer may have a million units that wait for a second opinion. They are passed as one group.
    async fn read_past_own_units(&mut self, db: &mut Db, volunteer_id: i64) -> Result<()> {
        self.save_taken(db).await?;
        let (mut free_groups, mut passed) = (0, None);
        while free_groups < GROUPS_COMPARED
            && let Some(row) = units::lowest_wanted_of_next_holders(db, self.range.id, passed.as_ref()).await?
        {
            free_groups += usize::from(!row.holders.0.contains(&volunteer_id));
            passed = Some(row.holders.clone());
            self.units.insert(row.unit.slice().from(), row);
        }
        Ok(())
    }

    async fn save_taken(&mut self, db: &mut Db) -> Result<()> {
        let taken: Vec<_> = std::mem::take(&mut self.unsaved).iter().map(|from| &self.units[from]).collect();
        Ok(units::save(db, &taken).await?)
    }
}
