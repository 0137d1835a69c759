//! Log probabilities in saddle-point form (Loader 2000).
//!
//! A difference of log factorials loses every digit at counts of 10^9. Here each factorial is split
//! as `ln n! = n ln n - n + remainder(n)`, and the large parts cancel algebraically.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use crate::simd::{Mask, Real, atanh_remainder, polynomial};
use crate::table::Table;

/// From here on, the first term left out of Stirling's series is below 3e-17.
const SERIES_FROM: usize = 32;
/// A deviance comes from its series if the excess is at most this share of the count plus its
/// expected value. That is within the range of [`atanh_remainder`].
const SERIES_UP_TO: f64 = 0.17;

#[inline(always)]
fn stirling_series<R: Real>(n: R) -> R {
    let inverse = n.recip();
    inverse * polynomial(inverse * inverse, [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0])
}

/// `ln n! - (n ln n - n + ½ ln 2π max(n, 1))`, by recurrence down from where the series holds.
static STIRLING_ERRORS: LazyLock<[f64; SERIES_FROM]> = LazyLock::new(|| {
    let mut errors = [-0.5 * TAU.ln(); SERIES_FROM];
    let mut error = stirling_series(SERIES_FROM as f64);
    for n in (1..SERIES_FROM).rev() {
        error += (n as f64 + 0.5) * (1.0 / n as f64).ln_1p() - 1.0;
        errors[n] = error;
    }
    errors
});

/// `Σ (ln n! - n ln n + n)` over some counts, kept as `errors + ½ ln product` to share one log.
#[derive(Clone, Copy)]
struct Remainders<R> {
    errors: R,
    product: R,
}

impl<R: Real> Remainders<R> {
    #[inline(always)]
    fn of<const N: usize>(counts: [R; N]) -> Self {
        let one = counts[0].constant(1.0);
        let small = &*STIRLING_ERRORS;
        let (mut errors, mut product) = (one.constant(0.0), one);
        for count in counts {
            let positive = count.max(one);
            errors = errors + count.look_up(small, stirling_series(positive));
            product = product * positive * TAU;
        }
        Self { errors, product }
    }

    #[inline(always)]
    fn without(self, other: Self) -> Self {
        Self { errors: self.errors - other.errors, product: self.product / other.product }
    }

    #[inline(always)]
    fn value(self) -> R {
        self.errors + self.product.ln() * 0.5
    }
}

/// Returns `count ln(count / expected) - excess`, where `excess = count - expected` is known
/// exactly.
#[inline(always)]
fn deviance<R: Real>(count: R, expected: R, excess: R) -> R {
    let v = excess / (count + expected);
    let series = excess * v + count * atanh_remainder(v) * 2.0;
    let far = v.abs().over(SERIES_UP_TO);
    if !far.any() {
        return series;
    }
    let log_ratio = (count.max(count.constant(1.0)) / expected).ln();
    R::select(far, count * log_ratio - excess, series)
}

/// Returns the deviance of `table` from `expected`, whose diagonals it exceeds by `along` and
/// `across`.
#[inline(always)]
fn table_deviance<R: Real>(table: Table<R>, expected: Table<R>, along: R, across: R) -> R {
    (deviance(table.a, expected.a, along) + deviance(table.d, expected.d, along))
        + (deviance(table.b, expected.b, across) + deviance(table.c, expected.c, across))
}

/// Returns the log probability of so many successes and failures, where the odds of success are
/// `odds[0]` to `odds[1]`.
#[inline(always)]
pub fn binomial_log_probability<R: Real>([successes, failures]: [R; 2], odds: [R; 2]) -> R {
    let trials = successes + failures;
    let share = (odds[0] + odds[1]).recip();
    let excess = Table { a: successes, b: failures, c: odds[0], d: odds[1] }.determinant() * share;
    let deviances = deviance(successes, trials * odds[0] * share, excess)
        + deviance(failures, trials * odds[1] * share, -excess);
    let ways = Remainders::of([trials]).without(Remainders::of([successes, failures]));
    (ways.value() - deviances).replace(trials.under(0.5), 0.0)
}

/// The largest number whose factorial is finite.
const SMALL_TOTAL: f64 = 170.0;

/// The factorials up to [`SMALL_TOTAL`]. The list is padded to a power of two, which makes a
/// look-up cheaper.
static FACTORIALS: [f64; 256] = {
    let mut factorials = [1.0; 256];
    let mut n = 1;
    while n <= SMALL_TOTAL as usize {
        factorials[n] = factorials[n - 1] * n as f64;
        n += 1;
    }
    factorials
};

