//! Each of many exposures, adjusted for the same covariates, from the one fit of those alone.
//!
//! An unmatched study has short ways to most figures. Where one does not serve, and for sets, an
//! exposure is fitted as it would be alone.

mod circle;
mod column;
mod covariates;
mod gaps;
mod line;
mod null;
mod passes;
mod row;
mod saddle;
mod score;
mod sets;
mod unmatched;

use std::sync::OnceLock;

pub use column::Exposures;
use column::Reader;
use covariates::Covariates;
use row::{Scratch, Shared};

use super::Subjects;
use crate::screen::Planes;
use crate::{Error, Result, Workers};

/// Subjects times exposures in a piece of work.
const WORK_VALUES: usize = 1 << 19;
/// The subjects and covariates. The first `leading` columns are the intercept and strata, if any.
#[derive(Clone, Copy)]
pub struct Screen<'a> {
    pub subjects: Subjects<'a>,
    pub covariates: &'a [&'a [f64]],
    pub leading: usize,
    pub exposures: Exposures<'a>,
}

/// What to find for each exposure.
#[derive(Clone, Copy, Default)]
pub struct Wanted {
    /// The fit, with its penalty and errors, and the normal deviate of its profile limits if any.
    pub fit: Option<(bool, bool, Option<f64>)>,
    /// The score test, and the statistic beyond which its tail is by the saddlepoint.
    pub score: Option<f64>,
    /// With both: the deviate and the tail's chance for the saddlepoint's limits of a sparse fit.
    pub limits: Option<(f64, f64)>,
}

/// The figures of one exposure. What was not wanted is NaN.
#[derive(Clone, Copy)]
pub struct Row {
    /// Its [`Standing`], coefficient, variance, sandwich variance, profile limits and signed root;
    /// whether a covariate was left out for it, the maxima, whether it converged, and the terms fitted.
    pub fit: [f64; 11],
    /// Its score over its standard deviation; the saddlepoint's deviate and the log of its bound;
    /// whether the covariates' fit converged; and the saddlepoint's limits.
    pub score: [f64; 6],
    /// The sets and the people that were used, and how many subjects lack the exposure, and the
    /// outcome.
    pub counts: [f64; 4],
}

impl Screen<'_> {
    /// The rows of each exposure; or with `outcomes` in place of the cases, those for each in turn.
    /// A subject whose set is -1 has been dropped already, and is not counted among their gaps.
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
            return Err(Error::Invalid("a model needs columns, with an entry a subject"));
        }
        subjects.check()?;
        let is_plain = !subjects.matched && self.leading > 0;
        let covariates = is_plain.then(|| Covariates::new(subjects, self.covariates)).flatten();
        let Some(outcomes) = outcomes else {
            return self.each_exposure(wanted, covariates.as_ref(), workers);
        };
        let mut found: Vec<_> = (0..outcomes.len()).map(|_| Err(Error::Interrupted)).collect();
        workers.fill(&mut found, 1, |outcome, found, watch| {
            let has = |bits: &[u64], subject: usize| bits[subject / 64] >> (subject % 64) & 1 == 1;
            let case: Vec<_> = (0..people).map(|one| has(outcomes.ones(outcome), one)).collect();
            let (mut set, mut gaps) = (subjects.set.to_vec(), 0.0);
            if let Some(lacking) = outcomes.gaps(outcome) {
                for one in (0..people).filter(|&one| has(lacking, one) && subjects.set[one] != -1) {
                    (set[one], gaps) = (-1, gaps + 1.0);
                }
            }
            let own = Screen { subjects: Subjects { case: &case, set: &set, ..subjects }, ..*self };
            let stopped = || watch.stopped();
            found[0] = own.each_exposure(wanted, covariates.as_ref(), &Workers::until(1, &stopped));
            found[0].iter_mut().flatten().for_each(|row| row.counts[3] = gaps);
        })?;
        Ok(found.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// An exposure a thread.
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
        workers.fill(&mut rows, WORK_VALUES.div_ceil(work), |first, rows, watch| {
            let (stopped, mut scratch) = (|| watch.stopped(), Scratch::default());
            let alone = Workers::until(1, &stopped);
            for (row, index) in rows.iter_mut().zip(first..).take_while(|_| !stopped()) {
                reader.read(index, &mut scratch.column);
                *row = shared.row(&mut scratch, &alone);
            }
        })?;
        rows.into_iter().collect()
    }
}
