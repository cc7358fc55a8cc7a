//! Search for, count and verify gaps between square-free numbers.

#![warn(missing_docs)]

pub mod density;
mod number;
pub mod published;
mod range;

pub use number::{NumberError, parse_number};
pub use range::{Gap, RangeError, SEARCH_LIMIT, SearchRange, check_bounds};
