//! The tail of the deviance from its characteristic function, where the outcomes are too many to list.
//!
//! The outcomes are tilted so that the observed deviance and total are typical, and a sum round the
//! circle picks out that total. The tail is then the mean of a falling exponential that starts at the
//! observed deviance, which is a Fourier series over a period that holds the whole distribution. A
//! smooth taper gives the estimate, and Vaaler's (1985, theorem 19) polynomials give bounds that hold
//! whatever lumps the distribution has.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::outcomes::Outcomes;
use crate::simd::vectorised;
use crate::{Watch, roots};

/// Minus the log of what the period may fold back onto the tail.
const FOLDED: f64 = 25.0;
/// The number of multiplications that are usually spent on the series.
const USUAL_WORK: f64 = 1e9;
/// A study is too large if even the fewest harmonics take more multiplications than this.
const MOST_WORK: f64 = 1e10;
/// The series has as many harmonics as the usual work pays for, within these limits.
const FEWEST_HARMONICS: f64 = 96.0;
const MOST_HARMONICS: f64 = 16_384.0;
/// A tilt is near enough once the mean total of cases is within this of the observed total.
const NEAR_TOTAL: f64 = 0.01;

/// Strata with the same outcomes, and how many they are.
pub type Kinds<'a> = [(&'a Outcomes, i32)];

/// The outcomes, each weighted by `e^(rate × deviance + tilt × cases)`.
struct Tilted<'a> {
    kinds: &'a Kinds<'a>,
    /// The sum of the least cases of all strata, less those observed.
    first: i64,
    chances: Vec<Vec<f64>>,
    log_sum: f64,
    /// The mean and variance of the cases' total.
    cases: [f64; 2],
    /// The mean of the deviance, and its variance given that total.
    deviance: [f64; 2],
    /// The largest variance of one stratum's deviance.
    widest: f64,
}

impl<'a> Tilted<'a> {
    fn at(kinds: &'a Kinds<'a>, first: i64, rate: f64, tilt: f64) -> Self {
        let mut chances = Vec::new();
        let mut log_sum = tilt * first as f64;
        let mut widest = 0.0_f64;
        let mut sums = [first as f64, 0.0, 0.0, 0.0, 0.0];
        for &(stratum, times) in kinds {
            let outcomes = || stratum.deviances.iter().enumerate().map(|(x, &d)| (x as f64, d));
            let logs = || outcomes().map(|(x, deviance)| (rate - 1.0) * deviance + tilt * x);
            let largest_log = logs().fold(f64::MIN, f64::max);
            let mut probabilities: Vec<_> = logs().map(|log| (log - largest_log).exp()).collect();
            let total: f64 = probabilities.iter().sum();
            probabilities.iter_mut().for_each(|chance| *chance /= total);
            let mean = |f: &dyn Fn(f64, f64) -> f64| -> f64 {
                outcomes().zip(&probabilities).map(|((x, d), chance)| chance * f(x, d)).sum()
            };
            let (cases, deviance) = (mean(&|x, _| x), mean(&|_, d| d));
            let moments = [
                cases,
                mean(&|x, _| (x - cases).powi(2)),
                deviance,
                mean(&|_, d| (d - deviance).powi(2)),
                mean(&|x, d| (x - cases) * (d - deviance)),
            ];
            sums.iter_mut()
                .zip(moments)
                .for_each(|(sum, moment)| *sum += f64::from(times) * moment);
            log_sum += f64::from(times) * (largest_log + total.ln());
            widest = widest.max(moments[3]);
            chances.push(probabilities);
        }
        let spread = (sums[3] - sums[4] * sums[4] / sums[1].max(1e-300)).max(0.0);
        let cases = [sums[0], sums[1]];
        let deviance = [sums[2], spread];
        Self { kinds, first, chances, log_sum, cases, deviance, widest }
    }

