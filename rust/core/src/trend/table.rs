//! One table of two or three evenly spaced levels, as genotypes are.
//!
//! The weights of its sum are a double sum over three binomials, which is short enough to compute
//! in full. They are kept wide enough for every tilt up to the limits, so that no root needs
//! anything else.

use super::inference::{Figures, Question};
use super::large::{Large, NEAR_TOTAL, bernstein};
use super::level::Level;
use super::window::common_divisor;
use crate::roots;
use crate::simd::vectorised;

/// Minus the log of the chance that a level's cases are outside their window.
const OUTSIDE: f64 = 36.0;
/// How many standard errors past the normal limits the weights serve.
const SPARE: f64 = 1.5;
/// Past this many products the harmonics are quicker.
const MOST_PRODUCTS: usize = 1 << 21;
/// A level whose window would be this long is left to the other routes.
const LONGEST_WINDOW: f64 = 1e5;
/// The fit only centres the windows, so it ends when the square of its step, in standard errors, is
/// below this.
const LAST_STEP_SQUARED: f64 = 1e-3;
const MAX_STEPS: usize = 30;

struct Table {
    people: [f64; 3],
    cases: [f64; 3],
}

/// An approximate ordinary logistic fit.
#[derive(Clone, Copy)]
struct Fit {
    /// The log odds of the first level.
    base: f64,
    tilt: f64,
    mean_score: f64,
    /// The variance of the cases' sum of scores.
    variance: f64,
}

/// The weights of the sums below the observed one and above it, each from the nearest outward.
struct Weights {
    point: f64,
    sides: [Vec<f64>; 2],
}

impl Table {
    /// Returns the means and variances of the levels' cases, as if they were independent.
    fn binomials(&self, base: f64, tilt: f64) -> [[f64; 2]; 3] {
        [0, 1, 2].map(|level| {
            let chance = (1.0 + (-base - tilt * level as f64).exp()).recip();
            [self.people[level] * chance, self.people[level] * chance * (1.0 - chance)]
        })
    }

    /// Returns the log odds of the first level at which the observed total is the mean.
    fn base_at(&self, tilt: f64, guess: f64) -> f64 {
        let excess = |base: f64| {
            let [[a, u], [b, v], [c, w]] = self.binomials(base, tilt);
            let excess = a + b + c - self.cases.iter().sum::<f64>();
            (if excess.abs() < NEAR_TOTAL { 0.0 } else { excess }, u + v + w)
        };
        roots::newton(excess, guess, 1.0)
    }

    /// Returns the fit, or `None` if it does not converge.
    fn fit(&self) -> Option<Fit> {
        let cases = self.cases.iter().sum::<f64>();
        let people = self.people.iter().sum::<f64>();
        let mut base = (cases / (people - cases)).ln();
        let mut tilt = 0.0;
        for _ in 0..MAX_STEPS {
            let [[_, u], [b, v], [c, w]] = self.binomials(base, tilt);
            let mean = (v + 2.0 * w) / (u + v + w);
            let variance = u * mean.powi(2) + v * (1.0 - mean).powi(2) + w * (2.0 - mean).powi(2);
            let step = (self.cases[1] - b + 2.0 * (self.cases[2] - c)) / variance;
            if step * step * variance < LAST_STEP_SQUARED {
                return Some(Fit { base, tilt, mean_score: mean, variance });
            }
            let step = step.clamp(-1.0, 1.0);
            tilt += step;
            base = self.base_at(tilt, base - step * mean);
        }
        None
    }

