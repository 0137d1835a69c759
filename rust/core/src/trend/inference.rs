//! From the strata to the estimate, the limits and the p-value.

use super::fourier;
use super::harmonics::Harmonics;
use super::large::NEGLIGIBLE;
use super::stratum::{Stratum, Tilted, total};
use super::window::{Budget, Window};
use crate::{Level, Watch, roots};

/// The fields of a [`crate::figures::Slope`].
pub type Figures = [f64; 5];

/// What is asked of each study.
#[derive(Clone, Copy)]
pub struct Question {
    pub level: Level,
    /// Whether each tail holds only half of the observed sum.
    pub mid_p: bool,
    /// The log odds ratio under test.
    pub null: f64,
    /// Whether to compute the median unbiased estimate.
    pub median: bool,
}

/// A way to compute the probabilities.
#[derive(Clone, Copy)]
enum Route {
    /// Direct convolution, which leaves out about this much probability.
    Convolution(f64),
    Fourier,
    Harmonics,
}

/// The probability that a convolution leaves out, unless the observed sum is too rare for that.
const USUAL_SLACK: f64 = 1e-22;
/// No slack or loss is taken to be less than this, below which probabilities soon underflow.
const LEAST_SLACK: f64 = 1e-305;

/// The routes in the order in which they are tried, each with the multiplications that it may take.
/// The last ones are for an observed sum that lies in a gap, where it is rare even at the estimate.
const ROUTES: [(Route, f64); 7] = [
    (Route::Convolution(USUAL_SLACK), 3e7),
    (Route::Harmonics, 2e9),
    (Route::Fourier, 2e10),
    (Route::Harmonics, 2e10),
    (Route::Convolution(USUAL_SLACK), 1e10),
    (Route::Convolution(1e-70), 1e10),
    (Route::Convolution(1e-290), 1e10),
];
/// A tail must be this many times the probability that was left out.
const BEYOND_LOSS: f64 = 1e13;
/// The same margin for transforms, which lose more, and whose estimate of the loss is cautious.
const BEYOND_NOISE: f64 = 5e10;
/// A tail from harmonics must be at least this share of the size of their terms.
const SHARE_OF_TERMS: f64 = 1e-3;

enum Probabilities {
    /// The observed sum is the least or the greatest, so it is all of its own tail.
    Extreme,
    /// A window, and how many times its loss a tail must be.
    Window(Window, f64),
    Harmonics(Harmonics),
}

/// The study at its estimate, or at 0 if that is infinite.
struct Centre<'a> {
    strata: Vec<(Tilted<'a>, f64)>,
    estimate: f64,
    tilt: f64,
    /// A change of tilt that moves the mean by about one standard deviation.
    step: f64,
}

impl<'a> Centre<'a> {
    fn new(strata: &'a [(Stratum, f64)], [below, above]: [f64; 2]) -> Self {
        let range = strata.iter().map(|(stratum, _)| stratum.range()).fold(1.0, f64::max);
        let moments = |tilt: f64| {
            let add = |(mean, variance): (f64, f64), (stratum, repeats): &(Stratum, f64)| {
                let [stratum_mean, stratum_variance] = stratum.at(tilt).moments();
                (mean + repeats * stratum_mean, variance + repeats * stratum_variance)
            };
            strata.iter().fold((0.0, 0.0), add)
        };
        let estimate = match (below, above) {
            (0.0, _) => f64::NEG_INFINITY,
            (_, 0.0) => f64::INFINITY,
            _ => roots::newton(moments, 0.0, range.recip()),
        };
        let tilt = if estimate.is_infinite() { 0.0 } else { estimate };
        let strata: Vec<_> =
            strata.iter().map(|(stratum, repeats)| (stratum.at(tilt), *repeats)).collect();
        let step = total(&strata, |stratum| stratum.moments()[1]).max(1.0).sqrt().recip();
        Self { strata, estimate, tilt, step }
    }

