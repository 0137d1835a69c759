//! Maximising the likelihood, with or without a penalty, within a plane.
//!
//! A climb is a series of Newton steps. The gain of a step is its inner product with the score,
//! which is twice the rise in the log likelihood that the step predicts.

use super::columns::inner_of_any;
use super::design::Design;
use super::matrix::{Cholesky, Symmetric, add_scaled, dot, max_abs, moved, quads};
use super::plane::Plane;
use super::sums::{Extra, Sums};
use crate::{Result, Workers};

/// Under separation, each step gains a constant share of what is left, so about 40 reach the end.
const MAX_STEPS: usize = 200;
/// A step that has been halved this often is below the last digit of its first length.
const MAX_HALVINGS: usize = 60;
/// A climb has converged below this gain, which is a step's squared length in standard errors.
const CONVERGED: f64 = 1e-21;
/// After a Newton step this short, the next would be below [`CONVERGED`] or lead to infinity.
const LAST_STEP: f64 = 1e-11;
/// A step of this share of the coefficients leaves an error of about its square.
const SETTLED: f64 = 1e-7;
/// With Firth's penalty, a gain below this that has stopped falling is only rounding in the score.
const STALLED: f64 = 1e-16;
/// No step moves a coefficient by more than this plus the largest coefficient. Where the likelihood
/// is nearly flat, a full step could go so far that the information vanishes.
const LONGEST_STEP: f64 = 5.0;
/// The allowance for rounding in a log likelihood, as a share of its size.
const ROUNDING: f64 = 1e-12;
/// Two objectives that differ by less than this, beyond rounding, are taken to be equal.
const SAME_HEIGHT: f64 = 1e-8;
/// A BFGS update needs a step to show this share of the curvature that was predicted. With less, it
/// would make the matrix nearly singular.
const LEAST_BEND: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub design: &'a Design<'a>,
    /// Whether to add half the log determinant of the information (Firth 1993).
    pub firth: bool,
    /// Whether the maximum is known to be finite, however flat. A climb then ends only on a short
    /// step.
    pub patient: bool,
    /// The gain below which a climb ends.
    pub enough: f64,
    pub workers: &'a Workers<'a>,
}

/// The likelihood and its derivatives at some coefficients.
#[derive(Clone)]
pub struct Point {
    pub coefficients: Vec<f64>,
    /// The sums, with the gradient of the penalty added to the score.
    pub sums: Sums,
    /// The log likelihood, plus the penalty if there is one.
    pub objective: f64,
    pub converged: bool,
    /// The largest variance of a contrast's fitted log odds. It is infinite until a search for
    /// maxima has calculated it.
    pub most_outlying: f64,
}

impl Point {
    /// Returns the gradient of the objective.
    pub fn slope(&self) -> &[f64] {
        &self.sums.score.as_flattened()[..self.coefficients.len()]
    }

    /// Returns whether the objective is higher than `level` by more than rounding.
    pub fn exceeds(&self, level: f64) -> bool {
        self.objective > level + SAME_HEIGHT + ROUNDING * level.abs()
    }
}

impl<'a> Model<'a> {
    pub fn new(design: &'a Design, firth: bool, workers: &'a Workers) -> Self {
        Self { design, firth, patient: false, enough: CONVERGED, workers }
    }

    /// Returns the plane in which every column that was kept is free.
    pub fn all_directions(&self) -> Plane {
        Plane::new(self.design.size(), self.design.kept())
    }

    pub fn at(&self, coefficients: Vec<f64>) -> Result<Point> {
        let sums = Sums::at(self.design, &coefficients, Extra::Nothing, self.workers)?;
        self.with_sums(coefficients, sums)
    }

    /// Returns the point whose unpenalised `sums` are known already, with any penalty added.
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
        // A point so far out that the sums break down must count as lower than any other.
        if !objective.is_finite() {
            objective = f64::NEG_INFINITY;
        }
        Ok(Point { coefficients, sums, objective, converged: false, most_outlying: f64::INFINITY })
    }

    /// Returns the local maximum that is reached from `point`. If that maximum is at infinity, the
    /// point returned is as high as it, to within rounding.
    pub fn climb(&self, mut point: Point, plane: &Plane) -> Result<Point> {
        let (mut curvature, mut last_gain) = (point.sums.information.clone(), f64::INFINITY);
        for _ in 0..MAX_STEPS {
            let mut step = plane.curvature(&curvature).step(point.slope());
            let (gain, reach) = (inner_of_any(&step, point.slope()), max_abs(&point.coefficients));
            // Rounding in the score ends a climb whose gains no longer fall.
            let stalled = !self.firth || (gain < STALLED && gain >= last_gain);
            point.converged = gain < self.enough || (last_gain < LAST_STEP && stalled);
            if point.converged && (!self.patient || max_abs(&step) < SETTLED * (1.0 + reach)) {
                break;
            }
            let mut share = ((LONGEST_STEP + reach) / max_abs(&step)).min(1.0);
            let floor = point.objective - ROUNDING * (1.0 + point.objective.abs());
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

/// Returns whether the step allowed a BFGS update of `curvature`, and applies the update if so. The
/// information lacks the curvature of the penalty, which is just as large in a small study.
fn learn_curvature(curvature: &mut Symmetric, step: &[f64], from: &Point, to: &Point) -> bool {
    let (expected, step) = (quads(&curvature.times(step)), quads(step));
    let mut observed = from.sums.score.clone();
    add_scaled(&mut observed, -1.0, &to.sums.score);
    let (predicted_bend, observed_bend) = (dot(&step, &expected), dot(&step, &observed));
    let usable = predicted_bend > 0.0 && observed_bend > LEAST_BEND * predicted_bend;
    if usable {
        curvature.add_outer(-predicted_bend.recip(), &expected, &expected);
        curvature.add_outer(observed_bend.recip(), &observed, &observed);
    }
    usable
}
