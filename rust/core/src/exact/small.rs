//! Sterne's and Blaker's limits for a table with few outcomes, whose weights can all be listed.

use std::cell::Cell;

use super::lineup::Kernel;
use super::ordered::{Ordering, Sides};
use super::window::side_sum;
use super::{Level, Question};
use crate::simd::Real;
use crate::table::Table;

/// Within these limits, no weight is below 1e-250 of the observed table's.
const MOST_OUTCOMES: usize = 64;
const MOST_SUBJECTS: f64 = 1e7;

/// The weights on each side, nearest first, relative to the observed table's at the log odds ratio
/// `tilt`.
#[derive(Clone, Copy)]
struct Listed<'a> {
    ahead: &'a [f64],
    behind: &'a [f64],
    tilt: f64,
    variance: f64,
    /// Set if a sum overflows, as it may at an extreme level or null.
    failed: &'a Cell<bool>,
}

impl Listed<'_> {
    fn turned(self) -> Self {
        Self { ahead: self.behind, behind: self.ahead, tilt: -self.tilt, ..self }
    }

    /// Returns three weights: of the observed table and those behind it, of those between it and
    /// `ahead`, and of those from `ahead` on.
    fn parts(self, ahead: f64, log: f64) -> [f64; 3] {
        let factor = (log - self.tilt).exp();
        let (between, far) = self.ahead.split_at((ahead as usize - 1).min(self.ahead.len()));
        let far = side_sum(far, factor) * factor.powi(between.len() as i32);
        let parts = [1.0 + side_sum(self.behind, factor.recip()), side_sum(between, factor), far];
        if !(parts[0] + parts[1] + parts[2]).is_finite() {
            self.failed.set(true);
        }
        parts
    }
}

impl Sides for Listed<'_> {
    fn room(self) -> f64 {
        self.ahead.len() as f64
    }

    fn scale(self) -> f64 {
        (self.variance + 1.0).sqrt().recip()
    }

    fn mean(self, log: f64) -> f64 {
        (log - self.tilt) * self.variance
    }

    /// This omits a constant, which cancels in any comparison of two outcomes.
    fn log_point(self, ahead: f64, log: f64) -> f64 {
        if ahead == 0.0 {
            0.0
        } else {
            self.ahead[ahead as usize - 1].ln() + ahead * (log - self.tilt)
        }
    }

    fn log_behind(self, log: f64) -> f64 {
        self.log_both(self.room() + 1.0, log)
    }

    fn log_ahead(self, ahead: f64, log: f64) -> f64 {
        let [behind, between, far] = self.parts(ahead, log);
        (far / (behind + between + far)).ln()
    }

    fn log_both(self, ahead: f64, log: f64) -> f64 {
        let [behind, between, far] = self.parts(ahead, log);
        ((behind + far) / (behind + between + far)).ln()
    }

    fn log_balance(self, ahead: f64, log: f64) -> f64 {
        let factor = (log - self.tilt).exp();
        let between = (ahead as usize).saturating_sub(1);
        let far = side_sum(&self.ahead[between..], factor) + f64::from(ahead == 0.0);
        let ratio = far / (1.0 + side_sum(self.behind, factor.recip()));
        if !ratio.is_normal() {
            self.failed.set(true);
        }
        ratio.ln() + between as f64 * (log - self.tilt)
    }
}

/// Returns the weights of the tables above `table`, which it stores in `weights`.
fn list(table: Table, odds_ratio: f64, weights: &mut [f64; MOST_OUTCOMES]) -> &[f64] {
    let weights = &mut weights[..table.room_above() as usize];
    let mut weight = 1.0;
    for (slot, steps) in weights.iter_mut().zip(0..) {
        let Table { a, b, c, d } = table.shifted(f64::from(steps));
        weight *= odds_ratio * b * c / ((a + 1.0) * (d + 1.0));
        *slot = weight;
    }
    weights
}

fn limit(ordering: Ordering, sides: Listed, central: f64, level: &Level) -> f64 {
    if sides.ahead.is_empty() {
        f64::INFINITY
    } else {
        ordering.upper_limit_of(sides, central.ln(), level)
    }
}

/// The kernel that computes the figures with central limits, for small tables only.
pub struct SmallTables<'a>(pub &'a Question);

impl Kernel<4> for SmallTables<'_> {
    #[inline(always)]
    fn size(&self, table: Table) -> f64 {
        let few = table.room_above() + table.room_below() < MOST_OUTCOMES as f64;
        self.0.size(table) * f64::from(few && table.total() <= MOST_SUBJECTS)
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; 4] {
        self.0.run(table, scratch)
    }
}

/// Returns a small table's figures, from its figures with `central` limits. Returns `None` if the
/// general route is needed.
pub fn shortest(
    table: Table,
    central: [f64; 4],
    question: &Question,
    ordering: Ordering,
) -> Option<[f64; 4]> {
    let smooth = table.plus_half();
    let [estimate, low, high, _] = central;
    let failed = Cell::new(false);
    let odds_ratio = smooth.odds_ratio();
    let [mut above, mut below] = [[0.0; MOST_OUTCOMES]; 2];
    let up = Listed {
        ahead: list(table, odds_ratio, &mut above),
        behind: list(table.mirrored(), odds_ratio.recip(), &mut below),
        tilt: odds_ratio.ln(),
        variance: smooth.variance(),
        failed: &failed,
    };
    let null = question.null.ln();
    let figures = [
        estimate,
        limit(ordering, up.turned(), low.recip(), &question.level).recip(),
        limit(ordering, up, high, &question.level),
        ordering.log_p_value_of([(up, null), (up.turned(), -null)]),
    ];
    (!failed.get() && !figures.iter().any(|figure| figure.is_nan())).then_some(figures)
}