    /// Returns how much the log of the sum of the weights grows if the tilt changes by `shift`.
    fn growth(&self, shift: f64) -> f64 {
        total(&self.strata, |stratum| stratum.growth(self.tilt, shift))
    }

    /// Returns the probabilities by this `route`, or `None` if they exceed the budget.
    fn probabilities(&self, route: Route, budget: &mut Budget) -> Option<Probabilities> {
        if self.estimate.is_infinite() {
            return Some(Probabilities::Extreme);
        }
        match route {
            Route::Convolution(slack) => self.by_windows(slack, budget),
            Route::Fourier => self.by_windows(USUAL_SLACK, budget),
            Route::Harmonics => self.by_harmonics(budget),
        }
    }

    fn by_harmonics(&self, budget: &mut Budget) -> Option<Probabilities> {
        // Chernoff's bound, at the best of a few tilts, says how far the sum reaches on each side.
        let reach = |sign: f64| {
            let at = |size: f64| {
                (self.growth(sign * size * self.step) + NEGLIGIBLE) / (size * self.step)
            };
            [10.0, 3.0, 1.0, 0.1, 0.01].map(at).into_iter().fold(f64::INFINITY, f64::min)
        };
        let half = reach(1.0).max(reach(-1.0)).ceil() + 1.0;
        Harmonics::new(&self.strata, half, budget).map(Probabilities::Harmonics)
    }

    fn by_windows(&self, slack: f64, budget: &mut Budget) -> Option<Probabilities> {
        // The predicted work is rough, so the budget still decides the close cases.
        let affordable = self.work_of_windows(budget.by_fourier) <= 2.0 * budget.left;
        if !affordable {
            return None;
        }
        let slack = (slack / total(&self.strata, |_| 8.0)).max(LEAST_SLACK);
        let mut parts = Vec::new();
        for (stratum, repeats) in &self.strata {
            parts.push(stratum.window(slack, budget)?.repeated(*repeats as u64, slack, budget)?);
        }
        let margin = if budget.by_fourier { BEYOND_NOISE } else { BEYOND_LOSS };
        Some(Probabilities::Window(Window::of_sum(parts, slack, budget)?, margin))
    }

    /// Returns roughly how many multiplications the strata's windows and their sum take.
    fn work_of_windows(&self, by_fourier: bool) -> f64 {
        let (mut strata_work, mut log_outcomes, mut count) = (0.0, 0.0, 0.0);
        for (stratum, repeats) in &self.strata {
            let [outcomes, work] = stratum.size();
            strata_work += work;
            count += repeats;
            log_outcomes += outcomes.ln() + (outcomes - 1.0).min(*repeats - 1.0) * repeats.ln();
        }
        // At each level of the tree, so many pairs of windows meet.
        let (mut work, mut pairs) = (strata_work, 1.0_f64);
        while pairs < count {
            let length = 10.0 / (self.step * pairs.sqrt());
            let direct = length * length.min((0.5 * log_outcomes / pairs).exp());
            let per_pair =
                if by_fourier { direct.min(fourier::work(2.0 * length)) } else { direct };
            work += pairs.min(self.strata.len() as f64) * per_pair;
            pairs *= 2.0;
        }
        work
    }

    /// Returns the logs of the lower and upper tails, with `share` of the observed sum in each, and
    /// whether they can be trusted.
    fn tails(&self, probabilities: &Probabilities, tilt: f64, share: f64) -> ([f64; 2], bool) {
        let upward = tilt <= self.estimate;
        let shift = tilt - self.tilt;
        let (point, beyond, least, log_scale) = match probabilities {
            Probabilities::Extreme => {
                let log_sum = |stratum: &Tilted| stratum.log_sum_at(tilt);
                (1.0, 0.0, 0.0, -total(&self.strata, log_sum))
            }
            Probabilities::Window(window, margin) => {
                let [point, beyond] = window.tail(upward, shift.abs());
                (point, beyond, margin * window.lost.max(LEAST_SLACK), -self.growth(shift))
            }
            Probabilities::Harmonics(harmonics) => {
                let [point, beyond, size] = harmonics.tail(upward, shift.abs());
                (point, beyond, SHARE_OF_TERMS * size, -self.growth(shift))
            }
        };
        let log_tail = |share: f64| ((beyond + share * point).max(0.0).ln() + log_scale).min(0.0);
        let near = log_tail(share);
        let others = log_tail(1.0 - share);
        let far = if others < -1.0 { (-others.exp()).ln_1p() } else { (-others.exp_m1()).ln() };
        (if upward { [far, near] } else { [near, far] }, beyond + share * point >= least)
    }

