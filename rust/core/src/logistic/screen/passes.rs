//! An unmatched study's fit of one more exposure, without recalculating the information of the
//! covariates.
//!
//! That information changes little from the null fit, and steps that use the old one still end at
//! the maximum. The variance of the exposure's score is the least weighted sum of squares of the
//! exposure minus a combination of the covariates, so a nearly right combination gives it to twice
//! as many digits.

use pulp::{Simd, WithSimd};

use super::column::{Column, RUN};
use super::unmatched::{Scored, Unmatched};
use crate::logistic::columns::{add_multiple, combine_in_lanes, inner_of_any, lanes};
use crate::logistic::matrix::{dot, max_abs, quads};
use crate::simd::{Lanes, Real, narrow_arch};

/// A fit that needs more is left to Newton's method.
const MOST_PASSES: usize = 16;
/// A last step that moves the log odds by less than this needs no further pass, and leaves an error
/// near 1e-9.
const LAST_STEP: f64 = 2e-6;
/// If the first step moves a member's log odds by more, the members are fitted alone first.
const FAR: f64 = 0.1;
/// A standard error of this many log odds may belong to a maximum at infinity.
const FLAT: f64 = 10.0;

/// Each subject's exposure, and the number of people that it stands for. Between exposures, they
/// are reset to those of the null model.
#[derive(Default)]
pub struct Scratch {
    values: Vec<f64>,
    people: Vec<f64>,
}

#[derive(Clone)]
struct Point {
    shift: Vec<f64>,
    coefficient: f64,
    shares: Vec<f64>,
}

/// The sums of one pass, where `h` is the exposure minus its regression, `r` the residual and `w`
/// the weight.
#[derive(Default)]
struct Sums {
    /// `Σ r h`, `Σ w h²`, `Σ w' h³` and `Σ w`.
    exposure: [f64; 4],
    /// For each column `x`: `Σ r x`, `Σ w h x` and `Σ w' h² x`.
    across: Vec<[f64; 3]>,
}

struct Pass<'a>(&'a Unmatched, &'a Scratch, &'a Point);

impl WithSimd for Pass<'_> {
    type Output = Sums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Sums {
        let (Self(study, scratch, point), zero) = (self, Lanes::splat(simd, 0.0));
        let (mut exposure, mut across) = ([zero; 4], vec![[zero; 3]; study.columns.len()]);
        let [mut first, mut second, mut third] = [[0.0; RUN]; 3];
        let mut columns = Vec::new();
        for start in (0..study.case.len()).step_by(RUN) {
            let run = start..study.case.len().min(start + RUN);
            columns.clear();
            columns.extend(study.columns.iter().map(|column| &column[run.clone()]));
            let (first, second, third) =
                (&mut first[..run.len()], &mut second[..run.len()], &mut third[..run.len()]);
            combine_in_lanes(simd, first, &point.shift, &columns);
            combine_in_lanes(simd, second, &point.shares, &columns);
            let (values, people) = (&scratch.values[run.clone()], &scratch.people[run.clone()]);
            let (log_odds, case) = (&study.log_odds[run.clone()], &study.case[run.clone()]);
            for at in (0..run.len()).step_by(Lanes::<S>::COUNT) {
                let load = |values: &[f64]| Lanes::load(simd, &values[at..]);
                let (value, people) = (load(values), load(people));
                let log_odds = value * point.coefficient + load(log_odds) + load(first);
                let risk = ((-log_odds).exp() + 1.0).recip();
                let (h, weight) = (value - load(second), people * (risk - risk * risk));
                let residual = people * (load(case) - risk);
                let bend = weight * h * h * (risk * -2.0 + 1.0);
                exposure = [
                    residual.times_plus(h, exposure[0]),
                    (weight * h).times_plus(h, exposure[1]),
                    bend.times_plus(h, exposure[2]),
                    exposure[3] + weight,
                ];
                residual.store(&mut first[at..]);
                (weight * h).store(&mut second[at..]);
                bend.store(&mut third[at..]);
            }
            for (sums, column) in across.iter_mut().zip(&columns) {
                let [mut slope, mut cross, mut skew] = *sums;
                let factors = lanes(simd, first).zip(lanes(simd, second)).zip(lanes(simd, third));
                for (x, ((residual, weighted), bend)) in lanes(simd, column).zip(factors) {
                    slope = x.times_plus(residual, slope);
                    cross = x.times_plus(weighted, cross);
                    skew = x.times_plus(bend, skew);
                }
                *sums = [slope, cross, skew];
            }
        }
        let mut sums = Sums::default();
        for (total, sum) in sums.exposure.iter_mut().zip(exposure) {
            *total = sum.total();
        }
        for [slope, cross, skew] in across {
            sums.across.push([slope.total(), cross.total(), skew.total()]);
        }
        sums
    }
}

impl Scratch {
    /// Runs `work` with the exposure's values and gaps in place.
    fn with<T>(&mut self, study: &Unmatched, column: &Column, work: impl FnOnce(&Self) -> T) -> T {
        if self.people.is_empty() {
            (self.values, self.people) = (vec![0.0; study.people.len()], study.people.clone());
        }
        for (index, &subject) in column.members.iter().enumerate() {
            self.values[subject as usize] = column.value(index);
        }
        column.gaps.iter().for_each(|&subject| self.people[subject as usize] = 0.0);
        let result = work(self);
        column.members.iter().for_each(|&subject| self.values[subject as usize] = 0.0);
        column.gaps.iter().for_each(|&gap| self.people[gap as usize] = study.people[gap as usize]);
        result
    }
}

