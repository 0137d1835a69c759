//! A score's tail probability by the saddlepoint approximation, and the confidence limits from that
//! tail.
//!
//! After its regression on the covariates is subtracted, the exposure is one direction in the
//! model. Along that direction, the log likelihood gives the score's cumulant function, and its
//! maximum is the saddle point.

use super::column::Column;
use super::figures::{FitFigures, ScoreFigures};
use super::{FIT_TOLERANCE, SCORE_TOLERANCE};
use crate::{Result, roots};

/// A step that predicts a smaller gain is taken without evaluating the likelihood again. That
/// leaves an error well below the error of the approximation itself.
const NEAR_THE_MAXIMUM: f64 = 1e-7;
/// At the end of the score's range each step gains a constant share of what is left.
const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 60;
/// A fit is sparse if one typical person moves its log odds ratio by more than this share of a
/// variance: as in a table whose smallest cell has under 10 people.
const SPARSE: f64 = 0.1;

/// The log likelihood at one point of that direction, minus that of the covariates alone, and its
/// derivatives.
#[derive(Clone, Copy, Default)]
pub struct Height {
    pub rise: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Height {
    pub fn plus(self, other: Self) -> Self {
        Self {
            rise: self.rise + other.rise,
            slope: self.slope + other.slope,
            curvature: self.curvature + other.curvature,
        }
    }
}

/// The height at each distance. Distances are in standard errors at the null, so that the maximum
/// is near the statistic.
pub type Line<'a> = dyn Fn(f64) -> Result<Height> + 'a;

pub struct Saddle<'a> {
    line: &'a Line<'a>,
    place: f64,
    rise: f64,
    curvature: f64,
    /// The step between the score's values, or 0 if it has none.
    lattice: f64,
}

impl<'a> Saddle<'a> {
    pub fn new(line: &'a Line<'a>, statistic: f64, lattice: f64) -> Result<Self> {
        let (mut place, mut here) = (statistic, line(statistic)?);
        if here.rise < 0.0 || here.rise.is_nan() {
            (place, here) = (0.0, line(0.0)?);
        }
        'climb: for _ in 0..MAX_STEPS {
            let step = here.slope / here.curvature.max(1e-150);
            if step * here.slope < NEAR_THE_MAXIMUM {
                break;
            }
            let reach = 5.0 + place.abs().max(1.0);
            let mut step = step.clamp(-reach, reach);
            for _ in 0..MAX_HALVINGS {
                let next = line(place + step)?;
                if next.rise >= here.rise - 1e-9 {
                    (place, here) = (place + step, next);
                    continue 'climb;
                }
                step *= 0.5;
            }
            break;
        }
        let Height { rise, slope, curvature } = here;
        let step = if curvature > 0.0 { slope / curvature } else { 0.0 };
        let mut saddle = Self { line, place: place + step, rise, curvature, lattice };
        // At the end of the range, the rise that remains is the step times the slope, and not half
        // of that.
        saddle.rise += step * slope * if saddle.is_at_the_end() { 1.0 } else { 0.5 };
        Ok(saddle)
    }

    fn is_at_the_end(&self) -> bool {
        self.curvature < NEAR_THE_MAXIMUM.sqrt()
    }

    /// Returns the normal deviate with the same tail as the score (Barndorff-Nielsen 1986; Dey and
    /// others 2017), and the log of Chernoff's bound on that tail. At the end of the score's range
    /// there is no saddle point, and the bound is the tail itself.
    pub fn tail(&self) -> [f64; 2] {
        self.tail_at(0.0, 0.0)
    }

    /// Returns the same as [`Self::tail`] if the true value is `place`, where the likelihood has
    /// risen by `rise`.
    fn tail_at(&self, place: f64, rise: f64) -> [f64; 2] {
        let fall = (self.rise - rise).max(0.0);
        let (root, distance) = ((2.0 * fall).sqrt(), (self.place - place).abs());
        // On a lattice, this gives half of the observed outcome to the tail (Davison and Wang
        // 2002).
        let span = match self.lattice {
            0.0 => distance,
            step => 2.0 * (0.5 * distance * step).tanh() / step,
        };
        [root + (self.curvature.sqrt() * span / root).ln() / root, -fall]
    }

    /// Returns the place on this `side` of the maximum at which the tail equals `chance`, which is
    /// the normal tail beyond `z`.
    pub fn limit(&self, side: f64, z: f64, chance: f64) -> Result<f64> {
        if self.is_at_the_end() && side * self.place > 0.0 {
            return Ok(side * f64::INFINITY);
        }
        let (mut failure, by_the_bound) = (Ok(()), (-2.0 * chance.ln()).sqrt());
        let place_at = |log_distance: f64| self.place + side * log_distance.exp();
        let excess = |log_distance: f64| match (self.line)(place_at(log_distance)) {
            Ok(height) => {
                let [deviate, bound] = self.tail_at(place_at(log_distance), height.rise);
                (deviate - z).max((-2.0 * bound).sqrt() - by_the_bound)
            }
            Err(error) => {
                failure = Err(error);
                f64::NAN
            }
        };
        let guess = (z / self.curvature.sqrt()).min(self.place.abs() + z);
        let root_log_distance = roots::search_to(excess, guess.ln(), 0.25, 1e-10);
        failure.map(|()| place_at(root_log_distance))
    }
}

/// What is wanted of one exposure's score test. The last two fields are as in `Wanted`.
#[derive(Clone, Copy)]
pub struct Test<'a> {
    pub column: &'a Column,
    pub fit: Option<FitFigures>,
    pub within: f64,
    pub limits: Option<(f64, f64)>,
}

impl Test<'_> {
    /// Returns the figures of the score test. `line` is called only if the saddlepoint's tail or
    /// limits are needed, and is given the error that it may have.
    pub fn figures<L: Fn(f64) -> Result<Height>>(
        &self,
        [excess, variance]: [f64; 2],
        line: impl FnOnce(f64) -> L,
    ) -> Result<ScoreFigures> {
        let (statistic, scale) = (excess / variance.sqrt(), variance.sqrt().recip());
        let mut figures = ScoreFigures::new(statistic, variance);
        let coefficient = self.fit.map_or(f64::NAN, |fit| fit.coefficient);
        let fitted_variance = self.fit.map_or(f64::NAN, |fit| fit.variance);
        let in_the_tail = statistic.abs() > self.within;
        // A separated fit has no variance.
        let is_sparse = || {
            fitted_variance.is_nan()
                || fitted_variance.max(variance.recip()) * self.column.typical_distance().powi(2)
                    > SPARSE
        };
        let limits = self.limits.filter(|&(z, _)| z > 0.0 && is_sparse());
        if in_the_tail || limits.is_some() {
            let line: &Line = &line(if limits.is_some() { FIT_TOLERANCE } else { SCORE_TOLERANCE });
            let saddle = Saddle::new(line, statistic, scale * self.column.lattice())?;
            if in_the_tail {
                figures.tail = saddle.tail();
            }
            for (place, side) in [(0, -1.0), (1, 1.0)] {
                figures.limits[place] = match limits {
                    Some(_) if coefficient == side * f64::INFINITY => coefficient,
                    Some((z, chance)) => {
                        let (limit, normal) =
                            (saddle.limit(side, z, chance)?, statistic + side * z);
                        // Near the null, the p-value comes from the normal tail, and a limit must
                        // agree with it.
                        scale * if in_the_tail || limit * normal > 0.0 { limit } else { normal }
                    }
                    None => f64::NAN,
                };
            }
        }
        Ok(figures)
    }
}
