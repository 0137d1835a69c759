//! Hypergeometric weights, each from the one before.

use crate::simd::Real;
use crate::table::Table;

/// Weights that one division serves. Four denominators of 1e24 still multiply safely.
pub const STRIDE: usize = 4;

/// Steps from a table towards more exposed cases. Past the last possible table, weights are 0.
pub struct Walk<R> {
    table: Table<R>,
    odds_ratio: R,
    /// The latest weight, relative to the first table's. Setting it to 0 ends a lane's walk.
    pub weight: R,
}

impl<R: Real> Walk<R> {
    #[inline(always)]
    pub fn new(table: Table<R>, odds_ratio: R) -> Self {
        Self { table, odds_ratio, weight: odds_ratio.constant(1.0) }
    }

    /// The numerator and denominator of the ratio that follows `steps` further steps.
    #[inline(always)]
    fn ratio(&self, steps: f64) -> (R, R) {
        let Table { a, b, c, d } = self.table;
        ((b - steps) * (c - steps) * self.odds_ratio, (a + (steps + 1.0)) * (d + (steps + 1.0)))
    }

    #[inline(always)]
    pub fn advance(&mut self) -> [R; STRIDE] {
        let ((n0, d0), (n1, d1)) = (self.ratio(0.0), self.ratio(1.0));
        let ((n2, d2), (n3, d3)) = (self.ratio(2.0), self.ratio(3.0));
        let (d23, n01) = (d2 * d3, n0 * n1);
        let inverse = (d0 * d1 * d23).recip();
        let (early, late) = (inverse * d23 * self.weight, inverse * n01 * n2 * self.weight);
        let weights = [early * (n0 * d1), early * n01, late * d3, late * n3];
        self.weight = weights[STRIDE - 1];
        self.table = self.table.shifted(self.weight.constant(STRIDE as f64));
        weights
    }
}