    /// Returns the weights at the fit's tilt, wide enough for any tilt within `reach` of it.
    fn weights(&self, Fit { base, tilt, mean_score, .. }: Fit, reach: f64) -> Option<Weights> {
        let at = |shift: f64| {
            self.binomials(self.base_at(tilt + shift, base - shift * mean_score), tilt + shift)
        };
        let tilts = [at(-reach), self.binomials(base, tilt), at(reach)];
        let mut firsts = [0; 3];
        let mut windows: [Vec<f64>; 3] = Default::default();
        for (level, people) in self.people.into_iter().enumerate() {
            let (mut low, mut high) = (people, 0.0_f64);
            for [mean, variance] in tilts.map(|binomials| binomials[level]) {
                let far = bernstein(variance, OUTSIDE);
                (low, high) = (low.min((mean - far).floor()), high.max((mean + far).ceil()));
            }
            let (low, high) = (low.max(0.0), high.min(people));
            if !(0.0..LONGEST_WINDOW).contains(&(high - low)) {
                return None;
            }
            let odds = (base + tilt * level as f64).exp();
            let mode = tilts[1][level][0].round();
            windows[level] = binomial_weights(people, odds, [low, mode, high]);
            firsts[level] = (low - self.cases[level]) as i64;
        }
        let [mut zeros, ones, twos] = windows;
        if ones.len() * twos.len() > MOST_PRODUCTS {
            return None;
        }
        // One more case at a higher level means one fewer at the first.
        zeros.reverse();
        let last_zero = firsts[0] + zeros.len() as i64 - 1;
        let mut sums = vec![0.0; ones.len() + 2 * twos.len()];
        vectorised(
            #[inline(always)]
            || {
                for (place, &weight_two) in twos.iter().enumerate() {
                    let offset = last_zero + firsts[1] + firsts[2] + place as i64;
                    let first_one = (-offset).max(0) as usize;
                    let first_zero = offset.max(0) as usize;
                    let (Some(ones), Some(zeros)) =
                        (ones.get(first_one..), zeros.get(first_zero..))
                    else {
                        continue;
                    };
                    for ((sum, weight_one), weight_zero) in
                        sums[2 * place + first_one..].iter_mut().zip(ones).zip(zeros)
                    {
                        *sum += weight_two * weight_one * weight_zero;
                    }
                }
            },
        );
        let observed = usize::try_from(-firsts[1] - 2 * firsts[2]).ok()?;
        let point = *sums.get(observed)?;
        let above = sums.split_off(observed + 1);
        sums.pop();
        sums.reverse();
        Some(Weights { point, sides: [sums, above] })
    }
}

/// Returns the binomial weights from `low` to `high`, with 1 at the `mode`.
fn binomial_weights(people: f64, odds: f64, [low, mode, high]: [f64; 3]) -> Vec<f64> {
    let mut weights = vec![1.0; (high - low) as usize + 1];
    let place = (mode - low) as usize;
    let (below, above) = weights.split_at_mut(place);
    let (mut weight, mut count) = (1.0, mode);
    for slot in &mut above[1..] {
        (weight, count) = (weight * ((people - count) * odds / (count + 1.0)), count + 1.0);
        *slot = weight;
    }
    (weight, count) = (1.0, mode);
    for slot in below.iter_mut().rev() {
        (weight, count) = (weight * (count / ((people - count + 1.0) * odds)), count - 1.0);
        *slot = weight;
    }
    weights
}

impl Weights {
    /// Returns three sums for each side, after a further tilt: of its weights, and of its weights
    /// times the distance and its square.
    fn moments(&self, shift: f64) -> [[f64; 3]; 2] {
        const WIDE: usize = 8;
        let of_side = |weights: &[f64], rate: f64| {
            let factor = rate.exp();
            let stride = (rate * WIDE as f64).exp();
            let mut distances: [f64; WIDE] = std::array::from_fn(|lane| lane as f64 + 1.0);
            let mut powers = distances.map(|distance| factor.powi(distance as i32));
            let (chunks, remainder) = weights.as_chunks::<WIDE>();
            let mut last = [0.0; WIDE];
            last[..remainder.len()].copy_from_slice(remainder);
            let mut sums = [[0.0; WIDE]; 3];
            vectorised(
                #[inline(always)]
                || {
                    for weights in chunks.iter().chain([&last]) {
                        for lane in 0..WIDE {
                            let term = weights[lane] * powers[lane];
                            let distance = distances[lane];
                            sums[0][lane] += term;
                            sums[1][lane] += term * distance;
                            sums[2][lane] += term * distance * distance;
                            powers[lane] *= stride;
                            distances[lane] += WIDE as f64;
                        }
                    }
                },
            );
            sums.map(|lanes| lanes.iter().sum())
        };
        [of_side(&self.sides[0], -shift), of_side(&self.sides[1], shift)]
    }
}

