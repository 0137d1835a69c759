//! Rothman's sum over every permutation of the k_m (1986, 13-32 to 13-35), taken literally.
//!
//! k_m is the number of exposed cases in stratum m, and a permutation is one choice of all the k_m.
//!
//! The estimate, each limit and the p-value visit every permutation again. Nothing is trimmed, so
//! this checks the windows and the contour integral.

use super::Question;
use super::convolution::convolve;
use super::group::Group;
use super::split::Split;
use super::study::Study;
use super::window::{Shape, unreachable_tail};
use crate::{Alternative, Watch, roots};

/// At this size, each root takes about a second.
const MOST_OUTCOMES: f64 = 1e8;
/// This keeps the probabilities of the factors within a few megabytes.
const MOST_TOTALS: f64 = 1e6;

/// The log of the largest factor by which a total may grow before the permutations are visited
/// again.
const NEAR: f64 = 4.0;

/// Returns why the study cannot be enumerated, or `None` if it can.
pub fn refusal(study: &Study) -> Option<String> {
    let digits = |group: &Group| match group.odds(1.0) {
        Some(_) => (group.repeats + 1.0).log10(),
        None => group.repeats * (group.span() + 1.0).log10(),
    };
    let digits: f64 = study.groups.iter().map(digits).sum();
    let problem = if digits > MOST_OUTCOMES.log10() {
        format!("about 10^{digits:.0} permutations; its limit is 10^8")
    } else if study.span > MOST_TOTALS {
        "too many different totals; its limit is 10^6".to_owned()
    } else {
        return None;
    };
    Some(format!(
        "algorithm=\"enumerate\" would visit {problem}. Omit this option: the default algorithm \
         gives the same answer at any size"
    ))
}

/// One k_m, as the ratio of each outcome's weight to the one before, at an odds ratio of 1.
struct Factor(Vec<f64>);

impl Factor {
    /// Returns one factor for each of the group's strata, or a single binomial for all of them if
    /// each has only two outcomes.
    fn all_of(group: &Group) -> Vec<Self> {
        let outcomes = |span: f64| (0..span as u32).map(f64::from);
        if let Some(odds) = group.odds(1.0) {
            let binomial = outcomes(group.repeats).map(|k| odds * (group.repeats - k) / (k + 1.0));
            return vec![Self(binomial.collect())];
        }
        outcomes(group.repeats)
            .map(|_| Self(outcomes(group.span()).map(|k| group.ratio(k)).collect()))
            .collect()
    }

    fn mode(&self, odds_ratio: f64) -> usize {
        self.0.partition_point(|ratio| ratio * odds_ratio > 1.0)
    }

    fn probabilities(&self, odds_ratio: f64) -> Vec<f64> {
        let mode = self.mode(odds_ratio);
        let mut weights = vec![1.0; self.0.len() + 1];
        for k in mode..self.0.len() {
            weights[k + 1] = weights[k] * (self.0[k] * odds_ratio);
        }
        for k in (0..mode).rev() {
            weights[k] = weights[k + 1] * (self.0[k] * odds_ratio).recip();
        }
        let scale = weights.iter().sum::<f64>().recip();
        weights.into_iter().map(|weight| weight * scale).collect()
    }

    fn log_probability(&self, outcome: usize, odds_ratio: f64) -> f64 {
        let mode = self.mode(odds_ratio);
        let steps = &self.0[mode.min(outcome)..mode.max(outcome)];
        let fall: f64 = steps.iter().map(|ratio| (ratio * odds_ratio).ln().abs()).sum();
        self.probabilities(odds_ratio)[mode].ln() - fall
    }
}

/// Adds the product for each permutation of `factors` to the entry of `totals` for its sum.
fn visit(factors: &[Vec<f64>], product: f64, totals: &mut [f64], watch: &Watch) {
    match factors {
        [] => totals[0] += product,
        [last] => totals.iter_mut().zip(last).for_each(|(total, term)| *total += product * term),
        // These are the same products, computed for a vector of totals at a time.
        [short, long] if short.len() * long.len() >= 128 => {
            let scaled: Vec<_> = short.iter().map(|term| product * term).collect();
            let terms = convolve(&scaled, long, 0..short.len() + long.len() - 1);
            totals.iter_mut().zip(terms).for_each(|(total, term)| *total += term);
        }
        [first, later @ ..] if later.len() < 8 || !watch.stopped() => {
            for (k, term) in first.iter().enumerate() {
                visit(later, product * term, &mut totals[k..], watch);
            }
        }
        _ => {}
    }
}

struct Enumeration<'a> {
    study: &'a Study<'a>,
    factors: Vec<Factor>,
}

