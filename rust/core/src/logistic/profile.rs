//! The profile likelihood: a function of some coefficients, maximised over the others.
//!
//! A ridge is the path that a local maximum over the others follows as one coefficient changes. A
//! limit is where a ridge falls to the cut, which is z²/2 below the maximum. Every limit is checked
//! against that equation, and is NaN if it fails.

use std::cell::Cell;

use super::columns::inner_of_any;
use super::matrix::{max_abs, moved};
use super::maxima::OUTLYING;
use super::model::{Model, Point};
use super::plane::Plane;
use crate::{Result, roots};

/// A difference in the log likelihood that rounding and early stopping cannot explain.
pub const REAL_FALL: f64 = 1e-6;
/// A start this far below the maximum is lower than any limit, and may be a poor one.
const FAR_DOWN: f64 = 20.0;
/// A start may move the other coefficients by up to this many times their size.
const STEEPEST_RIDGE: f64 = 1e4;
/// How often a limit may move out to a higher ridge.
const MOST_RIDGES: usize = 20;

/// A search for a limit along a single ridge ends once it has this little left to gain, or to fall.
const LAST_GAIN: f64 = 1e-9;
/// If that search takes more steps, the general search is used instead.
const MOST_DIRECT_STEPS: usize = 10;
/// The last point of that search must be this near the cut, as a share of the fall to it. One more
/// step then leaves an error of about the square of this.
const NEAR_THE_CUT: f64 = 2e-4;
/// The height of a profile is accurate to half of this.
const HIGH_ENOUGH: f64 = 1e-14;

/// A profile must be this near the cut at a limit, with a further share of the cut for rounding.
const CUT_TOLERANCE: f64 = 10.0 * REAL_FALL;
const CUT_ROUNDING: f64 = 2e-12;

/// Returns whether a profile that is `missed` above the cut solves the equation of a limit.
fn is_on_the_cut(missed: f64, cut: f64) -> bool {
    missed.abs() < CUT_TOLERANCE + CUT_ROUNDING * cut.abs()
}

/// Searches for limits below the `maxima`, and records anything it finds that affects the fit
/// itself.
pub struct Profiles<'a> {
    model: Model<'a>,
    maxima: &'a [Point],
    /// Whether the maximum is at infinity, where a search cannot start.
    separated: bool,
    pub converged: bool,
    /// A point above the highest known maximum, which shows that the fit missed a higher one.
    pub higher: Option<Point>,
}

/// One coefficient, the plane in which it is fixed, and a step that raises it by 1.
struct Held<'a> {
    readout: &'a [f64],
    plane: Plane,
    across: Vec<f64>,
}

impl Held<'_> {
    fn value(&self, point: &Point) -> f64 {
        inner_of_any(self.readout, &point.coefficients)
    }
}

impl<'a> Profiles<'a> {
    pub fn new(model: Model<'a>, maxima: &'a [Point], separated: bool) -> Self {
        Self { model, maxima, separated, converged: true, higher: None }
    }

