//! Each of many exposures, adjusted for the same covariates, from the one fit of those alone.
//!
//! An exposure that some subjects lack has other subjects, and so a fit of the covariates of its own.

use super::Subjects;
use super::design::{Design, Fate};
use super::fit::{Fit, Request, Standing, fit_from, intercept_alone};
use super::layout::Layout;
use super::model::{Model, Point};
use super::score::{self, Quick};
use super::separation::is_sharp;
use crate::screen::Planes;
use crate::screen::planes::{mask, places};
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

/// Subjects times exposures in a piece of work.
const WORK_VALUES: usize = 1 << 19;

#[derive(Clone, Copy)]
pub enum Exposures<'a> {
    Flags(Planes<'a>),
    /// Each exposure's values in turn, NaN where one is missing.
    Numbers(&'a [f64]),
}

/// The subjects and covariates. The first `leading` columns are the intercept and strata, if any.
#[derive(Clone, Copy)]
pub struct Screen<'a> {
    pub subjects: Subjects<'a>,
    pub covariates: &'a [&'a [f64]],
    pub leading: usize,
    pub exposures: Exposures<'a>,
}

/// One exposure's values among the subjects in use.
#[derive(Default)]
pub(super) struct Column {
    /// Who has a value other than 0, and those values. They are all 1 if there are none.
    pub members: Vec<u32>,
    pub values: Vec<f64>,
    has_zeros: bool,
    gaps: Vec<u32>,
    list: Vec<u32>,
}

impl Column {
    fn read(&mut self, exposures: Exposures, index: usize, sets: &[i64], in_use: &[u64]) {
        let Self { members, values, has_zeros, gaps, list } = self;
        *has_zeros = false;
        members.clear();
        values.clear();
        gaps.clear();
        match exposures {
            Exposures::Flags(planes) => vectorised(
                #[inline(always)]
                || {
                    members.extend_from_slice(places(planes.ones(index), in_use, list));
                    gaps.extend_from_slice(
                        planes.gaps(index).map_or(&[], |bits| places(bits, in_use, list)),
                    );
                },
            ),
            Exposures::Numbers(all) => {
                let known = (0..).zip(&all[index * sets.len()..]).zip(sets);
                for ((subject, &value), _) in known.filter(|(_, set)| **set >= 0) {
                    if value.is_nan() {
                        gaps.push(subject);
                    } else if value != 0.0 {
                        members.push(subject);
                        values.push(value);
                    } else {
                        *has_zeros = true;
                    }
                }
            }
        }
    }

    /// That of the member at `index`.
    #[inline(always)]
    pub fn value(&self, index: usize) -> f64 {
        self.values.get(index).copied().unwrap_or(1.0)
    }

    /// The largest step that divides every difference of two values; 0 if it is too fine to matter.
    pub fn lattice(&self) -> f64 {
        // Values may have been rounded to single precision.
        const ROUNDING: f64 = 1e-5;
        const FINEST: f64 = 1e-3;
        let Some(&first) = self.values.first() else { return 1.0 };
        let base = if self.has_zeros { 0.0 } else { first };
        let distances = || self.values.iter().map(|value| (value - base).abs());
        let widest = distances().fold(0.0, f64::max);
        let whole = distances().all(|distance| distance.fract() == 0.0);
        let slack = if whole { 0.0 } else { widest };
        let divisor = |mut one: f64, mut other: f64| {
            while other > ROUNDING * slack {
                (one, other) = (other, (one - other * (one / other).round()).abs());
            }
            (one >= FINEST * slack).then_some(one)
        };
        distances().try_fold(widest, divisor).unwrap_or(0.0)
    }

    pub fn dense(&self, subjects: usize) -> Vec<f64> {
        let mut dense = vec![0.0; subjects];
        for (index, &member) in self.members.iter().enumerate() {
            dense[member as usize] = self.value(index);
        }
        dense
    }
}

/// The fit of the covariates alone.
pub(super) struct Null<'a> {
    pub design: Design<'a>,
    pub top: Point,
    /// Whether its top is finite, and so a good place to start from.
    sharp: bool,
}

