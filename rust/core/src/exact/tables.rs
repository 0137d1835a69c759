//! Estimates, limits and p-values of single tables, with one table per lane.

use super::lineup::Kernel;
use super::saddle::Central;
use super::walk::{STRIDE, Walk};
use super::window::{Reach, Shape, Window, side_sum};
use super::{Likelihood, Question};
use crate::Alternative;
use crate::simd::{EXP_LIMIT, Real};
use crate::table::Table;

/// Appends the weights of up to `width` tables above `table`; lanes that need fewer get zeros.
#[inline(always)]
fn push_side<R: Real>(weights: &mut Vec<R>, table: Table<R>, odds_ratio: R, width: R) {
    let mut left = width.min(table.room_above());
    let mut walk = Walk::new(table, odds_ratio);
    let start = weights.len();
    let strides = (left.largest() / STRIDE as f64).ceil() as usize;
    weights.reserve(strides * STRIDE);
    for _ in 0..strides {
        walk.weight = walk.weight.replace(!left.over(0.0), 0.0);
        weights.extend_from_slice(&walk.advance());
        left = left - STRIDE as f64;
    }
    weights.truncate(start + table.room_above().largest() as usize);
}

/// Past this variance a window outgrows the cache, and the contour integral is quicker.
pub const LARGEST_WINDOWED_VARIANCE: f64 = 65_536.0;

/// Returns the window of `table`, and the odds ratio at which it is built.
#[inline(always)]
pub fn window<R: Real>(table: Table<R>, reach: Reach, weights: &mut Vec<R>) -> (Window<'_, R>, R) {
    // At this odds ratio the observed table is the mode.
    let smooth = table.plus_half();
    let odds_ratio = smooth.odds_ratio();
    let variance = smooth.variance();
    let (along, across) = (smooth.a * smooth.d, smooth.b * smooth.c);
    // The log weight's third and fourth derivatives give the cumulants, by Laplace's method.
    let (per_along, per_across) = (along.recip(), across.recip());
    let [a, b, c, d] =
        [smooth.d * per_along, smooth.c * per_across, smooth.b * per_across, smooth.a * per_along];
    let square = variance * variance;
    let skew = square * ((a * a + d * d) - (b * b + c * c));
    let flat = square * variance * ((a * a * a + d * d * d) + (b * b * b + c * c * c));
    let corrected = variance + skew * skew - flat;
    let fourth = (skew * skew * 3.0 - flat * 2.0) * variance;
    let shape = Shape {
        mean: skew * 0.5,
        variance: R::select(variance.under(1.0), variance, corrected),
        third: skew * variance,
        fourth,
    };

    weights.clear();
    push_side(weights, table, odds_ratio, reach.width_of_a_side(variance, skew));
    let above = weights.len();
    push_side(
        weights,
        table.mirrored(),
        across * per_along,
        reach.width_of_a_side(variance, -skew),
    );
    let (above, below) = weights.split_at(above);
    (Window { above, below, shape }, odds_ratio)
}

/// Returns the logs of the lower and upper tails, where the upper is no more than about half.
///
/// `beyond` is the weight above the observed table, relative to it. `lowest` marks the lanes in
/// which no table lies below the observed one.
#[inline(always)]
pub fn log_tails<R: Real>(log_point: R, beyond: R, observed_share: f64, lowest: R::Mask) -> (R, R) {
    let upper = log_point + (beyond + observed_share).ln();
    let excluded = (log_point.exp() * (beyond + (1.0 - observed_share)))
        .replace(log_point.under(-EXP_LIMIT), 0.0);
    let upper = if observed_share == 1.0 { upper.replace(lowest, 0.0) } else { upper };
    ((-excluded).ln_1p(), upper)
}

/// Returns the lanes whose table has a sample odds ratio below 1, with ½ added to each cell.
#[inline(always)]
pub fn is_protective<R: Real>(table: Table<R>) -> R::Mask {
    table.plus_half().determinant().under(0.0)
}

impl Kernel<4> for Question {
    #[inline(always)]
    fn size(&self, table: Table) -> f64 {
        Likelihood.size(table) * f64::from(self.null == 1.0)
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; 4] {
        // Tables are turned so that the tail to sum at the null is the upper one in every lane.
        let turned = is_protective(table);
        let table = table.mirrored_where(turned);
        let (window, odds_ratio) = window(table, self.reach, scratch);
        let estimate = odds_ratio * window.estimate();
        let low = odds_ratio * window.lower_limit(self.observed_share, &self.level);
        let high = odds_ratio / window.mirrored().lower_limit(self.observed_share, &self.level);

        let log_point = Central::new(table).log_probability(table);
        let beyond = side_sum(window.above, odds_ratio.recip());
        let tails =
            log_tails(log_point, beyond, self.observed_share, table.room_below().under(0.5));
        turned_back([estimate, low, high], self.level.alternative, tails, turned)
    }
}

impl Kernel<2> for Likelihood {
    #[inline(always)]
    fn size(&self, table: Table) -> f64 {
        let variance = table.plus_half().variance();
        variance.replace(variance.over(LARGEST_WINDOWED_VARIANCE), 0.0)
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; 2] {
        let (window, odds_ratio) = window(table, Reach::NEAR, scratch);
        let factor = window.estimate();
        [odds_ratio * factor, window.variance(factor)]
    }
}

/// Returns the estimate, the limits and the log p-value of the original tables, from the figures of
/// tables that were mirrored in the `turned` lanes.
#[inline(always)]
pub fn turned_back<R: Real>(
    [estimate, low, high]: [R; 3],
    alternative: Alternative,
    tails: (R, R),
    turned: R::Mask,
) -> [R; 4] {
    [
        R::select(turned, estimate.recip(), estimate),
        R::select(turned, high.recip(), low),
        R::select(turned, low.recip(), high),
        turned_log_p_value(alternative, tails, turned),
    ]
}

/// Returns the log p-value of tables that were mirrored in the `turned` lanes.
#[inline(always)]
pub fn turned_log_p_value<R: Real>(
    alternative: Alternative,
    (lower, upper): (R, R),
    turned: R::Mask,
) -> R {
    alternative.log_p_value(R::select(turned, upper, lower), R::select(turned, lower, upper))
}
