//! The maxima of the likelihood. With Firth's penalty there can be several.
//!
//! The penalty rewards information, and an outlying contrast has a great deal while its outcome is
//! in doubt and none once that is fitted. So maxima differ in which outliers are in doubt, and the
//! search goes from each maximum to the next by putting one in doubt or settling it.

use pulp::{Simd, WithSimd};

use super::columns::{inner_of_any, quadratic_forms};
use super::layout::LANES;
use super::matrix::{Cholesky, Quad, dot, longest, moved, quads, unit};
use super::model::{Model, Point};
use super::plane::Plane;
use crate::Result;
use crate::simd::narrow_arch;

/// The variance of a contrast's fitted log odds, below which the penalty cannot bend the likelihood
/// into another maximum. At a maximum that outliers make, theirs is 2 or more.
pub const OUTLYING: f64 = 1.0;
/// How many of the most outlying contrasts to put in doubt, and how many to settle, from each maximum.
const MOST_MOVES: usize = 6;
/// How many maxima to search from, the highest first.
const MOST_VISITED: usize = 12;
/// Fitted log odds: where a lone outlier makes its maximum, and how far on its information is gone.
const IN_DOUBT: f64 = 1.1;
const SETTLING: f64 = 12.0;
/// The squared distance, in standard errors, within which two maxima are one.
const SAME_MAXIMUM: f64 = 1e-6;
/// Contrasts between one look for an interruption and the next.
const RUN: usize = 4096;

/// Of some contrasts, from the covariance and their columns.
struct Variances<'a>(&'a mut [f64], &'a [Vec<Quad>], &'a [&'a [f64]]);

impl WithSimd for Variances<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(variances, covariance, columns) = self;
        let whole = variances.len() - variances.len() % LANES;
        let (most, rest) = variances.split_at_mut(whole);
        quadratic_forms(simd, most, covariance, columns);
        for (variance, row) in rest.iter_mut().zip(whole..) {
            let contrast = quads(&columns.iter().map(|column| column[row]).collect::<Vec<_>>());
            let each = covariance.iter().zip(contrast.as_flattened());
            *variance = each.map(|(entries, value)| value * dot(entries, &contrast)).sum();
        }
    }
}

impl Model<'_> {
    /// The maxima within `plane` that a search from `starts` finds, the highest first.
    pub fn maxima(&self, starts: Vec<Point>, plane: &Plane) -> Result<Vec<Point>> {
        let mut found = Found::default();
        for start in starts {
            found.add(self.climb(start, plane)?);
        }
        if !self.firth || plane.is_a_point() {
            return Ok(found.highest_first());
        }
        for visit in 0..MOST_VISITED {
            let Some(maximum) = found.visit() else { break };
            let (mut starts, most_outlying) = self.neighbours(&maximum, plane)?;
            if let [(only, _)] = &mut found.0[..] {
                only.most_outlying = most_outlying;
            }
            if visit == 0 && !starts.is_empty() {
                starts.extend(self.without_the_penalty(&maximum, plane)?);
            }
            for start in starts {
                let maximum = self.climb(self.at(start)?, plane)?;
                if self.is_informed(&maximum) {
                    found.add(maximum);
                }
            }
        }
        Ok(found.highest_first())
    }

    /// Where the information is lost in rounding, the penalty is only a floor.
    fn is_informed(&self, point: &Point) -> bool {
        let factor = Cholesky::of_independent(&point.sums.information, self.design.kept(), 1e-12);
        factor.used.len() == self.design.kept().count() && factor.half_log_determinant() > -150.0
    }

    /// The plain likelihood's maximum, where every outlier that can be is settled, and points short of it.
    fn without_the_penalty(&self, maximum: &Point, plane: &Plane) -> Result<[Vec<f64>; 2]> {
        let plain = Self { firth: false, ..*self };
        let far = plain.climb(plain.at(maximum.coefficients.clone())?, plane)?.coefficients;
        let way = moved(&far, -1.0, &maximum.coefficients);
        Ok([moved(&maximum.coefficients, 0.1, &way), far])
    }

    /// The nearest points at which an outlying contrast that is settled is in doubt, or the reverse;
    /// and the largest variance of any contrast.
    fn neighbours(&self, maximum: &Point, plane: &Plane) -> Result<(Vec<Vec<f64>>, f64)> {
        let (size, curvature) = (self.design.size(), plane.curvature(&maximum.sums.information));
        let contrasts = self.design.contrasts(&self.design.closest_pairs(&maximum.coefficients));
        let covariance: Vec<_> =
            (0..size).map(|row| quads(&curvature.step(&unit(size, row)))).collect();
        let mut variances = vec![0.0; contrasts[0].len()];
        self.workers.alone(|watch| {
            let runs = variances.chunks_mut(RUN).enumerate();
            for (run, variances) in runs.take_while(|_| !watch.stopped()) {
                let columns: Vec<_> = contrasts.iter().map(|column| &column[RUN * run..]).collect();
                narrow_arch().dispatch(Variances(variances, &covariance, &columns));
            }
        })?;
        let mut outlying: Vec<_> =
            (0..variances.len()).filter(|&row| variances[row] > OUTLYING).collect();
        outlying.sort_by(|&one, &other| variances[other].total_cmp(&variances[one]));
        outlying.dedup_by(|one, other| variances[*one] == variances[*other]);

        let (mut doubting, mut settling) = (Vec::new(), Vec::new());
        for row in outlying {
            let contrast: Vec<_> = contrasts.iter().map(|column| column[row]).collect();
            let margin = inner_of_any(&contrast, &maximum.coefficients);
            let by = |change: f64| {
                moved(&maximum.coefficients, change / variances[row], &curvature.step(&contrast))
            };
            if margin.abs() > 2.0 * IN_DOUBT && doubting.len() < MOST_MOVES {
                doubting.push(by(IN_DOUBT.copysign(margin) - margin));
            }
            if margin.abs() < 0.5 * SETTLING && settling.len() < MOST_MOVES {
                settling.push(by(SETTLING));
            }
        }
        doubting.append(&mut settling);
        Ok((doubting, longest(&variances)))
    }
}

/// Distinct maxima, and whether the search has gone on from each.
#[derive(Default)]
struct Found(Vec<(Point, bool)>);

impl Found {
    fn add(&mut self, maximum: Point) {
        let is_known = |(known, _): &(Point, bool)| {
            let gap = moved(&maximum.coefficients, -1.0, &known.coefficients);
            inner_of_any(&gap, &known.sums.information.times(&gap)) < SAME_MAXIMUM
        };
        // A climb that failed is no maximum, but if it is the highest the result must say that it failed.
        let counts =
            maximum.converged || self.0.iter().all(|(known, _)| maximum.exceeds(known.objective));
        if counts && !self.0.iter().any(is_known) {
            self.0.push((maximum, false));
        }
    }

    fn visit(&mut self) -> Option<Point> {
        let waiting = self.0.iter_mut().filter(|(_, visited)| !visited);
        let (maximum, visited) =
            waiting.max_by(|one, other| one.0.objective.total_cmp(&other.0.objective))?;
        *visited = true;
        Some(maximum.clone())
    }

    fn highest_first(self) -> Vec<Point> {
        let mut maxima: Vec<_> = self.0.into_iter().map(|(maximum, _)| maximum).collect();
        maxima.sort_by(|one, other| other.objective.total_cmp(&one.objective));
        let rest = maxima.split_off(1).into_iter().filter(|maximum| maximum.converged);
        maxima.extend(rest);
        maxima
    }
}
