//! Exact inference on the cases' sum of a score, given the margins.
//!
//! With several levels of exposure, the statistic T is the sum of the cases' scores, measured from
//! its observed value. It is not a sum of Bernoulli variables, and its possible values may have
//! gaps, so this module assumes nothing about the shape of its distribution. The log odds ratio θ
//! for one unit of score is called the tilt. The probabilities are calculated once, at its estimate
//! θ̂. For a θ below θ̂, the upper tail is
//!
//! P_θ(T ≥ t) = M(θ̂)/M(θ) × e^((θ − θ̂)t) × Σ P_θ̂(t + s) e^((θ − θ̂)s), over s ≥ 0,
//!
//! where M(θ) is the sum of w(x) e^(θx) over all outcomes x. The lower tail, for a θ above θ̂, is
//! similar. Every exponential in the sum over s is at most 1, so the probability that was left out
//! at θ̂ bounds the error at every θ. That probability is added up while the windows are trimmed.
//! If a tail is not at least 10^13 times as large, the calculation is repeated with wider windows.
//! M is calculated from each stratum separately, without trimming.
//!
//! - A matched set or a small stratum: `listed.rs` lists every outcome.
//! - One table with two or three evenly spaced levels: `table.rs` uses a double sum that is wide
//!   enough for both limits.
//! - A large stratum: `large.rs` uses one binomial per level, conditional on their total.
//! - The sum over strata: `window.rs` uses convolution; if that would be slow, `harmonics.rs` uses
//!   the characteristic function, or `fourier.rs` uses fast Fourier transforms.
//!
//! The rounding error of a Fourier transform is counted as probability that was left out, and a
//! tail must then be 5 × 10^10 times as large.

mod fourier;
mod harmonics;
mod inference;
mod large;
mod level;
mod listed;
mod stratum;
mod table;
mod window;

pub(crate) use inference::Figures;
pub use inference::Question;
pub(crate) use large::bernstein;
pub(crate) use listed::Listed;
pub(crate) use stratum::Stratum;

use crate::figures::Slope;
use crate::studies::LARGEST_COUNT;
use crate::{Error, Result, Workers};
use level::Level;
pub(crate) use window::common_divisor;

/// A batch of studies by strata by levels. Scores are whole numbers.
#[derive(Clone, Copy)]
pub struct Doses<'a> {
    /// The number of studies.
    pub len: usize,
    pub strata: usize,
    pub scores: &'a [i64],
    /// One count for each level of each stratum of each study in turn, as `controls` has too.
    pub cases: &'a [f64],
    pub controls: &'a [f64],
    /// The repeats of each stratum of each study.
    pub repeats: Option<&'a [f64]>,
}

/// With scores up to this size, a score times any count fits an `i64`.
const LARGEST_SCORE: u64 = 1 << 20;
const TOO_LARGE: &str = "the exact distribution exceeds the limit on its size. Round the scores more \
                         coarsely, or use test.trend or regression";

impl Doses<'_> {
    fn check(&self) -> Result<()> {
        let tables = self.len * self.strata;
        let is_count = |count: &f64| (0.0..=LARGEST_COUNT).contains(count) && count.fract() == 0.0;
        let fits =
            [self.cases, self.controls].iter().all(|x| x.len() == tables * self.scores.len())
                && self.repeats.is_none_or(|repeats| repeats.len() == tables)
                && self.scores.iter().all(|score| score.unsigned_abs() <= LARGEST_SCORE);
        let mut counts = self.cases.iter().chain(self.controls).chain(self.repeats.unwrap_or(&[]));
        if fits && counts.all(is_count) {
            Ok(())
        } else {
            Err(Error::Invalid("doses need whole-number counts, with one count for each level"))
        }
    }

    /// Returns the levels that have people, in order of score. Levels with the same score are
    /// merged.
    fn levels(&self, table: usize, order: &[usize]) -> Vec<Level> {
        let mut levels = Vec::<Level>::new();
        for &place in order {
            let at = table * order.len() + place;
            let cases = self.cases[at] as u64;
            let controls = self.controls[at] as u64;
            match levels.last_mut() {
                _ if cases + controls == 0 => (),
                Some(last) if last.score == self.scores[place] => {
                    last.cases += cases;
                    last.controls += controls;
                }
                _ => levels.push(Level { score: self.scores[place], cases, controls }),
            }
        }
        levels
    }

    /// Returns a study's distinct informative strata with their repeats, and the difference in
    /// score that they count as 1.
    fn study(&self, row: usize, order: &[usize]) -> (Vec<(Stratum, f64)>, f64) {
        let mut tables: Vec<_> = (row * self.strata..(row + 1) * self.strata)
            .map(|table| (self.levels(table, order), self.repeats.map_or(1.0, |r| r[table])))
            .filter(|(levels, repeats)| {
                let has = |count: fn(&Level) -> u64| levels.iter().any(|level| count(level) > 0);
                levels.len() > 1 && *repeats > 0.0 && has(|l| l.cases) && has(|l| l.controls)
            })
            .collect();
        tables.sort_unstable_by(|left, right| left.0.cmp(&right.0));
        tables.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            kept.1 += if same { next.1 } else { 0.0 };
            same
        });
        let gaps = tables.iter().flat_map(|(levels, _)| levels.windows(2));
        let step = gaps.map(|pair| pair[1].score - pair[0].score).fold(0, common_divisor).max(1);
        let stratum = |(mut levels, repeats): (Vec<Level>, f64)| {
            let lowest = levels[0].score;
            levels.iter_mut().for_each(|level| level.score = (level.score - lowest) / step);
            (Stratum::new(levels), repeats)
        };
        (tables.into_iter().map(stratum).collect(), step as f64)
    }
}

/// Returns each study's figures, for one unit of score.
///
/// ```
/// use casecontrol_core::trend::{Doses, Question, trend};
/// use casecontrol_core::{Alternative, Level, Workers};
///
/// let (cases, controls) = ([2.0, 5.0, 9.0], [9.0, 5.0, 2.0]);
/// let scores = &[0, 1, 2];
/// let doses = Doses { len: 1, strata: 1, scores, cases: &cases, controls: &controls, repeats: None };
/// let level = Level::new(0.95, Alternative::TwoSided, 1.96)?;
/// let question = Question { level, mid_p: false, null: 0.0, median: false };
/// assert!(trend(&doses, &question, &Workers::new(1))?[0].log_low > 0.0);
/// # Ok::<(), casecontrol_core::Error>(())
/// ```
pub fn trend(doses: &Doses, question: &Question, workers: &Workers) -> Result<Vec<Slope>> {
    doses.check()?;
    let mut order: Vec<_> = (0..doses.scores.len()).collect();
    order.sort_by_key(|&place| doses.scores[place]);
    let mut answers = vec![None; doses.len];
    workers.fill(&mut answers, 4, |first, block, watch| {
        for (figures, row) in block.iter_mut().zip(first..) {
            let is_one_table = doses.strata == 1 && doses.repeats.is_none_or(|all| all[row] == 1.0);
            let quick_answer =
                is_one_table.then(|| table::answer(&doses.levels(row, &order), question));
            *figures = quick_answer.flatten().or_else(|| {
                let (strata, step) = doses.study(row, &order);
                question.answer(&strata, step, watch)
            });
        }
    })?;
    let refusal = |row| Error::TooLarge { row, reason: TOO_LARGE.into() };
    answers
        .into_iter()
        .enumerate()
        .map(|(row, figures)| figures.map(Slope::from).ok_or_else(|| refusal(row)))
        .collect()
}
