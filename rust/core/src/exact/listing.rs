//! Every outcome of a study that is not too rare under no effect, with its exact p-value.

use super::convolution::{convolve, sum_of_copies};
use super::group::Group;
use super::study::Study;
use crate::table::Table;
use crate::{Alternative, Error, Result, Watch};

/// Probabilities within this share of each other count as tied.
const TIED: f64 = 1e-11;
/// A distribution with more variance than this would take too long to list.
const LARGEST_VARIANCE: f64 = 1e10;
/// The same limit for a sum of strata, whose convolution takes time in proportion to the variance.
const LARGEST_VARIANCE_OF_A_SUM: f64 = 1e6;

/// How an exact conditional test makes its p-value. One-sided, all but `MidP` are the same.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// Twice the smaller tail.
    Central,
    /// The same, with half of the observed outcome's probability.
    MidP,
    /// The probability of the outcomes that are no likelier.
    Fisher,
    /// The probability of the outcomes whose own tail is no larger.
    Blaker,
}

impl std::str::FromStr for Rule {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "central" => Ok(Self::Central),
            "mid_p" => Ok(Self::MidP),
            "fisher" => Ok(Self::Fisher),
            "blaker" => Ok(Self::Blaker),
            _ => Err(Error::Invalid("exact_test must be central, mid_p, fisher or blaker")),
        }
    }
}

/// The null probabilities of consecutive numbers of exposed cases.
#[derive(Clone, Debug)]
pub struct Listing {
    /// How many more exposed cases the first outcome has than the tables that were given.
    pub first: f64,
    pub probabilities: Vec<f64>,
}

impl Listing {
    /// Returns the outcomes whose probability is at least `floor` times that of the likeliest, or
    /// None if they are too many. With `rates`, the tables hold events and then times.
    pub(crate) fn new(
        tables: impl Iterator<Item = (Table, f64)>,
        rates: bool,
        floor: f64,
        watch: &Watch,
    ) -> Option<Self> {
        let informative =
            tables.filter(|(table, repeats)| *repeats > 0.0 && table.is_informative());
        let study = match rates {
            true => Study::of_rates(informative, watch),
            false => Study::new(informative, watch),
        };
        let is_a_sum = match &study.groups[..] {
            [only] => only.repeats > 1.0 && only.span() > 1.0,
            _ => true,
        };
        let largest = if is_a_sum { LARGEST_VARIANCE_OF_A_SUM } else { LARGEST_VARIANCE };
        if study.groups.iter().map(variance_of).sum::<f64>() > largest {
            return None;
        }
        // The stack holds ever shorter sums, so that only similar lengths are convolved.
        let mut stack: Vec<Self> = Vec::new();
        for group in study.each_group() {
            let mut next = Self::of_group(group, floor);
            while let Some(last) =
                stack.pop_if(|x| x.probabilities.len() <= next.probabilities.len())
            {
                next = last.plus(&next, floor);
            }
            stack.push(next);
        }
        let sum = stack.into_iter().rev().reduce(|sum, next| sum.plus(&next, floor));
        let sum = sum.unwrap_or(Self { first: 0.0, probabilities: vec![1.0] });
        Some(Self { first: sum.first - study.observed, ..sum })
    }

    fn of_group(group: &Group, floor: f64) -> Self {
        if let Some(odds) = group.odds(1.0) {
            let trials = group.repeats;
            let mode = ((trials + 1.0) * odds / (1.0 + odds)).floor().min(trials);
            return Self::walked(mode, trials, floor, |k| odds * (trials - k) / (k + 1.0));
        }
        let Table { b, c, d, .. } = group.lowest();
        let mode = ((b + 1.0) * (c + 1.0) / (b + c + d + 2.0)).floor().min(group.span());
        let single = Self::walked(mode, group.span(), floor, |k| group.ratio(k));
        sum_of_copies(&single, group.repeats as u64, |left, right| left.plus(right, floor))
    }

