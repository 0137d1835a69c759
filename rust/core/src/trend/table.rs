//! One table of two or three evenly spaced levels, as genotypes are.
//!
//! Its sum's weights are a double sum over three binomials, which is short enough to take whole.
//! They are kept wide enough for every tilt up to the limits, so that no root needs anything else.

use super::inference::{Figures, Question};
use super::large::{Large, bernstein};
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

struct Table {
    people: [f64; 3],
    cases: [f64; 3],
}

/// The weights of the sums below the observed one and above it, each from the nearest outward.
struct Weights {
    point: f64,
    sides: [Vec<f64>; 2],
}

impl Table {
    /// The means and variances of the levels' cases, were they independent.
    fn binomials(&self, base: f64, tilt: f64) -> [[f64; 2]; 3] {
        [0, 1, 2].map(|level| {
            let chance = (1.0 + (-base - tilt * level as f64).exp()).recip();
            [self.people[level] * chance, self.people[level] * chance * (1.0 - chance)]
        })
    }

    /// The log odds of the first level at which the observed total is the mean.
    fn base_at(&self, tilt: f64, guess: f64) -> f64 {
        let excess = |base: f64| {
            let [[a, u], [b, v], [c, w]] = self.binomials(base, tilt);
            let excess = a + b + c - self.cases.iter().sum::<f64>();
            (if excess.abs() < 0.01 { 0.0 } else { excess }, u + v + w)
        };
        roots::newton(excess, guess, 1.0)
    }

    /// Near the ordinary logistic fit: its base and tilt, the mean score, and the sum's variance.
    fn fit(&self) -> Option<[f64; 4]> {
        let (cases, people) = (self.cases.iter().sum::<f64>(), self.people.iter().sum::<f64>());
        let (mut base, mut tilt) = ((cases / (people - cases)).ln(), 0.0);
        for _ in 0..30 {
            let [[_, u], [b, v], [c, w]] = self.binomials(base, tilt);
            let mean = (v + 2.0 * w) / (u + v + w);
            let variance = u * mean.powi(2) + v * (1.0 - mean).powi(2) + w * (2.0 - mean).powi(2);
            let step = (self.cases[1] - b + 2.0 * (self.cases[2] - c)) / variance;
            if step * step * variance < 1e-3 {
                return Some([base, tilt, mean, variance]);
            }
            let step = step.clamp(-1.0, 1.0);
            tilt += step;
            base = self.base_at(tilt, base - step * mean);
        }
        None
    }

    /// At `tilt`, and wide enough for any tilt within `reach` of it.
    fn weights(&self, [base, tilt, mean, _]: [f64; 4], reach: f64) -> Option<Weights> {
        let at = |shift: f64| {
            self.binomials(self.base_at(tilt + shift, base - shift * mean), tilt + shift)
        };
        let (tilts, mut firsts) = ([at(-reach), self.binomials(base, tilt), at(reach)], [0; 3]);
        let mut windows: [Vec<f64>; 3] = Default::default();
        for (level, people) in self.people.into_iter().enumerate() {
            let (mut low, mut high) = (people, 0.0_f64);
            for [mean, variance] in tilts.map(|binomials| binomials[level]) {
                let far = bernstein(variance, OUTSIDE);
                (low, high) = (low.min((mean - far).floor()), high.max((mean + far).ceil()));
            }
            let (low, high) = (low.max(0.0), high.min(people));
            if !(0.0..1e5).contains(&(high - low)) {
                return None;
            }
            let (odds, mode) = ((base + tilt * level as f64).exp(), tilts[1][level][0].round());
            windows[level] = binomial_weights(people, odds, [low, mode, high]);
            firsts[level] = (low - self.cases[level]) as i64;
        }
        let [mut zeros, ones, twos] = windows;
        if ones.len() * twos.len() > MOST_PRODUCTS {
            return None;
        }
        // A case more at a higher level is one fewer at the first.
        zeros.reverse();
        let last_zero = firsts[0] + zeros.len() as i64 - 1;
        let mut sums = vec![0.0; ones.len() + 2 * twos.len()];
        vectorised(
            #[inline(always)]
            || {
                for (place, &two) in twos.iter().enumerate() {
                    let offset = last_zero + firsts[1] + firsts[2] + place as i64;
                    let (one, zero) = ((-offset).max(0) as usize, offset.max(0) as usize);
                    let (Some(ones), Some(zeros)) = (ones.get(one..), zeros.get(zero..)) else {
                        continue;
                    };
                    for ((sum, one), zero) in
                        sums[2 * place + one..].iter_mut().zip(ones).zip(zeros)
                    {
                        *sum += two * one * zero;
                    }
                }
            },
        );
        let observed = usize::try_from(-firsts[1] - 2 * firsts[2]).ok()?;
        let (point, above) = (*sums.get(observed)?, sums.split_off(observed + 1));
        sums.pop();
        sums.reverse();
        Some(Weights { point, sides: [sums, above] })
    }
}

/// From `low` to `high`, with 1 at the `mode`.
fn binomial_weights(people: f64, odds: f64, [low, mode, high]: [f64; 3]) -> Vec<f64> {
    let (mut weights, place) = (vec![1.0; (high - low) as usize + 1], (mode - low) as usize);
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
    /// For each side, after a further tilt: its weight, and that times the distance and its square.
    fn moments(&self, shift: f64) -> [[f64; 3]; 2] {
        const WIDE: usize = 8;
        let of = |weights: &[f64], rate: f64| {
            let (factor, stride) = (rate.exp(), (rate * WIDE as f64).exp());
            let mut distances: [f64; WIDE] = std::array::from_fn(|lane| lane as f64 + 1.0);
            let mut powers = distances.map(|distance| factor.powi(distance as i32));
            let ((whole, rest), mut last) = (weights.as_chunks::<WIDE>(), [0.0; WIDE]);
            last[..rest.len()].copy_from_slice(rest);
            let mut sums = [[0.0; WIDE]; 3];
            vectorised(
                #[inline(always)]
                || {
                    for weights in whole.iter().chain([&last]) {
                        for lane in 0..WIDE {
                            let (term, distance) = (weights[lane] * powers[lane], distances[lane]);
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
        [of(&self.sides[0], -shift), of(&self.sides[1], shift)]
    }
}

/// None for any other table, or one whose limits lie too far out.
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
    let fit @ [_, tilt, _, variance] = table.fit()?;
    let (z, error, share) = (question.level.z, variance.sqrt().recip(), question.share());
    // Few cases make the limits lopsided.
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
        // The near tail has only shrunk, and the rest is from the sum of all the weights.
        let [[lower, ..], [upper, ..]] = weights.moments(0.0);
        let growth = large.at(tilt + shift).log_sum - large.at(tilt).log_sum;
        let beyond = if shift > 0.0 { below } else { above };
        let tail = |share: f64| {
            ((beyond + share * weights.point) / (lower + upper + weights.point)).ln() - growth
        };
        let (near, far) = (tail(share), (-tail(1.0 - share).exp()).ln_1p());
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