impl<'a> Null<'a> {
    /// `near` is the fit of nearly the same subjects, if there is one.
    fn new(
        layout: &'a Layout,
        screen: &Screen,
        near: Option<&Null>,
        workers: &Workers,
    ) -> Result<Self> {
        // A model has at least one column, and one of zeros is no term.
        let zeros =
            vec![0.0; if screen.covariates.is_empty() { screen.subjects.case.len() } else { 0 }];
        let columns = if zeros.is_empty() { screen.covariates } else { &[&zeros[..]] };
        let mut design = Design::new(layout, columns, workers)?;
        let start = screen.start(&design, near, Some);
        let sums = design.at_start(&start, workers)?;
        let model = Model::new(&design, false, workers);
        let top = model.climb(model.with_sums(start, sums)?, &model.whole())?;
        let sharp = is_sharp(&model, &top);
        Ok(Self { design, top, sharp })
    }
}

impl Screen<'_> {
    fn len(&self) -> usize {
        match self.exposures {
            Exposures::Flags(planes) => planes.len(),
            Exposures::Numbers(all) => all.len() / self.subjects.case.len().max(1),
        }
    }

    /// Where to climb a new `design` from. `place` gives a column's place in the `near` fit.
    fn start(
        &self,
        design: &Design,
        near: Option<&Null>,
        place: impl Fn(usize) -> Option<usize>,
    ) -> Vec<f64> {
        // Columns that were set apart would be again, and their coefficients would not carry over.
        let is_plain = |null: &&Null| {
            null.sharp
                && (0..null.design.size()).all(|column| {
                    null.design.axis(column).is_some()
                        && !matches!(null.design.fates[column], Fate::Collinear(_))
                })
        };
        let Some(Null { design: other, top, .. }) = near.filter(is_plain) else {
            return if self.subjects.matched {
                vec![0.0; design.size()]
            } else {
                intercept_alone(design)
            };
        };
        let coefficient = |column: usize| {
            let found = place(column)
                .map_or(0.0, |place| top.coefficients[place] * other.axis_scale(place));
            if design.fates[column] == Fate::Kept { found / design.axis_scale(column) } else { 0.0 }
        };
        (0..design.size()).map(coefficient).collect()
    }

    /// The layout of the subjects who have this exposure.
    fn without_gaps(&self, column: &Column, channels: usize, workers: &Workers) -> Result<Layout> {
        let mut set = self.subjects.set.to_vec();
        column.gaps.iter().for_each(|&subject| set[subject as usize] = -1);
        Layout::new(Subjects { set: &set, ..self.subjects }, channels, workers)
    }

    /// Calls `work` for each exposure, an exposure a thread.
    fn map<const N: usize>(
        &self,
        block: usize,
        workers: &Workers,
        work: impl Fn(&Column, &mut Vec<f64>, &Workers) -> Result<[f64; N]> + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let sets = self.subjects.set;
        if self.covariates.iter().any(|column| column.len() != sets.len())
            || self.leading > self.covariates.len()
        {
            return Err(Error::Invalid("a model needs columns, with an entry a subject"));
        }
        let in_use = mask(sets.len(), |subject| sets[subject] >= 0);
        let mut rows: Vec<_> = (0..self.len()).map(|_| Ok([f64::NAN; N])).collect();
        workers.fill(&mut rows, block, |first, rows, watch| {
            let (stopped, mut column, mut scratch) =
                (|| watch.stopped(), Column::default(), Vec::new());
            let alone = Workers::until(1, &stopped);
            for (row, index) in rows.iter_mut().zip(first..).take_while(|_| !stopped()) {
                column.read(self.exposures, index, sets, &in_use);
                *row = work(&column, &mut scratch, &alone);
            }
        })?;
        rows.into_iter().collect()
    }

    /// For each exposure: its [`Standing`], coefficient, variance, sandwich variance, profile limits
    /// and signed root; whether a covariate was left out for it, the tops,
    /// whether it converged, and the terms fitted; then as [`counts`].
    pub fn fits(
        &self,
        firth: bool,
        robust: bool,
        z: Option<f64>,
        workers: &Workers,
    ) -> Result<Vec<[f64; 14]>> {
        let request = Request { firth, robust, z: z.unwrap_or(0.0), ..Request::default() };
        let channels = request.channels(self.covariates.len() + 1);
        let layout = Layout::new(self.subjects, channels, workers)?;
        let (null, totals) = (Null::new(&layout, self, None, workers)?, layout.totals());
        self.map(1, workers, |column, _, workers| {
            let values = column.dense(self.subjects.case.len());
            let fitted = |design: &Design, start, sums, place: usize, totals| {
                let (model, profiled) = (Model::new(design, firth, workers), [place]);
                let request =
                    Request { profiled: if z.is_some() { &profiled } else { &[] }, ..request };
                let (fit, _) = fit_from(model, model.with_sums(start, sums)?, request)?;
                Ok(self.row_of(&fit, place, totals, column))
            };
            if column.gaps.is_empty() && null.sharp {
                let (mut design, place) = (null.design.borrowed(), null.design.size());
                design.push(&values)?;
                let start = [&null.top.coefficients[..], &[0.0]].concat();
                let sums = design.at_start(&start, workers)?;
                if !matches!(design.fates[place], Fate::Collinear(_)) {
                    return fitted(&design, start, sums, place, totals);
                }
            }
            // The exposure goes before the covariates, so that it is not the one to be left out.
            let (layout, place) = (self.without_gaps(column, channels, workers)?, self.leading);
            let columns =
                [&self.covariates[..place], &[&values], &self.covariates[place..]].concat();
            let mut design = Design::new(&layout, &columns, workers)?;
            let in_null =
                |column: usize| (column != place).then(|| column - usize::from(column > place));
            let start = self.start(&design, Some(&null), in_null);
            let sums = design.at_start(&start, workers)?;
            fitted(&design, start, sums, place, layout.totals())
        })
    }

    fn row_of(
        &self,
        fit: &Fit,
        place: usize,
        totals: (f64, [f64; 2]),
        column: &Column,
    ) -> [f64; 14] {
        let (term, [sets, subjects, gaps]) = (&fit.terms[place], counts(totals, column));
        let one_group = !self.subjects.matched && totals.1.contains(&0.0);
        let in_model = |standing| matches!(standing, Standing::Estimated | Standing::Separated);
        let standing =
            if one_group || !in_model(term.standing) { Standing::Constant } else { term.standing };
        let [low, high, root] = term.profile;
        [
            f64::from(standing as u8),
            term.coefficient,
            fit.covariance[place][place],
            fit.sandwich.as_ref().map_or(f64::NAN, |sandwich| sandwich[place][place]),
            low,
            high,
            root,
            f64::from(fit.terms.iter().any(|other| other.made_of.contains(&place))),
            fit.tops as f64,
            f64::from(fit.converged),
            fit.terms.iter().filter(|term| in_model(term.standing)).count() as f64,
            sets,
            subjects,
            gaps,
        ]
    }

    /// For each exposure: its score over its standard deviation, or NaN if it has none; if that lies
    /// beyond `normal_within`, its [`score::Score::tail`]; whether the covariates' fit converged;
    /// then as [`counts`].
    pub fn scores(&self, normal_within: f64, workers: &Workers) -> Result<Vec<[f64; 7]>> {
        let layout = Layout::new(self.subjects, 1, workers)?;
        let (null, totals) = (Null::new(&layout, self, None, workers)?, layout.totals());
        let people = self.subjects.case.len();
        let margins = null.design.predict(&null.top.coefficients);
        let quick = Quick::new(&null, &margins, people);
        self.map(WORK_VALUES.div_ceil(people.max(1)), workers, |column, scratch, workers| {
            let test = |null: &Null,
                        margins: &[f64],
                        known: Option<score::Score>,
                        totals: (f64, [f64; 2])| {
                let one_group = !self.subjects.matched && totals.1.contains(&0.0);
                let score = match known {
                    _ if one_group => None,
                    Some(score) => Some(score),
                    None => score::slowly(null, &column.dense(people), workers)?,
                };
                let statistic = score.as_ref().map_or(f64::NAN, score::Score::statistic);
                let [deviate, bound] = match score {
                    Some(score) if statistic.abs() > normal_within => {
                        score.tail(null, margins, column, people, workers)?
                    }
                    _ => [f64::NAN; 2],
                };
                let [sets, subjects, gaps] = counts(totals, column);
                Ok([statistic, deviate, bound, f64::from(null.top.converged), sets, subjects, gaps])
            };
            if column.gaps.is_empty() {
                return test(
                    &null,
                    &margins,
                    quick.as_ref().and_then(|quick| quick.score(column, scratch)),
                    totals,
                );
            }
            let layout = self.without_gaps(column, 1, workers)?;
            let own = Null::new(&layout, self, Some(&null), workers)?;
            test(&own, &own.design.predict(&own.top.coefficients), None, layout.totals())
        })
    }
}

/// The sets and the people that were used, and how many subjects lack the exposure.
fn counts((sets, people): (f64, [f64; 2]), column: &Column) -> [f64; 3] {
    [sets, people[0] + people[1], column.gaps.len() as f64]
}