    /// Returns the tilt at which a tail has the log probability `log_tail`. The tail is the upper
    /// one if `upper` is true.
    fn root(
        &self,
        probabilities: &Probabilities,
        upper: bool,
        log_tail: f64,
        share: f64,
        z: f64,
    ) -> Option<f64> {
        let sign = if upper { 1.0 } else { -1.0 };
        // An extreme outcome's far tail is never below its share, and its near tail is never above
        // it.
        if self.estimate == -sign * f64::INFINITY && log_tail <= share.ln() {
            return Some(self.estimate);
        }
        if self.estimate == sign * f64::INFINITY && log_tail >= share.ln() {
            return Some(self.estimate);
        }
        let gap = |tilt: f64| {
            sign * (self.tails(probabilities, tilt, share).0[usize::from(upper)].max(-1e300)
                - log_tail)
        };
        let root = roots::search(gap, self.tilt - sign * z * self.step, 0.25 * self.step);
        (root.is_finite() && self.tails(probabilities, root, share).1).then_some(root)
    }
}

impl Question {
    /// Returns the study's figures, or `None` if it is too large. `step` is the difference in score
    /// that the strata count as 1.
    pub(crate) fn answer(
        &self,
        strata: &[(Stratum, f64)],
        step: f64,
        watch: &Watch,
    ) -> Option<Figures> {
        let room = [0, 1].map(|side| total(strata, |stratum| stratum.room()[side]));
        if room == [0.0; 2] {
            let tail = self.share().ln();
            let log_p = self.level.alternative.log_p_value(tail, tail);
            return Some([f64::NAN, f64::NEG_INFINITY, f64::INFINITY, log_p, f64::NAN]);
        }
        let centre = Centre::new(strata, room);
        let try_route = |(route, left): (Route, f64)| {
            let by_fourier = matches!(route, Route::Fourier);
            let probabilities =
                centre.probabilities(route, &mut Budget { left, by_fourier, watch })?;
            self.figures(&centre, &probabilities, step)
        };
        ROUTES
            .into_iter()
            .take_while(|_| !centre.estimate.is_nan() && !watch.stopped())
            .find_map(try_route)
    }

    /// Returns how much of the observed sum each tail holds.
    pub(super) fn share(&self) -> f64 {
        if self.mid_p { 0.5 } else { 1.0 }
    }

    fn figures(
        &self,
        centre: &Centre,
        probabilities: &Probabilities,
        step: f64,
    ) -> Option<Figures> {
        let share = self.share();
        let log_tail = self.level.log_tail();
        let ([lower, upper], trusted) = centre.tails(probabilities, self.null * step, share);
        let log_p = trusted.then(|| self.level.alternative.log_p_value(lower, upper))?;
        let limit = |upper| centre.root(probabilities, upper, log_tail, share, self.level.z);
        let median = if self.median {
            let share = if centre.estimate.is_infinite() { 1.0 } else { 0.5 };
            centre.root(
                probabilities,
                centre.estimate > f64::NEG_INFINITY,
                0.5_f64.ln(),
                share,
                0.0,
            )?
        } else {
            f64::NAN
        };
        Some([
            centre.estimate / step,
            limit(true)? / step,
            limit(false)? / step,
            log_p,
            median / step,
        ])
    }
}
