//! Search for, count and verify gaps between square-free numbers.

#![warn(missing_docs)]

mod range;

pub use range::{Gap, RangeError, SEARCH_LIMIT, SearchRange, check_bounds};
