//! One exposure's figures, by the quickest route that applies.

use std::sync::OnceLock;

use super::column::Column;
use super::covariates::{Covariates, Weighted};
use super::figures::{FitFigures, Row, ScoreFigures};
use super::gaps::Arranged;
use super::line::Along;
use super::null::{self, Null};
use super::saddle::{self, Line, Saddle};
use super::score::{self, Quick};
use super::sets::Sets;
use super::unmatched::{self, Scored, Unmatched};
use super::{FitOptions, Screen, Wanted, passes};
use crate::logistic::Subjects;
use crate::logistic::design::{Design, Fate};
use crate::logistic::fit::{Request, Standing, fit_from};
use crate::logistic::layout::{Layout, Totals};
use crate::logistic::model::Model;
use crate::{Error, Result, Workers};

/// Up to this many exposures, each that has gaps gets its own passes over everyone.
const FEW_EXPOSURES: usize = 16;
/// A climb that has this much left to gain is within 1e-8 standard errors of the maximum.
const ENOUGH_FOR_FIRTH: f64 = 1e-16;
/// A fit is sparse if one typical person moves its log odds ratio by more than this share of a
/// variance: as in a table whose smallest cell has under 10 people.
const SPARSE: f64 = 0.1;

/// What is the same for every exposure.
pub struct Shared<'a> {
    screen: Screen<'a>,
    wanted: Wanted,
    request: Request<'a>,
    /// The layout for the general fit of the covariates, which an ordinary unmatched study can do
    /// without.
    layout: &'a OnceLock<Result<Layout>>,
    null: OnceLock<Result<Null<'a>>>,
    totals: Totals,
    unmatched: Option<Unmatched>,
    quick: Option<Quick>,
    /// This is for the sets that `quick` cannot take.
    sets: OnceLock<Option<Sets>>,
    /// This is for exposures with gaps, in matched sets.
    arranged: OnceLock<Arranged>,
}

#[derive(Default)]
pub struct Scratch {
    pub column: Column,
    means: Vec<f64>,
    passes: passes::Scratch,
}

impl<'a> Shared<'a> {
    pub fn new(
        screen: Screen<'a>,
        wanted: Wanted,
        (covariates, layout): (Option<&Covariates>, &'a OnceLock<Result<Layout>>),
        exposures: usize,
        workers: &Workers,
    ) -> Result<Self> {
        let FitOptions { firth, robust, z } = wanted.fit.unwrap_or_default();
        let request = Request { firth, robust, z: z.unwrap_or(0.0), ..Request::default() };
        let mut shared = Self {
            screen,
            wanted,
            request,
            layout,
            null: OnceLock::new(),
            totals: Totals::default(),
            unmatched: None,
            quick: None,
            sets: OnceLock::new(),
            arranged: OnceLock::new(),
        };
        if screen.subjects.matched {
            let null = shared.null(workers)?;
            let quick = wanted.score.and_then(|_| Quick::new(null, screen.subjects.case.len()));
            (shared.totals, shared.quick) = (null.design.layout.totals(), quick);
            return Ok(shared);
        }
        let people = Weighted::new(screen.subjects);
        let groups = people.totals();
        shared.totals = Totals { sets: groups[0] + groups[1], people: groups };
        if groups.contains(&0.0) {
            return Ok(shared);
        }
        let fitted = match workers.alone(|watch| covariates?.fit(&people, &|| watch.stopped()))? {
            Some(fitted) => Some(fitted),
            None => unmatched::fitted_from(shared.null(workers)?, people.case.len()),
        };
        shared.unmatched =
            fitted.map(|fitted| Unmatched::new(fitted, people, exposures <= FEW_EXPOSURES));
        if shared.unmatched.is_none() && wanted.score.is_some() {
            shared.quick = Quick::new(shared.null(workers)?, screen.subjects.case.len());
        }
        Ok(shared)
    }

    fn null(&self, workers: &Workers) -> Result<&Null<'a>> {
        let Screen { subjects, covariates, .. } = self.screen;
        let channels = self.request.channels(covariates.len() + 1);
        let null = self.null.get_or_init(|| {
            let layout = self.layout.get_or_init(|| Layout::new(subjects, channels, workers));
            Null::new(layout.as_ref().map_err(Error::clone)?, subjects, covariates, None, workers)
        });
        null.as_ref().map_err(Error::clone)
    }

