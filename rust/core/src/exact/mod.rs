//! Exact conditional inference on a common odds ratio. docs/architecture.md has the method.
//!
//! Studies of one table go through [`tables`], and studies of a few strata through [`strata`], with
//! one study per SIMD lane. Any other study becomes a [`Distribution`], which lists its weights by
//! convolution or, if it is wide, integrates its characteristic function.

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

impl Question {
    pub fn new(level: Level, mid_p: bool, null: f64) -> Result<Self> {
        if !(1e-50..=1e50).contains(&null) {
            return Err(Error::Invalid("null must be a ratio between 1e-50 and 1e50"));
        }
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
) -> Result<Vec<[f64; 4]>> {
    let general = question.general_route(|distribution| question.answer(distribution));
    studies.map_blocks(workers, |first, block, watch| {
        let skipped = fill_block(studies, (first, block, watch), question);
        let general = |study: &Study| general.of(study);
        strata_lineup::fill_places(studies, (first, block, watch), question, skipped, general);
    })
}

/// Returns the conditional maximum likelihood estimate, and the information about its log.
pub fn conditional_mle(studies: &Studies, workers: &Workers) -> Result<Vec<[f64; 2]>> {
    let analyse = |distribution: &Distribution| {
        let estimate = distribution.home.estimate();
        [estimate, distribution.home.information(estimate)]
    };
    let general = General { reach: Reach::NEAR, uninformative: [f64::NAN, 0.0], analyse };
    general.beside(&Likelihood, studies, workers)
}

/// Returns the exposed cases' excess over their mean at `odds_ratio`, and their variance there.
pub fn moments(studies: &Studies, odds_ratio: f64, workers: &Workers) -> Result<Vec<[f64; 2]>> {
    if !(odds_ratio > 0.0 && odds_ratio.is_finite()) {
        return Err(Error::Invalid("moments need an odds ratio that is positive and finite"));
    }
    studies.map(workers, |row, watch| {
        let study = Study::new(studies.informative(row), watch);
        let shape = study.tilt(odds_ratio).shape(study.observed);
        [-shape.mean, shape.variance]
    })
}

/// Returns the log p-value of Fisher's test, which orders outcomes by their probability when it is
/// two-sided. Infinity, which cannot be a log p-value, marks a study without information.
pub fn fisher(
    studies: &Studies,
    alternative: Alternative,
    workers: &Workers,
) -> Result<Vec<[f64; 1]>> {
    let analyse = |distribution: &Distribution| match alternative {
        Alternative::TwoSided => [Ordering::Probability.log_p_value(distribution, 1.0)],
        Alternative::Less => [distribution.upward().split(0.0, 1.0).log_lower(1.0)],
        Alternative::Greater => [distribution.upward().split(0.0, 1.0).log_upper(1.0)],
    };
    let general = General { reach: Reach::NEAR, uninformative: [f64::INFINITY], analyse };
    general.beside(&fisher::Fisher(alternative), studies, workers)
}

/// Returns the same figures as [`odds_ratio`], for the test of this `ordering`. The limits are the
/// outermost odds ratios that the test accepts.
pub fn shortest(
    studies: &Studies,
    question: &Question,
    ordering: Ordering,
    workers: &Workers,
) -> Result<Vec<[f64; 4]>> {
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
    studies.map_blocks(workers, |first, block, watch| {
        let mut by_lane = vec![true; block.len()];
        for place in fill_block(studies, (first, block, watch), &SmallTables(&central)) {
            by_lane[place] = false;
        }
        for (place, figures) in
            block.iter_mut().enumerate().take_while(|(place, _)| !watch.stopped_by(*place))
        {
            let table = studies.informative(first + place).next().filter(|_| by_lane[place]);
            let small_figures =
                table.and_then(|(table, _)| small::shortest(table, *figures, question, ordering));
            *figures = small_figures.unwrap_or_else(|| general.row(studies, first + place, watch));
        }
    })
}

/// Returns the two-sided log p-value of Blaker's test, without the limits, which cost far more.
pub fn blaker(studies: &Studies, null: f64, workers: &Workers) -> Result<Vec<[f64; 1]>> {
    let analyse = |distribution: &Distribution| [Ordering::Tail.log_p_value(distribution, null)];
    let general = General { reach: Reach::NEAR, uninformative: [0.0], analyse };
    studies.map(workers, |row, watch| general.row(studies, row, watch))
}

/// Returns the same figures as [`odds_ratio`] by the literal sum, and then the numbers of
/// permutations in the tail, tied, and in all.
pub fn enumerate(
    studies: &Studies,
    question: &Question,
    workers: &Workers,
) -> Result<Vec<[f64; 7]>> {
    let mut refusals = vec![None; studies.len()];
    workers.fill(&mut refusals, 1, |row, refusal, watch| {
        refusal[0] = enumerate::refusal(&Study::new(studies.informative(row), watch));
    })?;
    if let Some((row, reason)) = (0..).zip(refusals).find_map(|(row, reason)| Some((row, reason?)))
    {
        return Err(Error::TooLarge { row, reason });
    }
    studies.map(workers, |row, watch| {
        let study = Study::new(studies.informative(row), watch);
        if study.span == 0.0 {
            let [estimate, low, high, log_p_value] = question.without_information();
            return [estimate, low, high, log_p_value, 1.0, 1.0, 1.0];
        }
        enumerate::analyse(&study, question).unwrap_or([f64::NAN; 7])
    })
}
