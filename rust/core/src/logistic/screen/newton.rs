//! Newton's method for the covariates and one exposure, whose coefficient comes last in a point.
//!
//! It starts near the answer and does not search. If its steps do not settle it gives up, and the
//! general fit is used.

use crate::logistic::columns::{add_multiple, inner_of_any};
use crate::logistic::matrix::{Cholesky, Symmetric};

const MOST_STEPS: usize = 25;
/// No step changes the exposure's part of anyone's log odds by more than this.
const LONGEST_STEP: f64 = 2.0;
/// A column must keep this share of its information, given those before it.
const WELL_APART: f64 = 1e-4;
/// The search for a limit ends at a step of this squared length in standard errors.
const NEAR_THE_LIMIT: f64 = 1e-5;

/// A log likelihood and its derivatives at one point.
pub struct Local {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub information: Symmetric,
    /// About what a penalty adds to the curvature along the exposure.
    pub bend: f64,
}

/// A point, seen along the ridge on which the covariates are at their best.
#[derive(Clone)]
pub struct Ridge {
    /// The point after a step up to the ridge, and the squared length of that step.
    pub point: Vec<f64>,
    gain: f64,
    /// The exposure's regression on the covariates.
    pub shares: Vec<f64>,
    pub height: f64,
    /// The exposure's score, and its variance.
    pub excess: f64,
    pub variance: f64,
    curvature: f64,
    /// That variance before the covariates take their part, and their own information.
    pub squares: f64,
    pub information: Cholesky,
}

/// The most by which anyone's log odds change, for a unit of the exposure's coefficient and of the
/// covariates'.
#[derive(Clone, Copy)]
pub struct Reach {
    pub exposure: f64,
    pub covariates: f64,
}

impl Local {
    pub fn zero(covariates: usize) -> Self {
        let size = covariates + 1;
        Self {
            value: 0.0,
            gradient: vec![0.0; size],
            information: Symmetric::zero(size),
            bend: 0.0,
        }
    }
}

impl Ridge {
    pub fn new(mut point: Vec<f64>, local: &Local) -> Option<Self> {
        let (size, Local { gradient, information, .. }) = (point.len() - 1, local);
        let factor = Cholesky::of_independent(information, 0..size, WELL_APART);
        let (slope, cross) =
            (factor.whiten(|x| gradient[x]), factor.whiten(|x| information.at(size, x)));
        let gain = inner_of_any(&slope, &slope);
        let excess = gradient[size] - inner_of_any(&slope, &cross);
        let variance = information.at(size, size) - inner_of_any(&cross, &cross);
        add_multiple(&mut point, 1.0, &factor.unwhiten(size, slope));
        (factor.used.len() == size && (gain + excess + variance).is_finite()).then(|| Self {
            point,
            gain,
            shares: factor.unwhiten(size, cross),
            height: local.value + 0.5 * gain,
            excess,
            variance,
            curvature: (variance + local.bend).max(0.25 * variance),
            squares: information.at(size, size),
            information: factor,
        })
    }

    pub fn coefficient(&self) -> f64 {
        self.point[self.shares.len()]
    }

    /// Returns about how many standard errors from here a saddlepoint test and its limits reach.
    pub fn farthest(&self) -> f64 {
        3.0_f64.copysign(self.excess) + self.excess / self.variance.sqrt()
    }

    /// Returns the point that is this much further along the exposure.
    pub fn moved(&self, step: f64) -> Vec<f64> {
        let mut point = self.point.clone();
        add_multiple(&mut point, -step, &self.shares);
        point[self.shares.len()] += step;
        point
    }

    /// Returns the change in the covariates' coefficients for a standard error of the exposure's.
    pub fn direction(&self) -> Vec<f64> {
        self.shares.iter().map(|share| -share / self.variance.sqrt()).collect()
    }
}

pub struct Newton<F> {
    pub at: F,
    pub reach: Reach,
}

impl<F: FnMut(&[f64]) -> Option<Local>> Newton<F> {
    fn ridge(&mut self, point: Vec<f64>) -> Option<Ridge> {
        let local = (self.at)(&point)?;
        Ridge::new(point, &local)
    }

    fn shortened(&self, step: f64) -> f64 {
        step / (step.abs() * self.reach.exposure / LONGEST_STEP).max(1.0)
    }

    /// Returns the best point at which the exposure's coefficient is that of `point`. It ends at a
    /// step that changes the log odds by less than `last_step`.
    pub fn held(&mut self, mut point: Vec<f64>, last_step: f64) -> Option<Ridge> {
        for _ in 0..MOST_STEPS {
            let ridge = self.ridge(point)?;
            if ridge.gain.sqrt() * self.reach.covariates < last_step {
                return Some(ridge);
            }
            point = ridge.point;
        }
        None
    }

    /// Returns the maximum. It ends as [`Self::held`] does.
    pub fn maximum(&mut self, mut point: Vec<f64>, last_step: f64) -> Option<Ridge> {
        for _ in 0..MOST_STEPS {
            let ridge = self.ridge(point).filter(|ridge| ridge.variance > 0.0)?;
            let step = ridge.excess / ridge.curvature;
            point = ridge.moved(self.shortened(step));
            let length =
                step.abs() * self.reach.exposure + ridge.gain.sqrt() * self.reach.covariates;
            if length < last_step {
                let height = ridge.height + 0.5 * step * ridge.excess;
                return Some(Ridge { point, height, excess: 0.0, gain: 0.0, ..ridge });
            }
        }
        None
    }

    /// Returns the point at which the signed root of the likelihood ratio is `z`. The profile must
    /// have no other maximum.
    pub fn limit(&mut self, maximum: &Ridge, z: f64) -> Option<Vec<f64>> {
        let mut point = maximum.moved(z / maximum.curvature.sqrt());
        for _ in 0..MOST_STEPS {
            let ridge = self.ridge(point).filter(|ridge| ridge.excess * z < 0.0)?;
            // The root is nearly straight in the coefficient, and its second derivative is known.
            let root = (2.0 * (maximum.height - ridge.height)).sqrt().copysign(z);
            let slope = -ridge.excess / root;
            let (plain, bend) = ((z - root) / slope, (ridge.curvature - slope * slope) / root);
            let step = plain / (1.0 + 0.5 * plain * bend / slope).clamp(0.5, 2.0);
            point = ridge.moved(step);
            if ridge.gain + step * step * maximum.variance.max(slope * slope) < NEAR_THE_LIMIT {
                return Some(point);
            }
            if (point[ridge.shares.len()] - maximum.coefficient()) * z <= 0.0 {
                point = ridge.moved(0.5 * (maximum.coefficient() - ridge.coefficient()));
            }
        }
        None
    }
}
