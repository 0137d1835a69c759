//! A study's distribution around one outcome, at every odds ratio.

use super::contour::{self, Contour};
use super::convolution::Partial;
use super::split::Split;
use super::study::{Study, Tilt};
use super::window::{Reach, Window, side_sum};

/// A side is summed to its end if its last term is below e^-36, or 2e-16, of the sum.
const LOG_NEGLIGIBLE: f64 = -36.0;
/// A listed outcome is covered only if its weight, relative to the centre's, is above this. Its
/// tail is then far above the weights that were lost to underflow.
const LEAST_COVERED: f64 = 1e-100;

/// The distribution around the outcome `centre`. It serves the outcomes within `radius` of that.
pub struct Local {
    centre: f64,
    /// An odds ratio at which the centre is about the mean.
    pub tilt: Tilt,
    radius: f64,
    form: Form,
}

/// A narrow distribution is listed by convolution, and a wide one is given by its cumulants.
enum Form {
    Listed(Listed),
    Smooth(Box<Contour>),
}

/// Weights relative to the centre's, in order of outcome and in reverse.
struct Listed {
    first: f64,
    last: f64,
    rising: Vec<f64>,
    falling: Vec<f64>,
    log_centre: f64,
    underflowed: bool,
}

impl Listed {
    fn new(partial: Partial, centre: f64) -> Self {
        let Partial { first, probabilities: mut rising, underflowed, .. } = partial;
        let at_centre = rising[(centre - first) as usize];
        let scale = at_centre.recip();
        rising.iter_mut().for_each(|weight| *weight *= scale);
        let last = first + (rising.len() - 1) as f64;
        let falling = rising.iter().rev().copied().collect();
        Self { first, last, rising, falling, log_centre: at_centre.ln(), underflowed }
    }

    fn weight(&self, outcome: f64) -> f64 {
        let listed = (self.first..=self.last).contains(&outcome);
        if listed { self.rising[(outcome - self.first) as usize] } else { 0.0 }
    }

    /// Returns the weights below and above `outcome`, nearest first.
    fn sides(&self, outcome: f64) -> (&[f64], &[f64]) {
        (
            &self.falling[(self.last - outcome) as usize + 1..],
            &self.rising[(outcome - self.first) as usize + 1..],
        )
    }
}

/// Returns `Σ side[k-1] factor^k`, or infinity if terms past the end of an incomplete side would
/// matter.
fn whole_side(side: &[f64], complete: bool, factor: f64) -> f64 {
    let sum = side_sum(side, factor);
    // The logs are taken separately. The last weight divided by a huge sum would underflow, and the
    // side would seem to have ended.
    let log_bound = sum.max(f64::MIN_POSITIVE).ln() + LOG_NEGLIGIBLE;
    let ended = |last: &f64| last.ln() + side.len() as f64 * factor.ln() < log_bound;
    if complete || side.last().is_some_and(ended) { sum } else { f64::INFINITY }
}

impl Local {
    /// Returns the distribution around `centre`, or `None` if the user interrupted.
    pub fn new(study: &Study, centre: f64, reach: Reach, guess: f64) -> Option<Self> {
        let tilt = study.tilt_to(centre, guess)?;
        let (radius, form) = if tilt.variance >= contour::LEAST_VARIANCE {
            let contour = Box::new(Contour::new(study, &tilt, centre));
            (contour::COVERED * tilt.variance.sqrt(), Form::Smooth(contour))
        } else {
            let listed = Listed::new(Partial::of_study(study, &tilt, reach)?, centre);
            let complete = listed.first == 0.0 && listed.last == study.span;
            let radius = if complete { study.span } else { reach.of_mean(tilt.variance) };
            (radius, Form::Listed(listed))
        };
        Some(Self { centre, tilt, radius, form })
    }

