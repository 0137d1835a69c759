//! Studies of one table, a study a SIMD lane.

use pulp::{Simd, WithSimd};

use super::saddle::Central;
use super::walk::{STRIDE, Walk};
use super::window::{Reach, Shape, Window, side_sum};
use super::{Likelihood, Question};
use crate::simd::{Lanes, MAX_LANES, Real, arch};
use crate::table::Table;
use crate::{Alternative, Studies, Watch};

/// `N` figures from the tables in the lanes.
pub trait Kernel<const N: usize> {
    /// A block whose sizes are all below this gains less from sorting than sorting costs.
    const SORTED_FROM: f32 = 0.0;
    /// About the variance of the table, which sets its cost; `None` if no lane should take it.
    fn size(&self, table: Table) -> Option<f64>;
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; N];
}

/// Fills `block`, by `kernel` for the studies that are one informative table, else by `other`.
pub fn fill_block<K: Kernel<N>, const N: usize>(
    studies: &Studies,
    (first, block, watch): (usize, &mut [[f64; N]], &Watch),
    kernel: &K,
    other: impl Fn(usize) -> [f64; N],
) {
    let (mut tables, mut order, rows) = (Vec::new(), Vec::new(), block.len());
    for (index, figures) in block.iter_mut().enumerate() {
        if let Some(table) = studies.only_table(first + index)
            && let Some(size) = kernel.size(table)
        {
            if tables.is_empty() {
                tables.reserve(rows);
                order.reserve(rows);
            }
            order.push(((size as f32).to_bits() & !INDEX) | tables.len() as u32);
            tables.push((index, table));
        } else {
            *figures = other(first + index);
        }
    }
    if !tables.is_empty() {
        // The longest window in a group sets its cost, so like goes with like.
        if order.iter().any(|&key| f32::from_bits(key) >= K::SORTED_FROM) {
            order.sort_unstable();
        }
        arch().dispatch(Groups { kernel, tables: &tables, order: &order, block, watch });
    }
}

/// The bits of a sort key that hold a table's place in its block.
const INDEX: u32 = 0xFFFF;

struct Groups<'a, K, const N: usize> {
    kernel: &'a K,
    tables: &'a [(usize, Table)],
    order: &'a [u32],
    block: &'a mut [[f64; N]],
    watch: &'a Watch<'a>,
}

impl<K: Kernel<N>, const N: usize> WithSimd for Groups<'_, K, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut scratch = Vec::new();
        for group in self.order.chunks(Lanes::<S>::COUNT) {
            // Only tables with a variance in the millions take long enough to look up.
            if f32::from_bits(group[group.len() - 1]) > 1e6 && self.watch.stopped() {
                return;
            }
            let mut cells = [[0.0; MAX_LANES]; 4];
            for lane in 0..Lanes::<S>::COUNT {
                let (_, table) = self.tables[(group[lane.min(group.len() - 1)] & INDEX) as usize];
                for (cell, count) in cells.iter_mut().zip(table.cells()) {
                    cell[lane] = count;
                }
            }
            let table = Table {
                a: Lanes::load(simd, &cells[0]),
                b: Lanes::load(simd, &cells[1]),
                c: Lanes::load(simd, &cells[2]),
                d: Lanes::load(simd, &cells[3]),
            };
            let figures = self.kernel.run(table, &mut scratch);
            for (lane, key) in group.iter().enumerate() {
                let (index, _) = self.tables[(key & INDEX) as usize];
                for (out, figure) in self.block[index].iter_mut().zip(&figures) {
                    *out = figure.values()[lane];
                }
            }
        }
    }
}

/// Appends the weights of up to `width` tables above `table`; lanes that need fewer get zeros.
#[inline(always)]
fn push_side<R: Real>(weights: &mut Vec<R>, table: Table<R>, odds_ratio: R, width: R) {
    let mut left = width.min(table.room_above());
    let mut walk = Walk::new(table, odds_ratio);
    let (start, strides) = (weights.len(), (left.largest() / STRIDE as f64).ceil() as usize);
    weights.reserve(strides * STRIDE);
    for _ in 0..strides {
        walk.weight = walk.weight.replace(!left.over(0.0), 0.0);
        weights.extend_from_slice(&walk.advance());
        left = left - STRIDE as f64;
    }
    weights.truncate(start + table.room_above().largest() as usize);
}

/// Past this variance a window outgrows the cache, and the contour integral is quicker.
const LARGEST_WINDOWED_VARIANCE: f64 = 65_536.0;

/// The window of `table`, and the odds ratio at which it is built.
#[inline(always)]
fn window<R: Real>(table: Table<R>, reach: Reach, weights: &mut Vec<R>) -> (Window<'_, R>, R) {
    // At this odds ratio the observed table is the mode.
    let smooth = table.plus_half();
    let (odds_ratio, variance) = (smooth.odds_ratio(), smooth.variance());
    let (along, across) = (smooth.a * smooth.d, smooth.b * smooth.c);
    let curvature = (smooth.a * smooth.a + smooth.d * smooth.d) / (along * along)
        - (smooth.b * smooth.b + smooth.c * smooth.c) / (across * across);
    let skew = variance * variance * curvature;
    let shape = Shape { mean: skew * 0.5, variance, third: skew * variance };

    let width = reach.width(variance);
    weights.clear();
    push_side(weights, table, odds_ratio, width);
    let above = weights.len();
    push_side(weights, table.mirrored(), across / along, width);
    let (above, below) = weights.split_at(above);
    (Window { above, below, shape }, odds_ratio)
}

/// The logs of the lower and upper tails, where the upper is no more than about half.
///
/// `beyond` is the weight above the observed table, relative to it.
#[inline(always)]
pub fn log_tails<R: Real>(log_point: R, beyond: R, observed_share: f64, lowest: R::Mask) -> (R, R) {
    let upper = log_point + (beyond + observed_share).ln();
    let excluded =
        (log_point.exp() * (beyond + (1.0 - observed_share))).replace(log_point.under(-708.0), 0.0);
    let upper = if observed_share == 1.0 { upper.replace(lowest, 0.0) } else { upper };
    ((-excluded).ln_1p(), upper)
}

/// Which lanes hold a table with a sample odds ratio below 1, ½ added to each cell.
#[inline(always)]
pub fn is_protective<R: Real>(table: Table<R>) -> R::Mask {
    table.plus_half().determinant().under(0.0)
}

impl Kernel<4> for Question {
    fn size(&self, table: Table) -> Option<f64> {
        Likelihood.size(table).filter(|_| self.null == 1.0)
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; 4] {
        // Turned so that the tail to sum at the null is the upper one in every lane.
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
        [
            R::select(turned, estimate.recip(), estimate),
            R::select(turned, high.recip(), low),
            R::select(turned, low.recip(), high),
            turned_log_p_value(self.level.alternative, tails, turned),
        ]
    }
}

impl Kernel<2> for Likelihood {
    fn size(&self, table: Table) -> Option<f64> {
        Some(table.plus_half().variance()).filter(|&variance| variance <= LARGEST_WINDOWED_VARIANCE)
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; 2] {
        let (window, odds_ratio) = window(table, Reach::NEAR, scratch);
        let factor = window.estimate();
        [odds_ratio * factor, window.variance(factor)]
    }
}

/// The log p-value of tables that were mirrored where `turned`.
#[inline(always)]
pub fn turned_log_p_value<R: Real>(
    alternative: Alternative,
    (lower, upper): (R, R),
    turned: R::Mask,
) -> R {
    alternative.log_p_value(R::select(turned, upper, lower), R::select(turned, lower, upper))
}
