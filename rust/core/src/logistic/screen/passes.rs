//! An unmatched study's fit of one more exposure, without recalculating the information of the
//! covariates.
//!
//! That information changes little from the null fit, and steps that use the old one still end at
//! the maximum. The variance of the exposure's score is the least weighted sum of squares of the
//! exposure minus a combination of the covariates, so a nearly right combination gives it to twice
//! as many digits.

use pulp::{Simd, WithSimd};

use super::column::{Column, RUN};
use super::newton::Ridge;
use super::unmatched::Unmatched;
use crate::logistic::columns::{add_multiple, combine_in_lanes, inner_of_any, lanes};
use crate::simd::{Lanes, Real, narrow_arch};

/// The fit of the covariates to the subjects who have a value, and the exposure's score there.
pub struct Scored {
    pub null: Ridge,
    /// Whether it is accurate enough for a test, and not only for the start of a fit.
    pub is_precise: bool,
}

/// A fit that needs more is left to Newton's method.
const MOST_PASSES: usize = 16;
/// A last step that moves the log odds by less than this needs no further pass, and leaves an error
/// near 1e-9.
const LAST_STEP: f64 = 2e-6;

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

/// Returns the last point, the score there and its variance, or None if the steps do not shrink.
///
/// It makes passes until a step is short. With `free`, the exposure's coefficient is fitted too.
fn climb(
    study: &Unmatched,
    scratch: &Scratch,
    near: &Ridge,
    mut point: Point,
    free: bool,
    reach: f64,
) -> Option<(Point, f64, f64)> {
    let (size, mut last) = (study.columns.len(), f64::INFINITY);
    let total_weight = (near.information.first_pivot() / study.quadratic.intercept).powi(2);
    for _ in 0..MOST_PASSES {
        let Sums { exposure: [excess, squares, skew, weight], across } =
            narrow_arch().dispatch(Pass(study, scratch, &point));
        let [slope, cross, bend] =
            [0, 1, 2].map(|part| across.iter().map(|sums| sums[part]).collect::<Vec<_>>());
        // The information has changed mostly by one factor.
        let solve = |vector: &[f64]| {
            near.information.solve(size, |column| vector[column] * total_weight / weight)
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

fn point_of(mut point: Vec<f64>, near: &Ridge) -> Option<Point> {
    Some(Point { coefficient: point.pop()?, shift: point, shares: near.shares.clone() })
}

/// Returns the score after the covariates are refitted to the subjects who have a value for the
/// exposure.
pub fn refitted(
    study: &Unmatched,
    column: &Column,
    scored: Scored,
    scratch: &mut Scratch,
) -> Option<Ridge> {
    let mut null = scored.null;
    if !scored.is_precise {
        let start = point_of(null.point.clone(), &null)?;
        let (point, excess, variance) = scratch
            .with(study, column, |scratch| climb(study, scratch, &null, start, false, 0.0))?;
        null.point[..point.shift.len()].copy_from_slice(&point.shift);
        (null.excess, null.variance, null.shares) = (excess, variance, point.shares);
    }
    Some(null)
}

/// Returns the exposure's coefficient and its variance, or None if the general fit must find them.
/// The steps go from `start`, and use the information that is `near` it.
pub fn fitted(
    study: &Unmatched,
    column: &Column,
    near: &Ridge,
    start: Vec<f64>,
    scratch: &mut Scratch,
) -> Option<[f64; 2]> {
    let (start, reach) = (point_of(start, near)?, study.reach(column).exposure);
    let (point, _, variance) =
        scratch.with(study, column, |scratch| climb(study, scratch, near, start, true, reach))?;
    Some([point.coefficient, variance.recip()])
}