/// Returns the product of the factorials of `counts`.
#[inline(always)]
fn factorials<R: Real, const N: usize>(counts: [R; N]) -> R {
    let one = counts[0].constant(1.0);
    let mut product = one;
    for count in counts {
        product = product * count.look_up(&FACTORIALS, one);
    }
    product
}

/// The distribution of tables with given margins, at an odds ratio of 1.
///
/// Small tables, which are the most common, need no saddle point, since their factorials can be
/// multiplied.
pub struct Central<R: Real> {
    expected: Table<R>,
    /// One over the number of subjects.
    share: R,
    small: R::Mask,
    /// The probability of a small table times the factorials of its cells, if any table is small.
    ways: Option<R>,
    /// The remainders of the margins' factorials, if any table is large.
    margins: Option<Remainders<R>>,
}

impl<R: Real> Central<R> {
    #[inline(always)]
    pub fn new(table: Table<R>) -> Self {
        let (Table { a, b, c, d }, total) = (table, table.total());
        let (cases, controls, exposed, unexposed) = (a + b, c + d, a + c, b + d);
        let share = total.recip();
        let small = !total.over(SMALL_TOTAL);
        let expected = Table {
            a: cases * exposed * share,
            b: cases * unexposed * share,
            c: controls * exposed * share,
            d: controls * unexposed * share,
        };
        let (mut ways, mut margins) = (None, None);
        if small.any() {
            ways = Some(
                factorials([cases, controls]) / factorials([total])
                    * factorials([exposed, unexposed]),
            );
        }
        if (!small).any() {
            margins = Some(
                Remainders::of([cases, controls, exposed, unexposed])
                    .without(Remainders::of([total])),
            );
        }
        Self { expected, share, small, ways, margins }
    }

    /// Returns how many more exposed cases `table` has than the mean.
    #[inline(always)]
    pub fn excess(&self, table: Table<R>) -> R {
        table.determinant() * self.share
    }

    #[inline(always)]
    pub fn log_probability(&self, table: Table<R>) -> R {
        let mut log_point = self.share;
        if let Some(margins) = self.margins {
            let excess = self.excess(table);
            log_point = margins.without(Remainders::of(table.cells())).value()
                - table_deviance(table, self.expected, excess, -excess);
        }
        if let Some(ways) = self.ways {
            log_point = R::select(self.small, (ways / factorials(table.cells())).ln(), log_point);
        }
        log_point
    }
}

/// The log weight of any table, relative to one table with the same margins.
pub struct RelativeWeight {
    origin: Table,
    slope: f64,
    at_origin: f64,
}

impl RelativeWeight {
    pub fn new(origin: Table, odds_ratio: f64) -> Self {
        // The cells plus ½ serve as expected values; `slope` corrects for their odds ratio.
        let expected = origin.plus_half();
        let tilted = Table { b: expected.b * odds_ratio, ..expected };
        let along = expected.a * expected.d;
        let gap = -tilted.determinant() / along;
        let slope = if gap.abs() < 0.5 { gap.ln_1p() } else { -tilted.odds_ratio().ln() };
        // This corrects for the rounding of the tilted cell, which would move the mean by σ² times
        // as much.
        let slope = slope + expected.b.mul_add(odds_ratio, -tilted.b) / tilted.b;
        let unscaled = Self { origin, slope, at_origin: 0.0 };
        Self { at_origin: unscaled.log(0.0), ..unscaled }
    }

    /// Returns the log weight of the table with `shift` more exposed cases than the origin.
    pub fn log(&self, shift: f64) -> f64 {
        let table = self.origin.shifted(shift);
        let deviance = table_deviance(table, self.origin.plus_half(), shift - 0.5, -shift - 0.5);
        shift * self.slope - deviance - Remainders::of(table.cells()).value() - self.at_origin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_factorial(n: f64) -> f64 {
        (1..=n as u32).map(|k| f64::from(k).ln()).sum()
    }

    #[test]
    fn saddle_point_forms_equal_sums_of_logs() {
        let log_weight = |table: Table| -table.cells().map(log_factorial).iter().sum::<f64>();
        for [a, b, c, d] in [
            [0., 1., 1., 0.],
            [3., 9., 7., 0.],
            [31., 32., 33., 74.],
            [0., 90., 5., 76.],
            [31., 32., 33., 75.],
        ] {
            let table = Table { a, b, c, d };
            let margins: f64 = [a + b, c + d, a + c, b + d].map(log_factorial).iter().sum();
            let expected = margins - log_factorial(table.total()) + log_weight(table);
            assert!((Central::new(table).log_probability(table) - expected).abs() < 1e-12);

            let ratio = log_weight(table.shifted(1.0)) - log_weight(table) + 2.5_f64.ln();
            assert!((RelativeWeight::new(table, 2.5).log(1.0) - ratio).abs() < 1e-12);
        }
    }
}
