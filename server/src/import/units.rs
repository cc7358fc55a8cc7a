//! Reads the export of units, of this server or another.

use serde::Deserialize;
use sqfgap_core::{Gap, SearchRange};
use sqfgap_protocol::check_name;

use super::{Import, quoted, table};
use crate::error::{Error, Result};
use crate::export::units::{FORMAT, UnitLine};
use crate::rules::check;
use crate::store::imported::{Claim, GapCredit, ImportedRange, Source};
use crate::store::{Db, gaps};

/// Whom the gaps of [`Source::Project`] are credited to.
pub(crate) const PROJECT_CREDIT: &str = "the sqfgap project";

const MAX_UNITS: usize = 10_000;

/// Reads a unit from each line, and makes the checks that need no arithmetic.
pub(crate) fn read(bytes: &[u8], source: Source) -> Result<Import> {
    let mut import = Import { source, ranges: Vec::new(), gaps: Vec::new() };
    for (index, line) in table::decode(bytes)?.0.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
        if import.ranges.len() == MAX_UNITS {
            return Err(Error::invalid(format!("the file has too many units: send at most {MAX_UNITS} at a time")));
        }
        let (range, gaps) = unit(line).map_err(|cause| Error::invalid(format!("line {}: {cause}", index + 1)))?;
        let finder = if source == Source::Project { PROJECT_CREDIT } else { &range.volunteer };
        let found = range.completed.map(|day| day.to_string());
        import.gaps.push((gaps, GapCredit { claim: Claim::Listed, source, finder: finder.to_owned(), found }));
        import.ranges.push(range);
    }
    Ok(import)
}

fn unit(line: &str) -> Result<(ImportedRange, Vec<Gap>), Box<dyn std::error::Error>> {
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
    let claim = check::Claim {
        span: range,
        non_squarefree: unit.non_squarefree.0,
        gaps: unit.gaps.iter().map(|&gap| gap.into()).collect(),
        checksum: unit.checksum.clone(),
        known_gaps: Vec::new(),
        known_count: None,
    };
    check::fault_of_form(&claim).map_or(Ok(()), Err)?;
    let search = unit.searches.first().ok_or("it names nobody who searched it")?;
    let imported = ImportedRange {
        range,
        volunteer: check_name(&search.volunteer)?.to_owned(),
        computer: check_name(&search.computer)?.to_owned(),
        completed: Some(search.date.parse().map_err(|_| format!("{} is not a date", quoted(&search.date)))?),
        unit: Some(serde_json::to_string(&unit)?),
    };
    Ok((imported, claim.gaps))
}

/// Refuses a unit that lacks a gap which the server knows. The unit's own gaps must have been stored.
pub(super) async fn check_nothing_is_missing(db: &mut Db, imported: &ImportedRange) -> Result<()> {
    let Some(line) = &imported.unit else { return Ok(()) };
    let listed = serde_json::from_str::<UnitLine>(line).map_err(Error::internal)?.gaps;
    let known = gaps::within(db, imported.range).await?;
    match known.iter().find(|gap| listed.binary_search_by_key(&gap.start, |listed| listed.start.0).is_err()) {
        None => Ok(()),
        Some(gap) => Err(Error::invalid(format!(
            "the unit from {} lacks the gap of length {} at {}",
            imported.range.from(),
            gap.length,
            gap.start
        ))),
    }
}