/// Returns the table's figures, or `None` if it is another kind of table or its limits lie too far
/// out.
pub fn answer(levels: &[Level], question: &Question) -> Option<Figures> {
    let lowest = levels.first()?.score;
    let step = levels.iter().map(|level| level.score - lowest).fold(0, common_divisor);
    if step == 0 || levels[levels.len() - 1].score - lowest > 2 * step || question.median {
        return None;
    }
    let in_steps = |level: &Level| Level { score: (level.score - lowest) / step, ..*level };
    let large = Large(levels.iter().map(in_steps).collect());
    if large.room().contains(&0.0) {
        return None;
    }
    let mut table = Table { people: [0.0; 3], cases: [0.0; 3] };
    for level in &large.0 {
        table.people[level.score as usize] = (level.cases + level.controls) as f64;
        table.cases[level.score as usize] = level.cases as f64;
    }
    let fit @ Fit { tilt, variance, .. } = table.fit()?;
    let z = question.level.z;
    let error = variance.sqrt().recip();
    let share = question.share();
    // With few cases, the limits are asymmetric.
    let reach = (z.abs() + SPARE) * error * (1.0 + error);
    let weights = table.weights(fit, reach)?;
    let covered = |shift: f64| (shift.abs() <= reach).then_some((tilt + shift) / step as f64);

    let balance = |shift: f64| {
        let [below, above] = weights.moments(shift);
        ((above[1] / below[1]).ln(), above[2] / above[1] + below[2] / below[1])
    };
    let estimate = roots::newton(balance, 0.0, error);
    // The tilt at which the upper tail, with that share of the observed sum, has those odds.
    let root = |share: f64, odds: f64, start: f64| {
        let gap = |shift: f64| {
            let [below, above] = weights.moments(shift);
            let lower = below[0] + (1.0 - share) * weights.point;
            let upper = above[0] + share * weights.point;
            ((upper / (lower * odds)).ln(), above[1] / upper + below[1] / lower)
        };
        covered(roots::newton(gap, start, error))
    };
    let odds = question.level.tail_odds;
    let low = root(share, odds, estimate - z * error)?;
    let high = root(1.0 - share, odds.recip(), estimate + z * error)?;

    let shift = question.null * step as f64 - tilt;
    let [below, above] = weights.moments(shift).map(|side| side[0]);
    let tails = if shift.abs() <= reach {
        [below, above]
            .map(|side| ((side + share * weights.point) / (below + above + weights.point)).ln())
    } else {
        // The near tail has only shrunk. The far tail follows from the sum of all the weights.
        let [[lower, ..], [upper, ..]] = weights.moments(0.0);
        let growth = large.at(tilt + shift).log_sum - large.at(tilt).log_sum;
        let beyond = if shift > 0.0 { below } else { above };
        let tail = |share: f64| {
            ((beyond + share * weights.point) / (lower + upper + weights.point)).ln() - growth
        };
        let near = tail(share);
        let far = (-tail(1.0 - share).exp()).ln_1p();
        if shift > 0.0 { [near, far] } else { [far, near] }
    };
    let log_p = question.level.alternative.log_p_value(tails[0].min(0.0), tails[1].min(0.0));
    tails.iter().all(|tail| tail.is_finite()).then_some([
        covered(estimate)?,
        low,
        high,
        log_p,
        f64::NAN,
    ])
}
