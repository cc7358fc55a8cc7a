//! The two choices that a search offers: the engine, and the vector instructions.

use std::fmt;
use std::str::FromStr;

/// The method of search. All give the same gaps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Engine {
    /// The cheapest of the wide engine, the descent and the sieve for the range.
    #[default]
    Auto,
    /// The fast search, for a minimum length of 10 or more.
    Descent,
    /// A plain sieve, which touches every integer.
    Sieve,
    /// The algorithm of Marmet's paper.
    Marmet,
    /// The fastest search of a wide range, for a minimum length of 17 or more.
    Wide,
}

/// The vector instructions that the descent and the wide engine run on. All give the same gaps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Simd {
    /// The widest that this processor has.
    #[default]
    Auto,
    /// 512-bit vectors on x86-64.
    Avx512,
    /// 256-bit vectors on x86-64.
    Avx2,
    /// Whatever every processor of the target has.
    Baseline,
}

impl Simd {
    /// The back ends that this processor can run, widest first.
    pub fn available() -> Vec<Simd> {
        [Simd::Avx512, Simd::Avx2, Simd::Baseline].into_iter().filter(|&simd| crate::simd::is_available(simd)).collect()
    }
}

/// A name that is not one of an option's values.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{given:?} is not one of {choices}")]
pub struct UnknownName {
    given: String,
    choices: String,
}

impl UnknownName {
    pub(super) fn new(given: &str, choices: &[&str]) -> Self {
        Self { given: given.to_owned(), choices: choices.join(", ") }
    }
}

macro_rules! names {
    ($option:ty { $($value:ident = $name:literal),+ }) => {
        impl fmt::Display for $option {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self { $(Self::$value => $name),+ })
            }
        }

        impl FromStr for $option {
            type Err = UnknownName;

            fn from_str(text: &str) -> Result<Self, UnknownName> {
                match text.to_ascii_lowercase().as_str() {
                    $($name => Ok(Self::$value),)+
                    _ => Err(UnknownName::new(text, &[$($name),+])),
                }
            }
        }
    };
}

pub(super) use names;

names!(Engine { Auto = "auto", Descent = "descent", Sieve = "sieve", Marmet = "marmet", Wide = "wide" });
names!(Simd { Auto = "auto", Avx512 = "avx512", Avx2 = "avx2", Baseline = "baseline" });
