//! How the tables spell the core's [`Unit`].

use sqfgap_core::SearchRange;
use sqfgap_core::search::{Plan, Unit};
use sqlx::any::AnyRow;
use sqlx::{Error, Result, Row};

use super::types::Padded;

/// The first release stored no plan. This is the one that its ranges have kept.
pub(crate) fn plan_of(stored: Option<&str>, min_length: u32) -> Result<Plan> {
    let first_release = if min_length >= 10 { Plan::Descent1 } else { Plan::Sieve1 };
    stored.map_or(Ok(first_release), |name| name.parse().map_err(Error::decode))
}

/// Reads `min_length`, `plan` and `share`, with `whole_from` and `whole_to`, or else `unit_from` and `unit_to`.
pub(crate) fn read(row: &AnyRow) -> Result<Unit> {
    let whole = row.try_get::<Option<Padded>, _>("whole_from")?.zip(row.try_get::<Option<Padded>, _>("whole_to")?);
    let (Padded(from), Padded(to)) = match whole {
        Some(ends) => ends,
        None => (row.try_get("unit_from")?, row.try_get("unit_to")?),
    };
    let min_length = u32::try_from(row.try_get::<i64, _>("min_length")?).unwrap_or(0);
    let range = SearchRange::new(from, to, min_length).map_err(Error::decode)?;
    let share =
        row.try_get::<Option<String>, _>("share")?.map(|text| text.parse()).transpose().map_err(Error::decode)?;
    let plan = plan_of(row.try_get::<Option<String>, _>("plan")?.as_deref(), min_length)?;
    Unit::new(range, share, plan).map_err(Error::decode)
}

/// The values of `plan`, `share`, `whole_from` and `whole_to`.
pub(crate) fn values(unit: &Unit) -> (String, Option<String>, Padded, Padded) {
    let range = unit.range();
    (unit.plan().to_string(), unit.share().map(|share| share.to_string()), Padded(range.from()), Padded(range.to()))
}