    /// Returns whether [`Self::split`] is accurate at `outcome`.
    pub fn covers(&self, outcome: f64) -> bool {
        (outcome - self.centre).abs() <= self.radius
            && match &self.form {
                Form::Listed(listed) => listed.weight(outcome) > LEAST_COVERED,
                Form::Smooth(_) => true,
            }
    }

    fn listed_window<'a>(&self, listed: &'a Listed) -> Window<'a, f64> {
        let (below, above) = listed.sides(self.centre);
        Window { above, below, shape: self.tilt.shape(self.centre) }
    }

    /// Returns only the weights that the estimate needs. Unless the variance is tiny, the tilt is
    /// within σ/4 of the estimate, where weights below 1e-19 of the centre's stay negligible.
    fn near_window<'a>(&self, listed: &'a Listed) -> Window<'a, f64> {
        let window = self.listed_window(listed);
        let near = |side: &'a [f64]| &side[..side.partition_point(|&weight| weight > 1e-19)];
        if self.tilt.variance < 4.0 {
            window
        } else {
            Window { above: near(window.above), below: near(window.below), ..window }
        }
    }

    /// Returns the weights around the centre, if they are listed as far as a limit can need.
    pub fn window(&self) -> Option<Window<'_, f64>> {
        match &self.form {
            Form::Listed(listed) if !listed.underflowed => Some(self.listed_window(listed)),
            _ => None,
        }
    }

    /// Returns the odds ratio at which the centre is the mean.
    pub fn estimate(&self) -> f64 {
        self.tilt.odds_ratio
            * match &self.form {
                Form::Listed(listed) => self.near_window(listed).estimate(),
                Form::Smooth(contour) => contour.estimate().0.exp(),
            }
    }

    /// Returns the variance of the outcome at the `estimate`.
    pub fn information(&self, estimate: f64) -> f64 {
        match &self.form {
            Form::Listed(listed) => {
                self.listed_window(listed).variance(estimate / self.tilt.odds_ratio)
            }
            Form::Smooth(contour) => contour.estimate().1,
        }
    }

    /// Returns the distribution at `odds_ratio`, cut at `outcome`, which must be covered.
    pub fn split(&self, study: &Study, outcome: f64, odds_ratio: f64) -> Split {
        let (tilt, distance) = (&self.tilt, outcome - self.centre);
        match &self.form {
            Form::Smooth(contour) => {
                let theta = tilt.log_factor(odds_ratio);
                let (point, beyond) = contour.point_and_beyond(distance, theta);
                let growth = contour.log_growth(study, tilt, self.centre, odds_ratio);
                let log_point = point.ln() + theta * distance - growth;
                let split = Split { log_point, below: f64::INFINITY, above: beyond };
                if theta <= 0.0 { split } else { split.mirrored() }
            }
            Form::Listed(listed) => {
                let factor = odds_ratio / tilt.odds_ratio;
                let (below, above) = listed.sides(outcome);
                let weight = listed.weight(outcome);
                let from_lowest = listed.first == 0.0;
                let to_highest = listed.last == study.span;
                let mut below = whole_side(below, from_lowest, factor.recip()) / weight;
                let mut above = whole_side(above, to_highest, factor) / weight;
                // A side that outweighs the rest may be tilted beyond the reach of some stratum's
                // own window, which the last weight of their sum need not show.
                if !from_lowest && factor < 1.0 && below > above + 1.0 {
                    below = f64::INFINITY;
                } else if !to_highest && factor > 1.0 && above > below + 1.0 {
                    above = f64::INFINITY;
                }
                let log_point = if (below + above).is_finite() {
                    -(below + above).ln_1p()
                } else {
                    let mut scratch = Vec::new();
                    let parts = tilt.summaries.iter().zip(study.each_group());
                    let growth = parts.map(|(summary, group)| {
                        Tilt::log_growth(summary, group, odds_ratio, &mut scratch)
                    });
                    listed.log_centre + weight.ln() + factor.ln() * (outcome - tilt.modes)
                        - growth.sum::<f64>()
                };
                Split { log_point, below, above }
            }
        }
    }
}
