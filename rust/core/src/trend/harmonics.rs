//! Tails of a wide distribution from its characteristic function, at a cost that barely grows with it.
//!
//! The trapezoid rule gives the probabilities wrapped round a period, and a tail is a geometric sum of
//! each harmonic. A sum with gaps has harmonics that matter far from 0. They are found by walking a
//! bound on the modulus, in steps as long as its greatest slope allows.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::large::NEGLIGIBLE;
use super::stratum::{Tilted, total};
use super::window::Budget;

/// An outcome's sines cost about as much as this many multiplications of a convolution.
const COST: f64 = 120.0;
/// The number of harmonics that are sampled to predict the work.
const SAMPLE: u32 = 200;
/// The multiples of this number spread evenly, and line up with no score.
const GOLDEN: f64 = 0.618_033_988_749_895;

pub struct Harmonics {
    /// Half the period. Nothing that matters lies further from the observed sum.
    half: f64,
    /// Each harmonic's number and value.
    terms: Vec<(f64, Complex64)>,
}

impl Harmonics {
    /// Returns the harmonics that matter, or `None` if they exceed the budget or the user interrupts.
    pub fn new(strata: &[(Tilted, f64)], half: f64, budget: &mut Budget) -> Option<Self> {
        let allowance = total(strata, |stratum| match stratum {
            Tilted::Listed(..) => 0.0,
            Tilted::Large(_, binomials) => binomials.allowance(),
        });
        let enough = NEGLIGIBLE + allowance;
        let steepness = total(strata, |stratum| match stratum {
            Tilted::Listed(..) => stratum.moments()[1],
            Tilted::Large(_, binomials) => binomials.steepness(),
        });
        let spacing = 0.5 * TAU / half;
        // This returns the bound at a harmonic, and the distance to the next harmonic that could
        // matter.
        let look = |number: f64| {
            let decay = total(strata, |stratum| match stratum {
                Tilted::Listed(listed, chances, _) => listed.harmonic(chances, spacing * number).1,
                Tilted::Large(_, binomials) => binomials.decay(spacing * number),
            });
            let clear = (decay.sqrt() - enough.sqrt()) / (0.5 * steepness).sqrt();
            (decay, (clear / spacing).floor().max(1.0))
        };
        let cost_of = |(stratum, _): &(Tilted, f64)| match stratum {
            Tilted::Listed(listed, ..) => [COST * listed.len() as f64; 2],
            Tilted::Large(large, binomials) => {
                let levels = COST * large.0.len() as f64;
                [2.0 * levels, 2.0 * levels * binomials.points().min(40.0)]
            }
        };
        let [look_cost, term_cost] =
            [0, 1].map(|at| strata.iter().map(|x| cost_of(x)[at]).sum::<f64>());
        // A sample predicts the work. Its costliest point is left out, as that may be a rare
        // harmonic that matters.
        let (mut sum, mut worst) = (0.0, 0.0_f64);
        for place in 1..=SAMPLE {
            let (decay, step) = look(((f64::from(place) * GOLDEN).fract() * half).floor());
            let work = half / step * (look_cost + if decay < enough { term_cost } else { 0.0 });
            sum += work;
            worst = worst.max(work);
        }
        let affordable = (sum - worst) / f64::from(SAMPLE) <= budget.left;
        if !affordable {
            return None;
        }
        let (mut terms, mut number) = (Vec::new(), 0.0);
        while number <= half {
            budget.spend(look_cost)?;
            let (frequency, (decay, step)) = (spacing * number, look(number));
            if decay < enough {
                let log = |(stratum, repeats): &(Tilted, f64)| match stratum {
                    Tilted::Listed(listed, chances, _) => {
                        repeats * listed.harmonic(chances, frequency).0
                    }
                    Tilted::Large(_, binomials) => repeats * binomials.harmonic(frequency),
                };
                let log: Complex64 = strata.iter().map(log).sum();
                terms.push((number, if log.re > -700.0 { log.exp() } else { Complex64::ZERO }));
                budget.spend(term_cost)?;
            }
            if budget.watch.stopped() {
                return None;
            }
            number += step;
        }
        Some(Self { half, terms })
    }

    /// Returns the two figures of [`super::window::Window::tail`], and then the size of their
    /// terms.
    pub fn tail(&self, upward: bool, fall: f64) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for &(number, value) in &self.terms {
            let value = if upward { value } else { value.conj() };
            let weight = if number == 0.0 || number == self.half { 0.5 } else { 1.0 } / self.half;
            // The sum of e^(z s) for s from 1 to `half`, where z = -fall - i frequency.
            let (sine, cosine) = (0.25 * TAU * number / self.half).sin_cos();
            let step = Complex64::new(-2.0 * sine * sine, -2.0 * sine * cosine);
            let ratio = (step + 1.0) * (-fall).exp();
            let last = (-fall * self.half).exp_m1();
            let rise = if number % 2.0 == 0.0 { last } else { -2.0 - last };
            let series = if number == 0.0 && fall == 0.0 {
                self.half.into()
            } else {
                ratio * rise / (step * (-fall).exp() + (-fall).exp_m1())
            };
            sums[0] += weight * value.re;
            sums[1] += weight * (value * series).re;
            sums[2] += weight * value.norm() * (1.0 + series.norm());
        }
        sums
    }
}
