//! Asking for a unit, keeping it, and handing it back.

use std::fmt;

use serde::{Deserialize, Serialize};
use sqfgap_core::{RangeError, SearchRange};

use crate::{Credit, Decimal};

/// Names a lease. It is below 2^53, and of use only with the key of the volunteer who holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct LeaseId(pub u64);

impl fmt::Display for LeaseId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A piece of work: find every gap of at least `min_length` that starts in `[from, to)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Unit {
    /// The first integer.
    pub from: Decimal,
    /// The first integer past the unit.
    pub to: Decimal,
    /// The length of the shortest gap wanted.
    pub min_length: u32,
}

impl From<SearchRange> for Unit {
    fn from(range: SearchRange) -> Self {
        Self { from: Decimal(range.from()), to: Decimal(range.to()), min_length: range.min_length() }
    }
}

impl TryFrom<Unit> for SearchRange {
    type Error = RangeError;

    fn try_from(unit: Unit) -> Result<Self, RangeError> {
        Self::new(unit.from.0, unit.to.0, unit.min_length)
    }
}

/// One of a volunteer's computers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Computer {
    /// Tells it from the volunteer's other computers. The client makes it up at random, once per state folder, so that
    /// two computers of one name never share a lease. It follows the rules for names, and is never shown.
    pub id: String,
    /// The name to show. The latest one sent holds.
    pub name: String,
}

impl Computer {
    /// Describes a computer.
    pub fn new(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self { id: id.into(), name: name.into() }
    }
}

/// Asks for a unit.
///
/// If the computer has a live lease that `holding` does not list, it gets that lease again, so a lost reply strands
/// nothing. Otherwise it gets a new one. To avoid a stall, ask for the next unit shortly before the current one ends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct LeaseRequest {
    /// The computer that asks.
    pub computer: Computer,
    /// The client's version, such as `0.1.0`.
    #[cfg_attr(feature = "openapi", schema(example = "0.1.0"))]
    pub client_version: String,
    /// Every lease that the computer knows it has: running, waiting, or finished but not yet acknowledged.
    #[serde(default)]
    pub holding: Vec<LeaseId>,
}

impl LeaseRequest {
    /// Makes a request.
    pub fn new(computer: Computer, client_version: impl Into<String>, holding: Vec<LeaseId>) -> Self {
        Self { computer, client_version: client_version.into(), holding }
    }
}

/// A unit, or the reason why there is none: exactly one of `lease` and `no_work` is set.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct LeaseReply {
    /// The unit to search.
    pub lease: Option<Lease>,
    /// Why there is none.
    pub no_work: Option<NoWork>,
    /// The volunteer's credit so far.
    pub credit: Credit,
}

impl LeaseReply {
    /// Makes a reply.
    pub fn new(offer: Result<Lease, NoWork>, credit: Credit) -> Self {
        match offer {
            Ok(lease) => Self { lease: Some(lease), no_work: None, credit },
            Err(no_work) => Self { lease: None, no_work: Some(no_work), credit },
        }
    }
}

/// The right to search a unit, for as long as heartbeats renew it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Lease {
    /// Names the lease in later requests.
    pub id: LeaseId,
    /// What to search.
    pub unit: Unit,
    /// How often to send a heartbeat, for a waiting lease too. The lease outlasts several missed ones.
    pub heartbeat_seconds: u32,
}

impl Lease {
    /// Describes a lease.
    pub fn new(id: LeaseId, unit: Unit, heartbeat_seconds: u32) -> Self {
        Self { id, unit, heartbeat_seconds }
    }
}

/// Why the server gives no unit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NoWork {
    /// The reason, for a program.
    pub reason: NoWorkReason,
    /// The reason, for a person.
    pub message: String,
    /// True if there is nothing for this volunteer to do; false if there may be, but they must wait for it.
    pub idle: bool,
    /// When to ask again. After delivering a result a client may ask at once.
    pub retry_seconds: u32,
}

impl NoWork {
    /// Gives a reason.
    pub fn new(reason: NoWorkReason, message: impl Into<String>, retry_seconds: u32) -> Self {
        let idle = !matches!(reason, NoWorkReason::LeaseLimit | NoWorkReason::AwaitingValidation);
        Self { reason, message: message.into(), idle, retry_seconds }
    }
}

/// The kinds of [`NoWork`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NoWorkReason {
    /// No range is waiting to be searched.
    NoRanges,
    /// The admin has paused the ranges that are left.
    Paused,
    /// Every unit that is left is leased, or has its results.
    AllAssigned,
    /// The units that are left need a second opinion from another volunteer.
    NeedsOtherVolunteer,
    /// The computer or the volunteer holds as many leases as it may.
    LeaseLimit,
    /// Many of the volunteer's results are still to be checked.
    AwaitingValidation,
    /// The volunteer has sent wrong results, and gets less work.
    Probation,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}

/// Renews a lease. It also revives one that has expired, unless its unit has gone to others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Heartbeat {
    /// The share of the unit that is done, from 0 to 1.
    #[serde(default)]
    pub progress: f64,
}

impl Heartbeat {
    /// Reports `progress`.
    pub fn new(progress: f64) -> Self {
        Self { progress }
    }
}

/// What has become of a lease.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct LeaseStatus {
    /// The lease that was asked about.
    pub lease: LeaseId,
    /// Its state.
    pub state: LeaseState,
}

impl LeaseStatus {
    /// Describes a lease's state.
    pub fn new(lease: LeaseId, state: LeaseState) -> Self {
        Self { lease, state }
    }
}

/// The state of a lease. Whatever it is, a result that is already finished is still worth submitting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LeaseState {
    /// The lease is renewed.
    Active,
    /// It expired, and the unit has gone to others, who have not finished. A result still counts.
    Reassigned,
    /// The unit has all the results that it needs, or has this volunteer's.
    Finished,
    /// It was handed back, or the admin has cancelled the range.
    Gone,
    /// A state from a later release.
    #[serde(other)]
    Unknown,
}

impl LeaseState {
    /// Whether the client should go on searching the unit.
    pub fn is_worth_finishing(self) -> bool {
        !matches!(self, Self::Finished | Self::Gone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_from_a_later_release_are_read() {
        let json = r#"{"no_work": {"reason": "new", "message": "m", "idle": true, "retry_seconds": 5, "more": 1},
            "credit": {"verified": "1", "pending": "2", "units": 3}, "more": []}"#;
        let reply: LeaseReply = serde_json::from_str(json).unwrap();
        assert_eq!((reply.lease, reply.no_work.unwrap().reason), (None, NoWorkReason::Unknown));

        let status: LeaseStatus = serde_json::from_str(r#"{"lease": 7, "state": "new"}"#).unwrap();
        assert!(status.state.is_worth_finishing());
    }
}
