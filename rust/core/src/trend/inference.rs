//! From the strata to the estimate, the limits and the p-value.

use super::fourier;
use super::harmonics::Harmonics;
use super::large::NEGLIGIBLE;
use super::stratum::{Stratum, Tilted};
use super::window::{Budget, Window};
use crate::{Level, Watch, roots};

/// The logs of the estimate, the two limits, the p-value, and the median-unbiased estimate. The
/// first is NaN if only one sum is possible.
pub type Figures = [f64; 5];

#[derive(Clone, Copy)]
pub struct Question {
    pub level: Level,
    pub mid_p: bool,
    /// The log odds ratio under test.
    pub null: f64,
    pub median: bool,
}

/// A way to the probabilities, and the multiplications that it may take.
#[derive(Clone, Copy)]
enum Route {
    /// Leaving out about so much.
    Convolution(f64),
    Fourier,
    Harmonics,
}

/// The later ones are for an observed sum that lies in a gap, where even the estimate makes it rare.
const ROUTES: [(Route, f64); 7] = [
    (Route::Convolution(1e-22), 3e7),
    (Route::Harmonics, 2e9),
    (Route::Fourier, 2e10),
    (Route::Harmonics, 2e10),
    (Route::Convolution(1e-22), 1e10),
    (Route::Convolution(1e-70), 1e10),
    (Route::Convolution(1e-290), 1e10),
];
/// A tail must be this many times what was left out; or this share of its harmonics' terms.
const BEYOND_LOSS: f64 = 1e13;
/// Transforms lose more, and their count of it is cautious.
const BEYOND_NOISE: f64 = 5e10;
const SHARE_OF_TERMS: f64 = 1e-3;

enum Probabilities {
    /// The observed sum is the least or the greatest, so it is all of its own tail.
    Extreme,
    /// With how many times its loss a tail must be.
    Window(Window, f64),
    Harmonics(Harmonics),
}

/// The study at its estimate, or at 0 if that is infinite.
struct Centre<'a> {
    strata: Vec<(Tilted<'a>, f64)>,
    estimate: f64,
    tilt: f64,
    /// A change of tilt that matters.
    step: f64,
}

fn total<T>(strata: &[(T, f64)], of: impl Fn(&T) -> f64) -> f64 {
    strata.iter().map(|(one, repeats)| repeats * of(one)).sum()
}

impl<'a> Centre<'a> {
    fn new(strata: &'a [(Stratum, f64)], [below, above]: [f64; 2]) -> Self {
        let range = strata.iter().map(|(one, _)| one.range()).fold(1.0, f64::max);
        let moments = |tilt: f64| {
            let add = |(mean, variance): (f64, f64), (one, repeats): &(Stratum, f64)| {
                let own = one.at(tilt).moments();
                (mean + repeats * own[0], variance + repeats * own[1])
            };
            strata.iter().fold((0.0, 0.0), add)
        };
        let estimate = match (below, above) {
            (0.0, _) => f64::NEG_INFINITY,
            (_, 0.0) => f64::INFINITY,
            _ => roots::newton(moments, 0.0, range.recip()),
        };
        let tilt = if estimate.is_infinite() { 0.0 } else { estimate };
        let strata: Vec<_> = strata.iter().map(|(one, repeats)| (one.at(tilt), *repeats)).collect();
        let step = total(&strata, |one| one.moments()[1]).max(1.0).sqrt().recip();
        Self { strata, estimate, tilt, step }
    }

    fn growth(&self, shift: f64) -> f64 {
        total(&self.strata, |one| one.growth(self.tilt, shift))
    }

    fn probabilities(&self, route: Route, budget: &mut Budget) -> Option<Probabilities> {
        if self.estimate.is_infinite() {
            return Some(Probabilities::Extreme);
        }
        let slack = match route {
            Route::Convolution(slack) => Some(slack),
            Route::Fourier => Some(1e-22),
            Route::Harmonics => None,
        };
        let Some(slack) = slack else {
            // Chernoff's bound, at the best of a few tilts.
            let reach = |sign: f64| {
                let at = |size: f64| {
                    (self.growth(sign * size * self.step) + NEGLIGIBLE) / (size * self.step)
                };
                [10.0, 3.0, 1.0, 0.1, 0.01].map(at).into_iter().fold(f64::INFINITY, f64::min)
            };
            let half = reach(1.0).max(reach(-1.0)).ceil() + 1.0;
            return Harmonics::new(&self.strata, half, budget).map(Probabilities::Harmonics);
        };
        // The estimate is rough, so the budget still decides the near cases.
        (self.work_of_windows(budget.by_fourier) <= 2.0 * budget.left).then_some(())?;
        let slack = (slack / total(&self.strata, |_| 8.0)).max(1e-305);
        let mut parts = Vec::new();
        for (one, repeats) in &self.strata {
            parts.push(one.window(slack, budget)?.repeated(*repeats as u64, slack, budget)?);
        }
        let margin = if budget.by_fourier { BEYOND_NOISE } else { BEYOND_LOSS };
        Some(Probabilities::Window(Window::of_sum(parts, slack, budget)?, margin))
    }

