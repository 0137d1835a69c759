//! Exact conditional inference on a common odds ratio.
//!
//! Given the margins, the number of exposed cases X has the probability P(x) ∝ w(x) ψ^x, where ψ is
//! the odds ratio and w(x) is a weight. X is distributed as a sum of independent Bernoulli
//! variables, and every bound below follows from that fact. σ is the standard deviation of X.
//!
//! **Weights** are calculated at a ψ near the estimate, each from its neighbour. If they were
//! calculated at ψ = 1, the weights that determine the limits could underflow.
//!
//! **Tilting** by θ multiplies ψ by e^θ, and so multiplies the weight of each outcome x by e^(θx).
//! A tilt is the distribution at one such ψ.
//!
//! **The window** is the range of outcomes that is kept. At the 95% level, it has about 10σ + 25
//! outcomes on each side. `Reach` calculates this width from the level. Bernstein's inequality
//! bounds how far the mean can move at a confidence limit, and proves that the probability outside
//! the window is below 1e-12 there. The true probability is about twenty times smaller.
//!
//! **Roots.** The sum over each side of the window is a polynomial in ψ. The log of the ratio of
//! the two sums is nearly linear in log ψ, so a fourth-order iteration, kept within a bracket,
//! finds a root in one or two passes. The error after the last step is below 1e-12.
//!
//! **A p-value** is a point probability multiplied by a tail sum of the window, and is calculated
//! in logs. The point probability uses Loader's saddlepoint form, because log factorials lose
//! digits at large counts. For a two-sided p-value, Fisher's test must find the other tail. It
//! steps through the outcomes if the table is near its mean, and otherwise uses a search. It treats
//! two probabilities as tied if they differ by less than about ten times their rounding error.
//!
//! A SIMD instruction works on several numbers at once, and each of their positions is called a
//! lane. Each study takes one of four routes:
//!
//! - One table, with σ up to 256: `tables.rs` has one table per lane, and `lineup.rs` puts tables
//!   of similar size together.
//! - Pairs, up to 32 strata, or 4 to 32 kinds of matched set, with a null of 1 and σ up to 32 (16
//!   for pairs, and for sets with one case): `strata.rs` has one study per lane. A study that fails
//!   its checks uses one of the next two routes.
//! - Any other study with σ below 16: `convolution.rs` treats identical matched sets as one
//!   binomial, and merges the windows in a balanced tree.
//! - Any other study: `contour.rs` uses 16 cumulants and 32 points of the characteristic function,
//!   for any size; the error of the series is below 1e-16.
//!
//! At 10^12 subjects, one rounding error in the mean would change the ninth digit of a p-value. So
//! the mean of many identical strata is summed in double-double arithmetic, which holds each number
//! as two floats.
//!
//! Code that is generic over `Real` runs on one number or on a vector. No operation mixes the
//! lanes, so a row of a batch has the same result as a single call. `CASECONTROL_SIMD=avx2` or
//! `scalar` limits the instruction set. Single exact calls avoid AVX-512, because it slows the
//! processor's clock for the Python code that follows.

mod contour;
mod convolution;
mod distribution;
mod enumerate;
mod factor;
mod fisher;
mod group;
mod lineup;
mod listing;
mod local;
mod ordered;
mod part;
mod rates;
mod saddle;
mod small;
mod split;
mod strata;
mod strata_lineup;
mod study;
mod tables;
mod walk;
mod window;

use distribution::Distribution;
use lineup::{Kernel, fill_block};
pub use listing::{Listing, Rule};
pub use ordered::Ordering;
pub use rates::rate_ratio;
pub(crate) use saddle::binomial_log_probability;
use small::SmallTables;
use study::Study;
use window::Reach;

use crate::figures::{Enumerated, Inference, Maximum, Moments, Tested, named};
use crate::{Alternative, Error, Level, Result, Studies, Watch, Workers};

/// What is asked of each study.
#[derive(Clone, Copy)]
pub struct Question {
    level: Level,
    reach: Reach,
    /// How much of the observed outcome a tail holds: 1 for Fisher's limits, ½ for mid-P.
    observed_share: f64,
    /// The odds ratio under test.
    null: f64,
}

/// The kernel that computes the estimate and its information, with no limits.
struct Likelihood;

