//! One exposure's score and its maximum likelihood fit, in an unmatched study.

use super::carriers::{Carriers, Extent};
use super::column::Column;
use super::members::{AddMembers, MOST_COLUMNS};
use super::newton::{Newton, Ridge};
use super::passes::{self, Scored};
use super::score::has_enough_digits;
use super::series::{Expanded, Truncated};
use super::unmatched::Unmatched;
use super::{FIT_TOLERANCE, SCORE_TOLERANCE};
use crate::logistic::matrix::Cholesky;
use crate::simd::narrow_arch;

/// A last step that changes the log odds by this much changes a limit by about as many standard
/// errors.
const LAST_STEP: f64 = 4e-7;
/// A standard error of this many log odds may belong to a maximum at infinity.
const FLAT: f64 = 10.0;
/// The covariates are refitted in full if the gaps leave less than this share of some column's
/// information.
const LEAST_LEFT: f64 = 0.05;
/// With more members than this, the first step does without their products of the covariates.
const MANY_MEMBERS: usize = 500;

#[derive(Default)]
pub struct Scratch {
    pub carriers: Carriers,
    pub passes: passes::Scratch,
}

/// Returns the score, or None if its variance is a small difference of large sums or the gaps
/// change the model. It leaves at least the exposure's gaps in `carriers`.
pub fn scored(study: &Unmatched, column: &Column, carriers: &mut Carriers) -> Option<Scored> {
    carriers.take_gaps(study, column);
    let at_no_effect = |carriers: &mut Carriers, series: Option<Truncated>, point: Vec<f64>| {
        let Some(rows) = study.rows.as_ref().filter(|rows| 4 * rows.width <= MOST_COLUMNS) else {
            carriers.take_members(study, column);
            return Ridge::new(point.clone(), &carriers.at(series, &point, Extent::Rough)?);
        };
        let mut local = carriers.at(series, &point, Extent::Gaps)?;
        narrow_arch().dispatch(AddMembers { rows, column, point: &point, local: &mut local });
        Ridge::new(point, &local)
    };
    let (size, quadratic) = (study.columns.len(), Some(study.quadratic.to_third()));
    let (mut point, mut by_series) = (vec![0.0; size + 1], None);
    if !column.gaps.is_empty() {
        let local = carriers.at(quadratic, &point, Extent::Gaps)?;
        let is_left = |column| local.information.at(column, column) >= LEAST_LEFT;
        let apart = Cholesky::of_independent(&local.information, 0..size, LEAST_LEFT);
        point = Ridge::new(point, &local)
            .filter(|_| apart.used.len() == size && (0..size).all(is_left))?
            .point;
        // This is the direction of a typical exposure with so many members.
        let mut typical = vec![(2.0 / study.case.len() as f64).sqrt(); size];
        typical[0] *= (column.members.len() as f64).sqrt();
        by_series = study.solved(&point, &typical, SCORE_TOLERANCE, |series| {
            let mut newton = Newton {
                at: |point: &[f64]| carriers.at(Some(series), point, Extent::Gaps),
                reach: study.reach(column),
            };
            let refitted = newton.held(point.clone(), 1e-3)?.point;
            at_no_effect(carriers, Some(series), refitted)
        });
    }
    let (null, is_precise) = match by_series {
        Some(found) => found,
        None => (at_no_effect(carriers, quadratic, point)?, column.gaps.is_empty()),
    };
    has_enough_digits(null.variance, null.squares).then_some(Scored { null, is_precise })
}

/// Returns the sign with which the exposure alone separates its members from everyone else, if it
/// does.
fn separating_side(study: &Unmatched, column: &Column) -> Option<f64> {
    let side = |(index, &subject): (usize, &u32)| {
        (column.value(index) * (study.case[subject as usize] - 0.5)).signum()
    };
    let mut sides = column.members.iter().enumerate().map(side);
    sides.next().filter(|&first| sides.all(|other| other == first))
}

/// Returns the exposure's coefficient and its variance, or None if the general fit must find them.
///
/// The series gives them, or else a start from which passes over everyone do.
pub fn fitted(
    study: &Unmatched,
    column: &Column,
    null: &Ridge,
    Scratch { carriers, passes }: &mut Scratch,
) -> Option<[f64; 2]> {
    if let Some(side) = separating_side(study, column) {
        return Some([side * f64::INFINITY, f64::NAN]);
    }
    carriers.take_members(study, column);
    let reach = study.reach(column);
    let start = carriers.start(null, reach.exposure, study.case.len(), false);
    let solve = |series: Truncated| {
        let mut point = start.clone();
        if column.members.len() > MANY_MEMBERS {
            let rough =
                Ridge::new(start.clone(), &carriers.at(Some(series), &start, Extent::Rough)?)?;
            let step = rough.excess / rough.variance;
            point = if step.abs() * reach.exposure < 0.1 { rough.moved(step) } else { point };
        }
        Newton { at: |point: &[f64]| carriers.at(Some(series), point, Extent::Whole), reach }
            .maximum(point, LAST_STEP)
    };
    // A step over the members needs every product of two columns, and a pass does not.
    let saves_time = (column.members.len() + column.gaps.len()) * (study.columns.len() + 20)
        < 25 * study.case.len();
    let [coefficient, variance] = match saves_time
        .then(|| study.solved(&start, &null.direction(), FIT_TOLERANCE, solve))
        .flatten()
    {
        Some((maximum, true)) => [maximum.coefficient(), maximum.variance.recip()],
        Some((near, false)) => passes::fitted(study, column, &near, near.point.clone(), passes)?,
        None => passes::fitted(study, column, null, start, passes)?,
    };
    let is_sharp = variance * reach.exposure.powi(2) < FLAT * FLAT
        || variance * column.typical_distance().powi(2) < FLAT * FLAT;
    is_sharp.then_some([coefficient, variance])
}
