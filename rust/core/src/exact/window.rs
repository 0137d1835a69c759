//! Estimates and limits from the weights of the outcomes around the observed one.
//!
//! The weights are built once, at an odds ratio near the estimate. Multiplying that by `e^θ`
//! multiplies the weight `k` steps above the observed outcome by `e^(kθ)`, so each side is a
//! polynomial, and each figure is the `θ` at which the two sides have a given ratio.

use crate::Level;
use crate::simd::{Mask, Real};

/// `-ln` of the bound on the probability that a window leaves out on each side: 1e-12.
const DROPPED: f64 = 27.7;
/// A step this short, in units over which the function bends, leaves an error below 1e-12.
const LAST_STEP: f64 = 1.5e-3;
/// The farthest that `θ` moves at once, which keeps a poor start from overflowing the sums.
const LONGEST_STEP: f64 = 8.0;
const MAX_STEPS: usize = 100;

/// How far from its centre a window must reach for limits at some level.
///
/// The outcome is a sum of independent Bernoulli variables, so Bernstein's inequality bounds its
/// tails, and its variance grows by at most 1 when tilting moves its mean by 1.
#[derive(Clone, Copy)]
pub struct Reach {
    /// `-ln` of the rarer tail at a limit.
    rarity: f64,
}

impl Reach {
    /// The reach for tests and estimates, which need no limit.
    pub const NEAR: Self = Self { rarity: 2.0 };

    pub fn new(level: &Level) -> Self {
        Self { rarity: level.tail_odds.max(level.tail_odds.recip()).ln_1p().max(Self::NEAR.rarity) }
    }

    /// Returns how far the mean can lie from the centre, at a limit.
    #[inline(always)]
    pub fn of_mean<R: Real>(self, variance: R) -> R {
        (variance * (2.0 * self.rarity)).sqrt() + (self.rarity + 1.0)
    }

    /// Returns how many outcomes to keep on each side.
    #[inline(always)]
    pub fn width<R: Real>(self, variance: R) -> R {
        Self::width_past(self.of_mean(variance), variance)
    }

    /// Returns how many outcomes to keep on one side of a table, whose variance grows by `slope`
    /// per step to that side.
    ///
    /// Its log weights bend by at least 1 over the variance of the table there, with ½ added to each
    /// cell. That variance is concave, so its tangent bounds it. A normal tail with that
    /// larger variance then bounds the weights.
    #[inline(always)]
    pub fn width_of_a_side<R: Real>(self, variance: R, slope: R) -> R {
        let width = self.width(variance);
        let largest_variance = slope.max(slope.constant(0.0)).times_plus(width, variance);
        width.min(self.of_mean(variance) + (largest_variance * (2.0 * DROPPED)).sqrt() + 1.0)
    }

    /// Returns how many outcomes to keep on each side, if the mean can move by `shift`.
    #[inline(always)]
    pub fn width_past<R: Real>(shift: R, variance: R) -> R {
        let skew = DROPPED / 3.0;
        shift + ((variance + shift) * (2.0 * DROPPED) + skew * skew).sqrt() + skew
    }
}

/// The approximate first four cumulants of the outcome minus the observed one.
#[derive(Clone, Copy)]
pub struct Shape<R> {
    pub mean: R,
    pub variance: R,
    pub third: R,
    pub fourth: R,
}

impl<R: Real> Shape<R> {
    #[inline(always)]
    pub fn mirrored(self) -> Self {
        Self { mean: -self.mean, third: -self.third, ..self }
    }

