//! One exposure's figures, by the route that suits the study.

use std::sync::OnceLock;

use super::column::Column;
use super::covariates::{Covariates, Weighted};
use super::figures::{FitFigures, Row, ScoreFigures};
use super::gaps::Arranged;
use super::general::General;
use super::in_sets::InSets;
use super::one_case::OneCase;
use super::saddle::Test;
use super::sets::Sets;
use super::unmatched::{self, Unmatched};
use super::{FitOptions, Screen, Wanted, firth, in_sets, line, passes, people};
use crate::logistic::fit::Standing;
use crate::logistic::layout::{Layout, Totals};
use crate::{Result, Workers};

/// The shortcut that a study has. Whatever it cannot give is left to [`General`].
enum Route {
    /// The fits and the score, from the exposure's members and a series.
    Unmatched(Unmatched),
    /// The same without Firth's fit, for sets that have one case or one control.
    OneCase(OneCase),
    /// The score in other sets. Those are arranged afresh if an exposure has gaps.
    SeveralCases(Sets, OnceLock<Arranged>),
    /// The covariates have no finite fit, or the rows of sets stand for several people.
    General,
}

/// What is the same for every exposure.
pub struct Shared<'a> {
    wanted: Wanted,
    totals: Totals,
    route: Route,
    general: General<'a>,
}

#[derive(Default)]
pub struct Scratch {
    pub column: Column,
    people: people::Scratch,
    sets: in_sets::Scratch,
    means: Vec<f64>,
}

/// What a shortcut has found so far.
#[derive(Default)]
struct Found {
    totals: Option<Totals>,
    fit: Option<FitFigures>,
}

fn of_estimate([coefficient, variance]: [f64; 2], terms: usize) -> FitFigures {
    let standing = if coefficient.is_finite() { Standing::Estimated } else { Standing::Separated };
    FitFigures::new(standing, coefficient, variance, terms + 1)
}

