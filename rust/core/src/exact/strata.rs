//! Estimates, limits and p-values of studies with a few strata, with one study per lane.
//!
//! Each stratum's weights are built around a whole number next to its mean, at an odds ratio where
//! those numbers sum to the observed outcome. So every lane's convolution is centred on its own
//! outcome, and no lane needs an index of its own. Past its own width a lane holds zeros.
//!
//! If every stratum is wide, all but the first are sampled at a stride. By Poisson summation, the
//! error is about the product of two characteristic functions at π over the stride.

use super::Question;
use super::contour;
use super::factor::Factor;
use super::part::Part;
use super::study::Study;
use super::tables::{log_tails, turned_log_p_value};
use super::window::{Reach, Shape, Window, side_sum};
use crate::simd::{Mask, Real};

/// With more factors, or more variance, the general route's integral is quicker.
const MOST_FACTORS: usize = 32;
const LARGEST_VARIANCE: f64 = 1024.0;
/// A width that no study within that variance reaches, at any level.
const WIDEST: f64 = 1024.0;
/// If all factors are binomials, the integral is cheap, so it is used as soon as it is valid.
const LARGEST_BINOMIAL_VARIANCE: f64 = contour::LEAST_VARIANCE;
/// A study takes the same route alone as in a batch, so that its results are identical. A single
/// study with so few binomials takes twice as long in a lane as by the general route. Pairs, which
/// are one binomial, stay in lanes because that is quicker for a batch.
const FEW_BINOMIALS: std::ops::RangeInclusive<f64> = 2.0..=3.0;
/// The variance that every factor needs, at any tilt, for strides from 1 on. The error of sampling
/// is then `exp(-2 variance (1 - cos(π / stride)))`, which is e^-31.
const SMOOTH_ENOUGH: [f64; 5] = [0.0, 15.5, 31.0, 53.0, 81.2];
const MAX_STEPS: usize = 40;
/// How far inside an extreme outcome the target mean is put, and how near that target the mean must
/// come, so that it rounds to the outcome.
const INSIDE: f64 = 0.4;
const NEAR_ENOUGH: f64 = 0.05;
/// Weights below this may have lost terms to underflow.
const RELIABLE: f64 = 1e-250;

/// Appends the study's factors and returns its stride. Returns `None` if no lane should take it.
pub fn push_factors(study: &Study, reach: Reach, factors: &mut Vec<Factor>) -> Option<usize> {
    let count: f64 = study.groups.iter().map(|group| Factor::of(group).1 as f64).sum();
    let binomials = study.groups.iter().all(|group| group.span() == 1.0);
    let variance = study.rough_variance;
    let largest = if binomials { LARGEST_BINOMIAL_VARIANCE } else { LARGEST_VARIANCE };
    let few = binomials && FEW_BINOMIALS.contains(&count);
    if few || count > MOST_FACTORS as f64 || study.span == 0.0 || variance > largest {
        return None;
    }
    let first = factors.len();
    for (factor, copies) in study.groups.iter().map(Factor::of) {
        factors.extend(std::iter::repeat_n(factor, copies));
    }
    if variance < count * SMOOTH_ENOUGH[1] {
        return Some(1);
    }
    // A margin of 5% is kept, since the lanes check the variance at their own tilt.
    let least = factors[first..]
        .iter()
        .map(|factor| factor.outline(study.guess).1)
        .fold(f64::MAX, f64::min);
    let kept = 0.95 * Widths::new(variance, reach).least_share_of_variance();
    Some(SMOOTH_ENOUGH.partition_point(|&needed| needed <= least * kept).max(1))
}

/// How far tilting can move the mean of the whole sum (`shift`), and the mean of a part per unit of
/// its variance (`share`).
struct Widths<R> {
    shift: R,
    share: R,
    /// How far from the observed outcome the mean may be to start with.
    off_centre: R,
}

impl<R: Real> Widths<R> {
    /// Tilting moves a part's mean by its variance times `e^θ - 1` at most, and the whole mean by at
    /// least its `variance` times `1 - e^-θ`.
    #[inline(always)]
    fn new(variance: R, reach: Reach) -> Self {
        let off_centre = variance.sqrt() * 0.25 + 1.0;
        let shift = reach.of_mean(variance) + off_centre;
        Self { shift, share: shift / (variance - shift).max(shift.constant(1e-9)), off_centre }
    }

