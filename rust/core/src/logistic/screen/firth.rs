//! Firth's fit of one exposure in a large unmatched study, with its profile limits.

use super::carriers::{Carriers, Extent};
use super::column::Column;
use super::figures::FitFigures;
use super::newton::{Newton, Reach, Ridge};
use super::series::{Expanded, Truncated};
use super::unmatched::Unmatched;
use crate::logistic::fit::{Profile, Standing};
use crate::logistic::maxima::OUTLYING;
use crate::normal::exponentials;

/// The most error, in standard errors, that the series may leave.
const TOLERANCE: f64 = 8e-5;
/// A last step that changes the log odds by this much changes a limit by about as many standard
/// errors.
const LAST_STEP: f64 = 1e-5;
/// If the covariates give anyone's log odds a greater variance, it may reach [`OUTLYING`] within two
/// standard errors, and so make further maxima.
const MOST_LEVERAGE: f64 = 0.3;
/// The members' log odds are tried in steps of this size, out to where the outcomes are settled.
const SCAN_STEP: f64 = 0.25;
const SETTLED: f64 = 8.0;
const MOST_SCANNED: f64 = 2000.0;

/// Returns whether the penalised likelihood has only one maximum along the exposure.
///
/// A few members cannot move the covariates, so their own terms decide that.
fn has_one_maximum(carriers: &Carriers, null: &Ridge, reach: f64) -> bool {
    let (log_odds, [_, case, people]) =
        (carriers.predicted(&null.point, true), carriers.outcomes());
    let values = carriers.values().1.iter().enumerate().filter(|(_, value)| **value != 0.0);
    let members: Vec<_> =
        values.map(|(at, &value)| [log_odds[at], value, people[at], case[at]]).collect();
    let (lowest, highest) = members
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (x[0].min(low), x[0].max(high)));
    // For a flag, the second derivative is negative unless the members' log odds are far apart.
    if members.iter().all(|member| member[1] == members[0][1]) && highest - lowest < 3.0 {
        return true;
    }
    let ends = members.iter().flat_map(|x| [(SETTLED - x[0]) / x[1], (-SETTLED - x[0]) / x[1]]);
    let (first, last) = ends.fold((0.0_f64, 0.0_f64), |(low, high), x| (low.min(x), high.max(x)));
    let step = SCAN_STEP / reach;
    if (last - first) / step > MOST_SCANNED {
        return false;
    }
    let at_first: Vec<_> = members.iter().map(|x| x[0] + first * x[1]).collect();
    let growths = exponentials(&members.iter().map(|x| step * x[1]).collect::<Vec<_>>());
    let (mut odds, mut was_rising, mut changes) = (exponentials(&at_first), true, 0);
    for _ in 0..=((last - first) / step) as usize {
        let [mut slope, mut second, mut third] = [0.0; 3];
        for ((odds, growth), &[_, x, people, case]) in odds.iter_mut().zip(&growths).zip(&members) {
            let miss = 1.0 / (1.0 + *odds);
            let weight = people * *odds * miss * miss * x * x;
            slope += people * x * (case - *odds * miss);
            (second, third) = (second + weight, third + weight * x * (2.0 * miss - 1.0));
            *odds *= growth;
        }
        let is_rising = slope + 0.5 * third / second > 0.0;
        (changes, was_rising) = (changes + usize::from(is_rising != was_rising), is_rising);
    }
    changes == 1
}

/// Returns the maximum, the profile if `z` is given, and the points at which they were found.
fn solved(
    carriers: &mut Carriers,
    series: Option<Truncated>,
    (start, null): (&[f64], &Ridge),
    reach: Reach,
    z: Option<f64>,
) -> Option<(Ridge, Profile, Vec<Vec<f64>>)> {
    let mut newton =
        Newton { at: |point: &[f64]| carriers.at(series, point, Extent::Penalised), reach };
    let maximum = newton.maximum(start.to_vec(), LAST_STEP)?;
    let (mut profile, mut points) = (Profile::UNKNOWN, vec![maximum.point.clone()]);
    let Some(z) = z else { return Some((maximum, profile, points)) };
    for (limit, z) in [(&mut profile.low, -z), (&mut profile.high, z)] {
        points.push(newton.limit(&maximum, z)?);
        *limit = points[points.len() - 1][maximum.shares.len()];
    }
    // The ridge bends little, so the nearer of two starts is often good enough at once.
    let is_near = maximum.coefficient().abs() * reach.exposure < 0.5;
    let start = if is_near { maximum.moved(-maximum.coefficient()) } else { null.point.clone() };
    let at_zero = newton.held(start, 1e-3 * reach.covariates)?;
    profile.signed_root =
        (2.0 * (maximum.height - at_zero.height).max(0.0)).sqrt().copysign(maximum.coefficient());
    points.push(at_zero.point);
    Some((maximum, profile, points))
}

/// Returns the fit, or None if it needs the general search for maxima. `carriers` must have the
/// exposure's members.
pub fn fitted(
    study: &Unmatched,
    column: &Column,
    null: &Ridge,
    z: Option<f64>,
    carriers: &mut Carriers,
) -> Option<FitFigures> {
    let reach = study.reach(column);
    if !study.is_large() || reach.covariates.powi(2) > MOST_LEVERAGE || z.is_some_and(|z| z < 0.1) {
        return None;
    }
    let start = carriers.start(null, reach.exposure, study.case.len(), true);
    let by_series = study.series().and_then(|series| {
        let is_enough = |point: &[f64], ridge: &Ridge| {
            series.error_with_penalty(point, &ridge.direction()) < TOLERANCE
        };
        let truncated = is_enough(&start, null).then(|| study.to_fourth())??;
        solved(carriers, Some(truncated), (&start, null), reach, z)
            .filter(|(maximum, _, points)| points.iter().all(|point| is_enough(point, maximum)))
    });
    let (maximum, profile, _) = by_series.or_else(|| {
        solved(&mut Carriers::of_everyone(study, column), None, (&start, null), reach, z)
    })?;

    // The variance of a member's log odds grows at most as the exponential of their change.
    let variance = (reach.exposure / maximum.variance.sqrt() + reach.covariates).powi(2);
    let is_settled = variance * (z.unwrap_or(0.0) * variance.sqrt()).exp() < OUTLYING;
    let barely_moves_the_covariates = maximum.variance > 0.9 * maximum.squares;
    let is_the_only_maximum = is_settled
        || (barely_moves_the_covariates && has_one_maximum(carriers, null, reach.exposure));
    let (coefficient, terms) = (maximum.coefficient(), study.columns.len() + 1);
    let fit = FitFigures::new(Standing::Estimated, coefficient, maximum.variance.recip(), terms);
    is_the_only_maximum.then_some(FitFigures { profile, ..fit })
}
