//! The words and style classes for statuses and sources.

use crate::rules::records::RecordStatus;
use crate::store::imported_ranges::Source;

impl RecordStatus {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Proven => "proven",
            Self::Published => "published",
            Self::UpperBound => "upper bound",
        }
    }

    pub(super) fn class(self) -> String {
        self.label().replace(' ', "-")
    }

    /// What stands between Qgap(L) and the start of the gap.
    pub(super) fn relation(self) -> char {
        if self == Self::UpperBound { '≤' } else { '=' }
    }
}

impl Source {
    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Paper => "The paper",
            Self::Project => "This project",
            Self::Admin => "Other searches",
        }
    }
}
