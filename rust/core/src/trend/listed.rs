//! A distribution whose every outcome is listed.

use num_complex::Complex64;

use super::level::Level;
use super::window::{Budget, Window};

/// Past this many steps, listing a stratum costs more than its binomials do.
const MOST_STEPS: f64 = 2e5;

pub struct Listed {
    /// Each outcome's distance from the observed one, in increasing order, with its log weight
    /// relative to the observed one's.
    outcomes: Vec<(f64, f64)>,
}

impl Listed {
    pub fn new(outcomes: Vec<(f64, f64)>) -> Self {
        Self { outcomes }
    }

    /// Returns the distribution, by counting the ways to choose the cases, or the controls if they
    /// are fewer. Returns `None` if that takes too many steps.
    pub(super) fn of_levels(levels: &[Level]) -> Option<Self> {
        let (cases, controls) =
            levels.iter().fold((0, 0), |(a, b), l| (a + l.cases, b + l.controls));
        let sign = if cases <= controls { 1.0 } else { -1.0 };
        let rarer = |level: &Level| if cases <= controls { level.cases } else { level.controls };
        let people = |level: &Level| (level.cases + level.controls) as f64;
        let chosen = cases.min(controls) as usize;
        let highest_score = levels[levels.len() - 1].score as usize;
        let ways: Vec<(usize, f64)> = if chosen == 1 {
            levels.iter().map(|level| (level.score as usize, people(level))).collect()
        } else if (chosen as f64).powi(2) * highest_score as f64 * (cases + controls) as f64
            <= MOST_STEPS
        {
            let width = chosen * highest_score + 1;
            let mut ways = vec![0.0; (chosen + 1) * width];
            ways[0] = 1.0;
            let scores = levels
                .iter()
                .flat_map(|l| std::iter::repeat_n(l.score as usize, people(l) as usize));
            for (before, score) in scores.enumerate() {
                for count in (0..chosen.min(before + 1)).rev() {
                    let (fewer, more) = ways[count * width..].split_at_mut(width);
                    more[score..]
                        .iter_mut()
                        .zip(&fewer[..=count * score])
                        .for_each(|(sum, w)| *sum += w);
                }
            }
            ways[chosen * width..].iter().copied().enumerate().filter(|way| way.1 > 0.0).collect()
        } else {
            return None;
        };
        let observed: usize = levels.iter().map(|l| l.score as usize * rarer(l) as usize).sum();
        let observed_ways = ways.iter().find(|way| way.0 == observed)?.1;
        let outcome = |&(sum, ways): &(usize, f64)| {
            (sign * (sum as f64 - observed as f64), (ways / observed_ways).ln())
        };
        let mut outcomes: Vec<_> = ways.iter().map(outcome).collect();
        outcomes.sort_by(|left, right| left.0.total_cmp(&right.0));
        Some(Self { outcomes })
    }

    pub(super) fn len(&self) -> usize {
        self.outcomes.len()
    }

    /// Returns how far the sum can fall below what was observed, and how far it can rise above it.
    pub(super) fn room(&self) -> [f64; 2] {
        [-self.outcomes[0].0, self.outcomes[self.outcomes.len() - 1].0]
    }

    /// Returns the probabilities at `tilt`, and the log of the sum of the weights.
    pub(super) fn at(&self, tilt: f64) -> (Vec<f64>, f64) {
        let mut weights: Vec<_> = self.outcomes.iter().map(|(x, log)| log + tilt * x).collect();
        let mode =
            (0..weights.len()).max_by(|&i, &j| weights[i].total_cmp(&weights[j])).unwrap_or(0);
        let largest = std::mem::replace(&mut weights[mode], f64::NEG_INFINITY);
        weights.iter_mut().for_each(|weight| *weight = (*weight - largest).exp());
        let others: f64 = weights.iter().sum();
        weights[mode] = 1.0;
        weights.iter_mut().for_each(|weight| *weight /= 1.0 + others);
        (weights, largest + others.ln_1p())
    }

    fn mean_of(&self, probabilities: &[f64], f: impl Fn(f64) -> f64) -> f64 {
        self.outcomes.iter().zip(probabilities).map(|((x, _), p)| p * f(*x)).sum()
    }

    pub(super) fn moments(&self, probabilities: &[f64]) -> [f64; 2] {
        let mean = self.mean_of(probabilities, |x| x);
        [mean, self.mean_of(probabilities, |x| (x - mean) * (x - mean))]
    }

    /// Returns the growth in the log of the sum of the weights, if `shift` is small. This form
    /// avoids a cancellation that a million repeats would multiply.
    pub(super) fn small_growth(&self, probabilities: &[f64], shift: f64) -> Option<f64> {
        let small = shift.abs() * self.room().iter().sum::<f64>() < 1.0;
        small.then(|| self.mean_of(probabilities, |x| (shift * x).exp_m1()).ln_1p())
    }

    /// Returns the log of the characteristic function φ, and `(1 - |φ|²) / 2`.
    pub(super) fn harmonic(&self, probabilities: &[f64], frequency: f64) -> (Complex64, f64) {
        let fall = self.mean_of(probabilities, |x| 2.0 * (0.5 * frequency * x).sin().powi(2));
        let turn = self.mean_of(probabilities, |x| (frequency * x).sin());
        let lack = (fall * (2.0 - fall) - turn * turn).clamp(0.0, 1.0);
        let modulus = if lack < 0.5 { 0.5 * (-lack).ln_1p() } else { turn.hypot(1.0 - fall).ln() };
        (Complex64::new(modulus, turn.atan2(1.0 - fall)), 0.5 * lack)
    }

    pub(super) fn window(
        &self,
        probabilities: &[f64],
        slack: f64,
        budget: &mut Budget,
    ) -> Option<Window> {
        let [below, above] = self.room();
        let mut window = Window::zeros(-below as i64, below + above + 1.0, budget)?;
        for ((x, _), &probability) in self.outcomes.iter().zip(probabilities) {
            window.weights[(x + below) as usize] = probability;
        }
        Some(window.trimmed(slack))
    }
}
