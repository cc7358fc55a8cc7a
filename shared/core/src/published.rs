//! Known results, embedded from the crate's `data/` folder. They serve tests and the site; no search reads them.

use std::str::FromStr;

use crate::{Gap, SearchRange};

/// The source of every table here but [`squarefree_counts`], [`later_first_gaps`] and [`best_bounds`].
pub const PAPER_CREDIT: &str =
    "L. Marmet, \"First occurrences of square-free gaps and an algorithm for their computation\", arXiv:1210.3829";

/// Where the paper can be read.
pub const PAPER_URL: &str = "https://arxiv.org/abs/1210.3829";

/// Who found [`wong_bounds`].
pub const WONG_CREDIT: &str = "E. Wong";

/// The source of [`squarefree_counts`].
pub const COUNTS_CREDIT: &str = "OEIS A071172";

/// A row of the paper's table of Qgap(L).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FirstOccurrence {
    /// The first gap of its length.
    pub gap: Gap,
    /// For each member, the primes that the paper lists as repeated.
    pub repeated_primes: Vec<Vec<u64>>,
    /// Whom the paper credits.
    pub reported_by: &'static str,
    /// `YYYY-MM-DD` or `YYYY-MM`, where the paper gives a date.
    pub found: Option<&'static str>,
}

/// An upper bound on Qgap(L) that Erick Wong found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WongBound {
    /// The gap that is the bound.
    pub gap: Gap,
    /// `YYYY-MM-DD`.
    pub found: &'static str,
}

/// An upper bound on Qgap(L) that this project found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BestBound {
    /// The gap that is the bound.
    pub gap: Gap,
    /// The command line that finds it.
    pub command: &'static str,
}

/// A complete list of the gaps of a range.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GapList {
    /// The letter of the paper's appendix.
    pub appendix: char,
    /// What was searched.
    pub range: SearchRange,
    /// What was found, ascending.
    pub gaps: Vec<Gap>,
}

/// A row of the paper's Appendix E: a range that a volunteer searched between 1999 and 2005.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompletedRange {
    /// Who searched it.
    pub volunteer: &'static str,
    /// On which computer.
    pub computer: &'static str,
    /// The range, with the least length of which the paper lists every gap in it.
    pub range: SearchRange,
    /// `YYYY-MM-DD`.
    pub completed: &'static str,
}

const APPENDIX_B_END: u128 = 5 * 10u128.pow(15);
const APPENDIX_C_END: u128 = 12_587 * 10u128.pow(13);

/// Qgap(1) to Qgap(18).
pub fn first_occurrences() -> Vec<FirstOccurrence> {
    rows(include_str!("../data/first-occurrences.csv"))
        .map(|[length, start, primes, reported_by, found]| FirstOccurrence {
            gap: gap(start, length),
            repeated_primes: primes.split(' ').map(|member| member.split('x').map(number).collect()).collect(),
            reported_by,
            found: (!found.is_empty()).then_some(found),
        })
        .collect()
}

/// The first gaps of the lengths past the paper's that this project's search has settled.
pub fn later_first_gaps() -> Vec<Gap> {
    vec![
        Gap { start: 5_126_707_350_316_583_463, length: 19 },
        Gap { start: 560_219_661_728_248_487_631, length: 20 },
        Gap { start: 286_479_061_387_808_109_632, length: 21 },
        Gap { start: 1_860_406_894_655_287_210_232, length: 22 },
    ]
}

/// Wong's bounds for the lengths 16 to 24.
pub fn wong_bounds() -> Vec<WongBound> {
    rows(include_str!("../data/wong-upper-bounds.csv"))
        .map(|[length, start, found]| WongBound { gap: gap(start, length), found })
        .collect()
}

/// The least gap of each length that `sqfgap-client bounds` has found, by length.
pub fn best_bounds() -> Vec<BestBound> {
    rows(include_str!("../data/best-bounds.csv"))
        .map(|[length, start, command]| BestBound { gap: gap(start, length), command })
        .collect()
}

/// Appendices B (lengths from 14), C (from 15) and D (from 16). They overlap.
pub fn gap_lists() -> [GapList; 3] {
    [
        ('B', APPENDIX_B_END, 14, include_str!("../data/appendix-b-gaps.csv")),
        ('C', APPENDIX_C_END, 15, include_str!("../data/appendix-c-gaps.csv")),
        ('D', APPENDIX_C_END, 16, include_str!("../data/appendix-d-gaps.csv")),
    ]
    .map(|(appendix, to, min_length, table)| GapList {
        appendix,
        range: range(1, to, min_length),
        gaps: rows(table).map(|[start, length]| gap(start, length)).collect(),
    })
}

/// Appendix E, ascending.
pub fn completed_ranges() -> Vec<CompletedRange> {
    rows(include_str!("../data/appendix-e-ranges.csv"))
        .map(|[volunteer, computer, from, to, completed]| {
            let to = number(to);
            let min_length = if to <= APPENDIX_B_END { 14 } else { 15 };
            CompletedRange { volunteer, computer, range: range(number(from), to, min_length), completed }
        })
        .collect()
}

/// Pairs of a power of ten and the number of square-free integers from 1 up to it, inclusive.
pub fn squarefree_counts() -> Vec<(u128, u128)> {
    rows(include_str!("../data/squarefree-counts.csv"))
        .map(|[power, count]| (10u128.pow(number(power)), number(count)))
        .collect()
}

/// The embedded tables quote nothing, and the tests read all of each, so the helpers below cannot fail in use.
fn rows<const COLUMNS: usize>(table: &'static str) -> impl Iterator<Item = [&'static str; COLUMNS]> {
    table.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>().try_into().expect("a row has every column"))
}

fn number<T: FromStr>(field: &str) -> T {
    field.parse().unwrap_or_else(|_| panic!("{field:?} in an embedded table is no number"))
}

fn gap(start: &str, length: &str) -> Gap {
    Gap { start: number(start), length: number(length) }
}

fn range(from: u128, to: u128, min_length: u32) -> SearchRange {
    SearchRange::new(from, to, min_length).expect("an embedded range is valid")
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn tables_have_their_published_sizes() {
        assert!(first_occurrences().iter().map(|row| row.gap.length).eq(1..=18));
        assert!(wong_bounds().iter().map(|row| row.gap.length).eq(16..=24));
        assert_eq!(gap_lists().map(|list| list.gaps.len()), [2868, 2407, 36]);
        assert!(gap_lists().iter().all(|list| list.gaps.is_sorted() && list.gaps.iter().all(|&g| list.range.holds(g))));
        assert_eq!(squarefree_counts().len(), 22);
    }

    #[test]
    fn completed_ranges_leave_no_hole() {
        let rows = completed_ranges();
        assert_eq!(rows.len(), 337);
        assert_eq!(rows.iter().map(|row| row.volunteer).collect::<BTreeSet<_>>().len(), 12);
        assert!(rows.windows(2).all(|pair| pair[0].range.to() == pair[1].range.from()));
    }
}
