//! The largest value of a binomial mixture, with a bound that proves it.
//!
//! In the log odds θ, the log of Σ w(s) Binomial(s; n, θ) is a convex function minus
//! n log(1 + e^θ). So it bends downward by at most the binomial's variance, which bounds it between
//! any two points. Intervals are halved until none can hold a value above the best that was found.

use crate::Watch;

/// The log of the true largest value is proved to be within this of the result.
const PROVED: f64 = 1e-9;
/// A binomial's terms are summed down to this size, relative to the term at its mode.
const NEGLIGIBLE: f64 = 1e-18;

/// The mixture at one value of the log odds.
#[derive(Clone, Copy)]
struct Point {
    log_odds: f64,
    value: f64,
    log: f64,
    /// The derivative of `value` in the log odds.
    slope: f64,
    /// The variance of the binomial.
    variance: f64,
}

struct Mixture {
    /// The weight of each total, from 0 to 1.
    weights: Vec<f64>,
    /// The ratio of each binomial coefficient to the one before it.
    ratios: Vec<f64>,
}

impl Mixture {
    fn at(&self, log_odds: f64) -> Point {
        let (n, odds) = (self.ratios.len(), log_odds.exp());
        let mean = n as f64 * odds / (1.0 + odds);
        let mode = mean.round() as usize;
        let (mut all, mut sum, mut moment) = (1.0, self.weights[mode], 0.0);
        let mut side = |odds: f64, first: usize, sign: isize| {
            let (mut term, mut place, mut distance) = (1.0, mode, 0.0);
            for ratio in &self.ratios[first..] {
                term *= ratio * odds;
                (place, distance) = (place.wrapping_add_signed(sign), distance + sign as f64);
                let weighted = term * self.weights[place];
                (all, sum, moment) = (all + term, sum + weighted, moment + weighted * distance);
                if term < NEGLIGIBLE {
                    break;
                }
            }
        };
        side(odds, mode, 1);
        side(odds.recip(), n - mode, -1);
        let value = sum / all;
        let slope = moment / all + (mode as f64 - mean) * value;
        // What was left out is added, so that a bound on this log is a bound on the true one.
        let log = (value + 10.0 * NEGLIGIBLE).ln();
        Point { log_odds, value, log, slope, variance: mean / (1.0 + odds) }
    }
}

/// Returns an upper bound on the log of the mixture between two points that are on the same side of
/// even odds.
fn bound(low: &Point, high: &Point) -> f64 {
    let width = high.log_odds - low.log_odds;
    let bend = 0.5 * low.variance.max(high.variance) * width * width;
    let direct =
        low.log.max(high.log) + (bend - (high.log - low.log).abs()).max(0.0).powi(2) / (4.0 * bend);
    if low.value < 0.9 {
        return direct;
    }
    // One minus the mixture is a mixture too, and gives a far better bound where the mixture is
    // near 1.
    let least_lack = |from: &Point, step: f64| match 1.0 - from.value {
        lack if lack > 1e-13 => lack * (-from.slope / lack * step - 0.25 * bend).min(0.0).exp(),
        _ => 0.0,
    };
    direct.min((-least_lack(low, 0.5 * width).min(least_lack(high, -0.5 * width))).ln_1p())
}

/// Returns the log of the largest value, or `ceiling` if that is smaller. There is one weight for
/// each total.
pub fn log_largest(log_weights: &[f64], ceiling: f64, watch: &Watch) -> f64 {
    let n = log_weights.len() - 1;
    let log_scale = log_weights.iter().copied().fold(f64::MIN, f64::max);
    // The two extreme totals have one table each, and are certain at a proportion of 0 or 1.
    if log_weights[0].max(log_weights[n]) > f64::NEG_INFINITY {
        return ceiling;
    }
    let mixture = Mixture {
        weights: log_weights.iter().map(|log| (log - log_scale).exp()).collect(),
        ratios: (0..n).map(|s| (n - s) as f64 / (s + 1) as f64).collect(),
    };
    // Every other term rises up to a proportion of 1/n, and falls from 1 − 1/n.
    let [low, middle, high] = [-1.0, 0.0, 1.0].map(|side| mixture.at(side * (n as f64).ln()));
    let mut open = vec![[low, middle], [middle, high]];
    let mut best = low.log.max(middle.log).max(high.log);
    while !open.is_empty() && best + log_scale < ceiling && !watch.stopped() {
        for [low, high] in std::mem::take(&mut open) {
            if bound(&low, &high).min(0.0) > best + PROVED {
                let middle = mixture.at(0.5 * (low.log_odds + high.log_odds));
                best = best.max(middle.log);
                open.extend([[low, middle], [middle, high]]);
            }
        }
    }
    (best + log_scale).min(ceiling)
}