impl Enumeration<'_> {
    /// Returns, for each total, the sum over its permutations of the product of their `terms`.
    fn sum(&self, terms: impl Fn(&Factor) -> Vec<f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.study.span as usize + 1];
        let factors: Vec<_> = self.factors.iter().map(terms).collect();
        visit(&factors, 1.0, &mut totals, self.study.watch);
        if self.study.watch.stopped() {
            totals.fill(f64::NAN);
        }
        totals
    }

    /// Returns each total's distance from the observed one, with its probability.
    fn distribution(&self, log_odds_ratio: f64) -> impl Iterator<Item = (f64, f64)> + use<> {
        let observed = self.study.observed;
        let odds_ratio = log_odds_ratio.exp();
        let totals = self.sum(|factor| factor.probabilities(odds_ratio));
        (0..).map(move |k| f64::from(k) - observed).zip(totals)
    }

    /// Returns the log odds ratio at which an upper and a lower sum have the ratio `odds`.
    /// `sides(distance)` gives a total's weight in each sum.
    fn solve(&self, sides: impl Fn(f64) -> [f64; 2], odds: f64, start: f64, scale: f64) -> f64 {
        let (mut visited, mut totals) = (f64::NAN, Vec::new());
        let gap = |log_odds_ratio: f64| {
            // In the last steps to a root, all the terms of a total change by one factor, which is
            // near 1.
            let is_near = (log_odds_ratio - visited).abs() * self.study.span < NEAR;
            if !is_near {
                (visited, totals) = (log_odds_ratio, self.distribution(log_odds_ratio).collect());
            }
            let (mut sums, mut moments) = ([0.0; 2], [0.0; 2]);
            for &(distance, probability) in &totals {
                let probability = probability * (distance * (log_odds_ratio - visited)).exp();
                for (side, weight) in sides(distance).into_iter().enumerate() {
                    sums[side] += weight * probability;
                    moments[side] += weight * probability * distance;
                }
            }
            ((sums[0] / (sums[1] * odds)).ln(), moments[0] / sums[0] - moments[1] / sums[1])
        };
        roots::newton(gap, start, scale)
    }

    /// Returns the distribution at `null`. It is summed at `tilt`, where the terms that matter
    /// cannot underflow.
    fn split(&self, tilt: f64, null: f64) -> Split {
        let theta = (null / tilt).ln();
        let (mut point, mut below, mut above) = (0.0, 0.0, 0.0);
        for (distance, probability) in self.distribution(tilt.ln()) {
            let sum = if distance == 0.0 {
                &mut point
            } else if distance < 0.0 {
                &mut below
            } else {
                &mut above
            };
            *sum += if distance * theta > 0.0 {
                f64::INFINITY
            } else {
                probability * (distance * theta).exp()
            };
        }
        let (mut log_point, mut modes) = (point.ln(), 0.0);
        for factor in &self.factors {
            let mode = factor.mode(tilt);
            log_point += factor.log_probability(mode, null) - factor.log_probability(mode, tilt);
            modes += mode as f64;
        }
        Split {
            log_point: log_point + theta * (self.study.observed - modes),
            below: below / point,
            above: above / point,
        }
    }
}

/// Returns the estimate, the limits and the log p-value, and then the numbers of permutations in
/// the tail, tied, and in all.
pub fn analyse(study: &Study, question: &Question) -> Option<[f64; 7]> {
    let Question { level, observed_share: share, null, .. } = *question;
    let mut factors: Vec<_> = study.groups.iter().flat_map(Factor::all_of).collect();
    factors.sort_by_key(|factor| factor.0.len());
    let enumeration = Enumeration { study, factors };
    let lowest = study.observed == 0.0;
    let highest = study.observed == study.span;

    let tilt = study.tilt_to(study.observed, study.guess)?;
    let start = tilt.odds_ratio.ln();
    let shape = tilt.shape(study.observed);
    let scale = (shape.variance + 1.0).sqrt().recip();
    let estimate = match (lowest, highest) {
        (true, _) => 0.0,
        (_, true) => f64::INFINITY,
        _ => enumeration.solve(|k| [k.max(0.0), (-k).max(0.0)], 1.0, start, scale).exp(),
    };
    // `sign` is 1 for the lower limit and -1 for the upper.
    let log_limit = |sign: f64, shape: Shape<f64>, behind, ahead| {
        let (always, never) = unreachable_tail(share, &level, behind, ahead);
        if always {
            return -sign * f64::INFINITY;
        }
        if never {
            return sign * f64::INFINITY;
        }
        let tied = if sign > 0.0 { [share, 1.0 - share] } else { [1.0 - share, share] };
        let sides = |k: f64| if k == 0.0 { tied } else { [f64::from(k > 0.0), f64::from(k < 0.0)] };
        let start = start + sign * shape.lower_limit_start(share, level.z);
        enumeration.solve(sides, level.tail_odds.powf(sign), start, scale)
    };
    let low = log_limit(1.0, shape, lowest, highest).exp();
    let high = log_limit(-1.0, shape.mirrored(), highest, lowest).exp();

    let split = enumeration.split(start.exp(), null);
    let lower = split.log_lower(share);
    let upper = split.log_upper(share);
    let counts = enumeration.sum(|factor| vec![1.0; factor.0.len() + 1]);
    let observed = study.observed as usize;
    let upward = level.alternative == Alternative::Greater
        || (level.alternative == Alternative::TwoSided && upper <= lower);
    let tail = if upward { &counts[observed..] } else { &counts[..=observed] };
    let log_p_value = level.alternative.log_p_value(lower, upper);
    Some([
        estimate,
        low,
        high,
        log_p_value,
        tail.iter().sum(),
        counts[observed],
        counts.iter().sum(),
    ])
}
