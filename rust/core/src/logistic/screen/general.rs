//! An exposure fitted and tested as it would be on its own, which suits every study.

use std::sync::OnceLock;

use super::column::Column;
use super::figures::{FitFigures, ScoreFigures};
use super::null::{self, Null};
use super::saddle::Test;
use super::score::{self, Quick};
use super::{FitOptions, Screen, Wanted};
use crate::logistic::Subjects;
use crate::logistic::design::{Design, Fate};
use crate::logistic::fit::{Request, fit_from};
use crate::logistic::layout::Layout;
use crate::logistic::model::Model;
use crate::{Error, Result, Workers};

/// A climb that has this much left to gain is within 1e-8 standard errors of the maximum.
const ENOUGH_FOR_FIRTH: f64 = 1e-16;

/// Its parts are made when they are first needed, which in an ordinary unmatched study is never.
pub struct General<'a> {
    screen: Screen<'a>,
    wanted: Wanted,
    request: Request<'a>,
    layout: &'a OnceLock<Result<Layout>>,
    null: OnceLock<Result<Null<'a>>>,
    quick: OnceLock<Option<Quick>>,
}

impl<'a> General<'a> {
    pub fn new(screen: Screen<'a>, wanted: Wanted, layout: &'a OnceLock<Result<Layout>>) -> Self {
        let FitOptions { firth, robust, z } = wanted.fit.unwrap_or_default();
        let request = Request { firth, robust, z: z.unwrap_or(0.0), ..Request::default() };
        Self { screen, wanted, request, layout, null: OnceLock::new(), quick: OnceLock::new() }
    }

    pub fn is_matched(&self) -> bool {
        self.screen.subjects.matched
    }

    pub fn null(&self, workers: &Workers) -> Result<&Null<'a>> {
        let Screen { subjects, covariates, .. } = self.screen;
        let channels = self.request.channels(covariates.len() + 1);
        let null = self.null.get_or_init(|| {
            let layout = self.layout.get_or_init(|| Layout::new(subjects, channels, workers));
            Null::new(layout.as_ref().map_err(Error::clone)?, subjects, covariates, None, workers)
        });
        null.as_ref().map_err(Error::clone)
    }

    /// Returns the layout of the subjects who have a value for this exposure.
    pub fn without_gaps(
        &self,
        column: &Column,
        channels: usize,
        workers: &Workers,
    ) -> Result<Layout> {
        let mut set = self.screen.subjects.set.to_vec();
        column.gaps.iter().for_each(|&subject| set[subject as usize] = -1);
        Layout::new(Subjects { set: &set, ..self.screen.subjects }, channels, workers)
    }

    pub fn fit(&self, column: &Column, workers: &Workers) -> Result<FitFigures> {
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

    pub fn score(
        &self,
        test: Test,
        means: &mut Vec<f64>,
        workers: &Workers,
    ) -> Result<ScoreFigures> {
        let (Screen { subjects, covariates, .. }, column) = (self.screen, test.column);
        let (people, everyone) = (subjects.case.len(), self.null(workers)?);
        let tested = |null: &Null, known: Option<score::Score>| {
            let score = match known {
                Some(score) => Some(score),
                None => score::slowly(null, &column.dense(people), workers)?,
            };
            let figures = match score {
                Some(score) => test.figures([score.excess, score.variance], |_| {
                    score.line(null, column, people, workers)
                })?,
                None => ScoreFigures::new(f64::NAN, f64::NAN),
            };
            Ok(ScoreFigures { converged: null.maximum.converged, ..figures })
        };
        if column.gaps.is_empty() {
            let quick = self.quick.get_or_init(|| Quick::new(everyone, people));
            return tested(everyone, quick.as_ref().and_then(|quick| quick.score(column, means)));
        }
        let layout = self.without_gaps(column, 1, workers)?;
        tested(&Null::new(&layout, subjects, covariates, Some(everyone), workers)?, None)
    }
}
