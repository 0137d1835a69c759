//! Probabilities of a wide distribution from its cumulants, at a cost that does not depend on its
//! size.
//!
//! The outcome is a sum of Bernoulli variables, so its cumulant series converges for |s| < π.
//! Inverting the characteristic function by the trapezoid rule gives the probabilities near the
//! mean, wrapped round a period; a tail is then a geometric sum of each harmonic.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::group::{Group, Summary};
use super::study::{Study, Tilt};
use super::window::Reach;
use crate::roots;

/// From this variance on, only |s| < 0.54 matters, and the series leaves out less than 1e-16.
pub const LEAST_VARIANCE: f64 = 256.0;
/// The number of cumulants in the series.
const ORDER: usize = 16;
/// An outcome that lies within this many σ of the centre keeps 14 digits.
pub const COVERED: f64 = 2.0;
/// Half the period, in σ. Whatever wraps round is then 9σ away from any outcome that is covered.
const HALF_PERIOD: f64 = 11.0;
/// The first harmonic that is left out lies beyond 8.3/σ, where the modulus is below 2e-15.
const HARMONICS: usize = 32;

/// `κ_n / n!`, for n up to [`ORDER`].
#[derive(Clone, Copy, Default)]
struct Series([f64; ORDER + 1]);

impl Series {
    /// Returns the series of a whole group's outcome minus an origin, and that origin, which is a
    /// whole number near the mean.
    fn of_group(
        group: &Group,
        summary: &Summary,
        odds_ratio: f64,
        scratch: &mut Vec<f64>,
    ) -> (Self, f64) {
        let grid = group.grid(odds_ratio, Reach::NEAR, scratch);
        let mut moments = [0.0; ORDER + 1];
        for (k, mut term) in grid.points(scratch) {
            let distance = k + (grid.mode - summary.mode) - summary.offset;
            for moment in &mut moments {
                *moment += term;
                term *= distance;
            }
        }
        let mut divisor = moments[0];
        let mut series = [0.0; ORDER + 1];
        // The logarithm of the moment series, term by term.
        for n in 2..=ORDER {
            divisor *= n as f64;
            moments[n] /= divisor;
            let known: f64 = (2..n - 1).map(|k| k as f64 * series[k] * moments[n - k]).sum();
            series[n] = moments[n] - known / n as f64;
        }
        let (origin, remainder) = group.mean(summary, odds_ratio);
        let mut series = series.map(|term| term * group.repeats);
        series[1] = remainder;
        (Self(series), origin)
    }

    fn at(&self, s: f64) -> f64 {
        self.0.iter().rev().fold(0.0, |sum, term| sum * s + term)
    }

    fn derivative(&self) -> Self {
        Self(std::array::from_fn(|n| self.0.get(n + 1).map_or(0.0, |term| term * (n + 1) as f64)))
    }

    /// Returns whether the series is accurate to 1e-14 at `theta`, for strata of at most this
    /// variance. Truncation limits `theta`, and rounding in the high moments limits `theta` × σ.
    fn holds_at(theta: f64, variance: f64) -> bool {
        theta.abs() <= 0.25 && theta * theta * variance <= 9.0
    }
}

struct Harmonic {
    frequency: f64,
    /// The characteristic function there, times the harmonic's weight in the trapezoid rule.
    amplitude: Complex64,
    /// The sine of the frequency.
    sin: f64,
    /// One minus its cosine, which is stored in this form to keep its precision.
    versine: f64,
}

/// A study's distribution at one tilt, around an outcome that is called the centre.
pub struct Contour {
    /// Each group's series, and the origin from which that series measures its outcome.
    by_group: Vec<(Series, f64)>,
    /// The series of the outcome minus the centre.
    total: Series,
    /// The largest variance of any one stratum.
    widest_stratum: f64,
    half_period: f64,
    harmonics: [Harmonic; HARMONICS],
}

