//! Strata with the same margins, and the distribution of any one of them.

use twofloat::TwoFloat;

use super::saddle::RelativeWeight;
use super::walk::{STRIDE, Walk};
use super::window::Reach;
use crate::table::Table;

/// Weights below this, relative to the mode's, are dropped before they turn subnormal.
const VANISHED: f64 = 1e-300;
/// Above this σ, a stratum is sampled every σ/2 outcomes. Sums over so smooth a distribution then
/// have an error of about e^(-8π²), or 1e-34 (Poisson summation).
const SAMPLED_FROM: f64 = 64.0;
/// Repeats multiply the rounding in a stratum's mean. Past this variance of a whole group, that
/// would reach 1e-13 of its σ, so the mean is summed in double-double arithmetic.
const DOUBLED_FROM: f64 = 1e6;

/// Strata that have the same distribution, and how many they are.
///
/// A stratum's outcome counts its exposed cases above the fewest that its margins allow.
#[derive(Clone, Copy)]
pub struct Group {
    /// The table of outcome 0. Its cells are swapped so that `a` = 0 and `b` ≤ `c`, which changes
    /// no weight.
    lowest: Table,
    pub repeats: f64,
}

/// Where the weights of a stratum lie: `weights[mode_index]` is the mode's, which is 1.
pub struct Grid {
    pub mode: f64,
    pub mode_index: usize,
    /// The distance between the outcomes of neighbouring weights. It is 1 unless they are sampled.
    pub stride: f64,
}

/// One stratum's distribution at one odds ratio. The mean is `mode + offset`.
#[derive(Clone, Copy)]
pub struct Summary {
    pub mode: f64,
    pub offset: f64,
    pub variance: f64,
    /// The third cumulant.
    pub third: f64,
    /// The total weight of all other outcomes, relative to the mode's.
    pub other_weight: f64,
}

impl Grid {
    /// Returns each outcome's distance from the mode, with its weight.
    pub fn points(&self, weights: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        let stride = self.stride;
        let mode_index = self.mode_index as i32;
        (0..).zip(weights).map(move |(i, &weight)| (f64::from(i - mode_index) * stride, weight))
    }
}

impl Group {
    pub fn new(table: Table, repeats: f64) -> Self {
        let Table { a, b, c, d } = table.shifted(-table.room_below());
        Self { lowest: Table { a: 0.0, b: b.min(c), c: b.max(c), d: a.max(d) }, repeats }
    }

    /// Returns the group of so many events. The odds that an event falls in the first of the two
    /// `times` are the ratio of those times, multiplied by the rate ratio.
    pub fn of_events(times: [f64; 2], events: f64) -> Self {
        // Scaling by a power of two brings the shorter time to 1 or more, and changes no digit of
        // their ratio.
        let scale = f64::from_bits(times[0].min(times[1]).to_bits() & f64::INFINITY.to_bits());
        let lowest = Table { a: 0.0, b: 1.0, c: times[0] / scale, d: times[1] / scale - 1.0 };
        Self { lowest, repeats: events }
    }

    /// Returns a key that is equal for groups that can merge, and that sorts similar sizes
    /// together.
    pub fn key(&self) -> [u64; 3] {
        [self.lowest.b, self.lowest.c, self.lowest.d].map(|count| count.abs().to_bits())
    }

    pub fn lowest(&self) -> Table {
        self.lowest
    }

    /// Returns the highest outcome of one stratum.
    pub fn span(&self) -> f64 {
        self.lowest.b
    }

    /// Returns the weight of outcome `k + 1` over that of `k`, at an odds ratio of 1.
    pub fn ratio(&self, k: f64) -> f64 {
        let Table { a, b, c, d } = self.lowest.shifted(k);
        b * c / ((a + 1.0) * (d + 1.0))
    }

    /// Returns the odds of outcome 1, if the stratum has only two outcomes, as a matched set with
    /// one case does.
    pub fn odds(&self, odds_ratio: f64) -> Option<f64> {
        (self.span() == 1.0).then(|| odds_ratio * self.ratio(0.0))
    }