    /// Returns the outcomes at the tilt that makes the observed total the mean. Any other tilt
    /// would be valid, but less accurate.
    fn balanced(kinds: &'a Kinds<'a>, first: i64, rate: f64) -> Self {
        let excess = |tilt| {
            let [mean, variance] = Self::at(kinds, first, rate, tilt).cases;
            (if mean.abs() < NEAR_TOTAL { 0.0 } else { mean }, variance)
        };
        let tilt = roots::newton(excess, 0.0, 0.25);
        Self::at(kinds, first, rate, if tilt.is_finite() { tilt } else { 0.0 })
    }

    /// Returns enough points round the circle that no other total is mistaken for the observed one.
    fn points(&self) -> usize {
        let longest = self.chances.iter().map(Vec::len).max().unwrap_or(0);
        ((8.0 * self.cases[1].sqrt()) as usize + longest + 16).next_multiple_of(4)
    }

    /// Returns the number of multiplications for one harmonic.
    fn work(&self) -> f64 {
        let cost =
            |&(stratum, times): &(&Outcomes, i32)| stratum.len() + 4 * times.ilog2() as usize + 2;
        ((self.points() + 64) * self.kinds.iter().map(cost).sum::<usize>()) as f64
    }

    /// Returns whether even the fewest harmonics would take too long.
    fn is_too_slow(&self) -> bool {
        self.work() * FEWEST_HARMONICS > MOST_WORK
    }

    /// Returns the mean of a variable that is `e^(i frequency deviance)` where the total is as
    /// observed, and 0 elsewhere.
    fn harmonic(&self, frequency: f64, circle: &[Vec<f64>; 2]) -> Complex64 {
        let points = circle[0].len();
        let start = |j: usize| {
            let at = (self.first * j as i64).rem_euclid(points as i64) as usize;
            Complex64::new(circle[0][at], circle[1][at])
        };
        let mut product: Vec<_> = (0..points).map(start).collect();
        let mut real = vec![0.0; points];
        let mut imaginary = vec![0.0; points];
        for (&(stratum, times), chances) in self.kinds.iter().zip(&self.chances) {
            [&mut real, &mut imaginary].into_iter().for_each(|part| part.fill(0.0));
            for (deviance, &chance) in stratum.deviances.iter().zip(chances).rev() {
                let term = Complex64::from_polar(chance, frequency * deviance);
                vectorised(
                    #[inline(always)]
                    || {
                        let sums = real.iter_mut().zip(&mut imaginary);
                        for ((re, im), (cos, sin)) in sums.zip(circle[0].iter().zip(&circle[1])) {
                            (*re, *im) =
                                (*re * cos - *im * sin + term.re, *re * sin + *im * cos + term.im);
                        }
                    },
                );
            }
            for (product, (&re, &im)) in product.iter_mut().zip(real.iter().zip(&imaginary)) {
                // Subnormal numbers are slow, and these add nothing.
                let factor = Complex64::new(re, im);
                *product = match product.l1_norm() {
                    ..1e-100 => Complex64::ZERO,
                    _ if times == 1 => *product * factor,
                    _ => *product * factor.powi(times),
                };
            }
        }
        product.iter().sum::<Complex64>() / points as f64
    }

    /// Returns the cosines and the sines of the points round the circle.
    fn circle(&self) -> [Vec<f64>; 2] {
        let angles = || (0..self.points()).map(|j| TAU * j as f64 / self.points() as f64);
        [angles().map(f64::cos).collect(), angles().map(f64::sin).collect()]
    }
}

pub struct Inversion<'a> {
    untilted: Tilted<'a>,
    tilted: Tilted<'a>,
    /// This is positive for the upper tail, and negative for the lower tail if that is the smaller.
    rate: f64,
    threshold: f64,
}

