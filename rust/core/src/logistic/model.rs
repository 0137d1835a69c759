//! Climbing the likelihood, penalised or not, within a plane.

use super::columns::inner_of_any;
use super::design::Design;
use super::matrix::{Cholesky, Symmetric, add_scaled, dot, longest, moved, quads};
use super::plane::Plane;
use super::sums::{Extra, Sums};
use crate::{Result, Workers};

/// Under separation each step gains a constant share of what is left, so some 40 reach the end.
const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 60;
/// The gain that a step promises, twice over, is its squared length in standard errors.
const CONVERGED: f64 = 1e-21;
/// After a Newton step this short, the next would be below [`CONVERGED`] or lead to infinity.
const LAST_STEP: f64 = 1e-11;
/// A step of this share of the coefficients leaves an error of about its square.
const SETTLED: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub design: &'a Design<'a>,
    /// Whether to add half the log determinant of the information (Firth 1993).
    pub firth: bool,
    /// Whether the top is known to be finite, however flat, so that short steps must end a climb.
    pub patient: bool,
    /// The gain below which a climb ends.
    pub enough: f64,
    pub workers: &'a Workers<'a>,
}

#[derive(Clone)]
pub struct Point {
    pub coefficients: Vec<f64>,
    /// With the penalty's gradient added to the score.
    pub sums: Sums,
    pub objective: f64,
    pub converged: bool,
    /// The largest variance of a contrast's fitted log odds, once a search for maxima has found it.
    pub most_outlying: f64,
}

impl Point {
    pub fn slope(&self) -> &[f64] {
        &self.sums.score.as_flattened()[..self.coefficients.len()]
    }

    /// Whether it is higher than `level` by more than rounding.
    pub fn exceeds(&self, level: f64) -> bool {
        self.objective > level + 1e-8 + 1e-12 * level.abs()
    }
}

impl<'a> Model<'a> {
    pub fn new(design: &'a Design, firth: bool, workers: &'a Workers) -> Self {
        Self { design, firth, patient: false, enough: CONVERGED, workers }
    }

    /// Every direction.
    pub fn whole(&self) -> Plane {
        Plane::new(self.design.size(), self.design.kept())
    }

    pub fn at(&self, coefficients: Vec<f64>) -> Result<Point> {
        let sums = Sums::at(self.design, &coefficients, Extra::Nothing, self.workers)?;
        self.with_sums(coefficients, sums)
    }

    pub fn with_sums(&self, coefficients: Vec<f64>, mut sums: Sums) -> Result<Point> {
        let mut objective = sums.log_likelihood;
        if self.firth {
            let factor = Cholesky::of_all(&sums.information, self.design.kept());
            let inverse: Vec<_> =
                factor.inverse(self.design.size()).iter().map(|row| quads(row)).collect();
            let skew =
                Sums::at(self.design, &coefficients, Extra::Skew(&inverse), self.workers)?.score;
            add_scaled(&mut sums.score, 0.5, &skew);
            objective += factor.half_log_determinant();
        }
        // So far out that the sums break down.
        if !objective.is_finite() {
            objective = f64::NEG_INFINITY;
        }
        Ok(Point { coefficients, sums, objective, converged: false, most_outlying: f64::INFINITY })
    }

    /// The top of the hill that `point` is on, or a point as high to rounding if that is at infinity.
    pub fn climb(&self, mut point: Point, plane: &Plane) -> Result<Point> {
        let (mut curvature, mut last_gain) = (point.sums.information.clone(), f64::INFINITY);
        for _ in 0..MAX_STEPS {
            let mut step = plane.curvature(&curvature).step(point.slope());
            let (gain, reach) = (inner_of_any(&step, point.slope()), longest(&point.coefficients));
            // Rounding in the score ends a climb whose gains no longer fall.
            let stalled = !self.firth || (gain < 1e-16 && gain >= last_gain);
            point.converged = gain < self.enough || (last_gain < LAST_STEP && stalled);
            if point.converged && (!self.patient || longest(&step) < SETTLED * (1.0 + reach)) {
                break;
            }
            let mut share = ((5.0 + reach) / longest(&step)).min(1.0);
            let floor = point.objective - 1e-12 * (1.0 + point.objective.abs());
            let mut halvings = 0..MAX_HALVINGS;
            let next = loop {
                if halvings.next().is_none() {
                    return Ok(Point { converged: gain < LAST_STEP, ..point });
                }
                let next = self.at(moved(&point.coefficients, share, &step))?;
                if next.objective >= floor {
                    break next;
                }
                share *= 0.5;
            };
            step.iter_mut().for_each(|by| *by *= share);
            if !(self.firth && learn_curvature(&mut curvature, &step, &point, &next)) {
                curvature = next.sums.information.clone();
            }
            (point, last_gain) = (Point { converged: gain < LAST_STEP, ..next }, gain);
        }
        Ok(point)
    }
}

/// The BFGS update, if the step allows one. The information lacks the penalty's own curvature,
/// which in a small study is as large.
fn learn_curvature(curvature: &mut Symmetric, step: &[f64], from: &Point, to: &Point) -> bool {
    let (expected, step) = (quads(&curvature.times(step)), quads(step));
    let mut found = from.sums.score.clone();
    add_scaled(&mut found, -1.0, &to.sums.score);
    let (was, is) = (dot(&step, &expected), dot(&step, &found));
    let usable = was > 0.0 && is > 1e-3 * was;
    if usable {
        curvature.add_outer(-was.recip(), &expected, &expected);
        curvature.add_outer(is.recip(), &found, &found);
    }
    usable
}