    /// Returns a starting value for the lower limit's `θ`.
    ///
    /// It is where Barndorff-Nielsen's r* equals `z`, with Daniels's (1987) correction for
    /// continuity, to second order in 1/σ. From about σ = 4, one pass is then enough.
    #[inline(always)]
    pub fn lower_limit_start(self, observed_share: f64, z: f64) -> R {
        let precision = self.variance.max(self.mean.constant(0.1)).recip();
        let (spread, square) = (precision.sqrt(), z * z);
        let centre = (self.mean + (observed_share - 0.5)) * precision;
        let (third, fourth) = (self.third * precision, self.fourth * precision);
        let lattice = if observed_share == 1.0 { 1.0 / 24.0 } else { -1.0 / 12.0 };
        let second_order = third * third * ((5.0 * square - 8.0) / 72.0)
            - fourth * ((square - 1.0) / 24.0)
            - lattice;
        let further = (second_order * precision + third * centre * 0.5) * spread * z;
        let skew = third * precision * ((square - 1.0) / 6.0)
            + further.replace(self.variance.under(1.0), 0.0);
        let largest_skew = spread * (0.5 * z.abs().max(1.0));
        -(centre + spread * z + skew.min(largest_skew).max(-largest_skew))
    }
}

/// The weights on each side, nearest first, relative to the observed outcome's.
#[derive(Clone, Copy)]
pub struct Window<'a, R> {
    pub above: &'a [R],
    pub below: &'a [R],
    pub shape: Shape<R>,
}

/// Returns `Σ side[k-1] x^k`. It is summed as two chains that the CPU runs side by side.
#[inline(always)]
pub fn side_sum<R: Real>(side: &[R], x: R) -> R {
    let (square, zero) = (x * x, x.constant(0.0));
    let (pairs, last) = side.as_chunks::<2>();
    let mut odd = last.first().copied().unwrap_or(zero);
    let mut even = zero;
    for pair in pairs.iter().rev() {
        odd = odd.times_plus(square, pair[0]);
        even = even.times_plus(square, pair[1]);
    }
    even.times_plus(x, odd) * x
}

/// A side's sum at `x = e^θ`, and the first three derivatives of its log in `θ`.
struct Tilted<R> {
    sum: R,
    slopes: [R; 3],
}

impl<R: Real> Tilted<R> {
    /// Returns the sum `observed + Σ side[k-1] x^k` and its slopes. If `BY_DISTANCE`, each weight
    /// is multiplied by `k`.
    #[inline(always)]
    fn new<const BY_DISTANCE: bool>(side: &[R], observed: f64, x: R) -> Self {
        // Horner's rule for the polynomial and its next three Taylor coefficients.
        let [mut p0, mut p1, mut p2, mut p3] = [x.constant(0.0); 4];
        let mut distance = x.constant(side.len() as f64);
        for &weight in side.iter().rev() {
            p3 = p3.times_plus(x, p2);
            p2 = p2.times_plus(x, p1);
            p1 = p1.times_plus(x, p0);
            p0 = p0.times_plus(x, if BY_DISTANCE { weight * distance } else { weight });
            distance = distance - 1.0;
        }
        let sum = p0.times_plus(x, x.constant(observed));
        // Factorial moments of k over 1!, 2! and 3!; then raw moments; then cumulants.
        let scale = x / sum;
        let f1 = p1.times_plus(x, p0) * scale;
        let f2 = p2.times_plus(x, p1) * scale * x;
        let f3 = p3.times_plus(x, p2) * scale * x * x;
        let second = f2 * 2.0 + f1;
        let third = (f3 + f2) * 6.0 + f1;
        let variance = second - f1 * f1;
        Self { sum, slopes: [f1, variance, third - f1 * (variance * 3.0 + f1 * f1)] }
    }
}

