//! One stratum's part of the sum. Its outcomes are listed if that is cheap, and otherwise it is
//! computed from binomials.

use super::large::{Binomials, Large, WINDOW_LENGTH};
use super::level::Level;
use super::listed::Listed;
use super::window::{Budget, Window};

pub enum Stratum {
    Listed(Listed),
    Large(Large),
}

/// A stratum at some tilt.
pub enum Tilted<'a> {
    /// The stratum, each outcome's probability, and the log of the sum of the weights.
    Listed(&'a Listed, Vec<f64>, f64),
    Large(&'a Large, Binomials),
}

/// Returns the sum of a quantity over the strata, each counted as often as it is repeated.
pub fn total<T>(strata: &[(T, f64)], quantity: impl Fn(&T) -> f64) -> f64 {
    strata.iter().map(|(stratum, repeats)| repeats * quantity(stratum)).sum()
}

impl Stratum {
    /// Returns the stratum of these levels, whose scores must rise from 0.
    pub(super) fn new(levels: Vec<Level>) -> Self {
        Listed::of_levels(&levels).map_or(Self::Large(Large(levels)), Self::Listed)
    }

    /// Returns how far the sum can fall below what was observed, and how far it can rise above it.
    pub(super) fn room(&self) -> [f64; 2] {
        match self {
            Self::Listed(listed) => listed.room(),
            Self::Large(large) => large.room(),
        }
    }

    /// Returns an upper bound on how far one exchange of a case and a control can move the sum.
    pub(super) fn range(&self) -> f64 {
        match self {
            Self::Listed(listed) => listed.room().iter().sum(),
            Self::Large(Large(levels)) => levels[levels.len() - 1].score as f64,
        }
    }

    pub(super) fn at(&self, tilt: f64) -> Tilted<'_> {
        match self {
            Self::Listed(listed) => {
                let (probabilities, log_sum) = listed.at(tilt);
                Tilted::Listed(listed, probabilities, log_sum)
            }
            Self::Large(large) => Tilted::Large(large, large.at(tilt)),
        }
    }
}

impl Tilted<'_> {
    /// Returns the log of the sum of the weights at another tilt. If the observed sum is extreme,
    /// its weight is 1.
    pub fn log_sum_at(&self, tilt: f64) -> f64 {
        match self {
            Self::Listed(listed, ..) => listed.at(tilt).1,
            Self::Large(large, _) => large.at(tilt).log_sum,
        }
    }

    /// Returns the mean and the variance of its sum, measured from the observed sum.
    pub fn moments(&self) -> [f64; 2] {
        match self {
            Self::Listed(listed, probabilities, _) => listed.moments(probabilities),
            Self::Large(_, binomials) => binomials.moments(),
        }
    }

    /// Returns how much the log of the sum of the weights grows from this `tilt` to `tilt + shift`.
    pub fn growth(&self, tilt: f64, shift: f64) -> f64 {
        match self {
            Self::Listed(listed, probabilities, log_sum) => listed
                .small_growth(probabilities, shift)
                .unwrap_or_else(|| listed.at(tilt + shift).1 - log_sum),
            Self::Large(large, binomials) => large.at(tilt + shift).log_sum - binomials.log_sum,
        }
    }

    /// Returns roughly how many outcomes its window has, and the work of making it.
    pub fn size(&self) -> [f64; 2] {
        match self {
            Self::Listed(listed, ..) => [listed.len() as f64, listed.room().iter().sum()],
            Self::Large(large, binomials) => {
                let length = WINDOW_LENGTH * binomials.moments()[1].sqrt();
                binomials.size(length.min(large.room().iter().sum()))
            }
        }
    }

    /// Returns its probabilities, leaving out about `slack` of their total.
    pub fn window(&self, slack: f64, budget: &mut Budget) -> Option<Window> {
        match self {
            Self::Listed(listed, probabilities, _) => listed.window(probabilities, slack, budget),
            Self::Large(_, binomials) => binomials.window(slack, budget),
        }
    }
}
