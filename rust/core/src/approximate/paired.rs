//! Score limits for the risks of matched cohort pairs.

use crate::figures::{Limits, named};
use crate::table::Table;
use crate::{Result, Studies, Workers, roots};

/// The numbers of pairs, by who fell ill.
#[derive(Clone, Copy)]
struct Pairs {
    both: f64,
    exposed: f64,
    unexposed: f64,
    total: f64,
}

/// Returns the root of `a x² + b x + c` that is not negative, where `a` > 0 ≥ `c`.
fn positive_root(a: f64, b: f64, c: f64) -> f64 {
    let root = (b * b - 4.0 * a * c).sqrt();
    if b > 0.0 { -2.0 * c / (root + b) } else { (root - b) / (2.0 * a) }
}

fn standardised(score: f64, variance: f64) -> f64 {
    if score == 0.0 { 0.0 } else { score / variance.sqrt() }
}

impl Pairs {
    fn new(counts: Table) -> Self {
        Self { both: counts.a, exposed: counts.b, unexposed: counts.c, total: counts.total() }
    }

    fn swapped(self) -> Self {
        Self { exposed: self.unexposed, unexposed: self.exposed, ..self }
    }

    /// Returns Tango's (1998) statistic. A negative difference is handled by symmetry, since the
    /// terms would cancel there.
    fn difference_score(self, difference: f64) -> f64 {
        let Self { exposed, unexposed, total, .. } = self;
        if difference < 0.0 {
            return -self.swapped().difference_score(-difference);
        }
        if difference >= 1.0 {
            return if exposed == total && difference == 1.0 { 0.0 } else { f64::NEG_INFINITY };
        }
        let spread = difference * (1.0 - difference);
        let linear = (2.0 * total - exposed + unexposed) * difference - exposed - unexposed;
        let unexposed_only = positive_root(2.0 * total, linear, -unexposed * spread);
        standardised(
            exposed - unexposed - total * difference,
            total * (2.0 * unexposed_only + spread),
        )
    }

    /// Returns Tang, Tang and Chan's (2003) statistic. A ratio below 1 is handled by symmetry.
    fn ratio_score(self, log_ratio: f64) -> f64 {
        let Self { both, exposed, unexposed, .. } = self;
        if log_ratio < 0.0 {
            return -self.swapped().ratio_score(-log_ratio);
        }
        let excess = log_ratio.exp_m1();
        let any_ill = both + exposed + unexposed;
        let linear = (both + unexposed) * excess * (excess + 2.0) - exposed - unexposed;
        let unexposed_only = positive_root(excess + 2.0, linear, -unexposed * excess * any_ill);
        let score = exposed - unexposed - (both + unexposed) * excess;
        standardised(score, (excess + 2.0) * unexposed_only + excess * any_ill)
    }

    fn lower_difference(self, z: f64) -> f64 {
        if self.unexposed == self.total && (z >= 0.0 || self.total == 0.0) {
            return -1.0;
        }
        let estimate = (self.exposed - self.unexposed) / self.total;
        let step = (z.abs() * (self.exposed + self.unexposed).sqrt() + z * z + 0.1) / self.total;
        roots::search(|difference| z - self.difference_score(difference), estimate, step)
            .clamp(-1.0, 1.0)
    }

    fn lower_ratio(self, z: f64) -> f64 {
        let (exposed_ill, unexposed_ill) = (self.both + self.exposed, self.both + self.unexposed);
        if exposed_ill == 0.0 && (z >= 0.0 || unexposed_ill == 0.0) {
            return 0.0;
        }
        if unexposed_ill == 0.0 && z <= 0.0 {
            return f64::INFINITY;
        }
        let (above, below) = (exposed_ill + 0.5, unexposed_ill + 0.5);
        let spread = ((self.exposed + self.unexposed + 1.0) / (above * below)).sqrt();
        let start = (above / below).ln() - z * spread;
        roots::search(|log_ratio| z - self.ratio_score(log_ratio), start, 0.25 * spread).exp()
    }
}

/// Returns the limits of the risk difference. Each study's four counts are its pairs in which both,
/// only the exposed, only the unexposed, and neither fell ill.
pub fn difference_limits(studies: &Studies, z: f64, workers: &Workers) -> Result<Vec<Limits>> {
    studies
        .map_tables(workers, |counts| {
            let pairs = Pairs::new(counts);
            [pairs.lower_difference(z), -pairs.swapped().lower_difference(z)]
        })
        .map(named)
}

/// Returns the limits of the risk ratio, from the same counts as [`difference_limits`].
pub fn ratio_limits(studies: &Studies, z: f64, workers: &Workers) -> Result<Vec<Limits>> {
    studies
        .map_tables(workers, |counts| {
            let pairs = Pairs::new(counts);
            [pairs.lower_ratio(z), pairs.swapped().lower_ratio(z).recip()]
        })
        .map(named)
}