    pub fn row(&self, scratch: &mut Scratch, workers: &Workers) -> Result<Row> {
        let Scratch { column, means, passes } = scratch;
        let short = self.unmatched.as_ref().and_then(|study| Some((study, study.score(column)?)));
        let mut complete = match column.gaps.is_empty() || !self.screen.subjects.matched {
            true => None,
            false => self.arranged(workers)?.map(|study| study.without_gaps(column)),
        };
        let totals = match (&short, &complete) {
            (Some((study, _)), _) => self.totals_without_gaps(study, column),
            (_, Some(complete)) => complete.totals(),
            _ if column.gaps.is_empty() => self.totals,
            _ => self.without_gaps(column, 1, workers)?.totals(),
        };
        let lacking_exposure = column.gaps.len();
        let mut row = Row { fit: None, score: None, totals, lacking_exposure, lacking_outcome: 0 };
        let one_group = !self.screen.subjects.matched && totals.people.contains(&0.0);
        if one_group {
            row.fit = Some(FitFigures::new(Standing::Constant, f64::NAN, f64::NAN, 0));
            return Ok(row);
        }
        if let Some(options) = self.wanted.fit {
            let short_fit = short
                .as_ref()
                .filter(|_| options == FitOptions::default())
                .and_then(|(study, scored)| self.short_fit(study, column, scored, passes));
            row.fit = Some(match short_fit {
                Some(fit) => fit,
                None => self.full_fit(column, workers)?,
            });
        }
        if self.wanted.score.is_none() {
            return Ok(row);
        }
        if let Some(complete) = &mut complete
            && let Some([excess, variance]) = complete.score()
        {
            row.score = Some(self.tested(&row, column, [excess, variance], || {
                let line = complete.line(variance);
                move |place| workers.alone(|_| line(place))
            })?);
            return Ok(row);
        }
        let precise = short.and_then(|(study, scored)| match scored.is_precise {
            true => Some((study, scored)),
            false => Some((study, passes::refitted(study, column, scored, passes)?)),
        });
        row.score = Some(match precise {
            Some((study, scored)) => {
                self.tested(&row, column, [scored.excess, scored.variance], || {
                    let along = Along::new(study, column, &scored);
                    move |place| Ok(along.at(place))
                })?
            }
            None => self.full_score(&row, column, means, workers)?,
        });
        Ok(row)
    }

    fn sets(&self, workers: &Workers) -> Result<Option<&Sets>> {
        let null = self.null(workers)?;
        Ok(self.sets.get_or_init(|| Sets::new(null, self.screen.subjects)).as_ref())
    }

    fn arranged(&self, workers: &Workers) -> Result<Option<&Arranged>> {
        Ok(self.sets(workers)?.map(|sets| self.arranged.get_or_init(|| Arranged::new(sets))))
    }

    fn totals_without_gaps(&self, study: &Unmatched, column: &Column) -> Totals {
        let mut totals = self.totals;
        for subject in column.gaps.iter().map(|&gap| gap as usize) {
            totals.sets -= study.people[subject];
            totals.people[usize::from(study.case[subject] == 0.0)] -= study.people[subject];
        }
        totals
    }

    /// Returns the layout of the subjects who have a value for this exposure.
    fn without_gaps(&self, column: &Column, channels: usize, workers: &Workers) -> Result<Layout> {
        let mut set = self.screen.subjects.set.to_vec();
        column.gaps.iter().for_each(|&subject| set[subject as usize] = -1);
        Layout::new(Subjects { set: &set, ..self.screen.subjects }, channels, workers)
    }

    fn short_fit(
        &self,
        study: &Unmatched,
        column: &Column,
        scored: &Scored,
        scratch: &mut passes::Scratch,
    ) -> Option<FitFigures> {
        let (standing, [coefficient, variance]) = match passes::separating_side(study, column) {
            Some(side) => (Standing::Separated, [side * f64::INFINITY, f64::NAN]),
            None => (Standing::Estimated, passes::fitted(study, column, scored, scratch)?),
        };
        Some(FitFigures::new(standing, coefficient, variance, study.columns.len() + 1))
    }