fn check_null(null: f64) -> Result<()> {
    if !(1e-50..=1e50).contains(&null) {
        return Err(Error::Invalid("null must be a ratio between 1e-50 and 1e50"));
    }
    Ok(())
}

impl Question {
    /// Returns the question of limits at `level` and a test of the ratio `null`. With `mid_p`, each
    /// tail holds only half of the observed outcome.
    pub fn new(level: Level, mid_p: bool, null: f64) -> Result<Self> {
        check_null(null)?;
        let observed_share = if mid_p { 0.5 } else { 1.0 };
        Ok(Self { level, reach: Reach::new(&level), observed_share, null })
    }

    /// Returns the figures of a study that has only one possible outcome.
    fn without_information(&self) -> [f64; 4] {
        let tail = self.observed_share.ln();
        [f64::NAN, 0.0, f64::INFINITY, self.level.alternative.log_p_value(tail, tail)]
    }

    fn log_p_value(&self, distribution: &Distribution) -> f64 {
        let split = distribution.upward().split(0.0, self.null);
        let share = self.observed_share;
        self.level.alternative.log_p_value(split.log_lower(share), split.log_upper(share))
    }

    fn answer(&self, distribution: &Distribution) -> [f64; 4] {
        let low = distribution.upward().lower_limit(self.observed_share, &self.level);
        let high = distribution.downward().lower_limit(self.observed_share, &self.level).recip();
        [distribution.home.estimate(), low, high, self.log_p_value(distribution)]
    }

    /// Returns the general route, on which `analyse` gives the estimate, limits and log p-value.
    fn general_route<F: Fn(&Distribution) -> [f64; 4]>(&self, analyse: F) -> General<F, 4> {
        General { reach: self.reach, uninformative: self.without_information(), analyse }
    }
}

/// The route of a study that no lane takes. Its figures come from `analyse`, or are `uninformative`
/// if it has only one possible outcome.
struct General<F, const N: usize> {
    reach: Reach,
    uninformative: [f64; N],
    analyse: F,
}

impl<F: Fn(&Distribution) -> [f64; N] + Sync, const N: usize> General<F, N> {
    fn row(&self, studies: &Studies, row: usize, watch: &Watch) -> [f64; N] {
        self.of(&Study::new(studies.informative(row), watch))
    }

    fn of(&self, study: &Study) -> [f64; N] {
        if study.span == 0.0 {
            return self.uninformative;
        }
        Distribution::new(study, self.reach).as_ref().map_or([f64::NAN; N], &self.analyse)
    }

    /// Returns every study's figures: from `kernel` if a lane takes the study, and otherwise by
    /// this route.
    fn beside(
        &self,
        kernel: &(impl Kernel<N> + Sync),
        studies: &Studies,
        workers: &Workers,
    ) -> Result<Vec<[f64; N]>> {
        studies.map_blocks(workers, |first, block, watch| {
            for place in fill_block(studies, (first, block, watch), kernel) {
                block[place] = self.row(studies, first + place, watch);
            }
        })
    }
}

/// Returns the conditional maximum likelihood estimate, its exact limits, and the log p-value.
pub fn odds_ratio(
    studies: &Studies,
    question: &Question,
    workers: &Workers,
) -> Result<Vec<Inference>> {
    let general = question.general_route(|distribution| question.answer(distribution));
    studies
        .map_blocks(workers, |first, block, watch| {
            let skipped = fill_block(studies, (first, block, watch), question);
            let general = |study: &Study| general.of(study);
            strata_lineup::fill_places(studies, (first, block, watch), question, skipped, general);
        })
        .map(named)
}

/// Returns the conditional maximum likelihood estimate, and the information about its log.
pub fn conditional_mle(studies: &Studies, workers: &Workers) -> Result<Vec<Maximum>> {
    let analyse = |distribution: &Distribution| {
        let estimate = distribution.home.estimate();
        [estimate, distribution.home.information(estimate)]
    };
    let general = General { reach: Reach::NEAR, uninformative: [f64::NAN, 0.0], analyse };
    general.beside(&Likelihood, studies, workers).map(named)
}