    /// About how many multiplications the strata's windows and their sum take.
    fn work_of_windows(&self, by_fourier: bool) -> f64 {
        let (mut own, mut log_outcomes, mut count) = (0.0, 0.0, 0.0);
        for (one, repeats) in &self.strata {
            let [outcomes, work] = one.size();
            (own, count) = (own + work, count + repeats);
            log_outcomes += outcomes.ln() + (outcomes - 1.0).min(*repeats - 1.0) * repeats.ln();
        }
        // At each level of the tree, so many pairs of windows meet.
        let (mut work, mut pairs) = (own, 1.0_f64);
        while pairs < count {
            let length = 10.0 / (self.step * pairs.sqrt());
            let direct = length * length.min((0.5 * log_outcomes / pairs).exp());
            let each = if by_fourier { direct.min(fourier::work(2.0 * length)) } else { direct };
            (work, pairs) = (work + pairs.min(self.strata.len() as f64) * each, 2.0 * pairs);
        }
        work
    }

    /// The logs of the lower and upper tails, with `share` of the observed sum in each; and
    /// whether they can be trusted.
    fn tails(&self, probabilities: &Probabilities, tilt: f64, share: f64) -> ([f64; 2], bool) {
        let (upward, shift) = (tilt <= self.estimate, tilt - self.tilt);
        let (point, beyond, least, log_scale) = match probabilities {
            Probabilities::Extreme => {
                let log_sum = |one: &Tilted| one.log_sum_at(tilt);
                (1.0, 0.0, 0.0, -total(&self.strata, log_sum))
            }
            Probabilities::Window(window, margin) => {
                let [point, beyond] = window.tail(upward, shift.abs());
                (point, beyond, margin * window.lost.max(1e-305), -self.growth(shift))
            }
            Probabilities::Harmonics(harmonics) => {
                let [point, beyond, size] = harmonics.tail(upward, shift.abs());
                (point, beyond, SHARE_OF_TERMS * size, -self.growth(shift))
            }
        };
        let log_tail = |share: f64| ((beyond + share * point).max(0.0).ln() + log_scale).min(0.0);
        let (near, others) = (log_tail(share), log_tail(1.0 - share));
        let far = if others < -1.0 { (-others.exp()).ln_1p() } else { (-others.exp_m1()).ln() };
        (if upward { [far, near] } else { [near, far] }, beyond + share * point >= least)
    }

    /// The tilt at which the upper tail, or else the lower, has that log probability.
    fn root(
        &self,
        found: &Probabilities,
        upper: bool,
        log_tail: f64,
        share: f64,
        z: f64,
    ) -> Option<f64> {
        let sign = if upper { 1.0 } else { -1.0 };
        // An extreme outcome's far tail is never under its share, nor its near tail over it.
        if self.estimate == -sign * f64::INFINITY && log_tail <= share.ln() {
            return Some(self.estimate);
        }
        if self.estimate == sign * f64::INFINITY && log_tail >= share.ln() {
            return Some(self.estimate);
        }
        let gap = |tilt: f64| {
            sign * (self.tails(found, tilt, share).0[usize::from(upper)].max(-1e300) - log_tail)
        };
        let root = roots::search(gap, self.tilt - sign * z * self.step, 0.25 * self.step);
        (root.is_finite() && self.tails(found, root, share).1).then_some(root)
    }
}

impl Question {
    /// `step` is the score that the strata count as 1. None if the study is too large.
    pub(crate) fn answer(
        &self,
        strata: &[(Stratum, f64)],
        step: f64,
        watch: &Watch,
    ) -> Option<Figures> {
        let room = [0, 1].map(|side| total(strata, |one| one.room()[side]));
        if room == [0.0; 2] {
            let tail = self.share().ln();
            let log_p = self.level.alternative.log_p_value(tail, tail);
            return Some([f64::NAN, f64::NEG_INFINITY, f64::INFINITY, log_p, f64::NAN]);
        }
        let centre = Centre::new(strata, room);
        let by = |(route, left): (Route, f64)| {
            let by_fourier = matches!(route, Route::Fourier);
            let found = centre.probabilities(route, &mut Budget { left, by_fourier, watch })?;
            self.figures(&centre, &found, step)
        };
        ROUTES
            .into_iter()
            .take_while(|_| !centre.estimate.is_nan() && !watch.stopped())
            .find_map(by)
    }

    pub(super) fn share(&self) -> f64 {
        if self.mid_p { 0.5 } else { 1.0 }
    }

    fn figures(&self, centre: &Centre, found: &Probabilities, step: f64) -> Option<Figures> {
        let (share, log_tail) = (self.share(), -self.level.tail_odds.recip().ln_1p());
        let ([lower, upper], trusted) = centre.tails(found, self.null * step, share);
        let log_p = trusted.then(|| self.level.alternative.log_p_value(lower, upper))?;
        let limit = |upper| centre.root(found, upper, log_tail, share, self.level.z);
        let median = if self.median {
            let share = if centre.estimate.is_infinite() { 1.0 } else { 0.5 };
            centre.root(found, centre.estimate > f64::NEG_INFINITY, 0.5_f64.ln(), share, 0.0)?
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
