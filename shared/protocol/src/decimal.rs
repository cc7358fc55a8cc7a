//! Integers too wide for the doubles in which most JSON readers keep numbers.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::value::RawValue;

/// A position or a count: written as a decimal string, and read exactly from a string or a bare JSON number.
///
/// It reads the JSON text itself, so it cannot be used under `#[serde(flatten)]`, in an untagged or internally tagged
/// enum, or in a format other than JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = String, example = "125781000834058568"))]
pub struct Decimal(pub u128);

impl From<u128> for Decimal {
    fn from(value: u128) -> Self {
        Self(value)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl Serialize for Decimal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(deserializer)?;
        let text = match raw.get().as_bytes().first() {
            Some(b'"') => serde_json::from_str(raw.get()).map_err(Error::custom)?,
            Some(b'-' | b'0'..=b'9') => raw.get().to_owned(),
            _ => return Err(Error::custom("expected a whole number, such as \"1000000\" or \"1e6\"")),
        };
        sqfgap_core::parse_number(&text).map(Self).map_err(Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_that_a_double_would_round_survive() {
        for value in [9_007_199_254_740_993, (1 << 64) + 1, (1 << 127) - 1] {
            let quoted = format!("\"{value}\"");
            assert_eq!(serde_json::to_string(&Decimal(value)).unwrap(), quoted);
            assert_eq!(serde_json::from_str::<Decimal>(&quoted).unwrap().0, value);
            assert_eq!(serde_json::from_str::<Decimal>(&value.to_string()).unwrap().0, value);
        }
    }

    #[test]
    fn what_is_no_whole_number_is_refused() {
        for json in ["-1", "1.5", "\"ten\"", "\"\"", "null", "true", "[1]", "{}"] {
            assert!(serde_json::from_str::<Decimal>(json).is_err(), "{json}");
        }
    }
}