    /// Returns the least share of a part's variance that any tilt leaves, which is `e^-θ`.
    #[inline(always)]
    fn least_share_of_variance(&self) -> R {
        (self.share + 1.0).recip()
    }

    #[inline(always)]
    fn of(&self, variance: R) -> R {
        let width = Reach::width_past(self.shift.min(variance * self.share), variance) + 1.0;
        // A lane that has gone wrong must not widen the others.
        width.floor().replace(!width.under(WIDEST), 0.0)
    }
}

/// The studies in the lanes.
pub struct Sums<'a, R> {
    pub factors: &'a [Factor<R>],
    pub observed: R,
    pub span: R,
    pub guess: R,
    pub stride: usize,
}

impl<R: Real> Sums<'_, R> {
    /// Returns the odds ratio at which the factors' approximate means sum to the outcome, and the
    /// lanes in which it was found.
    #[inline(always)]
    fn tilt(&self) -> (R, R::Mask) {
        let zero = self.span.constant(0.0);
        let span = self.span;
        let target = self.observed.max(zero + INSIDE).min(span - INSIDE);
        let (mut odds_ratio, mut active) = (self.guess, zero.under(1.0));
        for _ in 0..MAX_STEPS {
            let (mut mean, mut variance) = (zero, zero);
            for factor in self.factors {
                let (factor_mean, factor_variance) = factor.outline(odds_ratio);
                (mean, variance) = (mean + factor_mean, variance + factor_variance);
            }
            active = active & !(mean - target).abs().under(NEAR_ENOUGH);
            if !active.any() {
                break;
            }
            // The log odds of the mean are nearly straight in the log odds ratio.
            let gap = (target * (span - mean) / (mean * (span - target))).ln();
            let step = gap * mean * (span - mean) / (variance * span);
            odds_ratio = R::select(
                active,
                odds_ratio * step.min(zero + 3.0).max(zero - 3.0).exp(),
                odds_ratio,
            );
        }
        (odds_ratio, !active)
    }

    /// Leaves the study's weights in the first of `parts`, and returns three figures.
    ///
    /// They are the width of the weights, or 0 if they cannot be trusted; the log probability at
    /// the null that a weight of 1 stands for; and how far their mean may be from the centre.
    #[inline(always)]
    fn convolve(&self, odds_ratio: R, reach: Reach, parts: &mut Vec<Part<R>>) -> [R; 3] {
        let zero = odds_ratio.constant(0.0);
        let mut variance = zero;
        for factor in self.factors {
            variance = variance + factor.outline(odds_ratio).1;
        }
        let widths = Widths::new(variance, reach);
        let stride = self.stride;
        let count = self.factors.len();
        let empty = Part::empty(zero);
        parts.resize(parts.len().max(count + 1), empty);
        let (mut means, mut centres, mut log_point) = (zero, zero, zero);
        let mut too_rough = zero.over(0.0);
        for (index, (factor, part)) in self.factors.iter().zip(&mut *parts).enumerate() {
            let (mean, variance) = factor.outline(odds_ratio);
            means = means + mean;
            let centred = factor.shifted(means.nearest() - centres);
            centres = means.nearest();
            // A stratum's variance exceeds Cornfield's by less than a factor of 2, and less than ½.
            part.variance = variance + variance.min(zero + 0.5) * factor.moves;
            centred.list(odds_ratio, widths.of(part.variance), part);
            log_point = log_point + centred.log_probability();
            let has_outcomes = factor.table.b.over(0.0);
            let smoothness = variance * widths.least_share_of_variance();
            too_rough = too_rough | (has_outcomes & smoothness.under(SMOOTH_ENOUGH[stride - 1]));
            if index > 0 && stride > 1 {
                part.sample(stride, (zero + 1.0).replace(has_outcomes, stride as f64));
            }
        }
        let (parts, spare) = parts.split_at_mut(count);
        let (fine, sampled) = parts.split_at_mut(1);
        let sum = &mut spare[0];
        let mut apart = 1;
        while apart < sampled.len() {
            for left in (0..sampled.len() - apart).step_by(2 * apart) {
                let first = &sampled[left];
                let second = &sampled[left + apart];
                sum.variance = first.variance + second.variance;
                // A half is added, so that rounding never cuts off a whole stride.
                sum.convolve(
                    (first, 1),
                    second,
                    (widths.of(sum.variance) + 0.5) * (stride as f64).recip(),
                );
                std::mem::swap(sum, &mut sampled[left]);
            }
            apart *= 2;
        }
        if let Some(others) = sampled.first() {
            sum.variance = others.variance + fine[0].variance;
            sum.convolve((others, stride), &fine[0], widths.of(sum.variance));
            std::mem::swap(sum, &mut fine[0]);
        }
        [widths.of(fine[0].variance).replace(too_rough, 0.0), log_point, widths.off_centre]
    }

    /// Returns the same figures as [`super::odds_ratio`]. A lane whose lower limit is NaN needs the
    /// general route.
    #[inline(always)]
    pub fn answer(&self, question: &Question, parts: &mut Vec<Part<R>>) -> [R; 4] {
        let (odds_ratio, tilted) = self.tilt();
        let zero = odds_ratio.constant(0.0);
        let odds_ratio = odds_ratio.replace(!tilted, 1.0);
        let [width, log_unit, off_centre] = self.convolve(odds_ratio, question.reach, parts);
        let (lower, upper) = parts[0].sides();
        lower.reverse();
        let (centre, upper) = (upper[0], &mut upper[1..]);
        let [([m0, m1, m2, m3, m4], kept_below), ([p0, p1, p2, p3, p4], kept_above)] =
            [moments(lower, centre.recip()), moments(upper, centre.recip())];
        let scale = (m0 + p0 + 1.0).recip();
        let mean = (p1 - m1) * scale;
        let second = (p2 + m2) * scale;
        let variance = second - mean * mean;
        let third = (p3 - m3) * scale - mean * (variance * 3.0 + mean * mean);
        let fourth = (p4 + m4) * scale
            - second * second * 3.0
            - mean * (third * 4.0 - mean * mean * mean * 2.0);
        let shape = Shape { mean, variance, third, fourth };
        let (room_below, room_above) = (self.observed, self.span - self.observed);
        let complete = room_below.min(width).less(kept_below + 0.5)
            & room_above.min(width).less(kept_above + 0.5);
        let sound = tilted
            & width.over(0.0)
            & complete
            & mean.abs().less(off_centre)
            & centre.under(RELIABLE.recip());

        let window = Window { above: upper, below: lower, shape };
        let (share, level) = (question.observed_share, &question.level);
        let low = odds_ratio * window.lower_limit(share, level);
        let high = odds_ratio / window.mirrored().lower_limit(share, level);
        let estimate = odds_ratio * window.estimate();

        // The tail to sum is the one that shrinks as the odds ratio moves to the null.
        let turned = odds_ratio.under(1.0);
        let factor = odds_ratio.min(odds_ratio.recip());
        let beyond = R::select(turned, side_sum(lower, factor), side_sum(upper, factor));
        let lowest = R::select(turned, room_above, room_below).under(0.5);
        let tails = log_tails(log_unit + centre.ln(), beyond, share, lowest);
        let log_p = turned_log_p_value(level.alternative, tails, turned);
        let finite = (log_p + high.min(zero + 1.0)).abs().under(f64::INFINITY);
        [estimate, low.replace(!(sound & finite), f64::NAN), high, log_p]
    }
}

/// Scales a side. Returns the sums of its weights times the powers of their distance, and the
/// number of reliable weights.
#[inline(always)]
fn moments<R: Real>(side: &mut [R], scale: R) -> ([R; 5], R) {
    let zero = scale.constant(0.0);
    let (mut sums, mut reliable, mut distance) = ([zero; 5], zero, zero);
    for weight in side {
        (*weight, distance) = (*weight * scale, distance + 1.0);
        reliable = reliable + zero.replace(weight.over(RELIABLE), 1.0);
        let mut term = *weight;
        for sum in &mut sums {
            (*sum, term) = (*sum + term, term * distance);
        }
    }
    (sums, reliable)
}