impl<R: Real> Window<'_, R> {
    #[inline(always)]
    pub fn mirrored(self) -> Self {
        Self { above: self.below, below: self.above, shape: self.shape.mirrored() }
    }

    #[inline(always)]
    fn is_empty(&self, side: &[R]) -> R::Mask {
        !side.first().copied().unwrap_or(self.shape.mean.constant(0.0)).over(0.0)
    }

    /// Returns the factor on the odds ratio at which the mean is the observed outcome.
    #[inline(always)]
    pub fn estimate(&self) -> R {
        let highest = self.is_empty(self.above);
        let lowest = self.is_empty(self.below);
        let start = -self.shape.mean / (self.shape.variance + 0.1);
        self.solve::<true>([0.0; 2], 1.0, start, !(highest | lowest))
            .replace(highest, f64::INFINITY)
            .replace(lowest, 0.0)
            .replace(highest & lowest, f64::NAN)
    }

    /// Returns the variance of the outcome at the factor `x` that [`Self::estimate`] gave.
    #[inline(always)]
    pub fn variance(&self, x: R) -> R {
        let at_edge = self.is_empty(self.above) | self.is_empty(self.below);
        let x = x.replace(at_edge, 1.0);
        let above = Tilted::new::<true>(self.above, 0.0, x);
        let below = Tilted::new::<true>(self.below, 0.0, x.recip());
        let total = side_sum(self.above, x) + side_sum(self.below, x.recip()) + 1.0;
        ((above.sum * above.slopes[0] + below.sum * below.slopes[0]) / total).replace(at_edge, 0.0)
    }

    /// Returns the factor at which the upper tail, with `observed_share` of the observed outcome,
    /// has the probability that `level` leaves beyond a limit.
    #[inline(always)]
    pub fn lower_limit(&self, observed_share: f64, level: &Level) -> R {
        let highest = self.is_empty(self.above);
        let lowest = self.is_empty(self.below);
        let (always, never) = unreachable_tail(observed_share, level, lowest, highest);
        let start = self.shape.lower_limit_start(observed_share, level.z);
        let shares = [observed_share, 1.0 - observed_share];
        self.solve::<false>(shares, level.tail_odds, start, !(always | never))
            .replace(never, f64::INFINITY)
            .replace(always, 0.0)
    }

    /// Returns the `e^θ` at which the side above is `ratio` times the side below, in the `active`
    /// lanes.
    ///
    /// The log of that ratio is nearly straight in `θ`. Householder's fourth-order steps on it,
    /// kept inside a bracket, need one or two passes from a good start.
    #[inline(always)]
    fn solve<const BY_DISTANCE: bool>(
        &self,
        shares: [f64; 2],
        ratio: f64,
        mut theta: R,
        mut active: R::Mask,
    ) -> R {
        let mut low = theta.constant(f64::MIN);
        let mut high = theta.constant(f64::MAX);
        for _ in 0..MAX_STEPS {
            if !active.any() {
                break;
            }
            let x = theta.exp();
            let above = Tilted::new::<BY_DISTANCE>(self.above, shares[0], x);
            let below = Tilted::new::<BY_DISTANCE>(self.below, shares[1], x.recip());
            let value = (above.sum / (below.sum * ratio)).ln();
            let slope = above.slopes[0] + below.slopes[0];
            let inverse = slope.recip();
            let newton = -value * inverse;
            let bend = (above.slopes[1] - below.slopes[1]) * inverse * newton;
            let twist = (above.slopes[2] + below.slopes[2]) * inverse * newton * newton;
            let factor = (bend * 0.5 + 1.0) / (bend + twist * (1.0 / 6.0) + 1.0);
            let next =
                theta + R::select(factor.over(0.25) & factor.under(4.0), newton * factor, newton);

            let last = newton.abs().max(value.abs()).under(LAST_STEP);
            high = R::select(value.over(0.0), theta, high);
            low = R::select(value.over(0.0), low, theta);
            let from = low.max(theta - LONGEST_STEP);
            let to = high.min(theta + LONGEST_STEP);
            let next = R::select(last | (from.less(next) & next.less(to)), next, (from + to) * 0.5);
            theta = R::select(active, next, theta);
            active = active & !last;
        }
        theta.exp().replace(active, f64::NAN)
    }
}

/// Returns the lanes in which the upper tail is above the level's at every odds ratio, and those in
/// which it is below at every odds ratio.
///
/// At the `lowest` or `highest` outcome, the tail cannot cross `observed_share`.
#[inline(always)]
pub fn unreachable_tail<M: Mask>(
    observed_share: f64,
    level: &Level,
    lowest: M,
    highest: M,
) -> (M, M) {
    let wanted = level.tail_odds * (1.0 - observed_share);
    let neither = lowest & !lowest;
    let always = if wanted <= observed_share { lowest } else { lowest & highest };
    let never = if wanted >= observed_share { highest & !lowest } else { neither };
    (always, never)
}
