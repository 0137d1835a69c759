//! A stratum with many cases and many controls.
//!
//! Its levels' cases are independent binomials, given their total. With odds that make the observed
//! total the mean, that condition is a short sum round the circle, or one row of a convolution.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::level::Level;
use super::window::{Budget, MOST_WEIGHTS, Window};
use crate::exact::binomial_log_probability;
use crate::roots;
use crate::simd::vectorised;

/// Minus the log of what a sum round the circle may leave out.
pub const NEGLIGIBLE: f64 = 48.0;
/// Past these log odds, the commoner outcome is certain to the last digit in any study.
const CERTAIN: f64 = 300.0;
/// The odds are near enough once the expected total of cases is within this of the observed total.
pub const NEAR_TOTAL: f64 = 0.01;
/// A window at the usual slack is about this many standard deviations long.
pub const WINDOW_LENGTH: f64 = 21.0;

/// A stratum's levels, in order of score.
pub struct Large(pub Vec<Level>);

/// The distribution of a level's cases. If its controls are expected to be fewer, it counts those,
/// which keeps the precision.
struct Binomial {
    people: f64,
    observed: f64,
    /// 1 for cases and -1 for controls.
    sign: f64,
    log_odds: f64,
    chance: f64,
    score: f64,
}

impl Binomial {
    fn new(level: &Level, log_odds: f64) -> Self {
        let (sign, observed) =
            if log_odds <= 0.0 { (1.0, level.cases) } else { (-1.0, level.controls) };
        let odds = (-log_odds.abs()).exp();
        Self {
            people: (level.cases + level.controls) as f64,
            observed: observed as f64,
            sign,
            log_odds: -log_odds.abs(),
            chance: odds / (1.0 + odds),
            score: level.score as f64,
        }
    }

    fn variance(&self) -> f64 {
        self.people * self.chance * (1.0 - self.chance)
    }

    fn log_probability(&self, count: f64) -> f64 {
        let held = self.log_odds.max(-CERTAIN);
        binomial_log_probability([count, self.people - count], [held.exp(), 1.0])
            + count * (self.log_odds - held)
    }

    /// Returns the log of the characteristic function of its cases' excess, and `e^(i angle) - 1`.
    fn harmonic(&self, angle: f64) -> (Complex64, Complex64) {
        let angle = self.sign * (angle - TAU * (angle / TAU).round());
        let p = self.chance;
        let (sine, cosine) = (0.5 * angle).sin_cos();
        let step = Complex64::new(-2.0 * sine * sine, 2.0 * sine * cosine);
        let modulus = 0.5 * (2.0 * p * (1.0 - p) * step.re).max(-1.0).ln_1p();
        let phase = (p * step.im).atan2(1.0 + p * step.re);
        (Complex64::new(self.people * modulus, self.people * phase - self.observed * angle), step)
    }

    /// Returns the window of its cases' excess over those observed.
    fn window(&self, slack: f64, budget: &mut Budget) -> Option<Window> {
        let mean = self.people * self.chance;
        let odds = self.log_odds.exp();
        let reach = bernstein(self.variance(), -slack.ln());
        let low = (mean - reach).floor().max(0.0);
        let high = (mean + reach).ceil().min(self.people);
        let mut window = Window::zeros((low - self.observed) as i64, high - low + 1.0, budget)?;
        let weights = &mut window.weights;
        let mode = (mean.round() - low) as usize;
        let rise =
            |place: usize| (self.people - low - place as f64) * odds / (low + place as f64 + 1.0);
        weights[mode] = self.log_probability(mean.round()).exp();
        (mode + 1..weights.len())
            .for_each(|place| weights[place] = weights[place - 1] * rise(place - 1));
        (0..mode).rev().for_each(|place| weights[place] = weights[place + 1] / rise(place));
        if self.sign < 0.0 {
            window.weights.reverse();
            window.first = 1 - window.end();
        }
        window.lost = 2.0 * slack;
        Some(window.trimmed(slack))
    }
}

