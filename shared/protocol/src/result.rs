//! A finished unit, its checksum, and the server's acknowledgement.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use sqfgap_core::{Gap, SearchRange};

use crate::{Credit, Decimal, LeaseId, Unit};

/// The most gaps in one result. The server makes no unit that is expected to hold more than half as many.
pub const MAX_GAPS_PER_RESULT: usize = 200_000;

/// The checksum of a result, which any engine on any CPU must reproduce. `gaps` are in ascending order.
///
/// It is the SHA-256, in lower-case hexadecimal, of these lines, each ended by a line feed:
///
/// ```text
/// sqfgap-result-1
/// FROM TO MIN_LENGTH
/// NON_SQUAREFREE
/// START LENGTH          (one line a gap)
/// ```
pub fn checksum(unit: &SearchRange, non_squarefree: u128, gaps: &[Gap]) -> String {
    let mut hasher = Sha256::new();
    hasher.update(format!("sqfgap-result-1\n{} {} {}\n{non_squarefree}\n", unit.from(), unit.to(), unit.min_length()));
    for gap in gaps {
        hasher.update(format!("{} {}\n", gap.start, gap.length));
    }
    hex::encode(hasher.finalize())
}

/// A gap as it is written in JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ReportedGap {
    /// The first member.
    pub start: Decimal,
    /// The number of members.
    pub length: u32,
}

impl From<Gap> for ReportedGap {
    fn from(gap: Gap) -> Self {
        Self { start: Decimal(gap.start), length: gap.length }
    }
}

impl From<ReportedGap> for Gap {
    fn from(gap: ReportedGap) -> Self {
        Self { start: gap.start.0, length: gap.length }
    }
}

/// The result of a lease. It is accepted even if the lease has expired.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Submission {
    /// The unit that was searched.
    pub unit: Unit,
    /// The number of integers in the unit that are not square-free.
    pub non_squarefree: Decimal,
    /// The unit's gaps, ascending.
    pub gaps: Vec<ReportedGap>,
    /// The checksum of the three fields above.
    pub checksum: String,
    /// The version of the client that searched, such as `0.1.0`.
    #[cfg_attr(feature = "openapi", schema(example = "0.1.0"))]
    pub client_version: String,
    /// How it searched, such as `descent avx2`, in case a fault must be traced. It follows the rules for names.
    pub engine: Option<String>,
}

impl Submission {
    /// Makes a result, with its gaps in order and its checksum.
    pub fn new(unit: SearchRange, non_squarefree: u128, gaps: &[Gap], client_version: impl Into<String>) -> Self {
        let mut gaps = gaps.to_vec();
        gaps.sort_unstable();
        gaps.dedup();
        Self {
            unit: unit.into(),
            non_squarefree: Decimal(non_squarefree),
            checksum: checksum(&unit, non_squarefree, &gaps),
            gaps: gaps.into_iter().map(ReportedGap::from).collect(),
            client_version: client_version.into(),
            engine: None,
        }
    }
}

/// Says that a result is stored durably. It is checked later.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Receipt {
    /// The lease that the result was sent for.
    pub lease: LeaseId,
    /// The checksum that was sent.
    pub checksum: String,
    /// The volunteer's credit, with this result.
    pub credit: Credit,
}

impl Receipt {
    /// Makes a receipt.
    pub fn new(lease: LeaseId, checksum: impl Into<String>, credit: Credit) -> Self {
        Self { lease, checksum: checksum.into(), credit }
    }

    /// Whether this is the acknowledgement of that very result, which the client may then forget.
    pub fn acknowledges(&self, lease: LeaseId, submission: &Submission) -> bool {
        self.lease == lease && self.checksum == submission.checksum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_the_sha256_of_the_documented_text() {
        let unit = SearchRange::new(1, 100, 3).unwrap();
        let gaps = [Gap { start: 98, length: 3 }, Gap { start: 48, length: 3 }, Gap { start: 98, length: 3 }];
        // printf 'sqfgap-result-1\n1 100 3\n38\n48 3\n98 3\n' | sha256sum
        let expected = "2ab71447484383e308c12de0309cd888ec99349f836f749d45ec94bb57540910";
        assert_eq!(Submission::new(unit, 38, &gaps, "0.1.0").checksum, expected);
    }
}