    /// Puts the weights that matter at `odds_ratio` in `weights`, in order of outcome.
    pub fn grid(&self, odds_ratio: f64, reach: Reach, weights: &mut Vec<f64>) -> Grid {
        let Table { b, c, d, .. } = self.lowest;
        if let Some(odds) = self.odds(odds_ratio) {
            let mode_index = usize::from(odds > 1.0);
            weights.clear();
            weights.extend(if odds > 1.0 { [odds.recip(), 1.0] } else { [1.0, odds] });
            return Grid { mode: mode_index as f64, mode_index, stride: 1.0 };
        }
        let level = Table { a: 1.0, b, c, d: d + 1.0 }.shift_to(odds_ratio);
        let mode = level.ceil().clamp(0.0, self.span());
        let table = self.lowest.shifted(mode);
        let variance = table.plus_half().variance();
        let width = reach.width(variance);
        weights.clear();
        if variance > SAMPLED_FROM * SAMPLED_FROM {
            let stride = (0.5 * variance.sqrt()).floor();
            let steps = (width / stride) as i32 + 4;
            let relative = RelativeWeight::new(table, odds_ratio);
            weights.extend((-steps..=steps).map(|i| relative.log(f64::from(i) * stride).exp()));
            return Grid { mode, mode_index: steps as usize, stride };
        }
        push_walk(weights, table.mirrored(), odds_ratio.recip(), width);
        weights.reverse();
        let mode_index = weights.len();
        weights.push(1.0);
        push_walk(weights, table, odds_ratio, width);
        Grid { mode, mode_index, stride: 1.0 }
    }

    /// Returns one stratum's mode and cumulants at `odds_ratio`.
    pub fn summary(&self, odds_ratio: f64, scratch: &mut Vec<f64>) -> Summary {
        if let Some(odds) = self.odds(odds_ratio) {
            let (mode, other_weight, sign) =
                if odds > 1.0 { (1.0, odds.recip(), -1.0) } else { (0.0, odds, 1.0) };
            let rare = other_weight / (1.0 + other_weight);
            let variance = rare * (1.0 - rare);
            let third = sign * variance * (1.0 - 2.0 * rare);
            return Summary { mode, offset: sign * rare, variance, third, other_weight };
        }
        let grid = self.grid(odds_ratio, Reach::NEAR, scratch);
        scratch[grid.mode_index] = 0.0;
        let mut sums = [0.0; 4];
        for (k, weight) in grid.points(scratch) {
            let terms = [weight, weight * k, weight * k * k, weight * k * k * k];
            sums = std::array::from_fn(|power| sums[power] + terms[power]);
        }
        let [_, offset, second, third] = sums.map(|sum| sum / (1.0 + sums[0]));
        let variance = second - offset * offset;
        Summary {
            mode: grid.mode,
            offset,
            variance,
            third: third - offset * (3.0 * variance + offset * offset),
            other_weight: sums[0] * grid.stride + (grid.stride - 1.0),
        }
    }

    /// Returns the mean of all the group's strata together, as a whole number and a small
    /// remainder.
    pub fn mean(&self, summary: &Summary, odds_ratio: f64) -> (f64, f64) {
        let (modes, offset) = (self.repeats * summary.mode, self.repeats * summary.offset);
        let sampled = summary.variance > SAMPLED_FROM * SAMPLED_FROM;
        if sampled || self.repeats * summary.variance < DOUBLED_FROM {
            return (modes, offset);
        }
        let mode = self.lowest.shifted(summary.mode);
        let rounded = offset.round();
        let mut total = TwoFloat::from(1.0);
        let mut moment = TwoFloat::from(0.0);
        for (side, sign) in [(mode, 1.0), (mode.mirrored(), -1.0)] {
            let (mut weight, mut distance) = (TwoFloat::from(1.0), 0.0);
            while weight.hi() > f64::EPSILON * f64::EPSILON {
                let Table { a, b, c, d } = side.shifted(distance);
                weight = weight * b * c / (a + 1.0) / (d + 1.0);
                weight = if sign > 0.0 { weight * odds_ratio } else { weight / odds_ratio };
                distance += 1.0;
                total += weight;
                moment += weight * (sign * distance);
            }
        }
        (modes + rounded, (moment * self.repeats - total * rounded).hi() / total.hi())
    }

    /// Returns the log probability that one stratum has `outcome`, however far that is from the
    /// mode.
    pub fn log_probability(&self, outcome: f64, odds_ratio: f64, scratch: &mut Vec<f64>) -> f64 {
        if let Some(odds) = self.odds(odds_ratio) {
            return -(if outcome == 0.0 { odds } else { odds.recip() }).ln_1p();
        }
        let Summary { mode, other_weight, .. } = self.summary(odds_ratio, scratch);
        RelativeWeight::new(self.lowest.shifted(mode), odds_ratio).log(outcome - mode)
            - other_weight.ln_1p()
    }
}

/// Appends the weights of about `width` tables above `table`, relative to it, unless they vanish
/// sooner.
fn push_walk(weights: &mut Vec<f64>, table: Table, odds_ratio: f64, width: f64) {
    let start = weights.len();
    let mut walk = Walk::new(table, odds_ratio);
    for _ in 0..(width.min(table.room_above()) as usize).div_ceil(STRIDE) {
        weights.extend_from_slice(&walk.advance());
        if walk.weight < VANISHED {
            break;
        }
    }
    while weights.len() > start && weights[weights.len() - 1] < VANISHED {
        weights.pop();
    }
}