/// Returns the distance from the mean that a sum of Bernoulli variables exceeds, on one side, with
/// a probability of at most `e^-exponent` (Bernstein's inequality).
pub(crate) fn bernstein(variance: f64, exponent: f64) -> f64 {
    exponent / 3.0 + (exponent * exponent / 9.0 + 2.0 * exponent * variance).sqrt()
}

impl Large {
    /// Returns how far the sum can fall below what was observed, and how far it can rise above it.
    pub fn room(&self) -> [f64; 2] {
        // Cases change places with controls from the two ends, for as long as that moves the sum.
        let exchanged = |from: fn(&Level) -> u64, to: fn(&Level) -> u64| {
            let mut left: Vec<_> = self.0.iter().map(|level| [from(level), to(level)]).collect();
            let (mut low, mut high, mut sum) = (0, left.len() - 1, 0.0);
            while low < high {
                let moved = left[low][0].min(left[high][1]);
                sum += moved as f64 * (self.0[high].score - self.0[low].score) as f64;
                (left[low][0], left[high][1]) = (left[low][0] - moved, left[high][1] - moved);
                if left[low][0] == 0 { low += 1 } else { high -= 1 }
            }
            sum
        };
        [exchanged(|l| l.controls, |l| l.cases), exchanged(|l| l.cases, |l| l.controls)]
    }

    /// Returns the levels' binomials at `tilt`, with odds that make the observed total the mean.
    pub fn at(&self, tilt: f64) -> Binomials {
        let levels =
            |base: f64| self.0.iter().map(move |l| Binomial::new(l, base + tilt * l.score as f64));
        let excess = |base: f64| {
            let add = |(excess, slope): (f64, f64), binomial: Binomial| {
                (
                    excess
                        + binomial.sign * (binomial.people * binomial.chance - binomial.observed),
                    slope + binomial.variance(),
                )
            };
            let (excess, slope) = levels(base).fold((0.0, 0.0), add);
            // Any odds would give the right answer. These only keep the observed total likely.
            (if excess.abs() < NEAR_TOTAL { 0.0 } else { excess }, slope)
        };
        let total = |count: &dyn Fn(&Level) -> f64| self.0.iter().map(count).sum::<f64>();
        let cases = total(&|l| l.cases as f64);
        let controls = total(&|l| l.controls as f64);
        let typical =
            total(&|l| (l.cases + l.controls) as f64 * l.score as f64) / (cases + controls);
        let base = roots::newton(excess, (cases / controls).ln() - tilt * typical, 1.0);
        Binomials::new(levels(base).collect())
    }
}

/// A large stratum at one tilt.
pub struct Binomials {
    levels: Vec<Binomial>,
    /// The variance of the total of cases.
    variance: f64,
    /// The probability that the total is as observed.
    chance: f64,
    /// The log of the sum of all the outcomes' weights, relative to the observed table's.
    pub log_sum: f64,
}

impl Binomials {
    fn new(mut levels: Vec<Binomial>) -> Self {
        let variance: f64 = levels.iter().map(Binomial::variance).sum();
        // Given the total, the scores' origin changes nothing but the size of the phases.
        let weighted: f64 =
            levels.iter().map(|binomial| binomial.variance() * binomial.score).sum();
        let origin = (weighted / variance.max(f64::MIN_POSITIVE)).round();
        levels.iter_mut().for_each(|binomial| binomial.score -= origin);
        let mut binomials = Self { levels, variance, chance: 1.0, log_sum: 0.0 };
        binomials.chance = binomials.real_sums(|angle| [binomials.joint(angle, 0.0)])[0];
        let observed: f64 = binomials
            .levels
            .iter()
            .map(|binomial| binomial.log_probability(binomial.observed))
            .sum();
        binomials.log_sum = binomials.chance.ln() - observed;
        binomials
    }