impl Contour {
    pub fn new(study: &Study, tilt: &Tilt, centre: f64) -> Self {
        let mut scratch = Vec::new();
        let by_group: Vec<_> = (study.each_group().zip(&tilt.summaries))
            .map(|(group, summary)| Series::of_group(group, summary, tilt.odds_ratio, &mut scratch))
            .collect();
        let mut total =
            Series(std::array::from_fn(|n| by_group.iter().map(|(series, _)| series.0[n]).sum()));
        total.0[1] += by_group.iter().map(|(_, origin)| origin).sum::<f64>() - centre;

        let half_period = (HALF_PERIOD * tilt.variance.sqrt()).ceil() + 16.0;
        let harmonics = std::array::from_fn(|j| {
            let frequency = TAU * j as f64 / (2.0 * half_period);
            let s = Complex64::new(0.0, frequency);
            let exponent = total.0.iter().rev().fold(Complex64::ZERO, |sum, term| sum * s + term);
            let weight = if j == 0 { 0.5 } else { 1.0 } / half_period;
            let (sin, cos) = (0.5 * frequency).sin_cos();
            Harmonic {
                frequency,
                amplitude: exponent.exp() * weight,
                sin: 2.0 * sin * cos,
                versine: 2.0 * sin * sin,
            }
        });
        let widest_stratum =
            tilt.summaries.iter().map(|summary| summary.variance).fold(0.0, f64::max);
        Self { by_group, total, widest_stratum, half_period, harmonics }
    }

    /// Returns the `θ` at which the mean is the centre, and the variance there.
    pub fn estimate(&self) -> (f64, f64) {
        let mean = self.total.derivative();
        let variance = mean.derivative();
        let scale = variance.at(0.0).sqrt().recip();
        let theta = roots::newton(|theta| (mean.at(theta), variance.at(theta)), 0.0, scale);
        (theta, variance.at(theta))
    }

    /// Returns `ln E[e^(θ (outcome - centre))]`, where `e^θ` takes the tilt to `odds_ratio`.
    pub fn log_growth(&self, study: &Study, tilt: &Tilt, centre: f64, odds_ratio: f64) -> f64 {
        let theta = tilt.log_factor(odds_ratio);
        if Series::holds_at(theta, self.widest_stratum) {
            return self.total.at(theta);
        }
        let (mut growth, mut origin, mut scratch) = (0.0, 0.0, Vec::new());
        let parts = study.each_group().zip(&tilt.summaries).zip(&self.by_group);
        for ((group, summary), (series, group_origin)) in parts {
            if Series::holds_at(theta, summary.variance) {
                growth += series.at(theta);
                origin += group_origin;
            } else {
                growth += Tilt::log_growth(summary, group, odds_ratio, &mut scratch);
                origin += group.repeats * summary.mode;
            }
        }
        growth + theta * (origin - centre)
    }

    /// Returns the probability of the outcome at `distance` from the centre, and the weight beyond
    /// it relative to that. The weight is of the side that tilting by `theta` shrinks, which is the
    /// upper side if `theta` ≤ 0.
    pub fn point_and_beyond(&self, distance: f64, theta: f64) -> (f64, f64) {
        let decay = -theta.abs();
        let turn = if theta <= 0.0 { 1.0 } else { -1.0 };
        let (factor, shortfall) = (decay.exp(), -decay.exp_m1());
        let wrapped = (decay * self.half_period).exp_m1();
        let (mut point, mut beyond) = (0.0, 0.0);
        for (j, harmonic) in self.harmonics.iter().enumerate() {
            let mut amplitude = harmonic.amplitude;
            if distance != 0.0 {
                amplitude *= Complex64::cis(-harmonic.frequency * distance);
            }
            point += amplitude.re;
            // Σ q^k for k from 1 to the half period, where q = e^(decay ∓ i frequency).
            let (cos, sin) = (1.0 - harmonic.versine, turn * harmonic.sin);
            let q = Complex64::new(cos, -sin) * factor;
            let one_less_q = Complex64::new(shortfall * cos + harmonic.versine, factor * sin);
            let one_less_last = if j % 2 == 0 { -wrapped } else { 2.0 + wrapped };
            beyond += if j == 0 && theta == 0.0 {
                amplitude.re * self.half_period
            } else {
                (amplitude * q / one_less_q).re * one_less_last
            };
        }
        (point, beyond / point)
    }
}