    fn hold<'b>(&self, readout: &'b [f64]) -> Held<'b> {
        let (plane, across) = self.model.all_directions().holding(readout);
        Held { readout, plane, across }
    }

    /// Returns the highest point within `plane` that a search from `starts` finds.
    fn highest(&mut self, starts: Vec<Point>, plane: &Plane) -> Result<Point> {
        let enough = if self.has_one_ridge(0.0) { HIGH_ENOUGH } else { self.model.enough };
        let point = Model { enough, ..self.model }.maxima(starts, plane)?.swap_remove(0);
        self.converged &= point.converged;
        self.record_if_higher(&point);
        Ok(point)
    }

    /// Returns whether it is certain that only one ridge lies within `z` standard errors of the
    /// maximum.
    fn has_one_ridge(&self, z: f64) -> bool {
        let [maximum] = self.maxima else { return false };
        // A contrast's variance grows at most as the exponential of the change in its log odds.
        let variance = maximum.most_outlying * (z.abs() * maximum.most_outlying.sqrt()).exp();
        maximum.converged
            && !self.separated
            && !self.model.patient
            && (!self.model.firth || variance < OUTLYING)
    }

    /// Returns where a single ridge meets the `cut`, or None if the steps do not settle soon. Each
    /// step both climbs to the ridge and moves along it (Venzon and Moolgavkar 1988).
    fn direct_edge(&self, held: &Held, cut: f64, side: f64) -> Result<Option<f64>> {
        let mut point = self.maxima[0].clone();
        for _ in 0..MOST_DIRECT_STEPS {
            let information = &point.sums.information;
            let curvature = held.plane.curvature(information);
            let up = curvature.step(point.slope());
            let ridge =
                moved(&held.across, -1.0, &curvature.step(&information.times(&held.across)));
            let (gain, slope) =
                (inner_of_any(&up, point.slope()), inner_of_any(&ridge, point.slope()));
            let bend = inner_of_any(&ridge, &information.times(&ridge));
            let above = point.objective - cut + 0.5 * gain;
            let root = side * (slope * slope + 2.0 * bend * above).sqrt();
            // Past a far row the profile is a straight line, where the usual form would cancel.
            let along = if slope * side < 0.0 {
                2.0 * above / (root - slope)
            } else {
                (slope + root) / bend
            };
            if !along.is_finite() || point.exceeds(self.maxima[0].objective) {
                break;
            }
            let fall = (self.maxima[0].objective - cut).min(1.0);
            if gain + bend * along * along < LAST_GAIN * fall && above.abs() < NEAR_THE_CUT * fall {
                return Ok(Some(held.value(&point) + along));
            }
            point = self.model.at(moved(&moved(&point.coefficients, 1.0, &up), along, &ridge))?;
        }
        Ok(None)
    }

    /// Keeps the point as `higher` if it is above every maximum that is known so far.
    fn record_if_higher(&mut self, point: &Point) {
        if point.exceeds(self.higher.as_ref().unwrap_or(&self.maxima[0]).objective + REAL_FALL) {
            self.higher = Some(point.clone());
        }
    }

    /// Returns how far the objective falls from its maximum when these coefficients are all held at
    /// 0.
    pub fn fall_at_zero(&mut self, readouts: &[Vec<f64>]) -> Result<f64> {
        Ok(self.at_zero(readouts)?.0)
    }

    /// Returns that fall, and half the log of the ratio of the other coefficients' information at
    /// the maximum to their information there.
    pub fn at_zero(&mut self, readouts: &[Vec<f64>]) -> Result<(f64, f64)> {
        let mut plane = self.model.all_directions();
        readouts.iter().for_each(|readout| plane = plane.holding(readout).0);
        let mut starts = Vec::new();
        for maximum in self.maxima.iter().filter(|_| !self.separated) {
            // This is the nearest point of the plane, with distance measured by the information at
            // the maximum.
            let information = &maximum.sums.information;
            let nearest =
                plane.curvature(information).step(&information.times(&maximum.coefficients));
            starts.push(self.model.at(nearest)?);
        }
        let fall = starts.first().map(|start| self.maxima[0].objective - start.objective);
        if !fall.is_some_and(|fall| fall < FAR_DOWN && self.has_one_ridge((2.0 * fall).sqrt())) {
            starts.insert(0, self.model.at(vec![0.0; self.model.design.size()])?);
        }
        if !self.model.firth {
            starts.sort_by(|left, right| right.objective.total_cmp(&left.objective));
            starts.truncate(1);
        }
        let (maximum, held) = (&self.maxima[0], self.highest(starts, &plane)?);
        let size = |point: &Point| plane.curvature(&point.sums.information).half_log_determinant();
        Ok(((maximum.objective - held.objective).max(0.0), size(maximum) - size(&held)))
    }

    /// Returns the outermost value at which the signed root of the likelihood ratio is `z`.
    pub fn limit(&mut self, readout: &[f64], estimate: f64, z: f64) -> Result<f64> {
        if z == 0.0 || (estimate.is_infinite() && estimate * z > 0.0) {
            return Ok(estimate);
        }
        let (held, cut, maxima) =
            (self.hold(readout), self.maxima[0].objective - 0.5 * z * z, self.maxima);
        if self.has_one_ridge(z)
            && let Some(edge) = self.direct_edge(&held, cut, z.signum())?
        {
            return Ok(edge);
        }
        let limit = if estimate.is_finite() {
            let mut outermost = estimate;
            for maximum in maxima.iter().filter(|maximum| maximum.objective > cut) {
                let edge = self.outer_edge(&held, maximum, cut, z.signum())?;
                if edge.is_nan() || (edge - outermost) * z > 0.0 {
                    outermost = edge;
                }
            }
            outermost
        } else {
            self.edge_of_a_separated_term(&held, cut, estimate.signum())?
        };
        self.converged &= !limit.is_nan();
        Ok(limit)
    }

    /// Returns the limit found by following the ridge from `maximum` down to `cut`, and then any
    /// other ridge that is higher there.
    fn outer_edge(&mut self, held: &Held, maximum: &Point, cut: f64, side: f64) -> Result<f64> {
        let mut from = maximum.clone();
        for _ in 0..MOST_RIDGES {
            let (edge, [inside, last]) = self.edge(held, from, cut, side)?;
            if !self.model.firth || edge.is_nan() {
                self.converged &= last.converged;
                return Ok(edge);
            }
            let mut starts = vec![self.start(held, &last, edge)?, self.start(held, &inside, edge)?];
            for other in self.maxima.iter().filter(|_| self.maxima.len() > 1) {
                starts.push(self.start(held, other, edge)?);
            }
            from = self.highest(starts, &held.plane)?;
            if !from.exceeds(cut + 0.1 * REAL_FALL) {
                self.converged &= from.exceeds(cut - CUT_TOLERANCE - CUT_ROUNDING * cut.abs());
                return Ok(edge);
            }
        }
        Ok(f64::NAN)
    }

    /// Returns where one ridge meets the `cut`, with the outermost point that was seen above the
    /// cut and the last point that was seen.
    fn edge(&mut self, held: &Held, from: Point, cut: f64, side: f64) -> Result<(f64, [Point; 2])> {
        let (centre, height) = (held.value(&from), from.objective);
        let z = side * (2.0 * (height - cut)).sqrt();
        let spread =
            self.model.all_directions().curvature(&from.sums.information).step(held.readout);
        // At a flat maximum, the standard error is a poor guide.
        let error = inner_of_any(&spread, held.readout).sqrt().min(10.0 * (1.0 + centre.abs()));
        let (mut inside, mut last, mut failure) = (from.clone(), from, Ok(()));
        let missed = Cell::new(f64::NAN);
        let mut gap = |value: f64| {
            let distance = |point| (held.value(point) - value).abs();
            let near = if distance(&inside) < distance(&last) { &inside } else { &last };
            match self
                .start(held, near, value)
                .and_then(|start| self.model.climb(start, &held.plane))
            {
                Ok(point) => last = point,
                Err(error) => {
                    failure = Err(error);
                    return (f64::NAN, f64::NAN);
                }
            }
            self.record_if_higher(&last);
            missed.set(last.objective - cut);
            if last.objective >= cut && (value - held.value(&inside)) * side > 0.0 {
                inside = last.clone();
            }
            let root = (2.0 * (height - last.objective).max(0.0)).sqrt().copysign(value - centre);
            (root - z, -inner_of_any(last.slope(), &held.across) / root)
        };
        let mut edge = roots::newton(&mut gap, centre + z * error, error.min(1.0));
        if !(edge.is_finite() && is_on_the_cut(missed.get(), cut)) {
            // One far row can make a cliff that is much narrower than the standard error.
            let rising = |value| if (value - centre) * side > 0.0 { gap(value).0 } else { -z };
            edge = roots::search(rising, centre, error);
            gap(edge);
        }
        let edge = if is_on_the_cut(missed.get(), cut) { edge } else { f64::NAN };
        failure.map(|()| (edge, [inside, last]))
    }

    /// Returns the one finite limit of a coefficient that is infinite on this `side`.
    fn edge_of_a_separated_term(&mut self, held: &Held, cut: f64, side: f64) -> Result<f64> {
        let mut failure = Ok(());
        let mut gap = |value: f64| {
            let start = self.start(held, &self.maxima[0], value);
            match start.and_then(|start| self.highest(vec![start], &held.plane)) {
                Ok(point) => side * (point.objective - cut),
                Err(error) => {
                    failure = Err(error);
                    f64::NAN
                }
            }
        };
        let edge = roots::search(&mut gap, 0.0, 1.0);
        let edge = if edge.is_finite() && is_on_the_cut(gap(edge), cut) { edge } else { f64::NAN };
        failure.map(|()| edge)
    }

    /// Returns a point at `value` to climb from. It lies along the ridge through `near`, unless
    /// that gives a poor start.
    fn start(&self, held: &Held, near: &Point, value: f64) -> Result<Point> {
        let afresh = || self.model.at(held.across.iter().map(|step| step * value).collect());
        if self.separated {
            return afresh();
        }
        let information = &near.sums.information;
        let compensation = held.plane.curvature(information).step(&information.times(&held.across));
        let (ridge, change) = (moved(&held.across, -1.0, &compensation), value - held.value(near));
        let straight = || self.model.at(moved(&near.coefficients, change, &held.across));
        // Where the information has vanished, the direction of the ridge is only rounding error.
        let reach = 1.0 + change.abs() + max_abs(&near.coefficients);
        let mut best = if change.abs() * max_abs(&ridge) < STEEPEST_RIDGE * reach {
            self.model.at(moved(&near.coefficients, change, &ridge))?
        } else {
            straight()?
        };
        if !best.exceeds(near.objective - FAR_DOWN) {
            for other in [straight()?, afresh()?] {
                if other.objective > best.objective {
                    best = other;
                }
            }
        }
        Ok(best)
    }
}