    fn full_fit(&self, column: &Column, workers: &Workers) -> Result<FitFigures> {
        let (Screen { subjects, covariates, leading, .. }, null) =
            (self.screen, self.null(workers)?);
        let values = column.original_values(subjects.case.len());
        let fitted = |design: &Design, start, sums, place: usize| {
            let (model, profiled) = (Model::new(design, self.request.firth, workers), [place]);
            let model =
                if model.firth { Model { enough: ENOUGH_FOR_FIRTH, ..model } } else { model };
            let with_profile = self.wanted.fit.is_some_and(|options| options.z.is_some());
            let request =
                Request { profiled: if with_profile { &profiled } else { &[] }, ..self.request };
            let (fit, _) = fit_from(model, model.with_sums(start, sums)?, request)?;
            Ok(FitFigures::of_term(&fit, place))
        };
        if column.gaps.is_empty() && null.sharp {
            let (mut design, place) = (null.design.borrowed(), null.design.size());
            design.push(&values)?;
            let start = [&null.maximum.coefficients[..], &[0.0]].concat();
            let sums = design.at_start(&start, workers)?;
            if !matches!(design.fates[place], Fate::Collinear(_)) {
                return fitted(&design, start, sums, place);
            }
        }
        // The exposure goes before the covariates, so that it is not the one to be left out.
        let layout =
            self.without_gaps(column, self.request.channels(covariates.len() + 1), workers)?;
        let columns = [&covariates[..leading], &[&values], &covariates[leading..]].concat();
        let mut design = Design::new(&layout, &columns, workers)?;
        let in_null =
            |column: usize| (column != leading).then(|| column - usize::from(column > leading));
        let start = null::start(&design, subjects.matched, Some(null), in_null);
        let sums = design.at_start(&start, workers)?;
        fitted(&design, start, sums, leading)
    }

    fn full_score(
        &self,
        row: &Row,
        column: &Column,
        means: &mut Vec<f64>,
        workers: &Workers,
    ) -> Result<ScoreFigures> {
        let Screen { subjects, covariates, .. } = self.screen;
        let people = subjects.case.len();
        let test = |null: &Null, known: Option<score::Score>| {
            let score = match known {
                Some(score) => Some(score),
                None => score::slowly(null, &column.dense(people), workers)?,
            };
            let mut figures = match score {
                Some(score) => self.tested(row, column, [score.excess, score.variance], || {
                    score.line(null, column, people, workers)
                })?,
                None => ScoreFigures::new(f64::NAN),
            };
            figures.converged = null.maximum.converged;
            Ok(figures)
        };
        if self.quick.is_none()
            && column.gaps.is_empty()
            && let Some(sets) = self.sets(workers)?
            && let Some(scored) = sets.score(column)
        {
            return self.tested(row, column, [scored.excess, scored.variance], || {
                let line = sets.line(column, &scored);
                move |place| workers.alone(|_| line(place))
            });
        }
        if column.gaps.is_empty() {
            return test(
                self.null(workers)?,
                self.quick.as_ref().and_then(|quick| quick.score(column, means)),
            );
        }
        let layout = self.without_gaps(column, 1, workers)?;
        test(&Null::new(&layout, subjects, covariates, Some(self.null(workers)?), workers)?, None)
    }

    /// Returns the figures of the score test. `line` is called only if the saddlepoint's tail or
    /// limits are needed.
    fn tested<L: Fn(f64) -> Result<saddle::Height>>(
        &self,
        row: &Row,
        column: &Column,
        [excess, variance]: [f64; 2],
        line: impl FnOnce() -> L,
    ) -> Result<ScoreFigures> {
        let (statistic, scale) = (excess / variance.sqrt(), variance.sqrt().recip());
        let mut figures = ScoreFigures::new(statistic);
        let coefficient = row.fit.map_or(f64::NAN, |fit| fit.coefficient);
        let fitted_variance = row.fit.map_or(f64::NAN, |fit| fit.variance);
        let in_the_tail = self.wanted.score.is_some_and(|within| statistic.abs() > within);
        // A separated fit has no variance.
        let is_sparse = || {
            fitted_variance.is_nan()
                || fitted_variance.max(variance.recip()) * column.typical_distance().powi(2)
                    > SPARSE
        };
        let limits = self.wanted.limits.filter(|&(z, _)| z > 0.0 && is_sparse());
        if in_the_tail || limits.is_some() {
            let line: &Line = &line();
            let saddle = Saddle::new(line, statistic, scale * column.lattice())?;
            if in_the_tail {
                figures.tail = saddle.tail();
            }
            for (place, side) in [(0, -1.0), (1, 1.0)] {
                figures.limits[place] = match limits {
                    Some(_) if coefficient == side * f64::INFINITY => coefficient,
                    Some((z, chance)) => {
                        let (limit, normal) =
                            (saddle.limit(side, z, chance)?, statistic + side * z);
                        // Near the null, the p-value comes from the normal tail, and a limit must
                        // agree with it.
                        scale * if in_the_tail || limit * normal > 0.0 { limit } else { normal }
                    }
                    None => f64::NAN,
                };
            }
        }
        Ok(figures)
    }
}