impl<'a> Inversion<'a> {
    /// Returns the inversion for the deviances from `threshold` on, or `None` if it would take too
    /// long.
    pub fn new(kinds: &'a Kinds<'a>, first: i64, threshold: f64) -> Option<Self> {
        let untilted = Tilted::balanced(kinds, first, 0.0);
        if untilted.is_too_slow() {
            return None;
        }
        let spread = untilted.deviance[1].sqrt().max(0.1);
        let gap = |rate: f64| {
            let [mean, variance] = Tilted::balanced(kinds, first, rate).deviance;
            (mean - threshold) / variance.sqrt().max(0.1)
        };
        let sign = (threshold - untilted.deviance[0]).signum();
        // Near 0 the period would be long; and the greatest deviance is typical only at infinity.
        let (least, most) = ((2.0 / spread).min(0.35), 20.0);
        let rate = match [least, most].map(|size| sign * gap(sign * size)) {
            [near, _] if near >= 0.0 => least,
            [_, far] if far < 0.0 => most,
            _ => roots::search_to(|size| sign * gap(sign * size), least, least, 0.1),
        };
        let rate = sign * rate.max(least).min(most);
        Some(Self { tilted: Tilted::balanced(kinds, first, rate), untilted, rate, threshold })
    }

    /// Returns Chernoff's bound on the log of the smaller tail, apart from the probability of the
    /// observed total.
    fn log_scale(&self) -> f64 {
        self.tilted.log_sum - self.untilted.log_sum - self.rate * self.threshold
    }

    /// Returns an upper bound on the log of the p-value.
    pub fn log_bound(&self) -> f64 {
        let total = (4.0 * self.untilted.cases[1].sqrt() + 2.0).ln();
        if self.rate > 0.0 { self.log_scale() + total } else { 0.0 }
    }

    /// Returns the logs of the p-value and of its two bounds.
    pub fn log_p_values(&self, watch: &Watch) -> Option<[f64; 3]> {
        let tilted = &self.tilted;
        let sign = self.rate.signum();
        let rate = self.rate.abs();
        if tilted.is_too_slow() {
            return None;
        }
        let count = (USUAL_WORK / tilted.work()).clamp(FEWEST_HARMONICS, MOST_HARMONICS).floor();
        let [mean, variance] = tilted.deviance;
        let reach =
            (mean - self.threshold).abs() + 9.0 * variance.sqrt() + 17.0 * tilted.widest.sqrt();
        let period = reach.max(FOLDED / rate);
        let circle = tilted.circle();
        let [mut estimate, mut centre, mut doubt] = [0.0; 3];
        for number in (0..count as usize).map(|number| number as f64) {
            if watch.stopped() {
                return None;
            }
            let frequency = TAU * number / period;
            let share = number / count;
            let harmonic = tilted.harmonic(sign * frequency, &circle)
                * Complex64::from_polar(1.0, -sign * frequency * self.threshold);
            let pole = Complex64::new(rate, frequency).inv();
            let (copies, vaaler) = match share {
                0.0 => (1.0, 1.0),
                _ => (2.0, PI * share * (1.0 - share) / (PI * share).tan() + share),
            };
            let term = copies * (harmonic * pole).re / period;
            estimate += term * (-20.0 * share.powi(10)).exp();
            centre += term * vaaler;
            doubt += copies * (1.0 - share) * (harmonic * (1.0 + rate * pole)).re / (2.0 * count);
        }
        let log_scale =
            self.log_scale() - self.untilted.harmonic(0.0, &self.untilted.circle()).re.ln();
        let low = centre - doubt.abs();
        let high = centre + doubt.abs();
        let [tail, low, high] = [estimate.max(low).min(high), low, high]
            .map(|x| (x.max(0.0).ln() + log_scale).min(0.0));
        let log_p_values = if sign > 0.0 {
            [tail, low, high]
        } else {
            [tail, high, low].map(|x| (-x.exp()).ln_1p())
        };
        log_p_values[0].is_finite().then_some(log_p_values)
    }
}