    /// Returns enough points round the circle that no other total is mistaken for the observed one.
    /// The number is odd, so that no point is at π, where a factor can be 0.
    pub fn points(&self) -> f64 {
        2.0 * (0.5 * bernstein(self.variance, NEGLIGIBLE)).ceil() + 1.0
    }

    /// Returns the joint characteristic function of the total of cases at `angle`, and of their sum
    /// of scores at `frequency`.
    fn joint(&self, angle: f64, frequency: f64) -> Complex64 {
        self.levels
            .iter()
            .map(|binomial| binomial.harmonic(angle + frequency * binomial.score).0)
            .sum::<Complex64>()
            .exp()
    }

    /// Returns the means round the circle of terms that are conjugate at opposite angles, and that
    /// fall as `e^(variance (cos - 1))` does.
    fn real_sums<const N: usize>(&self, terms: impl Fn(f64) -> [Complex64; N]) -> [f64; N] {
        let points = self.points();
        let widest = (1.0 - NEGLIGIBLE / self.variance).max(-1.0).acos();
        let mut sums = terms(0.0).map(|term| term.re / points);
        for angle in (1..).map(|k| TAU * f64::from(k) / points).take_while(|&angle| angle < widest)
        {
            sums.iter_mut()
                .zip(terms(angle))
                .for_each(|(sum, term)| *sum += 2.0 * term.re / points);
        }
        sums
    }

    /// Returns the mean and the variance of the sum, given the total.
    pub fn moments(&self) -> [f64; 2] {
        let [first, second] = self.real_sums(|angle| {
            let [mut log, mut mean, mut variance] = [Complex64::ZERO; 3];
            for binomial in &self.levels {
                let (log_factor, step) = binomial.harmonic(angle);
                let chance = binomial.chance * (step + 1.0) / (binomial.chance * step + 1.0);
                log += log_factor;
                mean +=
                    binomial.sign * binomial.score * (binomial.people * chance - binomial.observed);
                variance +=
                    binomial.score * binomial.score * binomial.people * chance * (1.0 - chance);
            }
            [log.exp() * mean, log.exp() * (variance + mean * mean)]
        });
        let mean = first / self.chance;
        [mean, (second / self.chance - mean * mean).max(0.0)]
    }

    /// Returns the `pull` for which the joint modulus is at most
    /// `e^-(variance - Re(pull e^(i angle)))`.
    fn pull(&self, frequency: f64) -> Complex64 {
        self.levels
            .iter()
            .map(|binomial| Complex64::from_polar(binomial.variance(), frequency * binomial.score))
            .sum()
    }

    /// Returns the `decay` for which the characteristic function's modulus is at most
    /// `e^(allowance - decay)`.
    pub fn decay(&self, frequency: f64) -> f64 {
        let turn = self.pull(frequency).arg();
        let fall = |binomial: &Binomial| {
            2.0 * binomial.variance() * (0.5 * (frequency * binomial.score - turn)).sin().powi(2)
        };
        self.levels.iter().map(fall).sum()
    }

    /// Returns the log of the largest factor by which fixing the total can raise a harmonic.
    pub fn allowance(&self) -> f64 {
        -self.chance.ln()
    }

    /// Returns twice the square of the greatest slope that the square root of `decay` can have.
    pub fn steepness(&self) -> f64 {
        self.levels
            .iter()
            .map(|binomial| binomial.variance() * binomial.score * binomial.score)
            .sum()
    }

    /// Returns the log of the characteristic function of the sum, given the total.
    pub fn harmonic(&self, frequency: f64) -> Complex64 {
        let pull = self.pull(frequency);
        let points = self.points();
        let spare = (NEGLIGIBLE + self.allowance()) / pull.norm();
        let half = (((1.0 - spare).max(-1.0).acos() / PI * 0.5 * points).floor())
            .min(0.5 * (points - 1.0)) as i64;
        let term = |k: i64| self.joint(TAU * k as f64 / points - pull.arg(), frequency);
        ((-half..=half).map(term).sum::<Complex64>() / (points * self.chance)).ln()
    }

