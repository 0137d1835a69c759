//! Hypergeometric weights, each from the one before.

use crate::simd::Real;
use crate::table::Table;

/// One division serves this many weights. Four denominators of 1e24 can still be multiplied safely.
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

    /// Returns the weights of the next [`STRIDE`] tables, and moves to the last of them.
    #[inline(always)]
    pub fn advance(&mut self) -> [R; STRIDE] {
        let (Table { a, b, c, d }, odds_ratio) = (self.table, self.odds_ratio);
        // Each ratio's two terms are quadratic in the step, so they follow by differences. Where a
        // numerator comes to 0, the numbers are small enough for that to be exact.
        let (n0, falling) = (b * c, b + c);
        let (d0, rising) = ((a + 1.0) * (d + 1.0), a + d);
        let n1 = n0 - (falling - 1.0);
        let d1 = d0 + (rising + 3.0);
        let n2 = n1 - (falling - 3.0);
        let d2 = d1 + (rising + 5.0);
        let n3 = n2 - (falling - 5.0);
        let d3 = d2 + (rising + 7.0);
        let [n0, n1, n2, n3] = [n0 * odds_ratio, n1 * odds_ratio, n2 * odds_ratio, n3 * odds_ratio];
        let (d23, n01) = (d2 * d3, n0 * n1);
        let inverse = (d0 * d1 * d23).recip();
        let early = inverse * d23 * self.weight;
        let late = inverse * n01 * n2 * self.weight;
        let weights = [early * (n0 * d1), early * n01, late * d3, late * n3];
        self.weight = weights[STRIDE - 1];
        self.table = self.table.shifted(self.weight.constant(STRIDE as f64));
        weights
    }
}