impl<'a> Shared<'a> {
    pub fn new(
        screen: Screen<'a>,
        wanted: Wanted,
        (covariates, layout): (Option<&Covariates>, &'a OnceLock<Result<Layout>>),
        exposures: usize,
        workers: &Workers,
    ) -> Result<Self> {
        let (general, subjects) = (General::new(screen, wanted, layout), screen.subjects);
        if subjects.matched {
            let null = general.null(workers)?;
            let several = || wanted.score.and_then(|_| Sets::new(null, subjects));
            let route = (OneCase::new(null, subjects, exposures).map(Route::OneCase))
                .or_else(|| several().map(|sets| Route::SeveralCases(sets, OnceLock::new())));
            let totals = null.design.layout.totals();
            return Ok(Self { wanted, totals, route: route.unwrap_or(Route::General), general });
        }
        let people = Weighted::new(subjects);
        let [cases, controls] = people.totals;
        let fitted = match cases == 0.0 || controls == 0.0 {
            true => None,
            false => match workers.alone(|watch| covariates?.fit(&people, &|| watch.stopped()))? {
                Some(fitted) => Some(fitted),
                None => unmatched::fitted_from(general.null(workers)?, people.case.len()),
            },
        };
        let route =
            fitted.map(|fitted| Route::Unmatched(Unmatched::new(fitted, people, exposures)));
        let totals = Totals {
            sets: cases + controls,
            matched_people: 0.0,
            unmatched_cases: cases,
            unmatched_controls: controls,
        };
        Ok(Self { wanted, totals, route: route.unwrap_or(Route::General), general })
    }

    pub fn row(&self, scratch: &mut Scratch, workers: &Workers) -> Result<Row> {
        let Scratch { column, people, sets, means } = scratch;
        let mut row = match &self.route {
            Route::Unmatched(study) => self.of_people(study, column, people, workers)?,
            Route::OneCase(study) => self.of_one_case(study, column, sets, workers)?,
            Route::SeveralCases(sets, arranged) => {
                self.of_several_cases(sets, arranged, column, workers)?
            }
            Route::General => self.started(column, Found::default(), workers)?,
        };
        if row.score.is_none() && self.has_both_groups(row.totals) {
            let score =
                self.test(&row, column).map(|test| self.general.score(test, means, workers));
            row.score = score.transpose()?;
        }
        Ok(row)
    }

    fn has_both_groups(&self, totals: Totals) -> bool {
        self.general.is_matched()
            || (totals.unmatched_cases != 0.0 && totals.unmatched_controls != 0.0)
    }

    /// Returns a row with its totals and its fit, which are calculated here unless they were found.
    fn started(&self, column: &Column, found: Found, workers: &Workers) -> Result<Row> {
        let totals = match found.totals {
            Some(totals) => totals,
            None if column.gaps.is_empty() => self.totals,
            None => self.general.without_gaps(column, 1, workers)?.totals(),
        };
        let fit = match (found.fit, self.wanted.fit) {
            _ if !self.has_both_groups(totals) => {
                Some(FitFigures::new(Standing::Constant, f64::NAN, f64::NAN, 0))
            }
            (None, Some(_)) => Some(self.general.fit(column, workers)?),
            (fit, wanted) => wanted.and(fit),
        };
        Ok(Row {
            fit,
            score: None,
            totals,
            lacking_exposure: column.gaps.len(),
            lacking_outcome: 0,
        })
    }

    /// Returns the row of an exposure that does not vary.
    fn constant(
        &self,
        column: &Column,
        totals: Totals,
        terms: usize,
        workers: &Workers,
    ) -> Result<Row> {
        let fit = Some(FitFigures::new(Standing::Constant, f64::NAN, f64::NAN, terms));
        let row = self.started(column, Found { totals: Some(totals), fit }, workers)?;
        let score = self.wanted.score.filter(|_| self.has_both_groups(totals));
        Ok(Row { score: score.map(|_| ScoreFigures::new(f64::NAN, f64::NAN)), ..row })
    }

    fn test<'b>(&self, row: &Row, column: &'b Column) -> Option<Test<'b>> {
        let within = self.wanted.score?;
        Some(Test { column, fit: row.fit, within, limits: self.wanted.limits })
    }

    fn of_people(
        &self,
        study: &Unmatched,
        column: &Column,
        scratch: &mut people::Scratch,
        workers: &Workers,
    ) -> Result<Row> {
        let (totals, terms) =
            (study.totals_without(self.totals, &column.gaps), study.columns.len());
        if column.members.is_empty() {
            return self.constant(column, totals, terms, workers);
        }
        let scored = people::scored(study, column, &mut scratch.carriers);
        let fit =
            scored.as_ref().zip(self.wanted.fit).and_then(|(scored, options)| match options {
                FitOptions { firth: true, robust: false, z } => {
                    scratch.carriers.take_members(study, column);
                    firth::fitted(study, column, &scored.null, z, &mut scratch.carriers)
                }
                FitOptions { firth: false, robust: false, z: None } => {
                    people::fitted(study, column, &scored.null, scratch)
                        .map(|fit| of_estimate(fit, terms))
                }
                _ => None,
            });
        let mut row = self.started(column, Found { totals: Some(totals), fit }, workers)?;
        if let Some((test, scored)) = self.test(&row, column).zip(scored)
            && self.has_both_groups(totals)
            && let Some(null) = passes::refitted(study, column, scored, &mut scratch.passes)
        {
            row.score = Some(test.figures([null.excess, null.variance], |tolerance| {
                scratch.carriers.take_members(study, column);
                let line = line::along(study, column, (&null, &scratch.carriers), tolerance);
                move |place| Ok(line(place))
            })?);
        }
        Ok(row)
    }

    fn of_one_case(
        &self,
        study: &OneCase,
        column: &Column,
        scratch: &mut in_sets::Scratch,
        workers: &Workers,
    ) -> Result<Row> {
        let Some(sets) = InSets::new(study, column, scratch) else {
            return self.started(column, Found::default(), workers);
        };
        let totals = sets.totals_without_gaps(self.totals);
        if sets.is_constant() {
            return self.constant(column, totals, study.size, workers);
        }
        let is_plain = self.wanted.fit == Some(FitOptions::default());
        let fit = is_plain.then(|| sets.fitted()).flatten().map(|fit| of_estimate(fit, study.size));
        let mut row = self.started(column, Found { totals: Some(totals), fit }, workers)?;
        if let Some(test) = self.test(&row, column) {
            row.score =
                Some(test.figures([sets.null.excess, sets.null.variance], |tolerance| {
                    let line = sets.line(tolerance);
                    move |place| Ok(line(place))
                })?);
        }
        Ok(row)
    }

    fn of_several_cases(
        &self,
        sets: &Sets,
        arranged: &OnceLock<Arranged>,
        column: &Column,
        workers: &Workers,
    ) -> Result<Row> {
        let has_gaps = !column.gaps.is_empty();
        let complete =
            has_gaps.then(|| arranged.get_or_init(|| Arranged::new(sets)).without_gaps(column));
        let found =
            Found { totals: complete.as_ref().map(|complete| complete.totals()), fit: None };
        let mut row = self.started(column, found, workers)?;
        let Some(test) = self.test(&row, column) else { return Ok(row) };
        if let Some(mut complete) = complete {
            if let Some([excess, variance]) = complete.score() {
                row.score = Some(test.figures([excess, variance], |_| {
                    let line = complete.line(variance);
                    move |place| workers.alone(|_| line(place))
                })?);
            }
        } else if let Some(scored) = sets.score(column) {
            row.score = Some(test.figures([scored.excess, scored.variance], |_| {
                let line = sets.line(column, &scored);
                move |place| workers.alone(|_| line(place))
            })?);
        }
        Ok(row)
    }
}
