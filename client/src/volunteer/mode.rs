//! Whether the client takes more units, or is on its way to stopping.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Mode {
    #[default]
    Work,
    /// Finish the current unit, deliver, and exit.
    Finish,
    /// Give up every unit, deliver, and exit.
    HandBack,
}
