//! The independent parts of a study's outcome, as a lane holds them.

use super::group::Group;
use super::part::Part;
use super::saddle::{Central, binomial_log_probability};
use crate::simd::{Mask, Real};
use crate::table::Table;

/// One stratum, or one binomial for identical strata with two outcomes each.
///
/// A binomial is stored as a table whose `a` and `b` are its successes and failures. Its odds are
/// `c` to `d + 1`, and a shift does not change them.
#[derive(Clone, Copy)]
pub struct Factor<R = f64> {
    pub table: Table<R>,
    /// 1 for a stratum and 0 for a binomial.
    pub moves: R,
}

impl Factor {
    /// A binomial of no trials, which changes nothing.
    pub const NONE: Self = Self { table: Table { a: 0.0, b: 0.0, c: 1.0, d: 0.0 }, moves: 0.0 };

    /// Returns the group's factor, and how many copies of it there are.
    pub fn of(group: &Group) -> (Self, usize) {
        let table = group.lowest();
        if group.span() == 1.0 {
            (Self { table: Table { b: group.repeats, ..table }, moves: 0.0 }, 1)
        } else {
            (Self { table, moves: 1.0 }, group.repeats as usize)
        }
    }
}

impl<R: Real> Factor<R> {
    #[inline(always)]
    fn is_stratum(self) -> R::Mask {
        self.moves.over(0.5)
    }

    #[inline(always)]
    pub fn shifted(self, by: R) -> Self {
        let (Table { a, b, c, d }, also) = (self.table, by * self.moves);
        Self { table: Table { a: a + by, b: b - by, c: c - also, d: d + also }, ..self }
    }

    /// Returns its mean and variance, which are exact for a binomial and Cornfield's for a stratum.
    #[inline(always)]
    pub fn outline(self, odds_ratio: R) -> (R, R) {
        let Table { b, c, d, .. } = self.table;
        let share = (odds_ratio * c + d + 1.0).recip();
        let mean = b * odds_ratio * c * share;
        let failure = (d + 1.0) * share;
        if !self.is_stratum().any() {
            return (mean, mean * failure);
        }
        let fitted = self.table.shift_to(odds_ratio).min(b);
        let variance = self.table.shifted(fitted).variance();
        (
            R::select(self.is_stratum(), fitted, mean),
            R::select(self.is_stratum(), variance, mean * failure),
        )
    }

    /// Returns the log probability of its outcome, at an odds ratio of 1.
    #[inline(always)]
    pub fn log_probability(self) -> R {
        let Table { a, b, c, d } = self.table;
        let mut log_point = self.moves;
        if (!self.is_stratum()).any() {
            log_point = binomial_log_probability([a, b], [c, d + 1.0]);
        }
        if self.is_stratum().any() {
            log_point = R::select(
                self.is_stratum(),
                Central::new(self.table).log_probability(self.table),
                log_point,
            );
        }
        log_point
    }

    /// Fills `part` with the weights around its outcome, which has the weight 1.
    #[inline(always)]
    pub fn list(self, odds_ratio: R, width: R, part: &mut Part<R>) {
        let (Table { a, b, c, d }, moves) = (self.table, self.moves);
        let (one, zero) = (a.constant(1.0), a.constant(0.0));
        let below = a.min(width).largest() as usize;
        let above = b.min(width).largest() as usize;
        part.reset(below, above, zero);
        let (lower, upper) = part.sides();
        upper[0] = one;
        let (mut weight, mut steps) = (one, zero);
        for slot in &mut upper[1..] {
            let rising = odds_ratio * (b - steps) * (c - steps * moves);
            let falling = (a + steps + 1.0) * (d + steps * moves + 1.0);
            steps = steps + 1.0;
            weight = (weight * (rising / falling)).replace(width.less(steps), 0.0);
            *slot = weight;
        }
        (weight, steps) = (one, zero);
        for slot in lower.iter_mut().rev() {
            let falling = (a - steps) * (d + 1.0 - (steps + 1.0) * moves);
            steps = steps + 1.0;
            let rising = odds_ratio * (b + steps) * (c + steps * moves);
            weight = (weight * (falling / rising)).replace(width.less(steps), 0.0);
            *slot = weight;
        }
    }
}
