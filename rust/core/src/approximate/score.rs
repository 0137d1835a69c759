//! Limits that invert a score test, and the fitted tables behind such tests.

use crate::figures::{CornfieldLimits, NullScore, Residuals, named};
use crate::simd::Real;
use crate::table::Table;
use crate::{Error, Result, Studies, Workers, roots};

/// The choice of score interval for the odds ratio of one table.
#[derive(Clone, Copy)]
pub struct Cornfield {
    /// The normal deviate that the score statistic equals at each limit.
    pub z: f64,
    /// Whether to apply a continuity correction of half a subject (Fleiss).
    pub continuity: bool,
    /// Whether to multiply the variance by N / (N - 1) (Miettinen and Nurminen).
    pub unbiased: bool,
}

impl Cornfield {
    /// Returns the table with the observed margins whose odds ratio is the lower limit.
    fn lower_fit(self, table: Table) -> Table {
        let below = table.room_below();
        let above = table.room_above();
        let correction = if self.continuity { 0.5 } else { 0.0 };
        let inflation = if self.unbiased { 1.0 + (table.total() - 1.0).recip() } else { 1.0 };
        let z = self.z * inflation.sqrt();
        let lowest = table.shifted(-below);
        let highest = table.shifted(above);
        if below <= correction && (self.continuity || z >= 0.0) {
            return lowest;
        }
        if above == 0.0 && !self.continuity && z <= 0.0 {
            return highest;
        }
        // `u` is the logit of the fit's position between the extreme tables, so every `u` gives a
        // valid table. `fit` returns that table, the observed exposed cases' excess over it, and
        // the derivative of that excess in `u`.
        let span = below + above;
        let fit = |u: f64| {
            let odds = u.exp();
            let rise = span / (1.0 + odds);
            let fall = rise * odds;
            let fit = table.between_extremes(rise, fall);
            (fit, if rise < fall { below - rise } else { fall - above }, rise * fall / span)
        };
        let gap = |u| {
            let (fit, excess, pace) = fit(u);
            let [a, b, c, d] = fit.cells().map(f64::recip);
            let precision = a + b + c + d;
            let excess = excess - correction;
            let root = precision.sqrt();
            (
                excess * root - z,
                (root + 0.5 * excess * (a * a + d * d - b * b - c * c) / root) * pace,
            )
        };
        let spread = table.plus_half().variance().sqrt();
        let (above, below) = (above + 0.5, below + 0.5);
        let start =
            (above / below).ln() + (correction + z * spread) * (above.recip() + below.recip());
        fit(roots::newton(gap, start, (spread + 1.0).recip())).0
    }

    /// Returns the limits of the odds ratio, and then those of the ratio of exposed proportions,
    /// from the same fits.
    pub fn limits(self, studies: &Studies, workers: &Workers) -> Result<Vec<CornfieldLimits>> {
        studies
            .map_tables(workers, |table| {
                if !table.is_informative() {
                    return [0.0, f64::INFINITY, 0.0, f64::INFINITY];
                }
                let low = self.lower_fit(table);
                let high = self.lower_fit(table.mirrored()).mirrored();
                let shares =
                    |fit: Table| fit.a * (table.c + table.d) / (fit.c * (table.a + table.b));
                [low.odds_ratio(), high.odds_ratio(), shares(low), shares(high)]
            })
            .map(named)
    }
}

/// Returns Breslow and Day's sums over the informative strata, fitted at each study's entry of
/// `odds_ratios`.
pub fn residuals(
    studies: &Studies,
    odds_ratios: &[f64],
    workers: &Workers,
) -> Result<Vec<Residuals>> {
    if odds_ratios.len() != studies.len() {
        return Err(Error::Invalid("residuals need one odds ratio for each study"));
    }
    studies
        .map(workers, |row, _| {
            let odds_ratio = odds_ratios[row];
            studies.informative(row).fold([0.0; 4], |sums, (table, repeats)| {
                let lowest = table.shifted(-table.room_below());
                let highest = table.shifted(table.room_above());
                let rise = lowest.shift_to(odds_ratio);
                let fall = -highest.shift_to(odds_ratio);
                let fit = table.between_extremes(rise, fall);
                let residual = -table.shift_to(odds_ratio);
                let variance = fit.variance();
                let terms = [residual * residual / variance, residual, variance, 1.0];
                std::array::from_fn(|i| sums[i] + repeats * terms[i])
            })
        })
        .map(named)
}

/// The running figures of a [`NullScore`], for one study or for one study per lane.
#[derive(Clone, Copy)]
pub(crate) struct AtNull<R> {
    pub excess: R,
    pub variance: R,
    pub least: R,
}

impl<R: Real> AtNull<R> {
    #[inline(always)]
    pub fn new(zero: R) -> Self {
        Self { excess: zero, variance: zero, least: zero + f64::INFINITY }
    }

    #[inline(always)]
    pub fn add(&mut self, table: Table<R>, repeats: R) {
        let (Table { a, b, c, d }, total) = (table, table.total());
        let least = a.min(b).min(c.min(d)).replace(!(repeats * total).over(0.0), f64::INFINITY);
        let share = (repeats / (total * total * (total - 1.0))).replace(!total.over(1.0), 0.0);
        self.least = self.least.min(least);
        self.excess = self.excess + share * total * (total - 1.0) * (a * d - b * c);
        self.variance = self.variance + share * (a + b) * (c + d) * (a + c) * (b + d);
    }
}

/// Returns each study's score for the hypothesis that exposure has no effect.
pub fn at_null(studies: &Studies, workers: &Workers) -> Result<Vec<NullScore>> {
    studies
        .map(workers, |row, _| {
            let mut sums = AtNull::new(0.0);
            studies.tables(row).for_each(|(table, repeats)| sums.add(table, repeats));
            [sums.excess, sums.variance, sums.least]
        })
        .map(named)
}
