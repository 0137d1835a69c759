//! The confidence level and the side of an interval or test.

use crate::simd::Real;
use crate::{Error, Result};

/// The side of the null on which a test looks for an effect.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Alternative {
    TwoSided,
    Less,
    Greater,
}

impl std::str::FromStr for Alternative {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "two-sided" => Ok(Self::TwoSided),
            "less" => Ok(Self::Less),
            "greater" => Ok(Self::Greater),
            _ => Err(Error::Invalid("alternative must be two-sided, less or greater")),
        }
    }
}

impl Alternative {
    /// Returns the log p-value, from the logs of the lower and upper tails.
    #[inline(always)]
    pub(crate) fn log_p_value<R: Real>(self, lower: R, upper: R) -> R {
        match self {
            Self::Less => lower,
            Self::Greater => upper,
            Self::TwoSided => (lower.min(upper) + std::f64::consts::LN_2).min(lower.constant(0.0)),
        }
    }
}

/// A confidence level and its alternative, in the forms that the limits need.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    pub alternative: Alternative,
    /// The odds of the probability that each limit leaves beyond it.
    pub(crate) tail_odds: f64,
    /// The normal deviate with that probability above it.
    pub(crate) z: f64,
}

impl Level {
    /// Returns the level, if it is valid. The caller has already computed `z`, and exact limits use
    /// it only as a starting value.
    pub fn new(confidence: f64, alternative: Alternative, z: f64) -> Result<Self> {
        let tail_odds = match alternative {
            Alternative::TwoSided => (1.0 - confidence) / (1.0 + confidence),
            _ => (1.0 - confidence) / confidence,
        };
        if confidence > 0.0 && (1e-17..=1e17).contains(&tail_odds) && z.is_finite() {
            Ok(Self { alternative, tail_odds, z })
        } else {
            Err(Error::Invalid("the confidence level must lie between 0 and 1"))
        }
    }

    /// Returns the log of the probability that each limit leaves beyond it.
    pub(crate) fn log_tail(&self) -> f64 {
        -self.tail_odds.recip().ln_1p()
    }
}
