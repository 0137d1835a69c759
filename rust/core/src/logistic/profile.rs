//! The likelihood as a function of one coefficient, at its highest over the others.

use super::model::{Model, Point};
use crate::{Result, roots};

/// A fall in the log likelihood that rounding and early stopping cannot explain.
const REAL_FALL: f64 = 1e-6;

pub struct Search<'a> {
    model: &'a Model<'a>,
    top: &'a Point,
    column: usize,
    /// Where the next climb starts, unless the top is at infinity, which is no place to start.
    start: Option<Vec<f64>>,
    pub converged: bool,
}

impl<'a> Search<'a> {
    pub fn new(model: &'a Model<'a>, top: &'a Point, column: usize, separated: bool) -> Self {
        Self {
            model,
            top,
            column,
            start: (!separated).then(|| top.coefficients.clone()),
            converged: true,
        }
    }

    /// How far the profile at `value` lies below the top, and its slope.
    fn fall(&mut self, value: f64) -> Result<(f64, f64)> {
        let mut start = self.start.clone().unwrap_or_else(|| vec![0.0; self.model.design.columns]);
        start[self.column] = value;
        let point = self.model.climb(self.model.at(start)?, Some(self.column))?;
        self.converged &= point.converged;
        let found = ((self.top.objective - point.objective).max(0.0), point.slope(self.column));
        self.start = self.start.take().map(|_| point.coefficients);
        Ok(found)
    }

    /// The sign of a separated term's infinite coefficient; NaN if other terms separate without it.
    pub fn direction(&mut self) -> Result<f64> {
        if let Some(sign) =
            [1.0, -1.0].into_iter().find(|&sign| self.model.design.separated_by(self.column, sign))
        {
            return Ok(sign);
        }
        let needed = self.fall(0.0)?.0 > REAL_FALL;
        Ok(if needed { self.top.coefficients[self.column].signum() } else { f64::NAN })
    }

    /// Where the signed root of the likelihood ratio is `z` and `-z`; and its value at 0.
    pub fn limits(&mut self, estimate: f64, error: f64, z: f64) -> Result<[f64; 3]> {
        let (fall, _) = self.fall(0.0)?;
        if !estimate.is_finite() && fall <= REAL_FALL {
            return Ok([f64::NEG_INFINITY, f64::INFINITY, 0.0]);
        }
        let (low, high) = (self.limit(estimate, error, -z)?, self.limit(estimate, error, z)?);
        Ok([low, high, (2.0 * fall).sqrt().copysign(estimate)])
    }

    fn limit(&mut self, estimate: f64, error: f64, z: f64) -> Result<f64> {
        if z == 0.0 || (estimate.is_infinite() && estimate * z > 0.0) {
            return Ok(estimate);
        }
        self.start = self.start.take().map(|_| self.top.coefficients.clone());
        let mut failure = Ok(());
        let mut gap = |value: f64| match self.fall(value) {
            Ok((fall, slope)) => {
                let root = (2.0 * fall).sqrt().copysign(value - estimate);
                (root - z, -slope / root)
            }
            Err(error) => {
                failure = Err(error);
                (f64::NAN, f64::NAN)
            }
        };
        let found = if estimate.is_finite() {
            roots::newton(gap, estimate + z * error, error.min(1.0))
        } else {
            roots::search(|value| gap(value).0, 0.0, 1.0)
        };
        self.converged &= !found.is_nan();
        failure.map(|()| found)
    }
}
