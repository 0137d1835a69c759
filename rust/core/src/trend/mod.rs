//! Exact inference on the cases' sum of a score, given the margins. docs/architecture.md has the
//! method.
//!
//! The sum is measured from its observed value, and its odds are tilted by `e^θ` per unit. Its
//! probabilities are found once, at the estimate. Moving `θ` away shrinks every term of the tail
//! that is then needed, so what was left out can only shrink too, whatever gaps the sum has.

mod fourier;
mod harmonics;
mod inference;
mod large;
mod level;
mod listed;
mod stratum;
mod table;
mod window;

pub use inference::{Figures, Question};
pub(crate) use large::bernstein;
pub(crate) use listed::Listed;
pub(crate) use stratum::Stratum;

use crate::{Error, Result, Workers};
use level::Level;
pub(crate) use window::common_divisor;

/// A batch of studies by strata by levels. Scores are whole numbers.
#[derive(Clone, Copy)]
pub struct Doses<'a> {
    pub len: usize,
    pub strata: usize,
    pub scores: &'a [i64],
    pub cases: &'a [f64],
    pub controls: &'a [f64],
    /// The repeats of each stratum of each study.
    pub repeats: Option<&'a [f64]>,
}

const TOO_LARGE: &str = "the exact distribution exceeds the limit on its size. Round the scores more \
                         coarsely, or use test.trend or regression";

impl Doses<'_> {
    fn check(&self) -> Result<()> {
        let tables = self.len * self.strata;
        let is_count = |count: &f64| (0.0..=2e12).contains(count) && count.fract() == 0.0;
        let fits =
            [self.cases, self.controls].iter().all(|x| x.len() == tables * self.scores.len())
                && self.repeats.is_none_or(|repeats| repeats.len() == tables)
                && self.scores.iter().all(|score| score.abs() <= 1 << 20);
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
pub fn trend(doses: &Doses, question: &Question, workers: &Workers) -> Result<Vec<Figures>> {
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
        .map(|(row, figures)| figures.ok_or_else(|| refusal(row)))
        .collect()
}
