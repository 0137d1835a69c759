//! The effects of many exposures, each adjusted for the same covariates, which are fitted only
//! once.
//!
//! Most studies have shortcuts, whose cost follows the number of people who are exposed. `row.rs`
//! names them. Where none applies, an exposure is fitted as it would be on its own.
//!
//! The covariates' log likelihood over everyone is kept as a Taylor series about that fit
//! (`series.rs`). One more exposure changes only the terms of its carriers and of the people who
//! lack a value, so its score, its fit, Firth's penalty and the profile limits need only those rows
//! (`carriers.rs`). In sets with one case, they need only those people's sets (`touched.rs`). The
//! series has a bound on its error. Where that bound is too large, passes over everyone finish the
//! fit, and the general regression takes whatever they cannot settle. For sets with several cases,
//! `circle.rs` treats the members as independent, conditional on their total, and `gaps.rs` updates
//! the fit for missing values.

mod carriers;
mod circle;
mod column;
mod covariates;
mod figures;
mod firth;
mod gaps;
mod gather;
mod general;
mod in_sets;
mod line;
mod members;
mod moments;
mod newton;
mod null;
mod one_case;
mod passes;
mod people;
mod row;
mod saddle;
mod score;
mod series;
mod sets;
mod strata;
mod touched;
mod unmatched;

use std::sync::{Mutex, OnceLock, PoisonError};

pub use column::Exposures;
use column::Reader;
use covariates::Covariates;
pub use figures::{FitFigures, Row, ScoreFigures};
use row::{Scratch, Shared};

use super::Subjects;
use crate::screen::Planes;
use crate::{Error, Result, Workers};

/// The number of subjects times the number of exposures in a piece of work.
const WORK_VALUES: usize = 1 << 19;
/// The bounds on the error of a series, in standard errors, for an estimate and for a score test.
const FIT_TOLERANCE: f64 = 5e-7;
const SCORE_TOLERANCE: f64 = 2.5e-5;

/// The subjects and covariates. The first `leading` columns are the intercept and strata, if any.
#[derive(Clone, Copy)]
pub struct Screen<'a> {
    pub subjects: Subjects<'a>,
    pub covariates: &'a [&'a [f64]],
    pub leading: usize,
    pub exposures: Exposures<'a>,
}

/// What to calculate for each exposure.
#[derive(Clone, Copy, Default)]
pub struct Wanted {
    pub fit: Option<FitOptions>,
    /// For the score test: the statistic beyond which its tail comes from the saddlepoint.
    pub score: Option<f64>,
    /// For the saddlepoint's limits of a sparse fit, which need both of the above: the normal
    /// deviate, and the probability of the tail beyond it.
    pub limits: Option<(f64, f64)>,
}

/// How to fit each exposure. The default is maximum likelihood with the usual variance.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct FitOptions {
    pub firth: bool,
    /// Whether to give the sandwich variance too.
    pub robust: bool,
    /// The normal deviate of the profile limits, if they are wanted.
    pub z: Option<f64>,
}

impl Screen<'_> {
    /// Returns a row for each exposure. If there are `outcomes`, each takes the place of the cases
    /// in turn, and has its own rows. A subject whose set is -1 has been dropped already, and is
    /// not counted among those who lack an outcome.
    pub fn run(
        &self,
        wanted: Wanted,
        outcomes: Option<Planes>,
        workers: &Workers,
    ) -> Result<Vec<Row>> {
        let (subjects, people) = (self.subjects, self.subjects.case.len());
        if self.covariates.iter().any(|column| column.len() != people)
            || self.leading > self.covariates.len()
        {
            return Err(Error::Invalid("a model needs columns with one entry per subject"));
        }
        subjects.check()?;
        let is_ordinary = !subjects.matched && self.leading > 0;
        let covariates =
            is_ordinary.then(|| Covariates::new(subjects, self.covariates, self.leading)).flatten();
        let Some(outcomes) = outcomes else {
            return self.each_exposure(wanted, covariates.as_ref(), workers);
        };
        let mut by_outcome: Vec<_> = (0..outcomes.len()).map(|_| Err(Error::Interrupted)).collect();
        workers.fill(&mut by_outcome, 1, |outcome, rows, watch| {
            let has = |bits: &[u64], subject: usize| bits[subject / 64] >> (subject % 64) & 1 == 1;
            let case: Vec<_> =
                (0..people).map(|subject| has(outcomes.ones(outcome), subject)).collect();
            let (mut set, mut gaps) = (subjects.set.to_vec(), 0);
            if let Some(lacking) = outcomes.gaps(outcome) {
                let is_gap =
                    |&subject: &usize| has(lacking, subject) && subjects.set[subject] != -1;
                for subject in (0..people).filter(is_gap) {
                    set[subject] = -1;
                    gaps += 1;
                }
            }
            let screen =
                Screen { subjects: Subjects { case: &case, set: &set, ..subjects }, ..*self };
            let stopped = || watch.stopped();
            rows[0] =
                screen.each_exposure(wanted, covariates.as_ref(), &Workers::until(1, &stopped));
            rows[0].iter_mut().flatten().for_each(|row| row.lacking_outcome = gaps);
        })?;
        Ok(by_outcome.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// Returns a row for each exposure. Threads divide the exposures between them.
    fn each_exposure(
        &self,
        wanted: Wanted,
        covariates: Option<&Covariates>,
        workers: &Workers,
    ) -> Result<Vec<Row>> {
        let (reader, layout) = (Reader::new(self.exposures, self.subjects.set), OnceLock::new());
        let shared = Shared::new(*self, wanted, (covariates, &layout), reader.len(), workers)?;
        let mut rows: Vec<_> = (0..reader.len()).map(|_| Err(Error::Interrupted)).collect();
        let work = self.subjects.case.len().max(1) * if wanted.fit.is_some() { 4 } else { 1 };
        // A thread takes over the scratch space of an earlier piece, which is as large as the
        // study.
        let spare = Mutex::new(Vec::<Scratch>::new());
        let spare = || spare.lock().unwrap_or_else(PoisonError::into_inner);
        workers.fill(&mut rows, WORK_VALUES.div_ceil(work), |first, rows, watch| {
            let (stopped, mut scratch) = (|| watch.stopped(), spare().pop().unwrap_or_default());
            let alone = Workers::until(1, &stopped);
            for (row, index) in rows.iter_mut().zip(first..).take_while(|_| !stopped()) {
                reader.read(index, &mut scratch.column);
                *row = shared.row(&mut scratch, &alone);
            }
            spare().push(scratch);
        })?;
        rows.into_iter().collect()
    }
}