    /// Returns the outcomes from 0 to `last`, going outward from `mode` until their weights fall
    /// below `floor`. `ratio(k)` is the probability of the outcome `k + 1` over that of `k`.
    fn walked(mode: f64, last: f64, floor: f64, ratio: impl Fn(f64) -> f64) -> Self {
        let (mut weights, mut weight, mut first) = (Vec::with_capacity(64), 1.0, mode);
        weights.push(weight);
        while first > 0.0 && weight >= floor {
            first -= 1.0;
            weight *= ratio(first).recip();
            weights.push(weight);
        }
        weights.reverse();
        let (mut weight, mut outcome) = (1.0, mode);
        while outcome < last && weight >= floor {
            weight *= ratio(outcome);
            outcome += 1.0;
            weights.push(weight);
        }
        let scale = weights.iter().sum::<f64>().recip();
        weights.iter_mut().for_each(|weight| *weight *= scale);
        Self { first, probabilities: weights }
    }

    fn plus(&self, other: &Self, floor: f64) -> Self {
        let mut pair = [&self.probabilities, &other.probabilities];
        pair.sort_by_key(|probabilities| probabilities.len());
        let mut sums = convolve(pair[0], pair[1], 0..pair[0].len() + pair[1].len() - 1);
        let least = floor * sums.iter().copied().fold(0.0, f64::max);
        while sums.pop_if(|last| *last < least).is_some() {}
        let lost = sums.iter().take_while(|&&first| first < least).count();
        sums.drain(..lost);
        Self { first: self.first + other.first + lost as f64, probabilities: sums }
    }

    /// Returns each outcome's p-value.
    pub fn p_values(&self, rule: Rule, alternative: Alternative) -> Vec<f64> {
        let share = if rule == Rule::MidP { 0.5 } else { 1.0 };
        let tail = |before: &mut f64, point: &f64| {
            let tail = *before + share * point;
            *before += point;
            Some(tail)
        };
        let lower: Vec<_> = self.probabilities.iter().scan(0.0, tail).collect();
        let mut upper: Vec<_> = self.probabilities.iter().rev().scan(0.0, tail).collect();
        upper.reverse();
        let smaller = lower.iter().zip(&upper).map(|(lower, upper)| lower.min(*upper));
        match (alternative, rule) {
            (Alternative::Less, _) => lower,
            (Alternative::Greater, _) => upper,
            (_, Rule::Central | Rule::MidP) => smaller.map(|tail| (2.0 * tail).min(1.0)).collect(),
            (_, Rule::Fisher) => self.as_extreme(&self.probabilities),
            (_, Rule::Blaker) => self.as_extreme(&smaller.collect::<Vec<_>>()),
        }
    }

    /// Returns, for each outcome, the probability of a key that is no larger. The keys must rise
    /// and then fall.
    fn as_extreme(&self, keys: &[f64]) -> Vec<f64> {
        let (mut p_values, mut left, mut total) = (vec![0.0; keys.len()], 0..keys.len(), 0.0);
        while !left.is_empty() {
            let (before, bound) =
                (left.clone(), keys[left.start].min(keys[left.end - 1]) * (1.0 + TIED));
            while !left.is_empty() && keys[left.start] <= bound {
                total += self.probabilities[left.start];
                left.start += 1;
            }
            while !left.is_empty() && keys[left.end - 1] <= bound {
                left.end -= 1;
                total += self.probabilities[left.end];
            }
            p_values[before.start..left.start].fill(total.min(1.0));
            p_values[left.end..before.end].fill(total.min(1.0));
        }
        p_values
    }
}

/// Returns the approximate variance of a group's outcome, under no effect.
fn variance_of(group: &Group) -> f64 {
    let Table { b, c, d, .. } = group.lowest();
    let total = b + c + d;
    group.repeats * (b / total) * (c / total) * (b + d) * (c + d) / total
}