/// Returns the sign with which the exposure alone separates its members from everyone else, if it
/// does.
pub fn separating_side(study: &Unmatched, column: &Column) -> Option<f64> {
    let side = |(index, &subject): (usize, &u32)| {
        (column.value(index) * (study.case[subject as usize] - 0.5)).signum()
    };
    let mut sides = column.members.iter().enumerate().map(side);
    sides.next().filter(|&first| sides.all(|other| other == first))
}

/// Returns the maximum along the residual of the exposure's regression, with a normal approximation
/// for everyone but the members.
fn members_alone(study: &Unmatched, column: &Column, scored: &Scored) -> f64 {
    let (shares, shift) = (quads(&scored.shares), quads(&scored.base.shift));
    let member = |(index, &subject): (usize, &u32)| {
        let (columns, at) = (study.record(subject).1, subject as usize);
        let rate = column.value(index) - dot(columns, &shares);
        [study.log_odds[at] + dot(columns, &shift), rate, study.people[at]]
    };
    let members: Vec<_> = column.members.iter().enumerate().map(member).collect();
    // This gives the members' expected contribution to the score, and its variance.
    let expected = |place: f64| {
        members.iter().fold((0.0, 0.0), |(mean, variance), &[log_odds, rate, people]| {
            let risk = (1.0 + (-log_odds - place * rate).exp()).recip();
            (mean + people * rate * risk, variance + people * rate * rate * risk * (1.0 - risk))
        })
    };
    let (at_null, mut place) = (expected(0.0), 0.0);
    let (others, mut here) = ((scored.variance - at_null.1).max(0.0), at_null);
    let reach = max_abs(&column.values).max(f64::from(column.values.is_empty())).recip();
    for _ in 0..2 * MOST_PASSES {
        let step = (scored.excess - (here.0 - at_null.0) - others * place) / (here.1 + others);
        place += step.clamp(-reach, reach);
        if step.abs() < 0.01 * reach || step.is_nan() {
            break;
        }
        here = expected(place);
    }
    place
}

/// Returns the last point, the score there and its variance, or None if the steps do not shrink.
///
/// It makes passes until a step is short. With `free`, the exposure's coefficient is fitted too.
fn climb(
    study: &Unmatched,
    scratch: &Scratch,
    scored: &Scored,
    mut point: Point,
    free: bool,
    reach: f64,
) -> Option<(Point, f64, f64)> {
    let (size, base, mut last) = (study.columns.len(), &scored.base, f64::INFINITY);
    for _ in 0..MOST_PASSES {
        let Sums { exposure: [excess, squares, skew, weight], across } =
            narrow_arch().dispatch(Pass(study, scratch, &point));
        let [slope, cross, bend] =
            [0, 1, 2].map(|part| across.iter().map(|sums| sums[part]).collect::<Vec<_>>());
        // The information has changed mostly by one factor.
        let solve = |vector: &[f64]| {
            base.information.solve(size, |column| vector[column] * base.total_weight / weight)
        };
        let (mut moves, more_shares) = (solve(&slope), solve(&cross));
        let unshared = inner_of_any(&cross, &more_shares);
        let (excess, variance) = (excess - inner_of_any(&cross, &moves), squares - unshared);
        let step = if free { excess / variance } else { 0.0 };
        add_multiple(&mut moves, -step, &more_shares);
        let length =
            (inner_of_any(&moves, &moves) / weight).sqrt() * size as f64 + step.abs() * reach;
        add_multiple(&mut point.shift, 1.0, &moves);
        add_multiple(&mut point.shift, -step, &point.shares);
        add_multiple(&mut point.shares, 1.0, &more_shares);
        point.coefficient += step;
        if length < if free { LAST_STEP } else { 100.0 * LAST_STEP } && unshared < 1e-7 * variance {
            return Some((point, excess, variance + step * skew + inner_of_any(&moves, &bend)));
        }
        if !(length < 0.7 * last.max(LAST_STEP * 2.0) && length < 2.0 && variance > 0.0) {
            break;
        }
        last = length;
    }
    None
}

/// Returns the score after the covariates are refitted to the subjects who have a value for the
/// exposure.
pub fn refitted(
    study: &Unmatched,
    column: &Column,
    mut scored: Scored,
    scratch: &mut Scratch,
) -> Option<Scored> {
    let start =
        Point { shift: scored.base.shift.clone(), coefficient: 0.0, shares: scored.shares.clone() };
    let (point, excess, variance) =
        scratch.with(study, column, |scratch| climb(study, scratch, &scored, start, false, 0.0))?;
    scored.base.shift = point.shift;
    Some(Scored { excess, variance, shares: point.shares, is_precise: true, ..scored })
}

/// Returns the exposure's coefficient and its variance, or None if Newton's method must find them.
pub fn fitted(
    study: &Unmatched,
    column: &Column,
    scored: &Scored,
    scratch: &mut Scratch,
) -> Option<[f64; 2]> {
    let reach = max_abs(&column.values).max(f64::from(column.values.is_empty()));
    let mut coefficient = scored.excess / scored.variance;
    if coefficient.abs() * reach > FAR && 8 * column.members.len() < study.case.len() {
        coefficient = members_alone(study, column, scored);
    }
    let mut start =
        Point { shift: scored.base.shift.clone(), coefficient, shares: scored.shares.clone() };
    add_multiple(&mut start.shift, -coefficient, &scored.shares);
    let (point, _, variance) =
        scratch.with(study, column, |scratch| climb(study, scratch, scored, start, true, reach))?;
    (variance * FLAT * FLAT > column.typical_distance().powi(2))
        .then_some([point.coefficient, variance.recip()])
}
