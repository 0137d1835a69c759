//! The maxima of the likelihood. With Firth's penalty there can be several.
//!
//! The penalty rewards information. An outlying contrast has a great deal of information while its
//! outcome is in doubt, and none once its outcome is settled, that is, fitted almost perfectly. So
//! maxima differ in which outliers are in doubt, and the search goes from one maximum to the next
//! by putting an outlier in doubt or settling it.

use pulp::{Simd, WithSimd};

use super::columns::{inner_of_any, quadratic_forms};
use super::layout::LANES;
use super::matrix::{Cholesky, Quad, dot, max_abs, moved, quads, unit};
use super::model::{Model, Point};
use super::plane::Plane;
use crate::Result;
use crate::simd::narrow_arch;

/// If the variance of every contrast's fitted log odds is below this, the penalty cannot bend the
/// likelihood into another maximum. Outliers that make a maximum have a variance of 2 or more
/// there.
pub const OUTLYING: f64 = 1.0;
/// How many of the most outlying contrasts to put in doubt, and how many to settle, from each maximum.
const MOST_MOVES: usize = 6;
/// How many maxima to search from, the highest first.
const MOST_VISITED: usize = 12;
/// The fitted log odds at which a lone outlier makes its maximum.
const IN_DOUBT: f64 = 1.1;
/// After a further change of this much in its log odds, an outlier's information is gone.
const SETTLING: f64 = 12.0;
/// The squared distance, in standard errors, within which two maxima are taken as the same.
const SAME_MAXIMUM: f64 = 1e-6;
/// The number of contrasts between two checks for an interruption.
const RUN: usize = 4096;
/// The information is singular if a column keeps no more than this share of its own, after
/// regression on the others.
const SINGULAR: f64 = 1e-12;
/// A penalty below this has vanished. One pivot at its floor would add about −173 to it.
const LOWEST_PENALTY: f64 = -150.0;

/// Fills the variances of some contrasts, from the covariance and the contrasts' columns.
struct Variances<'a>(&'a mut [f64], &'a [Vec<Quad>], &'a [&'a [f64]]);

impl WithSimd for Variances<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(variances, covariance, columns) = self;
        let in_vectors = variances.len() - variances.len() % LANES;
        let (vectored, remainder) = variances.split_at_mut(in_vectors);
        quadratic_forms(simd, vectored, covariance, columns);
        for (variance, row) in remainder.iter_mut().zip(in_vectors..) {
            let contrast = quads(&columns.iter().map(|column| column[row]).collect::<Vec<_>>());
            let terms = covariance.iter().zip(contrast.as_flattened());
            *variance = terms.map(|(entries, value)| value * dot(entries, &contrast)).sum();
        }
    }
}

impl Model<'_> {
    /// Returns the maxima within `plane` that a search from `starts` finds, the highest first.
    pub fn maxima(&self, starts: Vec<Point>, plane: &Plane) -> Result<Vec<Point>> {
        let mut candidates = Candidates::default();
        for start in starts {
            candidates.add(self.climb(start, plane)?);
        }
        if !self.firth || plane.is_a_point() {
            return Ok(candidates.highest_first());
        }
        for visit in 0..MOST_VISITED {
            let Some(maximum) = candidates.visit() else { break };
            let (mut starts, most_outlying) = self.neighbours(&maximum, plane)?;
            if let [(only, _)] = &mut candidates.0[..] {
                only.most_outlying = most_outlying;
            }
            if visit == 0 && !starts.is_empty() {
                starts.extend(self.without_the_penalty(&maximum, plane)?);
            }
            for start in starts {
                let maximum = self.climb(self.at(start)?, plane)?;
                if self.has_information(&maximum) {
                    candidates.add(maximum);
                }
            }
        }
        Ok(candidates.highest_first())
    }

    /// Returns whether the information is more than rounding error. Where it is not, the penalty is
    /// only a floor.
    fn has_information(&self, point: &Point) -> bool {
        let factor =
            Cholesky::of_independent(&point.sums.information, self.design.kept(), SINGULAR);
        factor.used.len() == self.design.kept().count()
            && factor.half_log_determinant() > LOWEST_PENALTY
    }

    /// Returns a point on the way to the unpenalised maximum, and that maximum itself, where every
    /// outlier that can be settled is settled.
    fn without_the_penalty(&self, maximum: &Point, plane: &Plane) -> Result<[Vec<f64>; 2]> {
        let unpenalised = Self { firth: false, ..*self };
        let far =
            unpenalised.climb(unpenalised.at(maximum.coefficients.clone())?, plane)?.coefficients;
        let step = moved(&far, -1.0, &maximum.coefficients);
        Ok([moved(&maximum.coefficients, 0.1, &step), far])
    }

    /// Returns the nearest points at which a settled outlier is in doubt, or the reverse. It also
    /// returns the largest variance of any contrast.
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
        outlying.sort_by(|&left, &right| variances[right].total_cmp(&variances[left]));
        outlying.dedup_by(|left, right| variances[*left] == variances[*right]);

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
        Ok((doubting, max_abs(&variances)))
    }
}

/// Distinct maxima, and whether the search has gone on from each.
#[derive(Default)]
struct Candidates(Vec<(Point, bool)>);

impl Candidates {
    fn add(&mut self, maximum: Point) {
        let is_known = |(known, _): &(Point, bool)| {
            let gap = moved(&maximum.coefficients, -1.0, &known.coefficients);
            inner_of_any(&gap, &known.sums.information.times(&gap)) < SAME_MAXIMUM
        };
        // A climb that failed is not a maximum. But if it is the highest, the result must report
        // the failure.
        let is_eligible =
            maximum.converged || self.0.iter().all(|(known, _)| maximum.exceeds(known.objective));
        if is_eligible && !self.0.iter().any(is_known) {
            self.0.push((maximum, false));
        }
    }

    fn visit(&mut self) -> Option<Point> {
        let waiting = self.0.iter_mut().filter(|(_, visited)| !visited);
        let (maximum, visited) =
            waiting.max_by(|left, right| left.0.objective.total_cmp(&right.0.objective))?;
        *visited = true;
        Some(maximum.clone())
    }

    fn highest_first(self) -> Vec<Point> {
        let mut maxima: Vec<_> = self.0.into_iter().map(|(maximum, _)| maximum).collect();
        maxima.sort_by(|left, right| right.objective.total_cmp(&left.objective));
        let lower = maxima.split_off(1).into_iter().filter(|maximum| maximum.converged);
        maxima.extend(lower);
        maxima
    }
}
