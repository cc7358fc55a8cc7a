//! Reads the export of units, of this server or another.

use serde::Deserialize;
use sqfgap_core::search::{Plan, Unit};
use sqfgap_core::{Gap, SearchRange};
use sqfgap_protocol::check_name;

use super::contents::Import;
use super::table::{self, quoted};
use crate::error::{Error, Result};
use crate::export::units::{FORMAT, UnitLine};
use crate::rules::check;
use crate::store::gap_credits::{CreditKind, GapCredit};
use crate::store::imported_ranges::{ImportedRange, Source};

/// Whom the gaps of [`Source::Project`] are credited to.
pub(crate) const PROJECT_CREDIT: &str = "the sqfgap project";

const MAX_UNITS: usize = 10_000;

/// Reads a unit from each line, and makes the checks that need no arithmetic.
pub(crate) fn read(bytes: &[u8], source: Source) -> Result<Import> {
    let mut import = Import::new(source, Vec::new(), Vec::new());
    for (index, line) in table::decode(bytes)?.0.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
        if import.ranges.len() == MAX_UNITS {
            return Err(Error::invalid(format!("the file has too many units: send at most {MAX_UNITS} at a time")));
        }
        let (range, unit, gaps) = unit(line).map_err(|cause| Error::invalid(format!("line {}: {cause}", index + 1)))?;
        let finder = if source == Source::Project { PROJECT_CREDIT } else { &range.volunteer };
        let found = range.completed.map(|day| day.to_string());
        import.units.push((unit, gaps.clone()));
        import.gaps.push((gaps, GapCredit { kind: CreditKind::Listed, source, finder: finder.to_owned(), found }));
        import.ranges.push(range);
    }
    Ok(import)
}

fn unit(line: &str) -> Result<(ImportedRange, Unit, Vec<Gap>), Box<dyn std::error::Error>> {
    #[derive(Deserialize)]
    struct Versioned {
        format: String,
    }
    let unreadable = |error: serde_json::Error| format!("it is not a unit as this server exports them: {error}");
    let Versioned { format } = serde_json::from_str(line).map_err(unreadable)?;
    if format != FORMAT {
        return Err(format!("its format is {}, and this server reads {FORMAT:?}", quoted(&format)).into());
    }
    let unit: UnitLine = serde_json::from_str(line).map_err(unreadable)?;
    let range = SearchRange::new(unit.from.0, unit.to.0, unit.min_length)?;
    let submitted = check::Submitted {
        unit: Unit::new(range, None, Plan::cheapest(range))?,
        non_squarefree: unit.non_squarefree.0,
        gaps: unit.gaps.iter().map(|&gap| gap.into()).collect(),
        checksum: unit.checksum.clone(),
        known_gaps: Vec::new(),
        known_count: None,
    };
    check::fault_of_form(&submitted).map_or(Ok(()), Err)?;
    let search = unit.searches.first().ok_or("it names nobody who searched it")?;
    let imported = ImportedRange {
        range,
        volunteer: check_name(&search.volunteer)?.to_owned(),
        computer: check_name(&search.computer)?.to_owned(),
        completed: Some(search.date.parse().map_err(|_| format!("{} is not a date", quoted(&search.date)))?),
        unit: Some(serde_json::to_string(&unit)?),
    };
    Ok((imported, submitted.unit, submitted.gaps))
}