    /// Returns roughly how many outcomes of the levels matter, and the work of a window of that
    /// length.
    pub fn size(&self, length: f64) -> [f64; 2] {
        let span =
            |variance: f64, people: f64| (WINDOW_LENGTH * variance.sqrt() + 2.0).min(people + 1.0);
        let mut spans: Vec<_> = self.levels.iter().map(|x| span(x.variance(), x.people)).collect();
        spans.sort_by(f64::total_cmp);
        let rows = span(self.variance, spans.iter().sum());
        let middle = &spans[..spans.len().saturating_sub(3)];
        let outcomes = spans[..spans.len() - 1].iter().product();
        [outcomes, length * rows * (1.0 + middle.iter().sum::<f64>()) / 8.0]
    }

    /// Returns the window of the sum. It convolves the levels, and keeps a window of sums for each
    /// total so far.
    pub fn window(&self, slack: f64, budget: &mut Budget) -> Option<Window> {
        let slack = slack * self.chance;
        let mut parts = Vec::new();
        for binomial in &self.levels {
            parts.push((binomial.window(slack, budget)?, binomial.score as i64));
        }
        // The first two levels and the last cost least, so the longest windows go there.
        parts.sort_by_key(|part| std::cmp::Reverse(part.0.weights.len()));
        parts.rotate_left(1);
        let mut lost: f64 = parts.iter().map(|part| part.0.lost).sum();
        let (mut first, mut rows) = (0, vec![Window { first: 0, weights: vec![1.0], lost: 0.0 }]);
        for (index, (level, score)) in parts.iter().enumerate() {
            // Only those totals are kept from which the later levels can come back to the observed
            // one.
            let later = |end: fn(&Window) -> i64| {
                parts[index + 1..].iter().map(|part| end(&part.0)).sum::<i64>()
            };
            let low = (first + level.first).max(-later(|w| w.end() - 1));
            let high = (first + rows.len() as i64 + level.end() - 2).min(-later(|w| w.first));
            let held: usize = rows.iter().map(|row| row.weights.len() + 8).sum();
            budget.spend(held as f64 * (level.weights.len() as i64).min(high - low + 1) as f64)?;
            let (mut next, mut size) = (Vec::new(), 0);
            for total in low..=high {
                let row = with_total(total - first, &rows, (level, *score), budget)?;
                let row = row.trimmed(slack / (high - low + 1) as f64);
                lost += row.lost;
                size += row.weights.capacity();
                budget.spend(if size as f64 > MOST_WEIGHTS { f64::INFINITY } else { 0.0 })?;
                if budget.watch.stopped_by(next.len()) {
                    return None;
                }
                next.push(row);
            }
            (first, rows) = (low, next);
        }
        let mut sums = rows.pop()?;
        sums.weights.iter_mut().for_each(|weight| *weight /= self.chance);
        sums.lost = lost / self.chance;
        Some(sums)
    }
}

/// Returns the window of sums for one total. That total is `place` more than the total of the first
/// of the `rows`, once this level's cases are added.
fn with_total(
    place: i64,
    rows: &[Window],
    (level, score): (&Window, i64),
    budget: &mut Budget,
) -> Option<Window> {
    let counts = level.first.max(place + 1 - rows.len() as i64)..level.end().min(place + 1);
    let terms = || {
        counts
            .clone()
            .map(|count| (count, &rows[(place - count) as usize]))
            .filter(|term| !term.1.weights.is_empty())
    };
    let Some(first) = terms().map(|(count, row)| row.first + count * score).min() else {
        return Some(Window::default());
    };
    let end = terms().map(|(count, row)| row.end() + count * score).max()?;
    let mut sums = Window::zeros(first, (end - first) as f64, budget)?;
    vectorised(
        #[inline(always)]
        || {
            for (count, row) in terms() {
                sums.add(row, count * score, level.weights[(count - level.first) as usize]);
            }
        },
    );
    Some(sums)
}