/// Returns the exposed cases' excess over their mean at `odds_ratio`, and their variance there.
pub fn moments(studies: &Studies, odds_ratio: f64, workers: &Workers) -> Result<Vec<Moments>> {
    if !(odds_ratio > 0.0 && odds_ratio.is_finite()) {
        return Err(Error::Invalid("moments need an odds ratio that is positive and finite"));
    }
    studies
        .map(workers, |row, watch| {
            let study = Study::new(studies.informative(row), watch);
            let shape = study.tilt(odds_ratio).shape(study.observed);
            [-shape.mean, shape.variance]
        })
        .map(named)
}

/// Returns the log p-value of Fisher's test, which orders outcomes by their probability when it is
/// two-sided. Infinity, which cannot be a log p-value, marks a study without information.
pub fn fisher(
    studies: &Studies,
    alternative: Alternative,
    workers: &Workers,
) -> Result<Vec<Tested>> {
    let analyse = |distribution: &Distribution| match alternative {
        Alternative::TwoSided => [Ordering::Probability.log_p_value(distribution, 1.0)],
        Alternative::Less => [distribution.upward().split(0.0, 1.0).log_lower(1.0)],
        Alternative::Greater => [distribution.upward().split(0.0, 1.0).log_upper(1.0)],
    };
    let general = General { reach: Reach::NEAR, uninformative: [f64::INFINITY], analyse };
    general.beside(&fisher::Fisher(alternative), studies, workers).map(named)
}

/// Returns the same figures as [`odds_ratio`], for the test of this `ordering`. The limits are the
/// outermost odds ratios that the test accepts.
pub fn shortest(
    studies: &Studies,
    question: &Question,
    ordering: Ordering,
    workers: &Workers,
) -> Result<Vec<Inference>> {
    if question.level.alternative != Alternative::TwoSided {
        return odds_ratio(studies, question, workers);
    }
    let analyse = |distribution: &Distribution| {
        let low = ordering.upper_limit(distribution.downward(), &question.level).recip();
        let high = ordering.upper_limit(distribution.upward(), &question.level);
        [distribution.home.estimate(), low, high, ordering.log_p_value(distribution, question.null)]
    };
    let general = question.general_route(analyse);
    let central = Question { null: 1.0, ..*question };
    studies
        .map_blocks(workers, |first, block, watch| {
            let mut by_lane = vec![true; block.len()];
            for place in fill_block(studies, (first, block, watch), &SmallTables(&central)) {
                by_lane[place] = false;
            }
            for (place, figures) in
                block.iter_mut().enumerate().take_while(|(place, _)| !watch.stopped_by(*place))
            {
                let table = studies.informative(first + place).next().filter(|_| by_lane[place]);
                let small_figures = table
                    .and_then(|(table, _)| small::shortest(table, *figures, question, ordering));
                *figures =
                    small_figures.unwrap_or_else(|| general.row(studies, first + place, watch));
            }
        })
        .map(named)
}

/// Returns the two-sided log p-value of Blaker's test, without the limits, which cost far more.
pub fn blaker(studies: &Studies, null: f64, workers: &Workers) -> Result<Vec<Tested>> {
    check_null(null)?;
    let analyse = |distribution: &Distribution| [Ordering::Tail.log_p_value(distribution, null)];
    let general = General { reach: Reach::NEAR, uninformative: [0.0], analyse };
    studies.map(workers, |row, watch| general.row(studies, row, watch)).map(named)
}

/// Returns the same figures as [`odds_ratio`] by the literal sum, and then the numbers of
/// permutations in the tail, tied, and in all.
pub fn enumerate(
    studies: &Studies,
    question: &Question,
    workers: &Workers,
) -> Result<Vec<Enumerated>> {
    let mut refusals = vec![None; studies.len()];
    workers.fill(&mut refusals, 1, |row, refusal, watch| {
        refusal[0] = enumerate::refusal(&Study::new(studies.informative(row), watch));
    })?;
    if let Some((row, reason)) = (0..).zip(refusals).find_map(|(row, reason)| Some((row, reason?)))
    {
        return Err(Error::TooLarge { row, reason });
    }
    studies
        .map(workers, |row, watch| {
            let study = Study::new(studies.informative(row), watch);
            if study.span == 0.0 {
                let [estimate, low, high, log_p_value] = question.without_information();
                return [estimate, low, high, log_p_value, 1.0, 1.0, 1.0];
            }
            enumerate::analyse(&study, question).unwrap_or([f64::NAN; 7])
        })
        .map(named)
}
