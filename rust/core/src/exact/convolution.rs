//! The distribution of a sum of strata, by convolving their windows as a balanced tree.

use pulp::{Simd, WithSimd};

use super::group::{Group, Summary};
use super::study::{Study, Tilt};
use super::window::Reach;
use crate::simd::{Lanes, MAX_LANES, Real, narrow_arch};

/// Probabilities below this may have lost terms to underflow, and are cut off.
const RELIABLE: f64 = 1e-280;

/// The probabilities of the outcomes from `first` on, for some of the strata.
#[derive(Clone)]
pub struct Partial {
    pub first: f64,
    pub probabilities: Vec<f64>,
    /// Whether a side ends early because its probabilities underflow.
    pub underflowed: bool,
    mean: f64,
    variance: f64,
}

impl Partial {
    /// Returns the distribution of the whole study, or `None` if the user interrupted.
    pub fn of_study(study: &Study, tilt: &Tilt, reach: Reach) -> Option<Self> {
        // The stack holds ever shorter partial sums, so that only similar lengths are convolved.
        let mut stack: Vec<Self> = Vec::new();
        for (group, summary) in study.each_group().zip(&tilt.summaries) {
            let mut next = Self::of_group(group, summary, tilt.odds_ratio, reach);
            while let Some(last) = stack.pop_if(|last| last.variance <= 1.5 * next.variance) {
                next = last.plus(&next, reach);
            }
            stack.push(next);
        }
        if study.abandoned() {
            return None;
        }
        let mut total = stack.into_iter().rev().reduce(|sum, next| sum.plus(&next, reach))?;
        let width = reach.width(total.variance).floor();
        let wanted =
            (total.mean + width).min(study.span).floor() - (total.mean - width).max(0.0).ceil();
        total.underflowed = (total.probabilities.len() as f64) < wanted + 1.0;
        Some(total)
    }

    fn of_group(group: &Group, summary: &Summary, odds_ratio: f64, reach: Reach) -> Self {
        let (mean, variance) = (summary.mode + summary.offset, summary.variance);
        if let Some(odds) = group.odds(odds_ratio) {
            let (first, weights) =
                binomial(group.repeats, odds, reach.width(group.repeats * variance));
            return Self::from_weights(
                first,
                weights,
                group.repeats * mean,
                group.repeats * variance,
            );
        }
        let mut weights = Vec::new();
        let grid = group.grid(odds_ratio, reach, &mut weights);
        let single =
            Self::from_weights(grid.mode - grid.mode_index as f64, weights, mean, variance);
        sum_of_copies(&single, group.repeats as u64, |left, right| left.plus(right, reach))
    }

    fn from_weights(first: f64, mut probabilities: Vec<f64>, mean: f64, variance: f64) -> Self {
        let scale = probabilities.iter().sum::<f64>().recip();
        probabilities.iter_mut().for_each(|weight| *weight *= scale);
        Self { first, probabilities, underflowed: false, mean, variance }.reliable()
    }

    /// Returns the distribution without the probabilities at its ends that are below [`RELIABLE`].
    fn reliable(mut self) -> Self {
        while self.probabilities.pop_if(|last| *last < RELIABLE).is_some() {}
        let lost = self.probabilities.iter().take_while(|&&first| first < RELIABLE).count();
        self.probabilities.drain(..lost);
        Self { first: self.first + lost as f64, ..self }
    }

    /// Returns the distribution of the sum of the two outcomes, as far as `reach` needs it.
    fn plus(&self, other: &Self, reach: Reach) -> Self {
        let (mean, variance) = (self.mean + other.mean, self.variance + other.variance);
        let lowest = self.first + other.first;
        let width = reach.width(variance);
        let (mut short, mut long) = (&self.probabilities, &other.probabilities);
        if short.len() > long.len() {
            std::mem::swap(&mut short, &mut long);
        }
        let from = (mean - width - lowest) as usize;
        let to = ((mean + width - lowest) as usize + 2).min(short.len() + long.len() - 1);
        let probabilities = convolve(short, long, from..to);
        Self { first: lowest + from as f64, probabilities, underflowed: false, mean, variance }
            .reliable()
    }
}

/// Returns the sum of one or more `copies` of `single`. It doubles the sum for each binary digit of
/// their number, so it calls `plus` only a few times.
pub fn sum_of_copies<T: Clone>(single: &T, copies: u64, plus: impl Fn(&T, &T) -> T) -> T {
    (0..copies.max(1).ilog2()).rev().fold(single.clone(), |sum, digit| {
        let doubled = plus(&sum, &sum);
        if copies >> digit & 1 == 1 { plus(&doubled, single) } else { doubled }
    })
}

/// Returns the first outcome and the weights of a binomial, to `width` on each side of its mode.
fn binomial(trials: f64, odds: f64, width: f64) -> (f64, Vec<f64>) {
    let mode = ((trials + 1.0) * (odds / (1.0 + odds))).floor().min(trials);
    let below = mode.min(width + 2.0) as usize;
    let above = (trials - mode).min(width + 2.0) as usize;
    let mut weights = vec![1.0; below + 1 + above];
    let (lower, upper) = weights.split_at_mut(below);
    let next = |(weight, successes): &mut (f64, f64), odds: f64| {
        *weight *= odds * (trials - *successes) / (*successes + 1.0);
        *successes += 1.0;
        *weight
    };
    let mut up = (1.0, mode);
    let mut down = (1.0, trials - mode);
    let against = odds.recip();
    upper[1..].fill_with(|| next(&mut up, odds));
    lower.iter_mut().rev().for_each(|slot| *slot = next(&mut down, against));
    (mode - below as f64, weights)
}

/// Returns some terms of a convolution. Each is summed in the same order at any vector width.
pub fn convolve(short: &[f64], long: &[f64], terms: std::ops::Range<usize>) -> Vec<f64> {
    narrow_arch().dispatch(Convolve { short, long, from: terms.start, to: terms.end })
}

struct Convolve<'a> {
    short: &'a [f64],
    long: &'a [f64],
    from: usize,
    to: usize,
}

impl WithSimd for Convolve<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self { short, long, from, to } = self;
        let lanes = Lanes::<S>::COUNT;
        let mut padded = vec![0.0; long.len() + 2 * MAX_LANES + 2];
        padded[MAX_LANES + 1..][..long.len()].copy_from_slice(long);
        let mut terms = Vec::with_capacity(to - from + lanes);
        for start in (from..to).step_by(lanes) {
            let first = (start + 1).saturating_sub(long.len());
            let end = (start + lanes).min(short.len());
            // Even and odd terms are summed separately, so that neither sum waits for the other.
            let mut sums = [Lanes::splat(simd, 0.0); 2];
            for pair in first / 2..end.div_ceil(2) {
                let values = &padded[MAX_LANES + start - 2 * pair..][..lanes + 1];
                let odd = short.get(2 * pair + 1).copied().unwrap_or(0.0);
                sums[0] = Lanes::load(simd, &values[1..])
                    .times_plus(sums[0].constant(short[2 * pair]), sums[0]);
                sums[1] = Lanes::load(simd, values).times_plus(sums[1].constant(odd), sums[1]);
            }
            terms.extend_from_slice((sums[0] + sums[1]).values());
        }
        terms.truncate(to - from);
        terms
    }
}
