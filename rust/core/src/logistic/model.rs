//! Climbing the likelihood, penalised or not, with some coefficients held.

use super::design::Design;
use super::matrix::{Cholesky, Symmetric, add_scaled, dot, quads};
use super::sums::{Extra, Sums};
use crate::{Result, Workers};

/// Under separation each step gains a constant share of what is left, so some 40 reach the end.
const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 60;
/// The gain that a step promises, twice over, is its squared length in standard errors.
const CONVERGED: f64 = 1e-21;
/// After a Newton step this short, the next would be below [`CONVERGED`] or lead to infinity.
const LAST_STEP: f64 = 1e-11;

pub struct Model<'a> {
    pub design: &'a Design,
    /// The columns that are neither constant nor redundant.
    pub terms: Vec<usize>,
    /// Whether to add half the log determinant of the information (Firth 1993).
    pub firth: bool,
    pub workers: &'a Workers<'a>,
}

#[derive(Clone)]
pub struct Point {
    pub coefficients: Vec<f64>,
    /// With the penalty's gradient added to the score.
    pub sums: Sums,
    pub objective: f64,
    pub converged: bool,
}

impl Point {
    pub fn slope(&self, column: usize) -> f64 {
        self.sums.score.as_flattened()[column]
    }
}

impl Model<'_> {
    pub fn at(&self, coefficients: Vec<f64>) -> Result<Point> {
        let mut sums = Sums::at(self.design, &coefficients, Extra::Nothing, self.workers)?;
        let mut objective = sums.log_likelihood;
        if self.firth {
            let factor = Cholesky::of_all(&sums.information, self.terms.iter().copied());
            let inverse: Vec<_> =
                factor.inverse(self.design.columns).iter().map(|row| quads(row)).collect();
            let skew =
                Sums::at(self.design, &coefficients, Extra::Skew(&inverse), self.workers)?.score;
            add_scaled(&mut sums.score, 0.5, &skew);
            objective += factor.half_log_determinant();
        }
        Ok(Point { coefficients, sums, objective, converged: false })
    }

    /// The highest point, or one as high to rounding if the top is at infinity.
    pub fn climb(&self, mut point: Point, held: Option<usize>) -> Result<Point> {
        let free = || self.terms.iter().copied().filter(|&column| Some(column) != held);
        let (mut curvature, mut last_gain) = (point.sums.information.clone(), f64::INFINITY);
        for _ in 0..MAX_STEPS {
            let mut step = Cholesky::of_all(&curvature, free())
                .solve(self.design.columns, |column| point.slope(column));
            let gain: f64 = free().map(|column| step[column] * point.slope(column)).sum();
            // Rounding in the score ends a climb whose gains no longer fall.
            if gain < CONVERGED
                || (last_gain < LAST_STEP && (!self.firth || (gain < 1e-16 && gain >= last_gain)))
            {
                return Ok(Point { converged: true, ..point });
            }
            let longest =
                |values: &[f64]| values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            let mut share = ((5.0 + longest(&point.coefficients)) / longest(&step)).min(1.0);
            let floor = point.objective - 1e-12 * (1.0 + point.objective.abs());
            let mut halvings = 0..MAX_HALVINGS;
            let next = loop {
                if halvings.next().is_none() {
                    return Ok(Point { converged: gain < LAST_STEP, ..point });
                }
                let next = self.at(point
                    .coefficients
                    .iter()
                    .zip(&step)
                    .map(|(at, by)| at + share * by)
                    .collect())?;
                if next.objective >= floor {
                    break next;
                }
                share *= 0.5;
            };
            step.iter_mut().for_each(|by| *by *= share);
            if !(self.firth && learn_curvature(&mut curvature, &step, &point, &next)) {
                curvature = next.sums.information.clone();
            }
            (point, last_gain) = (next, gain);
        }
        Ok(point)
    }
}

/// The BFGS update, if the step allows one. The information lacks the penalty's own curvature,
/// which in a small study is as large.
fn learn_curvature(curvature: &mut Symmetric, step: &[f64], from: &Point, to: &Point) -> bool {
    let expected: Vec<f64> = (0..step.len())
        .map(|row| (0..step.len()).map(|column| curvature.at(row, column) * step[column]).sum())
        .collect();
    let (step, expected, mut found) = (quads(step), quads(&expected), from.sums.score.clone());
    add_scaled(&mut found, -1.0, &to.sums.score);
    let (was, is) = (dot(&step, &expected), dot(&step, &found));
    let usable = was > 0.0 && is > 1e-3 * was;
    if usable {
        curvature.add_outer(-was.recip(), &expected, &expected);
        curvature.add_outer(is.recip(), &found, &found);
    }
    usable
}
